"""Give an experiment's results as a table for the terminal, as data, and as the paper's figure."""

import csv
import json
from dataclasses import asdict
from io import BytesIO
from pathlib import Path
from typing import BinaryIO

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from simulator.reproduce.claims import CLAIMS
from simulator.reproduce.experiments import POLICIES, Experiment
from simulator.reproduce.measure import SAMPLES, Cell, Cells
from simulator.statistics import CONFIDENCE, margin, with_margin
from snugfit_common.wording import aligned
from snugfit_common.writing import replacing

FORMAT = 1
MEANS = ("setting", "policy", "seeds", "mean_queue", "margin", "unstable_seeds")

# These are Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = dict(zip(POLICIES, ("#777777", "#0072B2", "#D55E00", "#009E73"), strict=True))
MARKERS = dict(zip(POLICIES, "sov^", strict=True))


def paths_of(name: str, folder: Path) -> list[Path]:
    return [folder / f"{name}.{suffix}" for suffix in ("csv", "json", "png")]


def describe(experiment: Experiment, cells: Cells) -> str:
    rows = [[experiment.varies, *POLICIES]]
    rows += [[f"{s:g}", *(_text(cells[s, p]) for p in POLICIES)] for s in experiment.settings]
    verdicts = [
        f"{'holds  ' if claim.holds(cells) else 'FAILS  ' if claim.robust else 'differs'}  "
        + claim.text
        for claim in CLAIMS[experiment.name]
    ]
    return "\n".join([f"{experiment.name}: {experiment.title}", aligned(rows), *verdicts, ""])


def as_json(experiment: Experiment, cells: Cells) -> dict[str, object]:
    return {"name": experiment.name, **_findings(experiment, cells), "means": _means(cells)}


def save(experiment: Experiment, cells: Cells, folder: Path) -> None:
    means_path, data_path, figure_path = paths_of(experiment.name, folder)
    with replacing(means_path) as file:
        writer = csv.DictWriter(file, MEANS, lineterminator="\n")
        writer.writeheader()
        writer.writerows(_means(cells))
    document = {
        "format": FORMAT,
        **_findings(experiment, cells),
        "runs": [
            {"setting": setting, "policy": policy, **asdict(measurement)}
            for (setting, policy), cell in cells.items()
            for measurement in cell.measurements
        ],
    }
    with replacing(data_path) as file:
        json.dump(document, file)
    picture = BytesIO()
    draw(experiment, cells, picture)
    with replacing(figure_path) as file:
        file.buffer.write(picture.getvalue())


def _findings(experiment: Experiment, cells: Cells) -> dict[str, object]:
    claims = {claim.text: claim.holds(cells) for claim in CLAIMS[experiment.name]}
    return {"title": experiment.title, "varies": experiment.varies, "claims": claims}


def _means(cells: Cells) -> list[dict[str, object]]:
    rows = (
        (setting, policy, len(cell.measurements), cell.mean, cell.margin, cell.unstable)
        for (setting, policy), cell in cells.items()
    )
    return [dict(zip(MEANS, row, strict=True)) for row in rows]


def _text(cell: Cell) -> str:
    growth = f" (unstable {cell.unstable}/{len(cell.measurements)})" if cell.unstable else ""
    return with_margin(cell.mean, cell.margin) + growth


def draw(experiment: Experiment, cells: Cells, file: BinaryIO) -> None:
    figure = Figure(figsize=(5.6, 4), dpi=100, layout="constrained")
    axes = figure.subplots()
    note = (_over_time if len(experiment.settings) == 1 else _over_load)(axes, experiment, cells)
    seeds = len(next(iter(cells.values())).measurements)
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
        slots = np.linspace(
            0, np.mean([measurement.slots for measurement in cell.measurements]) / 1e6, SAMPLES
        )
        queues = np.array([measurement.queue for measurement in cell.measurements], float).T
        mean = queues.mean(axis=1)
        spread = np.array([margin(at_once) or 0 for at_once in queues.tolist()])
        growth = (
            f" (unstable in {cell.unstable} of {len(cell.measurements)})" if cell.unstable else ""
        )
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
