"""The plots show runs' delays and jobs' waits as shares of the baseline's, and who pays."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure as Canvas

from benchmarks.waits import logs, on_logs, on_runs, run_logs
from benchmarks.waits.bench import DEFAULT, SNUG, Bench
from benchmarks.waits.figures import MEAN
from benchmarks.waits.paired import OVER_LOGS, Figure, Paired
from benchmarks.waits.run_logs import RunLog

SERIES = {SNUG: ("snug", "#0b6bcb"), DEFAULT: ("kube-scheduler's default", "#b4bcc6")}
BAR = 0.38

Bars = Mapping[str, Mapping[str, float]]  # Each row has a ratio for each policy of the series.


def draw_runs(bench: Bench, chosen: Sequence[RunLog], path: Path) -> None:
    paired = on_runs.replayed(bench, chosen, [*SERIES])
    canvas, left, right = _canvas("Runs")
    _draw_logs(left, "Mean delay of a build or workflow", paired, on_runs.DELAY, run_logs.LEFT_OUT)
    _draw_figures(right, "What snug gains, and who pays", paired, on_runs.FIGURES)
    _save(canvas, path)


def draw_waits(bench: Bench, path: Path) -> None:
    paired = on_logs.replayed(bench)
    canvas, left, right = _canvas("Waits")
    _draw_logs(left, "Mean wait of a pod that is in no run", paired, MEAN, logs.LEFT_OUT)
    _draw_figures(right, "Mean wait, by the pod's duration", paired, on_logs.by_length(bench))
    _save(canvas, path)


def _canvas(subject: str) -> tuple[Canvas, Axes, Axes]:
    canvas = Canvas(figsize=(9, 4.8), layout="constrained")
    left, right = canvas.subplots(1, 2, width_ratios=(3, 2))
    canvas.suptitle(f"{subject} on real logs, simulated, as ratios to MostAllocated (dashed)")
    return canvas, left, right


def _save(canvas: Canvas, path: Path) -> None:
    handles, labels = canvas.axes[0].get_legend_handles_labels()
    canvas.legend(handles, labels, loc="outside lower center", ncols=2, frameon=False)
    canvas.savefig(path, dpi=130, metadata={"Software": None})


def _draw_logs(
    axes: Axes, title: str, paired: Paired, figure: str, left_out: Sequence[str]
) -> None:
    bars = {OVER_LOGS: {policy: paired.mean(figure, policy).value for policy in SERIES}}
    for name in sorted(paired.logs, key=lambda name: paired.on_log(name, figure)):
        label = f"{name} *" if name in left_out else name
        bars[label] = {policy: paired.on_log(name, figure, policy) for policy in SERIES}
    _draw(axes, title, bars)
    axes.get_yticklabels()[0].set_fontweight("bold")
    axes.set_xlabel("Lower is better.  * Left out of the tuning.")


def _draw_figures(axes: Axes, title: str, paired: Paired, figures: Mapping[str, Figure]) -> None:
    bars = {
        name: {policy: paired.mean(figure, policy).value for policy in SERIES}
        for name, figure in figures.items()
    }
    _draw(axes, title, bars)
    axes.set_xlabel("Geometric mean over the logs")


def _draw(axes: Axes, title: str, bars: Bars) -> None:
    for side, (policy, (label, colour)) in zip((-1, 1), SERIES.items(), strict=True):
        heights = [at + side * BAR / 2 for at in range(len(bars))]
        ratios = [row[policy] for row in bars.values()]
        drawn = axes.barh(heights, ratios, BAR, color=colour, label=label)
        # The white ground keeps the dashed line out of a figure.
        ground = {"facecolor": "white", "edgecolor": "none", "pad": 0.5}
        axes.bar_label(drawn, fmt="%.2f", padding=3, fontsize=8, bbox=ground)
    axes.set_yticks(range(len(bars)), list(bars))
    axes.invert_yaxis()
    axes.axvline(1, color="#333", linewidth=1, linestyle="--")
    axes.margins(x=0.14, y=0.03)
    axes.tick_params(axis="y", length=0)
    axes.spines[["top", "right"]].set_visible(False)
    axes.set_title(title, fontsize=10)
