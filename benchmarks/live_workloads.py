"""These workloads are quick enough to play in real time, for `make bench-live`."""

from bisect import bisect_left
from dataclasses import replace
from itertools import accumulate
from statistics import fmean

from policies.core.amounts import MEMORY, SECOND
from simulator.runs import members_of_runs
from simulator.synthetic import Resampled, Synthetic, parse_durations
from simulator.workload import JobSpec, Workload, without_jobs
from snugfit_common.units import GI

MEAN_DURATION = 10 * SECOND  # This is long beside kube-scheduler's delay.
SIZES = 3, 3, 6, 6, 12, 12, 20, 20, 36, 44  # This is the suite's `ci` mix, for nodes of 60Gi.
NODES = {f"node-{number:02}": (60 * GI,) for number in range(12)}


def ci_mix(mean_seconds: int, pods: int, seed: int) -> Workload:
    sizes = Resampled([JobSpec("", 0, 0, (size * GI,)) for size in SIZES])
    durations = parse_durations(f"exponential:{mean_seconds}")
    return Synthetic(sizes, durations, pods, load=0.92, seed=seed).generate((MEMORY,), NODES)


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
