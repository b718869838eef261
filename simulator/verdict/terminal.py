"""A verdict as the terminal shows it."""

import re
from textwrap import fill

from simulator.table import keep_times_whole
from simulator.verdict.judge import Verdict

WIDTH = 96
_LABEL_WIDTH = len("Verdict: ")


def format_verdict(verdict: Verdict) -> str:
    parts = [("Verdict:", verdict.headline), ("Why:", verdict.reason), ("Cost:", verdict.cost)]
    parts += [("But:", doubt) for doubt in verdict.doubts]
    lines = [_labelled(label, text) for label, text in parts if text]
    if step := verdict.next_step:
        # The command stays on one line, to be pasted.
        lines += [_labelled("Next:", f"{step.purpose}:"), " " * _LABEL_WIDTH + step.command]
    return "\n".join(lines)


def _labelled(label: str, text: str) -> str:
    flags_whole = re.sub(r"(--[a-z-]+) ", "\\1\N{NO-BREAK SPACE}", text)
    lines = fill(
        keep_times_whole(flags_whole),
        WIDTH,
        initial_indent=label.ljust(_LABEL_WIDTH),
        subsequent_indent=" " * _LABEL_WIDTH,
        break_on_hyphens=False,
        break_long_words=False,
    )
    return lines.replace("\N{NO-BREAK SPACE}", " ")
