"""This prices the room that is kept for a gang, for a job that would start on the gang's nodes.

    reach = 1 / (1 + GANG_DISCOUNT * the gang's wait in mean durations)
    price = the gang's worth * the expected drop in its reach

So a job that ends in time pays nothing, and nor does one in room that the gang will not need.

Say that jobs take 30 minutes on average, and a gang worth 4 should start in 10, which is a reach of
1/2. A job of 30 minutes in its way would make that 1/4, so the job must be worth 4 * 1/4 = 1.
"""

from math import inf
from statistics import fmean

from policies.core.amounts import Amounts, minus
from policies.core.groups.gang import Plan
from policies.core.model import Job, Node
from policies.core.policy_cluster import PolicyCluster
from policies.core.reservation import Reservation
from policies.snug import constants


def reach(cluster: PolicyCluster, start: float) -> float:
    wait = max(0, start - cluster.now)
    return 1 / (1 + constants.GANG_DISCOUNT * wait / cluster.durations.mean)


class GangPrice:
    def __init__(self, cluster: PolicyCluster, reservation: Reservation, worth: float) -> None:
        self._cluster, self._worth = cluster, worth
        self.reservation = reservation

    def of(self, plan: Plan) -> float:
        """Return the price for one job, or for the members of another gang."""
        kept, cluster = self.reservation, self._cluster
        lost = sum(kept.members[node] for node, room in self._left(plan).items() if min(room) < 0)
        if not lost:
            return 0.0
        elsewhere = kept.later[lost - 1] if lost <= len(kept.later) else inf
        starts = (max(kept.start, min(end, elsewhere)) for end in self._ends(next(iter(plan))))
        drop = reach(cluster, kept.start) - fmean(reach(cluster, start) for start in starts)
        return self._worth * drop

    def note_start(self, plan: Plan) -> None:
        """Take these jobs from the room that the gang will leave, if they may outlast its wait."""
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
        now, quantiles = self._cluster.now, constants.DELAY_QUANTILES
        if job.stays:
            return [inf]
        return [now + each for each in self._cluster.durations.remaining(job, now, quantiles)]
