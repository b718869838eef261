"""Work out a simulation's figures, which docs/simulator.md defines, and margins over seeds."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import accumulate
from math import ceil, nan, pi, sqrt, tan
from statistics import stdev

import numpy as np
from numpy.typing import NDArray

from policies.core.amounts import PODS, SECOND, Amounts, fits, most, scale_of
from policies.core.model import AllowedNodes
from simulator.engine import Schedule
from simulator.figures import RECORDED, Summary
from simulator.runs import RunTimes
from simulator.workload import Workload, fixed_nodes, gangs_of, growth_in, nodes_for_sale

Floats = NDArray[np.float64]

LARGE_SHARE = 0.05
# The last quarter's queue must be so many times the first half's. Steady growth gives 3.5.
GROWTH = 1.5
# The queue must end at so many square roots of the jobs. Stable ones ended at up to 2.3.
CHANCE = 2.5
SMALL_QUEUE = 10

CONFIDENCE = 0.95


@dataclass(frozen=True)
class StartedJobs:
    """These are the jobs that started, as columns in the workload's order.

    Times are seconds since the first one arrived. With `after`, the arrivals are not in order.
    """

    positions: NDArray[np.intp]  # The workload has the jobs at these.
    arrivals: Floats
    waits: Floats
    durations: Floats
    # They are dominant shares of the largest node, so every policy has the same weights.
    sizes: Floats
    pool_shares: Floats  # Each job has a row, with its share of the pool's total of each resource.
    # New work comes until then. Later steps may come long after, while the queue drains.
    traffic_end: float

    @classmethod
    def of(cls, workload: Workload, schedule: Schedule) -> "StartedJobs":
        positions = [at for at, start in enumerate(schedule.starts) if start is not None]
        jobs = [workload.jobs[at] for at in positions]
        starts = np.array([schedule.starts[at] for at in positions], dtype=object)
        arrivals = np.array([schedule.arrivals[at] for at in positions], dtype=object)
        first = arrivals.min()
        shared = len(workload.resources) - (PODS in workload.resources)
        size = sizer(workload)
        pool = np.array(list(workload.nodes.values()), dtype=float).sum(axis=0)[:shared]
        requests = np.array([job.request for job in jobs], dtype=float)[:, :shared]
        return cls(
            positions=np.array(positions),
            arrivals=(arrivals - first).astype(float) / SECOND,
            waits=(starts - arrivals).astype(float) / SECOND,
            durations=np.array([job.duration for job in jobs], dtype=float) / SECOND,
            sizes=np.array([size(job.request) for job in jobs]),
            pool_shares=requests / np.maximum(pool, 1),
            traffic_end=float(max(0, jobs[-1].arrival - first)) / SECOND,
        )

    def with_gangs_as_one(self, gangs: Sequence[Sequence[int]]) -> "StartedJobs":
        """Count each gang as one job, with the sum of its members' sizes.

        It waits from its last member's arrival to its last start.
        """
        arrivals, waits, sizes = self.arrivals, self.waits.copy(), self.sizes.copy()
        is_kept = np.ones(len(sizes), dtype=bool)
        for *others, last in gangs:
            rows = [*others, last]
            waits[last] = np.max(arrivals[rows] + waits[rows]) - arrivals[last]
            sizes[last], is_kept[others] = sizes[rows].sum(), False
        return replace(
            self,
            positions=self.positions[is_kept],
            arrivals=arrivals[is_kept],
            waits=waits[is_kept],
            durations=self.durations[is_kept],
            sizes=sizes[is_kept],
            pool_shares=self.pool_shares[is_kept],
        )

    def queue_at(self, times: Floats) -> NDArray[np.intp]:
        started = np.searchsorted(np.sort(self.arrivals + self.waits), times, side="right")
        return np.searchsorted(np.sort(self.arrivals), times, side="right") - started


def sizer(workload: Workload) -> Callable[[Amounts], float]:
    """Return a function that gives a request's dominant share of the largest node."""
    shared = len(workload.resources) - (PODS in workload.resources)
    return cache(scale_of(most(*workload.nodes.values()), shared).dominant_share)


def summarise(workload: Workload, schedule: Schedule) -> Summary:
    """Return a schedule's figures. The members that make up a gang's minimum count as one job."""
    gangs, never_started = _gangs_among_started(workload, schedule)
    left_out = schedule.starts.count(None)
    unplaceable = left_out - sum(size - 1 for size in never_started)
    if left_out == len(schedule.starts):
        return Summary(schedule.policy, unplaceable, unplaceable)
    pods = StartedJobs.of(workload, schedule)
    jobs = pods.with_gangs_as_one(gangs) if gangs else pods
    waits, runs = jobs.waits, RunTimes.of(workload, schedule)
    makespan = float(np.max(pods.arrivals + pods.waits + pods.durations))
    span = makespan or 1.0
    return Summary(
        policy=schedule.policy,
        jobs=len(waits) + unplaceable,
        unplaceable=unplaceable,
        mean_wait=float(waits.mean()),
        size_weighted_wait=float(
            np.average(waits, weights=jobs.sizes if jobs.sizes.any() else None)
        ),
        p99_wait=float(np.quantile(waits, 0.99)),
        large_p99_wait=float(np.quantile(waits[_largest(jobs.sizes)], 0.99)),
        max_wait=float(waits.max()),
        mean_queue=float(waits.sum() / span),
        utilisation=_utilisation(workload, schedule, pods, span),
        makespan=makespan,
        unstable=is_growing(jobs) and _outgrows_the_pool(workload, schedule, jobs),
        runs=len(runs.names),
        run_delay=float(runs.delays.mean()),
        p95_run_delay=float(np.quantile(runs.delays, 0.95)),
        max_run_delay=float(runs.delays.max()),
        run_time=float(runs.times.mean()),
        node_hours=_node_hours(workload, schedule, makespan),
    )


