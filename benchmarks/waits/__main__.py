"""The command runs the parts asked for, and ends with each target beside its figure."""

import os
from pathlib import Path

import click

from benchmarks.waits import (
    forecasts,
    gangs,
    logs,
    mechanisms,
    on_logs,
    on_runs,
    replays,
    targets,
)
from benchmarks.waits.autoscaled import autoscaled
from benchmarks.waits.bench import Bench
from benchmarks.waits.figures import table
from benchmarks.waits.max_hold import max_hold
from benchmarks.waits.plot import draw_runs, draw_waits
from benchmarks.waits.verdicts import on_pieces
from benchmarks.waits.workloads import FROM_ALIBABA, traces
from policies.core.errors import InputError
from snugfit_common.wording import notice
from snugfit_common.writing import check_outputs

# The flags choose the logs of these.
ON_RUNS = {
    "runs": on_runs.runs,
    "autoscale": autoscaled,
    "replays": replays.replays,
    "verdicts": on_pieces,
}
ON_LOGS = {
    "logs": on_logs.as_logged,
    "clues": on_logs.other_clues,
    "gangs": gangs.gangs,
    "forecasts": forecasts.forecasts,
}
SYNTHETIC = {
    "suite": targets.suite,
    "mixes": targets.mixes,
    "services": targets.services,
    "unequal": targets.unequal_nodes,
    "bursts": targets.bursts,
    "hold": max_hold,
    "mechanisms": mechanisms.mechanisms,
}
PARTS = ON_LOGS | SYNTHETIC
QUICK_JOBS, QUICK_SEEDS = 3000, 2


@click.command()
@click.argument("parts", nargs=-1, type=click.Choice([*ON_RUNS, *PARTS]))
@click.option("--jobs", default=200_000, type=click.IntRange(100), help="In each simulation.")
@click.option("--seeds", default=3, type=click.IntRange(1))
@click.option("--quick", is_flag=True, help="Short simulations, as a rough guide.")
@click.option("--workers", default=os.cpu_count() or 1, type=click.IntRange(1))
@click.option("--plot", type=click.Path(path_type=Path), help="Draw the runs or logs in this PNG.")
@click.option("--log", "names", multiple=True, help="For runs: a log's name, or a jobs file.")
@click.option("--capacity", help="For runs: a node of that jobs file, such as cpu=16.")
@click.option("--nodes", multiple=True, type=click.IntRange(1), help="For runs: only this pool.")
@click.option("--policy", "policies", multiple=True, help="For runs: only this policy.")
def main(
    parts: tuple[str, ...],
    jobs: int,
    seeds: int,
    quick: bool,
    workers: int,
    plot: Path | None,
    names: tuple[str, ...],
    capacity: str | None,
    nodes: tuple[int, ...],
    policies: tuple[str, ...],
) -> None:
    """Run the named parts, or all.

    SNUGFIT_RUNS, SNUGFIT_LOGS and SNUGFIT_TRACES name the folders of the data.
    """
    bench = Bench(*((QUICK_JOBS, QUICK_SEEDS) if quick else (jobs, seeds)), workers)
    choice = on_runs.Choice(names, capacity, nodes, policies)
    parts = parts or (("runs",) if any(choice) else (*ON_RUNS, *PARTS))
    if not traces() and SYNTHETIC.keys() & parts:
        notice(f"skipped {' and '.join(FROM_ALIBABA)}: SNUGFIT_TRACES does not name the traces")
    is_cut = bench.jobs < targets.FULL and set(parts) - SYNTHETIC.keys()
    cut = f" Each log is cut to about {bench.jobs:,} jobs." if is_cut else ""
    size = f" Synthetic workloads have {bench.size}." if SYNTHETIC.keys() & parts else ""
    click.echo(f"Ratios to most-allocated, with 95% intervals.{cut}{size}\n")
    try:
        plots_runs = "runs" in parts
        if plot and not (choice.logs(bench) if plots_runs else logs.folder()):
            raise InputError("--plot draws the real logs; name their folder in SNUGFIT_LOGS")
        check_outputs({"--plot": plot}, [])
        if any(choice) and not ON_RUNS.keys() & parts:
            raise InputError("--log, --capacity, --nodes and --policy are for the parts on runs")
        verdicts = []
        for part in parts:
            verdicts += ON_RUNS[part](bench, choice) if part in ON_RUNS else PARTS[part](bench)
    except InputError as error:
        raise click.UsageError(str(error)) from None
    if verdicts:
        click.echo(table(["What", "Measured", "Target", ""], verdicts))
    if plot and plots_runs:
        draw_runs(bench, choice.logs(bench), plot)
    elif plot:
        draw_waits(bench, plot)


if __name__ == "__main__":
    main()
