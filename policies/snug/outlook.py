"""How soon departures could make room on a node for a job that does not fit it now.

If k jobs run, each as likely to end as the next, and m of them must end, then

    reach = the product, for i < m, of (k - i) / (k - i + DISCOUNT)

which is the mean of exp(-DISCOUNT * the wait in mean durations). We do not know which will end
first, so we try several orders: the order in which they started, begun at different jobs.
"""

from bisect import bisect_left
from collections.abc import Sequence
from functools import lru_cache
from itertools import accumulate
from operator import mul, sub

from policies.core.amounts import Amounts
from policies.core.lifetimes import Lifetimes
from policies.core.model import Job, Node
from policies.core.policy_cluster import PolicyCluster

DISCOUNT = 5  # Room that is a seventh of a mean duration away is worth half.
ORDERS = 8  # At most.


class Departures:
    """The running jobs whose ends a hold may bet on."""

    def __init__(self, cluster: PolicyCluster, lifetimes: Lifetimes) -> None:
        self._cluster = cluster
        self._lifetimes = lifetimes

    def outlook(self, node: Node) -> "Outlook":
        return Outlook(node.free, [job.request for job in self._expected(node)])

    def bet_on(self, node: Node, until: int) -> None:
        """A job that is overdue by then may have been waiting for one that we hold."""
        for job in self._expected(node):
            if (overdue_at := self._lifetimes.overdue_at(job)) <= until:
                self._cluster.note_held_up(job, overdue_at)  # The hold may end from then on.

    def _expected(self, node: Node) -> list[Job]:
        now, counts_on = self._cluster.now, self._cluster.counts_on
        overdue_at = self._lifetimes.overdue_at
        return [job for job in node.jobs if overdue_at(job) > now and counts_on(job)]


class Outlook:
    def __init__(self, free: Amounts, ending: Sequence[Amounts]) -> None:
        """`ending` holds the requests of the node's jobs that are expected to end."""
        self._free = free
        self._ending = ending
        self._firsts = range(0, len(ending), max(1, -(-len(ending) // ORDERS)))
        self._discounts = _discounts(len(ending))
        # By resource, what the first 0, 1, 2, ... jobs give back. Twice round, to begin anywhere.
        self._returned = [[0, *accumulate(column * 2)] for column in zip(*ending, strict=True)]
        self.eventually = tuple(map(sum, zip(free, *ending, strict=True)))
        self.nearest = self._discounts[1] if ending else 0.0  # The reach of one departure.

    def after(self, batch: Sequence[Amounts]) -> "Outlook":
        """The outlook once these jobs have started too."""
        free = tuple(map(sub, self._free, map(sum, zip(*batch, strict=True))))
        return Outlook(free, [*self._ending, *batch])

    def reaches(self, request: Amounts, worth: float = 1.0) -> list[float]:
        """Worth times reach, in each order, for a request that fits `eventually` but not now."""
        reaches: list[float] = []
        discounts = self._discounts
        for lack, returned in zip(map(sub, request, self._free), self._returned, strict=True):
            if lack > 0:
                by_this = [
                    worth * discounts[bisect_left(returned, returned[first] + lack) - first]
                    for first in self._firsts
                ]
                reaches = list(map(min, reaches, by_this)) if reaches else by_this
        return reaches


@lru_cache(maxsize=256)
def _discounts(running: int) -> list[float]:
    """By the number of departures needed."""
    return [1.0, *accumulate((k / (k + DISCOUNT) for k in range(running, 0, -1)), mul)]
