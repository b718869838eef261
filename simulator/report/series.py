"""Boil schedules of any length down to the few hundred numbers that a chart can show."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from policies.core.amounts import SECOND
from simulator.engine import Schedule
from simulator.report.packing import evenly
from simulator.statistics import Floats, StartedJobs
from simulator.verdict.purchases import paid_names, paid_spans
from simulator.workload import Workload

STEPS = 150  # A chart over time has so many.
SIZE_EDGES = (0.01, 0.02, 0.05, 0.1, 0.2, 0.35, 0.5, 0.7, 1.0)
MOMENTS_TRIED = 1000


class SizeClass(NamedTuple):
    label: str
    members: NDArray[np.intp]


@dataclass(frozen=True)
class ChartSeries:
    """This gives the charts' series, for the jobs that some node could hold.

    Times are seconds since the first of them arrived.
    """

    origin: int  # The first arrived then, in the workload's own time.
    jobs: StartedJobs
    resource: int  # The jobs use the largest share of this one.
    # Each policy has a column of both, since a later step arrives when an earlier one has ended.
    arrivals: dict[str, Floats]
    starts: dict[str, Floats]  # NaN is a recorded job that never started.

    @classmethod
    def of(cls, workload: Workload, schedules: Sequence[Schedule]) -> "ChartSeries":
        """Gather the schedules. The first must be a simulated one, in which a job started."""
        positions = [at for at, start in enumerate(schedules[0].starts) if start is not None]
        jobs = StartedJobs.of(workload, schedules[0])
        origin = min(schedules[0].arrivals[at] for at in positions)

        def in_seconds(times: Sequence[int | None]) -> Floats:
            column: Floats = np.array(times, dtype=float)[positions]
            return (column - float(origin)) / SECOND

        return cls(
            origin,
            jobs,
            int(np.argmax(jobs.durations @ jobs.pool_shares)),
            {schedule.policy: in_seconds(schedule.arrivals) for schedule in schedules},
            {schedule.policy: in_seconds(schedule.starts) for schedule in schedules},
        )

    def horizon(self, policies: Sequence[str]) -> float:
        """Return when the last job starts under these policies.

        After that the pool only empties.
        """
        last_start = max(float(np.max(self.starts[policy])) for policy in policies)
        return last_start or float(self.jobs.durations.max()) or 1.0

    def queue(self, policy: str, horizon: float) -> Floats:
        ones = np.ones(len(self.jobs.sizes))
        return mean_levels(self.arrivals[policy], self.starts[policy], ones, horizon)

    def utilisation(self, policy: str, horizon: float) -> Floats:
        starts, shares = self.starts[policy], self.jobs.pool_shares[:, self.resource]
        return mean_levels(starts, starts + self.jobs.durations, shares, horizon)

    def nodes(self, workload: Workload, schedule: Schedule, horizon: float) -> Floats:
        """Return the nodes of an autoscaled pool that are paid for."""
        begins, ends = self._paid_spans(workload, schedule)
        return mean_levels(begins, ends, np.ones(len(begins)), horizon)

    def share_paid_for(self, workload: Workload, schedule: Schedule, horizon: float) -> Floats:
        """Return the share that is paid for of what an autoscaled pool has at its limit."""
        amounts = {name: float(has[self.resource]) for name, has in workload.nodes.items()}
        shares = np.array([amounts[name] for name in paid_names(workload, schedule)])
        shares /= sum(amounts.values()) or 1
        return mean_levels(*self._paid_spans(workload, schedule), shares, horizon)

    def last_removal(self, workload: Workload, schedules: Sequence[Schedule]) -> float:
        return max(float(self._paid_spans(workload, each)[1].max()) for each in schedules) or 1.0

    def _paid_spans(self, workload: Workload, schedule: Schedule) -> tuple[Floats, Floats]:
        begins, ends = paid_spans(workload, schedule)
        return np.maximum(begins - self.origin / SECOND, 0), ends - self.origin / SECOND

    def size_classes(self) -> list[SizeClass]:
        """Return a class for each size if there are few, and otherwise for each range with jobs."""
        edges = np.unique(self.jobs.sizes)
        labels = [f"{100 * size:.3g}%" for size in edges[: len(SIZE_EDGES)]]
        if len(edges) >= len(SIZE_EDGES):
            edges, labels = np.array(SIZE_EDGES), [f"≤{edge:.0%}" for edge in SIZE_EDGES]
        classes = np.searchsorted(edges, self.jobs.sizes)
        return [SizeClass(labels[at], np.flatnonzero(classes == at)) for at in np.unique(classes)]

    def mean_waits(self, policy: str, classes: Sequence[SizeClass]) -> Floats:
        waits = self.starts[policy] - self.arrivals[policy]
        known = [wait[~np.isnan(wait)] for wait in (waits[c.members] for c in classes)]
        return np.array([wait.mean() if len(wait) else 0.0 for wait in known])

    def busiest_arrival(self, schedules: Sequence[Schedule]) -> int:
        """Return the arrival in the first schedule at which the most jobs waited or ran in all."""
        first = zip(schedules[0].arrivals, schedules[0].starts, strict=True)
        moments = evenly(sorted(at for at, start in first if start is not None), MOMENTS_TRIED)
        present = [self._unended(each.policy, self.arrivals, moments) for each in schedules]
        return moments[int(np.argmax(np.sum(present, axis=0)))]

    def busiest_start(self, schedules: Sequence[Schedule]) -> int:
        """Return the start at which the most jobs ran in the schedule that ran the fewest."""
        starts = [start for each in schedules for start in each.starts if start is not None]
        moments = evenly(sorted(starts), MOMENTS_TRIED)
        running = [self._unended(each.policy, self.starts, moments) for each in schedules]
        return moments[int(np.argmax(np.min(running, axis=0)))]

    def _unended(
        self, policy: str, since: dict[str, Floats], moments: Sequence[int]
    ) -> NDArray[np.intp]:
        """Count at each moment the jobs whose time in `since` has come, and that have not ended."""
        times = (np.array(moments, dtype=float) - float(self.origin)) / SECOND
        ends = np.sort(self.starts[policy] + self.jobs.durations)
        begun = np.searchsorted(np.sort(since[policy]), times, side="right")
        unended: NDArray[np.intp] = begun - np.searchsorted(ends, times, side="right")
        return unended


def mean_levels(rises: Floats, falls: Floats, heights: Floats, horizon: float) -> Floats:
    """Return each step's time average of a sum, to which each height belongs from rise to fall.

    An average, unlike a sample, cannot miss a burst.
    """
    known = rises < falls
    levels = np.zeros(STEPS + 1)
    for times, change in ((rises[known], heights[known]), (falls[known], -heights[known])):
        # A change counts for the rest of its own step, and in full for all the later ones.
        at = np.minimum(times / horizon, 1) * STEPS
        step = at.astype(int)
        levels += np.cumsum(np.bincount(step, change, STEPS + 1))
        levels -= np.bincount(step, change * (at - step), STEPS + 1)
    # What rounding leaves of a level that rose and fell again would get an axis of its own.
    return np.maximum(levels[:STEPS].round(9), 0)
