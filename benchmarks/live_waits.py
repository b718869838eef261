"""`make bench-live` runs one workload on real control planes, beside the simulator.

Three clusters run at once, so that they share the machine's moods. They run on a quiet machine,
and then with its cores saturated. Each takes about a quarter of an hour. With `--log`, they
replay a stretch of a real log instead, in about eight minutes.
"""

import json
import os
import subprocess
import sys
import time
from bisect import bisect_left
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import replace
from heapq import heappop, heappush
from statistics import fmean
from threading import Barrier, Event
from typing import Any, NamedTuple, Self

import click

from benchmarks.control_plane import fresh_cluster, start_stock
from benchmarks.rows import HEADER, Row, markdown
from benchmarks.waits import logs
from extender.kube.marks.names import GATE
from policies.core.amounts import CPU, MEMORY, SECOND
from simulator.engine import Schedule, simulate
from simulator.statistics import summarise
from simulator.synthetic import Resampled, Synthetic, parse_durations
from simulator.workload import JobSpec, Workload
from snugfit.demo.replay import pod_of, quantities
from snugfit_common.units import GI
from tests.e2e.control_plane import ControlPlane
from tests.e2e.live import Live
from tests.e2e.processes import eventually

MEAN_DURATION = 10 * SECOND  # This is long beside kube-scheduler's delay.
# A burner keeps a core busy. It also ends if the benchmark is killed.
BURNER = "import os, sys\nwhile os.getppid() == int(sys.argv[1]): sum(range(100_000))"


class Scheduler(NamedTuple):
    title: str
    policy: str
    gates: bool = False


DEFAULT = Scheduler("stock default", "least-allocated")
PACKING = Scheduler("stock `MostAllocated`", "most-allocated")
UNGATED = Scheduler("`snug` without gates", "snug")
GATED = Scheduler("`snug` with gates", "snug", gates=True)
SIZES = 3, 3, 6, 6, 12, 12, 20, 20, 36, 44  # This is the suite's `ci` mix, for nodes of 60Gi.
NODES = {f"node-{number:02}": (60 * GI,) for number in range(12)}
FIGURES = {
    "size_weighted_wait": "Size-weighted",
    "mean_wait": "Mean",
    "large_p99_wait": "Large p99",
}
STARVED_TARGETS = {GATED: 0.8, UNGATED: 1.0}  # These are shares of `MostAllocated`'s wait.


class PodDeleter:
    """The deleter removes each pod some time after it is bound, as a CI system does.

    `durations` maps pod names, in any namespace, to seconds.
    """

    def __init__(self, plane: ControlPlane, durations: Mapping[str, float]) -> None:
        self.started: dict[str, float] = {}
        self.nodes: dict[str, str] = {}
        self._plane = plane
        self._durations = durations
        self._due: list[tuple[float, str]] = []  # Each entry is a time and a pod's path.
        self._stop = Event()
        self._threads = ThreadPoolExecutor(2)

    def __enter__(self) -> Self:
        self._loops = [self._threads.submit(loop) for loop in (self._watch, self._delete)]
        return self

    def __exit__(self, *_: object) -> None:
        self._stop.set()
        self._threads.shutdown()

    def all_started(self) -> bool:
        """Return whether all pods have started. Raise if a loop failed, as waits would be wrong."""
        for loop in self._loops:
            if loop.done():
                loop.result()
        return len(self.started) == len(self._durations)

    def _watch(self) -> None:
        version = ""
        while not self._stop.is_set():
            path = f"/api/v1/pods?watch=1&timeoutSeconds=2&resourceVersion={version}"
            for line in self._plane.send("GET", path, preload_content=False):
                event = json.loads(line)
                if event["type"] == "ERROR":  # The version is too old, so begin with a list.
                    version = ""
                else:
                    version = event["object"]["metadata"]["resourceVersion"]
                    self._see(event["object"])

    def _see(self, pod: dict[str, Any]) -> None:
        name, node = pod["metadata"]["name"], pod["spec"].get("nodeName")
        if node and name in self._durations and name not in self.started:
            self.nodes[name], self.started[name] = node, time.monotonic()
            path = f"/api/v1/namespaces/{pod['metadata']['namespace']}/pods/{name}"
            heappush(self._due, (self.started[name] + self._durations[name], path))

    def _delete(self) -> None:
        while not self._stop.wait(0.005):
            while self._due and self._due[0][0] <= time.monotonic():
                self._plane.call("DELETE", f"{heappop(self._due)[1]}?gracePeriodSeconds=0")


def run_live(workload: Workload, scheduler: Scheduler, together: Barrier) -> Schedule:
    """Run the jobs on a real control plane, as pods that carry their clues and are then deleted."""
    jobs, names = workload.jobs, [f"pod-{at}" for at in range(len(workload.jobs))]
    durations = {name: job.duration / SECOND for name, job in zip(names, jobs, strict=True)}
    with fresh_cluster() as live:
        _prepare(live, workload, scheduler)
        together.wait(timeout=600)
        with PodDeleter(live.plane, durations) as deleter:
            began = time.monotonic()
            for name, job in zip(names, jobs, strict=True):
                pod = pod_of(job, name, workload.resources)
                if scheduler.gates:
                    pod["spec"]["schedulingGates"] = [{"name": GATE}]
                time.sleep(max(0, began + job.arrival / SECOND - time.monotonic()))
                namespace = pod["metadata"]["namespace"]
                live.plane.call("POST", f"/api/v1/namespaces/{namespace}/pods", pod)
            eventually(deleter.all_started, "the queue", 900, 0.5)
    starts = [int((deleter.started[name] - began) * SECOND) for name in names]
    return Schedule(
        scheduler.policy,
        [*starts],
        [deleter.nodes[name] for name in names],
        [job.arrival for job in workload.jobs],
    )


