"""Set the policies side by side, in the words and figures that the terminal and report share."""

import re
from collections.abc import Sequence

from simulator.figures import Summary
from simulator.statistics import LARGE_SHARE
from snugfit_common.duration import format_time
from snugfit_common.wording import aligned

BASELINE = "most-allocated"
KUBE_DEFAULT = "least-allocated"
STOCK = (BASELINE, KUBE_DEFAULT)  # kube-scheduler does one of these without us.
RECORDED = "recorded"  # What the cluster really did is shown as a policy of this name.
WAITS = {
    "mean_wait": "mean wait",
    "size_weighted_wait": "size-weighted",
    "p99_wait": "p99",
    "large_p99_wait": "large p99",
}
UNSTABLE = "the queue kept growing, so these waits would be longer in a longer simulation."


def format_table(summaries: Sequence[Summary]) -> str:
    baseline = baseline_of(summaries)
    columns = [["policy", *(summary.policy for summary in summaries)]]
    for figure, title in WAITS.items():
        waits = [format_time(getattr(summary, figure)) for summary in summaries]
        ratios = [format_ratio(summary, baseline, figure) for summary in summaries]
        width = max(map(len, ratios))
        cells = zip(waits, ratios, strict=True)
        columns.append([title, *(f"{w} {r:>{width}}" if width else w for w, r in cells)])
    columns.append(["queue", *(f"{summary.mean_queue:,.1f}" for summary in summaries)])
    columns.append(["used", *(f"{summary.utilisation:.1%}" for summary in summaries)])
    columns.append(["", *("unstable" * summary.unstable for summary in summaries)])

    table = aligned(list(zip(*columns, strict=True)), figures_right=True)
    notes = []
    if any(format_ratio(summary, baseline, "mean_wait") for summary in summaries):
        notes.append(f"In brackets: the wait as a multiple of {BASELINE}'s. Lower is better.")
        notes.append(f"large p99: among the largest {LARGE_SHARE:.0%} of the jobs.")
    if any(summary.unstable for summary in summaries):
        notes.append(f"unstable: {UNSTABLE}")
    return "\n".join([table, *([""] if notes else []), *notes])


def baseline_of(summaries: Sequence[Summary]) -> Summary | None:
    return next((summary for summary in summaries if summary.policy == BASELINE), None)


def format_ratio(summary: Summary, baseline: Summary | None, figure: str) -> str:
    if baseline is None or summary is baseline or not getattr(baseline, figure):
        return ""
    ratio = getattr(summary, figure) / getattr(baseline, figure)
    return f"({ratio:.2f}x)" if ratio < 10 else f"({ratio:,.0f}x)"


def keep_times_whole(text: str) -> str:
    """Join each time's number to its unit, so that no line breaks between them."""
    return re.sub(r"(?<=\d) (?=(?:ms|s|min|h|d)\b)", "\N{NO-BREAK SPACE}", text)
