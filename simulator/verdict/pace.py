"""What `snugfit bound` says of a workload, as far as a verdict must agree with it."""

from collections import Counter
from dataclasses import replace
from typing import NamedTuple

from policies.core.model import AllowedNodes
from simulator.bound.capacity import capacity_of
from simulator.engine import Run
from simulator.workload import Workload

# The bound slows down with each set of allowed nodes. To ignore some can only raise the limit.
MOST_NODE_SETS = 32


class Pace(NamedTuple):
    keeps_coming: bool = False  # Or the jobs are one burst, whose pace says little.
    is_beyond_any_scheduler: bool = False
    fewest_nodes: int = 1  # That any scheduler would need at this pace.


def pace_of(workload: Workload, run: Run) -> Pace:
    """Of the jobs that started in this run."""
    jobs = [job for job, start in zip(workload.jobs, run.starts, strict=True) if start is not None]
    if not any(job.duration and any(job.request) for job in jobs):
        return Pace()
    work = Counter[AllowedNodes]()
    for job in jobs:
        if job.allowed_nodes:
            work[job.allowed_nodes] += job.duration
    if ignored := {names for names, _ in work.most_common()[MOST_NODE_SETS:]}:
        jobs = [j._replace(allowed_nodes=None) if j.allowed_nodes in ignored else j for j in jobs]
    capacity = capacity_of(replace(workload, jobs=jobs))
    return Pace(not capacity.is_burst, capacity.is_exceeded, capacity.fewest_nodes or 1)
