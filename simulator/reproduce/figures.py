"""Draws the paper's figures: the queue over time, or its mean against the load."""

from typing import BinaryIO

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from simulator.confidence import CONFIDENCE, margin
from simulator.reproduce.experiments import POLICIES, Experiment
from simulator.reproduce.measure import SAMPLES, Cells

# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = dict(zip(POLICIES, ("#777777", "#0072B2", "#D55E00", "#009E73"), strict=True))
MARKERS = dict(zip(POLICIES, "sov^", strict=True))


def draw(experiment: Experiment, cells: Cells, file: BinaryIO) -> None:
    figure = Figure(figsize=(5.6, 4), dpi=100, layout="constrained")
    axes = figure.subplots()
    note = (_over_time if len(experiment.settings) == 1 else _over_load)(axes, experiment, cells)
    seeds = len(next(iter(cells.values())).trials)
    spread = f"Mean of {seeds} seeds, {CONFIDENCE:.0%} interval." if seeds > 1 else "One seed."
    figure.suptitle(experiment.title, fontsize=11)
    axes.set_title(f"{spread} {note}", fontsize=8)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.25)
    columns = 2 if len(experiment.settings) == 1 else len(POLICIES)
    figure.legend(loc="outside lower center", ncols=columns, frameon=False, fontsize=9)
    figure.savefig(file, format="png", metadata={"Software": None})


def _over_time(axes: Axes, experiment: Experiment, cells: Cells) -> str:
    for (_, policy), cell in cells.items():
        slots = np.linspace(0, np.mean([trial.slots for trial in cell.trials]) / 1e6, SAMPLES)
        queues = np.array([trial.queue for trial in cell.trials], float).T
        mean = queues.mean(axis=1)
        spread = np.array([margin(at_once) or 0 for at_once in queues.tolist()])
        growth = f" (unstable in {cell.unstable} of {len(cell.trials)})" if cell.unstable else ""
        axes.plot(slots, mean, color=COLOURS[policy], label=policy + growth, linewidth=1.2)
        axes.fill_between(slots, mean - spread, mean + spread, fc=COLOURS[policy], alpha=0.15)
    axes.set(xlabel="time (millions of slots)", ylabel="jobs waiting")
    axes.set_xlim(left=0)
    axes.set_ylim(bottom=-0.02 * axes.get_ylim()[1])
    return ""


def _over_load(axes: Axes, experiment: Experiment, cells: Cells) -> str:
    for policy in POLICIES:
        row = [cells[setting, policy] for setting in experiment.settings]
        means, margins = [cell.mean for cell in row], [cell.margin or 0 for cell in row]
        colour, marker = COLOURS[policy], MARKERS[policy]
        axes.errorbar(experiment.settings, means, margins, color=colour, linewidth=1, capsize=3)
        fills = ["white" if cell.unstable else colour for cell in row]
        axes.scatter(experiment.settings, means, c=fills, ec=colour, marker=marker, zorder=3)
        axes.plot([], [], color=colour, marker=marker, label=policy)
    axes.set(xlabel=experiment.varies, ylabel="mean jobs waiting", xticks=experiment.settings)
    if min(cell.mean for cell in cells.values()) > 0:
        axes.set_yscale("log")
    return "Hollow: unstable in at least one seed."
