"""`make bench-live`: one free-running workload on real control planes, beside the simulator.

Three clusters run at once, so that they share the machine's moods. It takes about ten minutes.
"""

import time
from concurrent.futures import ThreadPoolExecutor
from threading import Barrier

import click

from benchmarks.control_plane import fresh_cluster
from benchmarks.rows import markdown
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
SCHEDULERS = {
    "least-allocated": "stock default",
    "most-allocated": "stock `MostAllocated`",
    "snug": "snugfit, `snug`",
}
FIGURES = {
    "size_weighted_wait": "Size-weighted",
    "mean_wait": "Mean",
    "large_p99_wait": "Large p99",
}


def run_live(workload: Workload, policy: str, together: Barrier) -> Run:
    with fresh_cluster() as live:
        for name, (memory,) in workload.nodes.items():
            live.add_node(name, {MEMORY: str(memory), "cpu": "1000"})
        if policy == "snug":
            live.start(policy)
        else:
            strategy = "MostAllocated" if policy == "most-allocated" else None
            live.start_scheduler(live.stock_config(strategy))
        together.wait(timeout=600)
        with Kubelet(live.plane, {j.name: j.duration / SECOND for j in workload.jobs}) as kubelet:
            began = time.monotonic()
            for job in workload.jobs:
                time.sleep(max(0, began + job.arrival / SECOND - time.monotonic()))
                live.create(job.name, {MEMORY: str(job.request[0])})
            eventually(lambda: len(kubelet.started) == len(workload.jobs), "the queue", 900, 0.5)
    starts = [int((kubelet.started[job.name] - began) * SECOND) for job in workload.jobs]
    return Run(policy, [*starts], [kubelet.nodes[job.name] for job in workload.jobs])


@click.command()
@click.option("--pods", default=2000)
@click.option("--seed", default=0)
def main(pods: int, seed: int) -> None:
    sizes = Resampled([JobSpec("", 0, 0, (size * GI,)) for size in SIZES])
    synthetic = Synthetic(sizes, parse_durations("exponential:10"), pods, load=0.92, seed=seed)
    workload = synthetic.generate((MEMORY,), NODES)
    together = Barrier(len(SCHEDULERS))
    with ThreadPoolExecutor(len(SCHEDULERS)) as pool:
        runs = list(pool.map(lambda policy: run_live(workload, policy, together), SCHEDULERS))

    click.echo("Waits in seconds: measured / simulated.\n")
    click.echo(markdown(["Scheduler", *FIGURES.values()]) + "\n" + markdown(["---"] * 4))
    for run in runs:
        pair = summarise(workload, run), summarise(workload, simulate(workload, run.policy))
        cells = (" / ".join(f"{getattr(each, name):.2f}" for each in pair) for name in FIGURES)
        click.echo(markdown([SCHEDULERS[run.policy], *cells]))


if __name__ == "__main__":
    main()
