"""An experiment's results: as a table for the terminal, and as the files that it leaves."""

import csv
import json
from dataclasses import asdict
from io import BytesIO
from pathlib import Path

from simulator.confidence import with_margin
from simulator.reproduce.claims import CLAIMS
from simulator.reproduce.experiments import POLICIES, Experiment
from simulator.reproduce.figures import draw
from simulator.reproduce.measure import Cell, Cells
from snugfit_common.wording import aligned
from snugfit_common.writing import replacing

FORMAT = 1
MEANS = ("setting", "policy", "seeds", "mean_queue", "margin", "unstable_seeds")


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
    means_path, runs_path, figure_path = paths_of(experiment.name, folder)
    with replacing(means_path) as file:
        writer = csv.DictWriter(file, MEANS, lineterminator="\n")
        writer.writeheader()
        writer.writerows(_means(cells))
    document = {
        "format": FORMAT,
        **_findings(experiment, cells),
        "runs": [
            {"setting": setting, "policy": policy, **asdict(trial)}
            for (setting, policy), cell in cells.items()
            for trial in cell.trials
        ],
    }
    with replacing(runs_path) as file:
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
        (setting, policy, len(cell.trials), cell.mean, cell.margin, cell.unstable)
        for (setting, policy), cell in cells.items()
    )
    return [dict(zip(MEANS, row, strict=True)) for row in rows]


def _text(cell: Cell) -> str:
    growth = f" (unstable {cell.unstable}/{len(cell.trials)})" if cell.unstable else ""
    return with_margin(cell.mean, cell.margin) + growth