def _node_hours(workload: Workload, schedule: Schedule, makespan: float) -> float:
    if schedule.policy == RECORDED:  # The real nodes need not be these, nor always there.
        seen = growth_in(workload)
        return seen.node_hours if seen else nan
    return float(_seconds_paid(workload, schedule, makespan).sum()) / 3600


def _utilisation(workload: Workload, schedule: Schedule, pods: StartedJobs, span: float) -> float:
    """Return the share in use of the busiest resource, of all that was paid for."""
    used = pods.durations @ pods.pool_shares
    if not workload.autoscale:
        return float(np.max(used) / span)
    if schedule.policy == RECORDED:
        return nan
    capacities = np.array(list(workload.nodes.values()), dtype=float)[:, : len(used)]
    paid = _seconds_paid(workload, schedule, span) @ capacities / np.maximum(capacities.sum(0), 1)
    return float(np.max(used[paid > 0] / paid[paid > 0], initial=0))


def _seconds_paid(workload: Workload, schedule: Schedule, makespan: float) -> Floats:
    """Count each fixed node from the first arrival to the last end, and the others while bought."""
    seconds = dict.fromkeys(workload.nodes, 0.0) | dict.fromkeys(fixed_nodes(workload), makespan)
    for node in schedule.bought:
        seconds[node.name] += (node.removed - node.ordered) / SECOND
    return np.array(list(seconds.values()))


def _outgrows_the_pool(workload: Workload, schedule: Schedule, jobs: StartedJobs) -> bool:
    """Say whether a long queue outlasts the autoscaler's work, with no node left to buy for it."""
    if not workload.autoscale or schedule.policy == RECORDED:
        return True
    last_arrival = workload.jobs[jobs.positions[-1]].arrival
    then = max([last_arrival, *(node.ready for node in schedule.bought)])
    there = {node.name for node in schedule.bought if node.removed > then}
    for_sale = set(nodes_for_sale(workload)) - there

    @cache
    def is_stuck(request: Amounts, allowed_nodes: AllowedNodes) -> bool:
        names = for_sale if allowed_nodes is None else for_sale.intersection(allowed_nodes)
        return not any(fits(request, workload.nodes[name]) for name in names)

    waiting = (
        workload.jobs[at]
        for at in jobs.positions.tolist()
        if schedule.arrivals[at] <= then < (schedule.starts[at] or 0)
    )
    return sum(is_stuck(job.request, job.allowed_nodes) for job in waiting) > _long_queue(jobs)


def counted_jobs(workload: Workload, schedule: Schedule) -> StartedJobs:
    """Return the jobs as the figures count them, with each gang as one. Some must have started."""
    gangs, _ = _gangs_among_started(workload, schedule)
    return StartedJobs.of(workload, schedule).with_gangs_as_one(gangs)


def _gangs_among_started(
    workload: Workload, schedule: Schedule
) -> tuple[list[list[int]], list[int]]:
    """Return the rows of each started gang's first members, and the sizes of the other gangs."""
    gangs, never_started = [], []
    if specs := gangs_of(workload):
        row_of = list(accumulate((start is not None for start in schedule.starts), initial=0))
        for minimum, positions in specs.values():
            by_age = sorted(positions, key=schedule.arrivals.__getitem__)
            if rows := [row_of[at] for at in by_age if schedule.starts[at] is not None]:
                gangs.append(rows[:minimum])
            else:
                never_started.append(min(minimum, len(positions)))
    return gangs, never_started


def _largest(sizes: Floats) -> NDArray[np.intp]:
    # Among equal sizes, pick from all through the workload. Its start alone would flatter a policy.
    scattered = np.arange(len(sizes)) * (sqrt(5) - 1) / 2 % 1
    return np.lexsort((scattered, -sizes))[: ceil(LARGE_SHARE * len(sizes))]


def is_growing(jobs: StartedJobs) -> bool:
    """Return whether the queue rose while jobs were arriving, did not come back, and ended long."""
    queue = jobs.queue_at(np.linspace(0, jobs.traffic_end, 1000))
    first_half, last_quarter = queue[:500].mean(), queue[750:]
    return bool(
        last_quarter.mean() > GROWTH * first_half
        and last_quarter.min() > first_half
        and queue[-1] > _long_queue(jobs)
    )


def _long_queue(jobs: StartedJobs) -> float:
    """Return how far chance alone takes a queue. That goes with the square root of the jobs."""
    return CHANCE * sqrt(len(jobs.arrivals)) + SMALL_QUEUE


def margin(values: Sequence[float]) -> float | None:
    """Return half the width of Student's confidence interval for the mean. One value has none."""
    if len(values) < 2:
        return None
    return student(len(values) - 1) * stdev(values) / sqrt(len(values))


def student(freedom: float) -> float:
    """Return how many standard errors a confidence interval reaches to each side."""
    # With t = sqrt(freedom) * tan(angle), the density of the angle is a power of its cosine.
    edges = np.linspace(0, pi / 2, 10_001)
    mass = np.cumsum(np.cos((edges[1:] + edges[:-1]) / 2) ** (freedom - 1))
    return sqrt(freedom) * tan(np.interp(CONFIDENCE, mass / mass[-1], edges[1:]))


def with_margin(mean: float, margin: float | None) -> str:
    digits = 1 if mean < 100 else 0
    return f"{mean:,.{digits}f}" + ("" if margin is None else f" +/- {margin:,.{digits}f}")
