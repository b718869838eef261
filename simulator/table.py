"""The policies side by side, in the words and figures that the terminal and the report share."""

import re
from collections.abc import Sequence

from simulator.figures import Summary
from simulator.statistics import LARGE_SHARE
from snugfit_common.table import aligned

BASELINE = "most-allocated"
KUBE_DEFAULT = "least-allocated"
STOCK = (BASELINE, KUBE_DEFAULT)  # What kube-scheduler does without us.
RECORDED = "recorded"  # What the cluster really did, shown as if it were a policy.
WAITS = {
    "mean_wait": "mean wait",
    "size_weighted_wait": "size-weighted",
    "p99_wait": "p99",
    "large_p99_wait": "large p99",
}
UNSTABLE = "the queue kept growing, so these waits would be longer in a longer run."

YEAR = 365 * 86_400
# Each unit, its length in seconds, and the amount of it at which the next takes over.
_UNITS = [("ms", 0.001, 1000), ("s", 1, 60), ("min", 60, 60), ("h", 3600, 48), ("d", 86_400, 1000)]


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


def format_time(seconds: float) -> str:
    """As people say it: in the largest unit that it fills, with one decimal at most."""
    if not seconds:
        return "0 s"
    if seconds < 0.001:
        return "<1 ms"
    for unit, length, too_many in _UNITS:
        amount = round(seconds / length, 1 if seconds < 100 * length else 0)
        if amount < too_many:
            return f"{amount:g} {unit}"
    return f"{seconds / YEAR:,.0f} years"


def keep_times_whole(text: str) -> str:
    """No line may break between a time's number and its unit."""
    return re.sub(r"(?<=\d) (?=(?:ms|s|min|h|d)\b)", "\N{NO-BREAK SPACE}", text)
