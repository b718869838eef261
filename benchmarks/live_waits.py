"""`make bench-live` runs one workload on real control planes, beside the simulator.

The clusters run at once, so that they share the machine's moods. They play fan-out builds for
about six minutes, which `--builds` does alone. Then they play lone pods on a quiet machine, and
with its cores saturated, each for about a quarter of an hour. With `--log`, they replay a stretch
of a real log instead, in about eight minutes.
"""

import json
import os
import subprocess
import sys
import time
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from heapq import heappop, heappush
from pathlib import Path
from queue import Empty, SimpleQueue
from threading import Barrier, Event
from typing import Any, NamedTuple, Self

import click

from benchmarks.control_plane import fresh_cluster, start_stock
from benchmarks.live_workloads import as_plain_pods, busiest_stretch, ci_mix
from benchmarks.rows import HEADER, Row, markdown
from benchmarks.waits import logs
from extender.kube.marks.names import GATE
from policies.core.amounts import CPU, SECOND
from policies.core.errors import InputError
from simulator.arrivals import NEVER, Arrivals
from simulator.engine import Schedule, simulate
from simulator.files.load import load_workload
from simulator.runs import RunTimes, has_runs, members_of_runs
from simulator.statistics import summarise
from simulator.workload import Workload, without_unplaceable
from snugfit.demo.replay import pod_of, quantities
from snugfit.demo.workload import ci_pool
from tests.e2e.control_plane import ControlPlane
from tests.e2e.live import Live
from tests.e2e.processes import eventually

LOG_SECONDS, BUILD_SECONDS = 360, 240
DEMO_PODS = 10_000  # The stretch of invented builds is taken from so many pods.
WARM_UP = 0.2  # Builds that begin in this first share of the stretch only teach the durations.
STUCK = 900  # The benchmark gives up on a queue after so many seconds.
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
ALL = DEFAULT, PACKING, UNGATED, GATED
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
        self.ends = SimpleQueue[tuple[str, float]]()  # Each deleted pod's name and time go here.
        self._plane = plane
        self._durations = durations
        self._due: list[tuple[float, str]] = []  # Each entry is a time and a pod's path.
        self._stop = Event()
        self._threads = ThreadPoolExecutor(2)
        self._loops: list[Future[None]] = []

    def __enter__(self) -> Self:
        self._loops = [self._threads.submit(loop) for loop in (self._watch, self._delete)]
        return self

    def __exit__(self, *_: object) -> None:
        self._stop.set()
        self._threads.shutdown()

    def all_started(self) -> bool:
        self.check()
        return len(self.started) == len(self._durations)

    def check(self) -> None:
        """Raise if a loop has failed, since the waits would be wrong."""
        for loop in self._loops:
            if loop.done():
                loop.result()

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
                _, path = heappop(self._due)
                self._plane.call("DELETE", f"{path}?gracePeriodSeconds=0")
                self.ends.put((path.rpartition("/")[2], time.monotonic()))


def run_live(workload: Workload, scheduler: Scheduler, together: Barrier) -> Schedule:
    """Run the jobs on a real control plane, as pods that carry their clues and are then deleted."""
    jobs, names = workload.jobs, [f"pod-{at}" for at in range(len(workload.jobs))]
    durations = {name: job.duration / SECOND for name, job in zip(names, jobs, strict=True)}
    with fresh_cluster() as live:
        _prepare(live, workload, scheduler)
        together.wait(timeout=600)
        with PodDeleter(live.plane, durations) as deleter:
            began = time.monotonic()
            arrivals = Arrivals(jobs, left_out=())
            for at in as_they_arrive(workload, arrivals, deleter, began):
                pod = pod_of(jobs[at], names[at], workload.resources)
                if scheduler.gates:
                    pod["spec"]["schedulingGates"] = [{"name": GATE}]
                namespace = pod["metadata"]["namespace"]
                live.plane.call("POST", f"/api/v1/namespaces/{namespace}/pods", pod)
            eventually(deleter.all_started, "the queue", STUCK, 0.5)
    starts = [int((deleter.started[name] - began) * SECOND) for name in names]
    nodes = [deleter.nodes[name] for name in names]
    return Schedule(scheduler.policy, [*starts], [*nodes], arrivals.times)


