"""The headline plot shows waits on each real log as a share of the baseline's, and who pays."""

from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from benchmarks.waits.bench import LENGTHS, Bench
from benchmarks.waits.figures import MEAN, WEIGHTED
from benchmarks.waits.logs import LEFT_OUT, POOLS
from benchmarks.waits.on_logs import FIGURES, OnLogs

COLOURS = {WEIGHTED: "#0b6bcb", MEAN: "#9cc3ea"}
BAR = 0.38


def draw(bench: Bench, path: Path) -> None:
    snug = OnLogs(bench)
    figure = Figure(figsize=(9, 4.8), layout="constrained")
    by_log, by_length = figure.subplots(1, 2, width_ratios=(3, 2))
    _draw_logs(by_log, snug)
    _draw_lengths(by_length, snug)
    for axes in by_log, by_length:
        axes.axvline(1, color="#333", linewidth=1, linestyle="--", zorder=0)
        axes.margins(x=0.12)
        axes.tick_params(axis="y", length=0)
        axes.spines[["top", "right"]].set_visible(False)
    figure.suptitle("Waits under snug, as a share of kube-scheduler's with MostAllocated")
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    figure.savefig(path, dpi=130, metadata={"Software": None})


def _draw_logs(axes: Axes, snug: OnLogs) -> None:
    names = sorted(POOLS, key=lambda name: snug.ratio(WEIGHTED, [name]))
    places = [0.0, *(at + 1.5 for at in range(len(names)))]
    for side, (wait, colour) in zip((-1, 1), COLOURS.items(), strict=True):
        values = [snug.ratio(wait), *(snug.ratio(wait, [name]) for name in names)]
        heights = [y + side * BAR / 2 for y in places]
        bars = axes.barh(heights, values, BAR, color=colour, label=f"{FIGURES[wait]} wait")
        axes.bar_label(bars, fmt="%.2f", padding=3, fontsize=8)
    labels = [f"{name} *" if name in LEFT_OUT else name for name in names]
    axes.set_yticks(places, ["Geometric mean", *labels])
    axes.get_yticklabels()[0].set_fontweight("bold")
    axes.set_ylim(places[-1] + 0.7, -0.7)
    axes.set_title("Real job logs, simulated", fontsize=10)
    axes.set_xlabel("Lower is better.  * Left out of the tuning.")


def _draw_lengths(axes: Axes, snug: OnLogs) -> None:
    values = [snug.by_length(length) for length in LENGTHS]
    bars = axes.barh(list(LENGTHS), values, 0.5, color=COLOURS[MEAN])
    axes.bar_label(bars, fmt="%.2f", padding=3, fontsize=8)
    axes.invert_yaxis()
    axes.set_title("Who gains, and who pays, by duration", fontsize=10)
