"""This part replays logs whose wide jobs are gangs of whole nodes. A gang counts as one job."""

from dataclasses import replace
from pathlib import Path

import click

from benchmarks.waits import logs
from benchmarks.waits.bench import BASELINE, DEFAULT, SNUG, Bench, Recipe, WaitCase
from benchmarks.waits.figures import LARGE, MEAN, WEIGHTED, target
from benchmarks.waits.on_logs import BACKFILL
from benchmarks.waits.paired import Paired, beside_stock
from benchmarks.waits.targets import FULL, Verdicts
from benchmarks.waits.workloads import traces
from policies.core.amounts import CPU
from simulator.files.jobs import read_jobs
from simulator.files.join import join
from simulator.files.nodes import read_nodes
from simulator.files.wide_jobs import as_gangs
from simulator.workload import Workload
from snugfit_common.flags import LIVE_MAX_HOLD, parse_max_hold
from snugfit_common.wording import notice

KTH = "kth-1996/KTH-SP2-1996-2.1-cln.swf.gz"
HELD = f"snug --max-hold {LIVE_MAX_HOLD}"
FIGURES = {"Mean wait": MEAN, "Size-weighted": WEIGHTED, "Widest 5%, p99": LARGE}
TARGETS = {WEIGHTED: 0.75, MEAN: 0.90, LARGE: 0.70}
# Other logs are a check. Each has the resource that makes a job wide, the nodes and their size.
OTHERS = {
    "alibaba-2023": (CPU, 25, 16),
    "philly": ("nvidia.com/gpu", 280, 2),
    "vllm-ci": ("amd.com/gpu", 60, 2),
    "wagap": (CPU, 200, 8),
}


def gangs(bench: Bench) -> Verdicts:
    folder, others = traces(), logs.folder()
    if not folder:
        notice("skipped the gangs: SNUGFIT_TRACES does not name the traces")
        return []
    pods = None if bench.jobs >= FULL else bench.jobs
    kth: Recipe = on_whole_nodes, folder / KTH, CPU, 25, 4, pods
    recipes = {"kth": kth}
    for name, pool in OTHERS.items() if others else ():
        recipes[name] = on_whole_nodes, Path(others or "", f"{name}.csv.gz"), *pool, pods
    cases = {
        name: {policy: [WaitCase(recipe, policy)] for policy in (BASELINE, DEFAULT, SNUG)}
        for name, recipe in recipes.items()
    }
    cases["kth"][HELD] = [WaitCase(kth, SNUG, parse_max_hold(LIVE_MAX_HOLD))]
    cases["kth"][BACKFILL] = [WaitCase(kth, BACKFILL)]
    paired = Paired(bench, cases)
    on_kth = paired.only(["kth"])

    weighted = {"Size-weighted, `snug`": (WEIGHTED, SNUG, BASELINE)}
    click.echo(paired.by_log("Mean wait", beside_stock(MEAN) | weighted))
    click.echo(paired.in_detail([DEFAULT, SNUG], FIGURES))
    click.echo(on_kth.in_detail([HELD, BACKFILL], FIGURES))
    return [
        target(f"Gangs on KTH: {title}", on_kth.mean(figure), TARGETS[figure])
        for title, figure in FIGURES.items()
    ]


def on_whole_nodes(path: Path, resource: str, nodes: int, each: int, pods: int | None) -> Workload:
    """Return the log's first pods, or all. The one resource that counts is called cpu."""
    jobs, pool = read_jobs(path), read_nodes(str(nodes), f"cpu={each}")
    unit = 1 if resource == CPU else 1000
    jobs.amounts, jobs.estimates = {CPU: [unit * amount for amount in jobs.amounts[resource]]}, None
    workload = join(as_gangs(jobs, pool), pool)
    return replace(workload, jobs=workload.jobs[:pods], recorded=None)
