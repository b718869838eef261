"""The headline plot: each row of the suite as a share of the wait under `most-allocated`."""

from pathlib import Path

from matplotlib.figure import Figure

from benchmarks.waits.figures import WEIGHTED, Ratio, cases_of, ratio
from benchmarks.waits.runs import BASELINE, BEST_FIT, SNUG, Bench
from benchmarks.waits.targets import suite_rows

COLOURS = {BEST_FIT: "#b8bec6", SNUG: "#0b6bcb"}
BAR = 0.38


def draw(bench: Bench, path: Path) -> None:
    rows = suite_rows(bench)
    figure = Figure(figsize=(8, 6.4), layout="constrained")
    axes = figure.subplots()
    places = [0.0, *(at + 1.5 for at in range(len(rows)))]
    for side, (policy, colour) in zip((-1, 1), COLOURS.items(), strict=True):
        ratios = [ratio(bench, cases_of(recipes, policy), WEIGHTED) for recipes in rows.values()]
        values = [each.value for each in (Ratio.over(ratios), *ratios)]
        bars = axes.barh(
            [y + side * BAR / 2 for y in places], values, BAR, color=colour, label=policy
        )
        axes.bar_label(bars, fmt="%.2f", padding=3, fontsize=8)
    axes.axvline(1, color="#333", linewidth=1, linestyle="--", label=BASELINE, zorder=0)
    axes.set_yticks(places, ["Geometric mean", *rows])
    axes.get_yticklabels()[0].set_fontweight("bold")
    axes.set_ylim(places[-1] + 0.7, -0.7)
    axes.margins(x=0.08)
    axes.tick_params(axis="y", length=0)
    axes.spines[["top", "right"]].set_visible(False)
    axes.set_ylabel("Workload, load")
    axes.set_xlabel(f"Simulated: {bench.size}. Lower is better.")
    figure.suptitle("Size-weighted wait, as a share of kube-scheduler's with MostAllocated")
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    figure.savefig(path, dpi=130, metadata={"Software": None})