def _prepare(live: Live, workload: Workload, scheduler: Scheduler) -> None:
    for name, capacity in workload.nodes.items():
        live.add_node(name, {CPU: "1000"} | quantities(workload.resources, capacity))
    for namespace in {job.namespace for job in workload.jobs} - {"", "default"}:
        live.plane.call("POST", "/api/v1/namespaces", {"metadata": {"name": namespace}})
    if scheduler in (DEFAULT, PACKING):
        start_stock(live, "MostAllocated" if scheduler is PACKING else None)
    else:
        live.start(scheduler.policy)


def run_together(
    workload: Workload, schedulers: Sequence[Scheduler], burners: int = 0
) -> dict[Scheduler, Schedule]:
    """Run the workload under all schedulers at once. Burners start once every cluster is up."""
    with ExitStack() as stack, ThreadPoolExecutor(len(schedulers)) as pool:

        def burn() -> None:
            command = [sys.executable, "-c", BURNER, str(os.getpid())]
            for _ in range(burners):
                stack.callback(stack.enter_context(subprocess.Popen(command)).kill)

        together = Barrier(len(schedulers), action=burn)
        placed = pool.map(lambda scheduler: run_live(workload, scheduler, together), schedulers)
        return dict(zip(schedulers, placed, strict=True))


def busiest_stretch(log: Workload, seconds: int) -> tuple[Workload, float]:
    """Return the first stretch of this length in which most jobs arrive, and its speed.

    The log is sped up until its mean job lasts ten seconds, and the stretch begins at time 0. No
    policy's result has a say in the choice.
    """
    speed = fmean(job.duration for job in log.jobs) / MEAN_DURATION
    arrivals = [job.arrival for job in log.jobs]
    ends = [bisect_left(arrivals, arrival + seconds * SECOND * speed) for arrival in arrivals]
    first = max(range(len(ends)), key=lambda at: ends[at] - at)
    jobs = [
        job._replace(
            arrival=round((job.arrival - arrivals[first]) / speed),
            duration=round(job.duration / speed),
        )
        for job in log.jobs[first : ends[first]]
    ]
    return replace(log, jobs=jobs, recorded=None), speed


def ci_mix(mean_seconds: int, pods: int, seed: int) -> Workload:
    sizes = Resampled([JobSpec("", 0, 0, (size * GI,)) for size in SIZES])
    durations = parse_durations(f"exponential:{mean_seconds}")
    return Synthetic(sizes, durations, pods, load=0.92, seed=seed).generate((MEMORY,), NODES)


def replay_log(name: str, seconds: int) -> None:
    if not (folder := logs.folder()) or not (folder / f"{name}.csv.gz").is_file():
        raise click.UsageError(f"set SNUGFIT_LOGS to the folder that holds {name}.csv.gz")
    nodes = min(logs.POOLS[name][1])
    workload, speed = busiest_stretch(logs.log(name, nodes), seconds)
    title = f"{len(workload.jobs):,} jobs of {name} on {nodes} nodes, {speed:.0f} times as fast"
    print_waits(title, workload, run_together(workload, [PACKING, UNGATED, GATED]))


def print_waits(title: str, workload: Workload, placed: dict[Scheduler, Schedule]) -> None:
    rows = []
    for scheduler, run in placed.items():
        pair = summarise(workload, run), summarise(workload, simulate(workload, run.policy))
        cells = (" / ".join(f"{getattr(each, name):.2f}" for each in pair) for name in FIGURES)
        rows.append([scheduler.title, *cells])
    click.echo(f"{title}. Waits in seconds: measured / simulated.\n")
    print_table(["Scheduler", *FIGURES.values()], rows)


def print_targets(workload: Workload, placed: dict[Scheduler, Schedule]) -> None:
    waits = {each: summarise(workload, run).size_weighted_wait for each, run in placed.items()}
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
@click.option(
    "--log",
    type=click.Choice(sorted(logs.POOLS)),
    help="In place of all that, replay the busiest stretch of this log from SNUGFIT_LOGS.",
)
@click.option("--seconds", type=click.IntRange(min=1), default=360, help="Its length.")
def main(cpu: str, burners: int, pods: int, seed: int, log: str | None, seconds: int) -> None:
    if log:
        replay_log(log, seconds)
        return
    if cpu != "starved":
        workload = ci_mix(10, pods, seed)
        print_waits("Quiet", workload, run_together(workload, [DEFAULT, PACKING, UNGATED]))
    if cpu != "quiet":
        workload = ci_mix(15, pods, seed)
        placed = run_together(workload, [PACKING, *STARVED_TARGETS], burners)
        print_waits(f"Starved by {burners} busy processes", workload, placed)
        print_targets(workload, placed)


if __name__ == "__main__":
    main()
