"""A run is the jobs that someone waits for as one: a CI build, a workflow, an array job.

Its time is from its first job's arrival to its last job's end. Its delay is that time, less its
time on a pool with no queue.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from policies.core.amounts import SECOND
from simulator.arrivals import NEVER, Arrivals
from simulator.engine import Schedule
from simulator.workload import Workload, gangs_of, unplaceable


@dataclass(frozen=True)
class RunTimes:
    """These are the runs of which any job started, as columns. Times are seconds."""

    names: list[str]  # A job that is a run of its own gives the run its name.
    members: list[list[int]]  # The run's jobs that started are at these positions.
    times: NDArray[np.float64]
    delays: NDArray[np.float64]

    @classmethod
    def of(cls, workload: Workload, schedule: Schedule) -> "RunTimes":
        jobs, starts = workload.jobs, schedule.starts
        started = (
            [at for at in run if starts[at] is not None] for run in members_of_runs(workload)
        )
        members = list(filter(None, started))
        times = _times(workload, schedule, members)
        delays = np.maximum(0, times - _times(workload, unqueued(workload), members))
        return cls(
            [jobs[at].run_name or jobs[at].name for at, *_ in members], members, times, delays
        )


def members_of_runs(workload: Workload) -> list[list[int]]:
    """Return the positions of each run's jobs. A job with no run is a run of its own."""
    runs = defaultdict[str | int, list[int]](list)
    for at, job in enumerate(workload.jobs):
        runs[job.run_name or at].append(at)
    return list(runs.values())


def has_runs(workload: Workload) -> bool:
    """Say whether any run has more than one job."""
    names = [name for job in workload.jobs if (name := job.run_name)]
    return len(set(names)) < len(names)


def unqueued(workload: Workload) -> Schedule:
    """Return the schedule on a pool with no queue. There, a job waits only for its gang."""
    jobs, gangs = workload.jobs, gangs_of(workload)
    stated = [job.arrival for job in jobs]
    starts: list[int | None] = [*stated]
    if not (gangs or any(job.after for job in jobs)):
        return Schedule("", starts, [None] * len(jobs), stated)
    arrivals, come = Arrivals(jobs, unplaceable(workload)), defaultdict[str, list[int]](list)
    while (now := arrivals.next_time) != NEVER:
        at, _ = arrivals.take()
        starting = [at]
        if (group := jobs[at].group) in gangs:
            come[group].append(at)
            if len(come[group]) <= gangs[group].minimum:
                starting = come[group] if len(come[group]) == gangs[group].minimum else []
        for each in starting:
            starts[each] = now
            arrivals.note_start(each, now)
    return Schedule("", starts, [None] * len(jobs), arrivals.times)


def unqueued_arrivals(workload: Workload) -> list[int]:
    """Return when each job is created if no job waits for room."""
    return unqueued(workload).arrivals


def _times(
    workload: Workload, schedule: Schedule, members: Sequence[Sequence[int]]
) -> NDArray[np.float64]:
    pairs = zip(workload.jobs, schedule.starts, strict=True)
    end_of = [(start or 0) + job.duration for job, start in pairs].__getitem__
    arrival_of = schedule.arrivals.__getitem__
    times = [max(map(end_of, run)) - min(map(arrival_of, run)) for run in members]
    return np.array([time / SECOND for time in times])
