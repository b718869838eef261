"""The figures of one run. docs/simulator.md defines each."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import accumulate
from math import ceil, sqrt

import numpy as np
from numpy.typing import NDArray

from policies.core.amounts import PODS, SECOND, Amounts, most, scale_of
from simulator.engine import Run
from simulator.figures import Summary
from simulator.workload import Workload, gangs_of

Floats = NDArray[np.float64]

LARGE_SHARE = 0.05
GROWTH = 1.5  # The last quarter's queue over the first half's. Steady growth gives 3.5.
CHANCE = 2.5  # In square roots of the jobs. Stable queues near their limit ended at up to 2.3.
SMALL_QUEUE = 10


@dataclass(frozen=True)
class Started:
    """The jobs that started, as columns. Times are seconds since the first of them arrived."""

    arrivals: Floats
    waits: Floats
    durations: Floats
    sizes: Floats  # Dominant shares of the largest node, so that every policy has the same weights.
    pool_shares: Floats  # A row for each job: its share of the pool's total, by resource.

    @classmethod
    def of(cls, workload: Workload, run: Run) -> "Started":
        jobs = [j for j, start in zip(workload.jobs, run.starts, strict=True) if start is not None]
        starts = np.array([start for start in run.starts if start is not None], dtype=object)
        arrivals = np.array([job.arrival for job in jobs], dtype=object)
        shared = len(workload.resources) - (PODS in workload.resources)
        size = sizer(workload)
        pool = np.array(list(workload.nodes.values()), dtype=float).sum(axis=0)[:shared]
        requests = np.array([job.request for job in jobs], dtype=float)[:, :shared]
        return cls(
            arrivals=(arrivals - arrivals[0]).astype(float) / SECOND,
            waits=(starts - arrivals).astype(float) / SECOND,
            durations=np.array([job.duration for job in jobs], dtype=float) / SECOND,
            sizes=np.array([size(job.request) for job in jobs]),
            pool_shares=requests / np.maximum(pool, 1),
        )

    def with_gangs_as_one(self, gangs: Sequence[Sequence[int]]) -> "Started":
        """Each waits from its last member's arrival to its last start, and has the sum of sizes."""
        arrivals, waits, sizes = self.arrivals, self.waits.copy(), self.sizes.copy()
        is_kept = np.ones(len(sizes), dtype=bool)
        for *others, last in gangs:
            rows = [*others, last]
            waits[last] = np.max(arrivals[rows] + waits[rows]) - arrivals[last]
            sizes[last], is_kept[others] = sizes[rows].sum(), False
        columns = arrivals, waits, self.durations, sizes, self.pool_shares
        return Started(*(column[is_kept] for column in columns))

    def queue_at(self, times: Floats) -> NDArray[np.intp]:
        started = np.searchsorted(np.sort(self.arrivals + self.waits), times, side="right")
        return np.searchsorted(self.arrivals, times, side="right") - started


def sizer(workload: Workload) -> Callable[[Amounts], float]:
    """Gives a request's dominant share of the largest node."""
    shared = len(workload.resources) - (PODS in workload.resources)
    return cache(scale_of(most(*workload.nodes.values()), shared).dominant_share)


def summarise(workload: Workload, run: Run) -> Summary:
    """A gang's minimum counts as one job."""
    gangs, never_started = _gangs_among_started(workload, run)
    left_out = run.starts.count(None)
    unplaceable = left_out - sum(size - 1 for size in never_started)
    if left_out == len(run.starts):
        return Summary(run.policy, unplaceable, unplaceable)
    pods = Started.of(workload, run)
    jobs = pods.with_gangs_as_one(gangs) if gangs else pods
    waits = jobs.waits
    makespan = float(np.max(pods.arrivals + pods.waits + pods.durations))
    span = makespan or 1.0
    return Summary(
        policy=run.policy,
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
        utilisation=float(np.max(pods.durations @ pods.pool_shares) / span),
        makespan=makespan,
        unstable=is_growing(jobs),
    )


def _gangs_among_started(workload: Workload, run: Run) -> tuple[list[list[int]], list[int]]:
    """The rows in `Started` of each gang's first members, and the sizes of gangs that have none."""
    gangs, never_started = [], []
    if specs := gangs_of(workload):
        row_of = list(accumulate((start is not None for start in run.starts), initial=0))
        for minimum, positions in specs.values():
            if rows := [row_of[at] for at in positions if run.starts[at] is not None]:
                gangs.append(rows[:minimum])
            else:
                never_started.append(min(minimum, len(positions)))
    return gangs, never_started


def _largest(sizes: Floats) -> NDArray[np.intp]:
    # Among equal sizes, pick from all through the run: its start alone would flatter a policy.
    scattered = np.arange(len(sizes)) * (sqrt(5) - 1) / 2 % 1
    return np.lexsort((scattered, -sizes))[: ceil(LARGE_SHARE * len(sizes))]


def is_growing(jobs: Started) -> bool:
    """Whether the queue rose while jobs were arriving, did not come back, and ended long.

    "Long" goes with the square root of the number of jobs: chance alone takes a queue that far.
    """
    queue = jobs.queue_at(np.linspace(0, jobs.arrivals[-1], 1000))
    first_half, last_quarter = queue[:500].mean(), queue[750:]
    return bool(
        last_quarter.mean() > GROWTH * first_half
        and last_quarter.min() > first_half
        and queue[-1] > CHANCE * sqrt(len(jobs.arrivals)) + SMALL_QUEUE
    )
