"""Compare what a workload asks of its nodes with the most that they could carry.

Both are the paper's rho: arrivals a second times the mean duration, or jobs running at once.
"""

from collections import Counter
from dataclasses import dataclass, replace
from math import ceil
from typing import NamedTuple

from policies.core.amounts import SECOND, Amounts
from policies.core.errors import InputError
from policies.core.model import AllowedNodes
from simulator.bound.limit import Bounds, enclose
from simulator.bound.program import PLENTY
from simulator.engine import Schedule
from simulator.figures import Bound
from simulator.runs import unqueued_arrivals
from simulator.workload import Workload, check_order, without_jobs

# The bound slows down with each set of allowed nodes. To ignore some can only raise the limit.
MOST_NODE_SETS = 32


@dataclass(frozen=True)
class Capacity:
    bounds: Bounds
    offered: float | None  # It is None if all jobs arrive at one instant, and so have no rate.
    least_seconds: float  # No scheduler runs all the jobs in less.
    nodes: int
    is_burst: bool  # The jobs that follow no other arrive in less time than an average job runs.

    @property
    def is_exceeded(self) -> bool:
        return self.offered is not None and self.offered > self.bounds.upper

    @property
    def fewest_nodes(self) -> int | None:
        return self.nodes_for(self.bounds.upper)

    def nodes_for(self, limit: float) -> int | None:
        """Return how many nodes in the present mix carry the jobs, if today's carry `limit`."""
        if self.offered is None:
            return None
        return max(1, ceil(round(self.nodes * self.offered / limit, 6)))

    def figures(self, unplaceable: int) -> Bound:
        return Bound(
            lower=self.bounds.lower,
            upper=self.bounds.upper,
            offered=self.offered,
            gap=self.bounds.gap,
            nodes=self.nodes,
            fewest_nodes=self.fewest_nodes,
            enough_nodes=self.nodes_for(self.bounds.lower),
            unplaceable=unplaceable,
        )


def capacity_of(workload: Workload) -> Capacity:
    """Bound a workload whose jobs all fit some node. Each job counts for as long as it runs."""
    check_order(workload)
    jobs = workload.jobs
    work = Counter[tuple[Amounts, AllowedNodes]]()
    for job in jobs:
        work[job.request, job.allowed_nodes if any(job.request) else None] += job.duration
    if not any(time and any(request) for (request, _), time in work.items()):
        raise InputError("no job takes both room and time, so there is no limit; check the columns")

    # "Only on these nodes" is one more resource: those nodes have plenty of it, the others none.
    subsets = sorted({names for _, names in work if names is not None}, key=sorted)
    bounds = enclose(
        {(*r, *(int(names == each) for each in subsets)): t for (r, names), t in work.items()},
        [
            (*c, *(PLENTY * (name in each) for each in subsets))
            for name, c in workload.nodes.items()
        ],
    )
    arrivals = unqueued_arrivals(workload)
    total, span = work.total(), max(arrivals) - min(arrivals)
    offered = total / len(jobs) * (len(jobs) - 1) / span if span else None
    least = max(total / bounds.upper, max(job.duration for job in jobs))
    # Later steps come only as fast as the pool ends earlier ones, so they cannot outrun it.
    firsts = [job.arrival for job in jobs if not job.after]
    is_burst = max(firsts) - min(firsts) < total / len(jobs)
    return Capacity(bounds, offered, least / SECOND, len(workload.nodes), is_burst)


class Pace(NamedTuple):
    """A pace is what the bound says of a workload, as far as a verdict needs it."""

    keeps_coming: bool = False  # If not, the jobs are one burst, whose pace says little.
    is_beyond_any_scheduler: bool = False
    fewest_nodes: int = 1  # Any scheduler would need so many at this pace.


def pace_of(workload: Workload, schedule: Schedule) -> Pace:
    """Return what the bound says of the jobs that started, so that a verdict can agree with it."""
    never_started = {at for at, start in enumerate(schedule.starts) if start is None}
    jobs = without_jobs(workload, never_started).jobs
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
