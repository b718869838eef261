"""The run that holds least goes first, as under Volcano's and YARN's dominant resource fairness.

A run's share is the largest that its running jobs hold of any resource of the pool. A job with no
run holds nothing yet. Among equal shares, the oldest job goes first.
"""

from collections.abc import Iterator
from heapq import heapify, heappop, heappush
from operator import neg

from policies.core.index.sorted_entries import Entry
from policies.core.index.view import Index
from policies.core.model import Node, Shape
from policies.core.options import Options
from policies.core.passes import queues_with_work
from policies.core.policy import Policy
from policies.core.policy_cluster import PolicyCluster
from policies.core.queue import Queue
from policies.core.runs.runs import Runs

Filed = dict[str, dict[Shape, "ByShare"]]  # Each run has its shapes, and the index of each.


class FairShare(Policy):
    name = "fair-share"
    serves_runs = True
    takes_any_room = True

    def __init__(self, cluster: PolicyCluster, options: Options) -> None:
        super().__init__(cluster, options)
        self._filed: Filed = {}

    def schedule(self, queue: Queue) -> None:
        by_share = queue.view(ByShare, lambda: ByShare(self.cluster.runs, self._filed))
        for node in self.cluster.freed_nodes():
            while shape := by_share.first_for(node):
                self.cluster.place(shape.oldest, node)
        untried = list(map(by_share.entry, queue.untried))
        heapify(untried)
        while untried:
            entry = heappop(untried)
            shape = entry[3]
            if entry == by_share.entry(shape):  # If not, its run has just been given room.
                if not (tightest := self.sizing.tightest.best(shape)):
                    continue
                self.cluster.place(shape.oldest, tightest)
            if shape.jobs:
                heappush(untried, by_share.entry(shape))

    def queues_to_schedule(self) -> Iterator[Queue]:
        return queues_with_work(self.cluster)

    def run_resized(self, run: str) -> None:
        for shape, by_share in self._filed.get(run, {}).items():
            by_share.stale[shape] = None

    def preference(self, shape: Shape, queue: Queue) -> float:
        return -_share(self.cluster.runs, shape)


class ByShare(Index[Shape]):
    """This keeps a queue's shapes in the order of what their runs hold."""

    def __init__(self, runs: Runs, filed: Filed) -> None:
        super().__init__(self.entry)
        self._runs = runs
        self._filed = filed

    def entry(self, shape: Shape) -> Entry[Shape]:
        """Negate the request, since an index finds what is at least so large."""
        return _share(self._runs, shape), shape.oldest.order, tuple(map(neg, shape.request)), shape

    def first_for(self, node: Node) -> Shape | None:
        fitting = (entry[3] for entry in self.covering(tuple(map(neg, node.free))))
        return next(filter(node.allows, fitting), None)

    def refresh(self) -> None:
        for shape in self.stale:
            if shape.run:
                self._filed.setdefault(shape.run, {})[shape] = self
        super().refresh()

    def drop(self, item: Shape) -> None:
        super().drop(item)
        if item.run in self._filed:
            self._filed[item.run].pop(item, None)
            if not self._filed[item.run]:
                del self._filed[item.run]


def _share(runs: Runs, shape: Shape) -> float:
    run = runs.of(shape.oldest)
    return runs.share_of(run.held) if run else 0.0
