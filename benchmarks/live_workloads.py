"""These workloads are quick enough to play in real time, for `make bench-live`."""

from bisect import bisect_left
from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import accumulate
from operator import attrgetter
from random import Random
from statistics import fmean
from typing import NamedTuple

from policies.core.amounts import CPU, MEMORY, SECOND
from simulator.runs import members_of_runs
from simulator.synthetic import Resampled, Synthetic, parse_durations
from simulator.workload import JobSpec, Workload, without_jobs
from snugfit_common.units import GI

MEAN_DURATION = 10 * SECOND  # This is long beside kube-scheduler's delay.
SIZES = 3, 3, 6, 6, 12, 12, 20, 20, 36, 44  # This is the suite's `ci` mix, for nodes of 60Gi.
NODES = {f"node-{number:02}": (60 * GI,) for number in range(12)}


class Task(NamedTuple):
    cpus: int
    seconds: int


# A project's build is a list of stages. A stage's pods are made when the one before has ended.
PROJECTS: Mapping[str, list[Mapping[str, Task]]] = {
    "server": [
        {"compile": Task(8, 5)},
        {
            "api": Task(4, 9),
            "browser": Task(4, 26),
            "fuzz": Task(4, 12),
            "lint": Task(2, 3),
            "migrations": Task(4, 5),
            "sanitizers": Task(8, 17),
            "types": Task(2, 4),
            "unit": Task(4, 7),
        },
        {"package": Task(2, 3)},
    ],
    "library": [
        {
            "docs": Task(2, 4),
            "linux": Task(4, 8),
            "macos": Task(4, 13),
            "style": Task(2, 3),
            "wasm": Task(4, 6),
            "windows": Task(4, 21),
        }
    ],
    "site": [{"links": Task(2, 3), "pages": Task(2, 6)}],
}
BUILD_NODES, BUILD_CPUS = 4, 16
BUILD_LOAD = 0.9  # Under stock, queueing then makes a build about a quarter longer.
SPREAD = 0.15  # This is the standard deviation of the logarithm of a task's duration.
SPACING = SECOND // 50  # A stage's pods are made so far apart.
LAG = SECOND // 2  # The CI system takes so long to see that a stage has ended.


def ci_mix(mean_seconds: int, pods: int, seed: int) -> Workload:
    sizes = Resampled([JobSpec("", 0, 0, (size * GI,)) for size in SIZES])
    durations = parse_durations(f"exponential:{mean_seconds}")
    return Synthetic(sizes, durations, pods, load=0.92, seed=seed).generate((MEMORY,), NODES)


def fan_out_builds(seconds: int, seed: int) -> Workload:
    """Return invented builds. The projects take turns, at random times within so many seconds."""
    draw, projects = Random(seed), list(PROJECTS)
    tasks = [task for stages in PROJECTS.values() for stage in stages for task in stage.values()]
    mean_work = sum(task.cpus * task.seconds for task in tasks) / len(projects)
    count = max(1, round(BUILD_LOAD * BUILD_NODES * BUILD_CPUS * seconds / mean_work))
    times = sorted(draw.randrange(seconds * SECOND) for _ in range(count))
    jobs = [
        job
        for number, arrival in enumerate(times)
        for job in _build(projects[number % len(projects)], number, arrival - times[0], draw)
    ]
    nodes = {f"node-{number}": (BUILD_CPUS * 1000,) for number in range(BUILD_NODES)}
    return Workload((CPU,), nodes, sorted(jobs, key=attrgetter("arrival")))


def _build(project: str, number: int, arrival: int, draw: Random) -> Iterator[JobSpec]:
    run = f"{project}-{number}"
    after: tuple[str, ...] = ()
    for stage in PROJECTS[project]:
        for place, (name, task) in enumerate(stage.items()):
            yield JobSpec(
                f"{run}-{name}",
                arrival + place * SPACING,
                round(task.seconds * SECOND * draw.lognormvariate(0, SPREAD)),
                (task.cpus * 1000,),
                template=f"{project}-{name}",
                run=run,
                after=after,
                lag=LAG + place * SPACING if after else 0,
            )
        after = tuple(f"{run}-{name}" for name in stage)


def busiest_stretch(log: Workload, seconds: int) -> tuple[Workload, float]:
    """Return the first stretch of this length whose runs have most jobs, and its speed.

    The log is sped up until its mean job lasts ten seconds, and the stretch begins at time 0. It
    has the whole of each run that begins in it. No policy's result has a say in the choice.
    """
    speed = fmean(job.duration for job in log.jobs) / MEAN_DURATION
    runs = members_of_runs(log)
    begins = [log.jobs[first].arrival for first, *_ in runs]
    jobs_before = [0, *accumulate(map(len, runs))]
    ends = [bisect_left(begins, begin + seconds * SECOND * speed) for begin in begins]
    first = max(range(len(runs)), key=lambda at: jobs_before[ends[at]] - jobs_before[at])
    others = {at for run in runs[:first] + runs[ends[first] :] for at in run}
    stretch = without_jobs(log, others)
    jobs = [
        job._replace(
            arrival=round((job.arrival - begins[first]) / speed),
            duration=round(job.duration / speed),
            lag=round(job.lag / speed),
            estimate=job.estimate and round(job.estimate / speed),
            time_limit=job.time_limit and round(job.time_limit / speed),
        )
        for job in stretch.jobs
    ]
    return replace(stretch, jobs=jobs), speed


def as_plain_pods(workload: Workload) -> Workload:
    """Drop what the benchmark's pods cannot carry, so that the simulator plays the same jobs."""
    names = sorted({job.namespace for job in workload.jobs})
    namespaces = {name: f"team-{number}" for number, name in enumerate(names)}
    jobs = [
        job._replace(
            priority=0, allowed_nodes=None, min_count=0, namespace=namespaces[job.namespace]
        )
        for job in workload.jobs
    ]
    return replace(workload, jobs=jobs)
