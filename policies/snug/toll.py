"""What a job costs the gang for which room is kept, if it starts on that gang's nodes.

    reach = 1 / (1 + DISCOUNT * the gang's wait in mean durations)
    toll = the gang's worth * the expected drop in its reach

So a job that ends in time pays nothing, and nor does one in room that the gang will not need.
"""

from math import inf
from statistics import fmean

from policies.core.amounts import Amounts, minus
from policies.core.groups.gang import Plan
from policies.core.model import Job, Node
from policies.core.policy_cluster import PolicyCluster
from policies.core.reservation import Reservation

DISCOUNT = 3  # Lower than for one node, since many must empty, and that always takes a while.
QUANTILES = 0.125, 0.375, 0.625, 0.875  # Of the job's duration.


def reach(cluster: PolicyCluster, start: float) -> float:
    return 1 / (1 + DISCOUNT * max(0, start - cluster.now) / cluster.durations.mean)


class Toll:
    def __init__(self, cluster: PolicyCluster, reservation: Reservation, worth: float) -> None:
        self._cluster, self._worth = cluster, worth
        self.reservation = reservation

    def of(self, plan: Plan) -> float:
        """Of one job, or of another gang's members."""
        kept, cluster = self.reservation, self._cluster
        lost = sum(kept.members[node] for node, room in self._left(plan).items() if min(room) < 0)
        if not lost:
            return 0.0
        elsewhere = kept.later[lost - 1] if lost <= len(kept.later) else inf
        starts = (max(kept.start, min(end, elsewhere)) for end in self._ends(next(iter(plan))))
        drop = reach(cluster, kept.start) - fmean(reach(cluster, start) for start in starts)
        return self._worth * drop

    def note_start(self, plan: Plan) -> None:
        """Jobs that may outlast the gang's wait use up the room that it would leave."""
        left = self._left(plan)
        if left and max(self._ends(next(iter(plan)))) > self.reservation.start:
            self.reservation.spare.update(left)

    def _left(self, plan: Plan) -> dict[Node, Amounts]:
        left: dict[Node, Amounts] = {}
        spare = self.reservation.spare
        for job, node in plan.items():
            if node in spare:
                left[node] = minus(left[node] if node in left else spare[node], job.request)
        return left

    def _ends(self, job: Job) -> list[float]:
        now = self._cluster.now
        if job.stays:
            return [inf]
        return [now + each for each in self._cluster.durations.remaining(job, now, QUANTILES)]
