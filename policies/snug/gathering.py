"""A run's jobs come one by one, and the first would fill the pool before the longest is seen.

So they wait until none has come for a moment. That is worth it only if they differ, and if the pool
may fill: on a roomy pool, or in an array of like jobs, nothing waits. A run's first job waits only
if its template has opened such a burst before, so a lone job starts at once.
"""

from collections import OrderedDict
from dataclasses import dataclass

from policies.core.amounts import Amounts, fits, minus, most, plus
from policies.core.model import Job, Kind, Shape
from policies.core.policy_cluster import PolicyCluster
from policies.snug import constants


@dataclass(slots=True)
class Burst:
    """A burst is the jobs of a run that came with hardly a gap between them."""

    began: int
    opener: Kind  # This is the kind of its first job.
    total: Amounts
    latest: int = 0
    is_mixed: bool = False  # Jobs of several kinds have come, or can be expected.
    until: int = 0  # Its run's jobs wait until then.


class Gathering:
    def __init__(self, cluster: PolicyCluster) -> None:
        self._cluster = cluster
        # In both of these, the one that was used last comes last.
        self._bursts = OrderedDict[str, Burst]()
        self._openers = OrderedDict[Kind, None]()
        self._largest: Amounts = (0,) * len(cluster.resources)  # No burst has asked for more.

    def until(self, shape: Shape) -> int | None:
        """Return when the shape's jobs may start, if they must wait for the rest of their run."""
        run = shape.jobs[0].run
        burst = self._bursts.get(run) if run else None
        return burst.until if burst and burst.until > self._cluster.now else None

    def note_arrival(self, job: Job) -> None:
        if job.run is None:
            return
        now = self._cluster.now
        self._forget_before(now - constants.GATHER)
        if burst := self._bursts.pop(job.run, None):
            self._extend(burst, job)
        else:
            burst = Burst(now, job.kind, job.request, is_mixed=job.kind in self._openers)
            self._openers.pop(job.kind, None)  # It must show again that it opens bursts.
        self._bursts[job.run], burst.latest = burst, now
        if burst.is_mixed and (burst.until or self._may_fill_the_pool()):
            mean = self._cluster.durations.mean or constants.FIRST_MEAN
            longest = round(constants.LONGEST_GATHER * mean)
            burst.until = min(now + constants.GATHER, burst.began + longest)

    def _extend(self, burst: Burst, job: Job) -> None:
        burst.total = plus(burst.total, job.request)
        self._largest = most(self._largest, burst.total)
        # Jobs that come in one instant are all seen before any starts.
        if job.kind != burst.opener and self._cluster.now > burst.began:
            burst.is_mixed, self._openers[burst.opener] = True, None
            if len(self._openers) > constants.OPENERS:
                self._openers.popitem(last=False)

    def _may_fill_the_pool(self) -> bool:
        """Say whether there is no room for twice the largest burst, since this may be larger."""
        free = minus(self._cluster.capacity, self._cluster.held.total())
        return not fits(plus(self._largest, self._largest), free)

    def _forget_before(self, time: int) -> None:
        while self._bursts and next(iter(self._bursts.values())).latest < time:
            self._bursts.popitem(last=False)