def as_they_arrive(
    workload: Workload, arrivals: Arrivals, deleter: PodDeleter, began: float
) -> Iterator[int]:
    """Yield each job's position at its time. A step's time counts from its parents' real ends."""
    while arrivals.next_time != NEVER or arrivals.are_held_up:
        wait = began + arrivals.next_time / SECOND - time.monotonic()
        if wait <= 0:
            yield arrivals.take()[0]
            continue
        try:
            name, ended = deleter.ends.get(timeout=min(wait, STUCK))
        except Empty:
            deleter.check()
            if arrivals.next_time == NEVER:
                raise TimeoutError(f"steps wait, but no pod has ended for {STUCK} s") from None
        else:
            at = int(name.removeprefix("pod-"))
            arrivals.note_start(at, int((ended - began) * SECOND) - workload.jobs[at].duration)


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


def replay_log(name: str, seconds: int) -> None:
    if not (folder := logs.folder()) or not (folder / f"{name}.csv.gz").is_file():
        raise click.UsageError(f"set SNUGFIT_LOGS to the folder that holds {name}.csv.gz")
    nodes = min(logs.POOLS[name][1])
    workload, speed = busiest_stretch(logs.log(name, nodes), seconds)
    title = f"{len(workload.jobs):,} jobs of {name} on {nodes} nodes, {speed:.0f} times as fast"
    print_waits(title, workload, run_together(workload, ALL))


def play_builds(name: str, log: Workload, seconds: int) -> None:
    workload, speed = busiest_stretch(log, seconds)
    # A stretch has its runs whole, so one slow run can make it last far beyond its `seconds`.
    last_start = max(start or 0 for start in simulate(workload, PACKING.policy).starts)
    click.echo(f"The builds will take about {last_start / SECOND:,.0f} s.", err=True)
    placed = run_together(workload, ALL)
    print_runs(f"{name}, {speed:.3g} times as fast", workload, placed, warm_up=WARM_UP * seconds)


def read_runs(file: Path, nodes: str, capacity: str | None) -> Workload:
    try:
        log = without_unplaceable(as_plain_pods(load_workload(file, nodes, capacity)))
    except InputError as error:
        raise click.UsageError(str(error)) from None
    if not has_runs(log):
        raise click.UsageError(f"no two jobs of {file} are of one run; give it a column `run`")
    return log


def print_runs(
    title: str, workload: Workload, placed: dict[Scheduler, Schedule], warm_up: float
) -> None:
    """Print the figures of the runs that begin after so many seconds, or of all if none does."""
    first_arrivals = [workload.jobs[first].arrival for first, *_ in members_of_runs(workload)]
    warm = [at for at, arrival in enumerate(first_arrivals) if arrival >= warm_up * SECOND]
    counted = warm or list(range(len(first_arrivals)))
    rows = []
    for scheduler, live in placed.items():
        pair = [RunTimes.of(workload, each) for each in (live, simulate(workload, live.policy))]
        delays = " / ".join(f"{runs.delays[counted].mean():.2f}" for runs in pair)
        times = " / ".join(f"{runs.times[counted].mean():.2f}" for runs in pair)
        rows.append([scheduler.title, delays, times])
    click.echo(
        f"{title}: {len(workload.jobs):,} pods on {len(workload.nodes)} nodes. Means of the last "
        f"{len(counted)} runs of {len(first_arrivals)}, in seconds: measured / simulated.\n"
    )
    print_table(["Scheduler", "Run delay", "Run time"], rows)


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
@click.option("--builds", is_flag=True, help="Play only builds: the busiest stretch of the demo's.")
@click.option(
    "--jobs",
    type=click.Path(exists=True, dir_okay=False, path_type=Path),
    help="Play only builds: the busiest stretch of this jobs file, which has runs. Its priorities, "
    "gangs and allowed nodes are ignored.",
)
@click.option(
    "--nodes", default="4", help="The nodes for --jobs, as `snugfit simulate` takes them."
)
@click.option("--capacity", help="What each of them has, such as cpu=16.")
@click.option(
    "--seconds",
    type=click.IntRange(min=1),
    help=f"The length of a stretch: {LOG_SECONDS} for --log, and {BUILD_SECONDS} for builds.",
)
def main(
    cpu: str,
    burners: int,
    pods: int,
    seed: int,
    log: str | None,
    builds: bool,
    jobs: Path | None,
    nodes: str,
    capacity: str | None,
    seconds: int | None,
) -> None:
    if log and (builds or jobs):
        raise click.UsageError("--log replays lone pods; for builds from a file, give only --jobs")
    if log:
        replay_log(log, seconds or LOG_SECONDS)
        return
    seconds = seconds or BUILD_SECONDS
    if jobs:
        play_builds(jobs.name, read_runs(jobs, nodes, capacity), seconds)
        return
    play_builds("The demo's builds", ci_pool(DEMO_PODS, seed), seconds)
    if builds:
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
