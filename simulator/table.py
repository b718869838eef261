"""Set the policies side by side, in the words and figures that the terminal and report share."""

import re
from collections.abc import Sequence
from math import isnan

from simulator.figures import Summary
from simulator.statistics import LARGE_SHARE
from snugfit_common.duration import format_time
from snugfit_common.wording import aligned, counted

BASELINE = "most-allocated"
KUBE_DEFAULT = "least-allocated"
STOCK = (BASELINE, KUBE_DEFAULT)  # kube-scheduler does one of these without us.
WAITS = {
    "mean_wait": "mean wait",
    "size_weighted_wait": "size-weighted",
    "p99_wait": "p99",
    "large_p99_wait": "large p99",
}
RUN_TIMES = {
    "run_delay": "run delay",
    "p95_run_delay": "p95 run delay",
    "max_run_delay": "max run delay",
    "run_time": "run time",
}
COSTS = {"node_hours": "node-hours", "run_time": "run time"}
UNSTABLE = "the queue kept growing, so these waits would be longer in a longer simulation."


def format_table(
    summaries: Sequence[Summary], against: str | None = None, autoscales: bool = False
) -> str:
    tables, notes = tables_and_notes(summaries, against, autoscales)
    parts = [aligned(table, figures_right=True) for table in tables]
    return "\n\n".join(filter(None, [*parts, "\n".join(notes)]))


def tables_and_notes(
    summaries: Sequence[Summary], against: str | None = None, autoscales: bool = False
) -> tuple[list[list[Sequence[str]]], list[str]]:
    """Return each table's rows.

    The waits come last, after an autoscaled pool's cost, and the figures of runs of several jobs.
    """
    baseline = baseline_of(summaries, against)
    columns = _columns(summaries, baseline, WAITS)
    columns.append(["queue", *(format_figure(summary, "mean_queue") for summary in summaries)])
    columns.append(["used", *(format_figure(summary, "utilisation") for summary in summaries)])
    columns.append(["", *("unstable" * summary.unstable for summary in summaries)])

    tables, notes = [columns], []
    first = COSTS if autoscales else {}
    if baseline and any(
        format_ratio(s, baseline, f) for s in summaries for f in ("mean_wait", *first)
    ):
        name, what = baseline.policy, "figure" if autoscales else "time"
        notes.append(f"In brackets: the {what} as a multiple of {name}'s. Lower is better.")
        notes.append(f"large p99: among the largest {LARGE_SHARE:.0%} of the jobs.")
    if any(summary.runs < summary.jobs - summary.unplaceable for summary in summaries):
        first = first | RUN_TIMES
        runs = counted(summaries[0].runs, "run")
        notes.append(f"run delay: how much later a run ends than with no queue, over {runs}.")
    if first:
        tables.insert(0, _columns(summaries, baseline, first))
    if autoscales:
        notes.append("node-hours: from each node's order to its removal. used: the share in use.")
    if any(summary.unstable for summary in summaries):
        notes.append(f"unstable: {UNSTABLE}")
    return [list(zip(*table, strict=True)) for table in tables], notes


def _columns(
    summaries: Sequence[Summary], baseline: Summary | None, titles: dict[str, str]
) -> list[list[str]]:
    """Return a column of the policies, and one for each figure with its ratios to the baseline."""
    columns = [["policy", *(summary.policy for summary in summaries)]]
    for figure, title in titles.items():
        values = [format_figure(summary, figure) for summary in summaries]
        ratios = [format_ratio(summary, baseline, figure) for summary in summaries]
        width = max(map(len, ratios))
        cells = zip(values, ratios, strict=True)
        columns.append([title, *(f"{t} {r:>{width}}" if width else t for t, r in cells)])
    return columns


def baseline_of(summaries: Sequence[Summary], name: str | None = None) -> Summary | None:
    """Return the summary of the verdict's baseline, or else of a stock policy if there is one."""
    names = [name] if name else STOCK
    return next((each for name in names for each in summaries if each.policy == name), None)


def format_figure(summary: Summary, figure: str) -> str:
    """Write a figure as the tables show it. One that is unknown is a dash."""
    if isnan(value := getattr(summary, figure)):
        return "-"
    if figure == "mean_queue":
        return f"{value:,.1f}"
    if figure == "node_hours":
        return format_node_hours(value)
    return f"{value:.1%}" if figure == "utilisation" else format_time(value)


def format_node_hours(hours: float) -> str:
    return f"{hours:z,.{2 if abs(hours) < 10 else 1 if abs(hours) < 1000 else 0}f}"


def format_ratio(summary: Summary, baseline: Summary | None, figure: str) -> str:
    if baseline is None or summary is baseline or not getattr(baseline, figure):
        return ""
    ratio = getattr(summary, figure) / getattr(baseline, figure)
    if isnan(ratio):
        return ""
    return f"({ratio:.2f}x)" if ratio < 10 else f"({ratio:,.0f}x)"


def keep_times_whole(text: str) -> str:
    """Join each time's number to its unit, so that no line breaks between them."""
    return re.sub(r"(?<=\d) (?=(?:ms|s|min|h|d)\b)", "\N{NO-BREAK SPACE}", text)
