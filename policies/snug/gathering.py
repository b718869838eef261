"""A run's jobs come one by one, and the first would fill the pool before the longest is seen.

So they wait until none has come for a moment. That is worth it only if they differ, and if the pool
may fill: on a roomy pool, or in an array of like jobs, nothing waits.
"""

from dataclasses import dataclass

from policies.core.amounts import Amounts, fits, minus, most, plus
from policies.core.model import Job, Kind, Shape
from policies.core.policy_cluster import PolicyCluster
from policies.snug import constants


@dataclass(slots=True)
class Burst:
    began: int
    latest: int
    kind: Kind  # This is its first job's.
    total: Amounts
    until: int = 0  # Its run's jobs wait until then.


class Gathering:
    def __init__(self, cluster: PolicyCluster) -> None:
        self._cluster = cluster
        self._bursts: dict[str, Burst] = {}  # The one with the latest arrival comes last.
        self._largest: Amounts = (0,) * len(cluster.resources)  # No burst has asked for more.

    def until(self, shape: Shape) -> int | None:
        """Return when the shape's jobs may start, if they must wait for the rest of their run."""
        burst = self._bursts.get(shape.run) if shape.run else None
        return burst.until if burst and burst.until > self._cluster.now else None

    def note_arrival(self, job: Job) -> None:
        if job.run is None:
            return
        cluster, now = self._cluster, self._cluster.now
        self._forget_before(now - constants.GATHER)
        burst = self._bursts.pop(job.run, None)
        if burst is None:
            self._bursts[job.run] = Burst(now, now, job.kind, job.request)
            return
        self._bursts[job.run] = burst
        burst.latest, burst.total = now, plus(burst.total, job.request)
        self._largest = most(self._largest, burst.total)
        free = minus(cluster.capacity, cluster.held.total)
        may_fill = not fits(plus(self._largest, self._largest), free)
        if now > burst.began and (burst.until or (job.kind != burst.kind and may_fill)):
            longest = round(
                constants.LONGEST_GATHER * (cluster.durations.mean or constants.FIRST_MEAN)
            )
            burst.until = min(now + constants.GATHER, burst.began + longest)

    def _forget_before(self, time: int) -> None:
        while self._bursts and self._bursts[key := next(iter(self._bursts))].latest < time:
            del self._bursts[key]
