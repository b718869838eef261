"""`make bench-live`: one free-running workload on real control planes, beside the simulator.

Three clusters run at once, so that they share the machine's moods. They run on a quiet machine,
and then with its cores saturated. Each takes about a quarter of an hour.
"""

import os
import subprocess
import sys
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from threading import Barrier
from typing import NamedTuple

import click

from benchmarks.control_plane import fresh_cluster, start_stock
from benchmarks.rows import HEADER, Row, markdown
from extender.kube.objects import GATE
from policies.core.amounts import MEMORY, SECOND
from simulator.engine import Run, simulate
from simulator.statistics import summarise
from simulator.synthetic import Resampled, Synthetic, parse_durations
from simulator.workload import JobSpec, Workload
from tests.e2e.kubelet import Kubelet
from tests.e2e.processes import eventually

GI = 2**30
SIZES = 3, 3, 6, 6, 12, 12, 20, 20, 36, 44  # The suite's `ci` mix, of 60Gi.
NODES = {f"node-{number:02}": (60 * GI,) for number in range(12)}
FIGURES = {
    "size_weighted_wait": "Size-weighted",
    "mean_wait": "Mean",
    "large_p99_wait": "Large p99",
}
# It also ends if the benchmark is killed.
BURNER = "import os, sys\nwhile os.getppid() == int(sys.argv[1]): sum(range(100_000))"


class Scheduler(NamedTuple):
    title: str
    policy: str
    gates: bool = False


DEFAULT = Scheduler("stock default", "least-allocated")
PACKING = Scheduler("stock `MostAllocated`", "most-allocated")
UNGATED = Scheduler("`snug` without gates", "snug")
GATED = Scheduler("`snug` with gates", "snug", gates=True)
STARVED_TARGETS = {GATED: 0.8, UNGATED: 1.0}  # Of `MostAllocated`'s size-weighted wait.


def ci_mix(mean_seconds: int, pods: int, seed: int) -> Workload:
    sizes = Resampled([JobSpec("", 0, 0, (size * GI,)) for size in SIZES])
    durations = parse_durations(f"exponential:{mean_seconds}")
    return Synthetic(sizes, durations, pods, load=0.92, seed=seed).generate((MEMORY,), NODES)


def run_live(workload: Workload, scheduler: Scheduler, together: Barrier) -> Run:
    spec = {"schedulingGates": [{"name": GATE}]} if scheduler.gates else {}
    with fresh_cluster() as live:
        for name, (memory,) in workload.nodes.items():
            live.add_node(name, {MEMORY: str(memory), "cpu": "1000"})
        if scheduler in (DEFAULT, PACKING):
            start_stock(live, "MostAllocated" if scheduler is PACKING else None)
        else:
            live.start(scheduler.policy)
        together.wait(timeout=600)
        with Kubelet(live.plane, {j.name: j.duration / SECOND for j in workload.jobs}) as kubelet:
            began = time.monotonic()
            for job in workload.jobs:
                time.sleep(max(0, began + job.arrival / SECOND - time.monotonic()))
                live.create(job.name, {MEMORY: str(job.request[0])}, **spec)
            eventually(lambda: len(kubelet.started) == len(workload.jobs), "the queue", 900, 0.5)
    starts = [int((kubelet.started[job.name] - began) * SECOND) for job in workload.jobs]
    return Run(scheduler.policy, [*starts], [kubelet.nodes[job.name] for job in workload.jobs])


def run_together(
    workload: Workload, schedulers: Sequence[Scheduler], burners: int = 0
) -> dict[Scheduler, Run]:
    """The burners start once every control plane is up."""
    with ExitStack() as stack, ThreadPoolExecutor(len(schedulers)) as pool:

        def burn() -> None:
            command = [sys.executable, "-c", BURNER, str(os.getpid())]
            for _ in range(burners):
                stack.callback(stack.enter_context(subprocess.Popen(command)).kill)

        together = Barrier(len(schedulers), action=burn)
        runs = pool.map(lambda scheduler: run_live(workload, scheduler, together), schedulers)
        return dict(zip(schedulers, runs, strict=True))


def print_waits(title: str, workload: Workload, runs: dict[Scheduler, Run]) -> None:
    rows = []
    for scheduler, run in runs.items():
        pair = summarise(workload, run), summarise(workload, simulate(workload, run.policy))
        cells = (" / ".join(f"{getattr(each, name):.2f}" for each in pair) for name in FIGURES)
        rows.append([scheduler.title, *cells])
    click.echo(f"{title}. Waits in seconds: measured / simulated.\n")
    print_table(["Scheduler", *FIGURES.values()], rows)


def print_targets(workload: Workload, runs: dict[Scheduler, Run]) -> None:
    waits = {each: summarise(workload, run).size_weighted_wait for each, run in runs.items()}
    what = "size-weighted wait, starved of CPU"
    rows = [
        Row(what, scheduler.title, waits[scheduler], "s", waits[PACKING], at_most=target).cells()
        for scheduler, target in STARVED_TARGETS.items()
    ]
    print_table(HEADER, rows)


def print_table(header: list[str], rows: list[list[str]]) -> None:
    click.echo("\n".join(map(markdown, [header, ["---"] * len(header), *rows])) + "\n")


@click.command(context_settings={"show_default": True})
@click.option("--cpu", type=click.Choice(["quiet", "starved", "both"]), default="both")
@click.option(
    "--burners",
    type=click.IntRange(min=1),
    default=2 * len(os.sched_getaffinity(0)),
    help="The busy processes that starve it: two for each core.",
)
@click.option("--pods", default=2000)
@click.option("--seed", default=0)
def main(cpu: str, burners: int, pods: int, seed: int) -> None:
    if cpu != "starved":
        workload = ci_mix(10, pods, seed)
        print_waits("Quiet", workload, run_together(workload, [DEFAULT, PACKING, UNGATED]))
    if cpu != "quiet":
        workload = ci_mix(15, pods, seed)
        runs = run_together(workload, [PACKING, *STARVED_TARGETS], burners)
        print_waits(f"Starved by {burners} busy processes", workload, runs)
        print_targets(workload, runs)


if __name__ == "__main__":
    main()
