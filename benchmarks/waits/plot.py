"""The plots show runs' delays and jobs' waits as shares of the baseline's, and who pays."""

from collections.abc import Sequence
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from benchmarks.waits import on_runs, run_logs
from benchmarks.waits.bench import LENGTHS, SNUG, Bench
from benchmarks.waits.figures import MEAN, WEIGHTED
from benchmarks.waits.logs import LEFT_OUT, POOLS
from benchmarks.waits.on_logs import FIGURES, OnLogs
from benchmarks.waits.on_runs import DELAY, FAIR_SHARE, OnRuns
from benchmarks.waits.run_logs import RunLog

DARK, LIGHT = "#0b6bcb", "#9cc3ea"
BAR = 0.38


def draw_runs(bench: Bench, logs: Sequence[RunLog], path: Path) -> None:
    ratios = OnRuns(bench, logs, [SNUG, FAIR_SHARE])
    logs = sorted(logs, key=lambda log: ratios.on_log(log, SNUG, DELAY))
    figure, by_log, by_figure = _figure("Runs")
    pairs = {
        policy: [ratios.ratio(policy, DELAY), *(ratios.on_log(log, policy, DELAY) for log in logs)]
        for policy in (SNUG, FAIR_SHARE)
    }
    names = [_label(log.name, run_logs.LEFT_OUT) for log in logs]
    _draw_logs(by_log, "Mean delay of a build or workflow, simulated", names, pairs)
    titles = [f"{title} delay" for title in ("Mean", "p95", "Longest")] + ["Run time", "Pod wait"]
    values = [ratios.ratio(SNUG, name) for name in on_runs.FIGURES]
    _draw_bars(by_figure, "What snug gains, and who pays", titles, values, DARK)
    _save(figure, path)


def draw_waits(bench: Bench, path: Path) -> None:
    snug = OnLogs(bench)
    logs = sorted(POOLS, key=lambda name: snug.ratio(WEIGHTED, [name]))
    figure, by_log, by_length = _figure("Waits under snug")
    pairs = {
        f"{FIGURES[wait]} wait": [snug.ratio(wait), *(snug.ratio(wait, [name]) for name in logs)]
        for wait in (WEIGHTED, MEAN)
    }
    _draw_logs(by_log, "Real job logs, simulated", [_label(name, LEFT_OUT) for name in logs], pairs)
    values = [snug.by_length(length) for length in LENGTHS]
    _draw_bars(by_length, "Who gains, and who pays, by duration", list(LENGTHS), values, LIGHT)
    _save(figure, path)


def _figure(subject: str) -> tuple[Figure, Axes, Axes]:
    figure = Figure(figsize=(9, 4.8), layout="constrained")
    left, right = figure.subplots(1, 2, width_ratios=(3, 2))
    figure.suptitle(f"{subject}, as a share of kube-scheduler's with MostAllocated")
    return figure, left, right


def _save(figure: Figure, path: Path) -> None:
    for axes in figure.axes:
        axes.axvline(1, color="#333", linewidth=1, linestyle="--", zorder=0)
        axes.margins(x=0.12)
        axes.tick_params(axis="y", length=0)
        axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    figure.savefig(path, dpi=130, metadata={"Software": None})


def _label(name: str, left_out: Sequence[str]) -> str:
    return f"{name} *" if name in left_out else name


def _draw_logs(axes: Axes, title: str, names: list[str], pairs: dict[str, list[float]]) -> None:
    """Draw two bars for each log. Each list of values begins with the mean over the logs."""
    places = [0.0, *(at + 1.5 for at in range(len(names)))]
    for side, colour, (label, values) in zip((-1, 1), (DARK, LIGHT), pairs.items(), strict=True):
        heights = [y + side * BAR / 2 for y in places]
        bars = axes.barh(heights, values, BAR, color=colour, label=label)
        axes.bar_label(bars, fmt="%.2f", padding=3, fontsize=8)
    axes.set_yticks(places, ["Geometric mean", *names])
    axes.get_yticklabels()[0].set_fontweight("bold")
    axes.set_ylim(places[-1] + 0.7, -0.7)
    axes.set_title(title, fontsize=10)
    axes.set_xlabel("Lower is better.  * Left out of the tuning.")


def _draw_bars(axes: Axes, title: str, names: list[str], values: list[float], colour: str) -> None:
    bars = axes.barh(names, values, 0.5, color=colour)
    axes.bar_label(bars, fmt="%.2f", padding=3, fontsize=8)
    axes.invert_yaxis()
    axes.set_title(title, fontsize=10)
