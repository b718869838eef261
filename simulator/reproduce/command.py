"""`snugfit reproduce` repeats the paper's experiments, and checks what it says about them."""

import json
from pathlib import Path

import click

from policies.core.errors import InputError
from snugfit_common.autoscale import MAX_NODES
from snugfit_common.flags import output_flag
from snugfit_common.wording import notice

NAMES = ("vqs-unstable", "bf-unstable", "uniform-small", "uniform-large", "google")
SEEDS, QUICK_SEEDS = 4, 2
SERVERS = 400  # The trace's first 14 parts would leave no lasting queue on the paper's 1000.


@click.command()
@click.option(
    "--out",
    type=click.Path(path_type=Path, readable=False),
    metavar="DIR",
    default="reproduction",
    show_default=True,
    help="The folder for each experiment's figure and data.",
)
@click.option(
    "--quick", is_flag=True, help="Shorter simulations at fewer settings: under a minute."
)
@click.option("--only", type=click.Choice(NAMES), multiple=True, help="Run just this; repeatable.")
@click.option(
    "--seeds",
    type=click.IntRange(1, 1000),
    metavar="N",
    help=f"Simulations of each setting.  [default: {SEEDS}; {QUICK_SEEDS} with --quick]",
)
@click.option(
    "--google",
    type=click.Path(path_type=Path, readable=False),
    metavar="DIR",
    help="The task_events of Google's 2011 trace. Without it, that experiment is left out.",
)
@click.option(
    "--servers",
    type=click.IntRange(1, MAX_NODES),
    metavar="N",
    default=SERVERS,
    show_default=True,
    help="For the Google trace. The paper had 1000, for a longer part of it.",
)
@click.option("--workers", type=click.IntRange(1), metavar="N", help="[default: one for each core]")
@output_flag("table")
def reproduce(
    out: Path,
    quick: bool,
    only: tuple[str, ...],
    seeds: int | None,
    google: Path | None,
    servers: int,
    workers: int | None,
    wants_json: bool,
) -> None:
    """Run the paper's experiments, and write their figures and data.

    It measures the mean queue while jobs arrive, and marks each of the paper's claims as holds,
    differs or FAILS. Only a claim that should hold for any seed can fail, and it then exits 1.

    Each experiment leaves a PNG chart, its means as CSV, and every simulation as JSON. With
    -o json, it prints `experiments`, each with its name, title, varies, claims and means.
    """
    from simulator.cores import usable_cores
    from simulator.files.load import read_google
    from simulator.reproduce.claims import CLAIMS
    from simulator.reproduce.experiments import synthetic_experiments, trace_experiment
    from simulator.reproduce.measure import measure
    from simulator.reproduce.results import FORMAT, as_json, describe, paths_of, save
    from snugfit_common.writing import prepare_folder

    names, seeds = only or NAMES, seeds or (QUICK_SEEDS if quick else SEEDS)
    if "google" in only and google is None:
        raise InputError("the google experiment needs the trace; add --google DIR")
    prepare_folder(out, (path for name in names for path in paths_of(name, out)), [])
    experiments = [each for each in synthetic_experiments(quick) if each.name in names]
    if "google" in names and google:
        experiments.append(trace_experiment(read_google(google, servers), quick))
    elif "google" in names:
        notice("the google experiment is left out; name the trace's folder with --google")

    spread = f"the mean of {seeds} seeds +/- its 95% interval" if seeds > 1 else "one seed"
    if not wants_json:
        click.echo(f"Time-average queue lengths: {spread}.\n")
    failed, results = [], []
    for experiment in experiments:
        cells = measure(experiment, seeds, workers or usable_cores())
        save(experiment, cells, out)
        if wants_json:
            results.append(as_json(experiment, cells))
        else:
            click.echo(describe(experiment, cells))
        failed += [c for c in CLAIMS[experiment.name] if c.robust and not c.holds(cells)]
    if wants_json:
        click.echo(json.dumps({"format": FORMAT, "experiments": results}, indent=2))
    notice(f"the figures and data are in {out}")
    if failed:
        raise click.ClickException(f"not reproduced: {'; '.join(c.text for c in failed)}")
