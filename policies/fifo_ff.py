"""FIFO-FF, the paper's baseline: the head of the queue takes the first node, or blocks the rest."""

from functools import cached_property

from policies.core.ahead import oldest_first
from policies.core.amounts import Amounts, Scale
from policies.core.model import Job, Node, Shape
from policies.core.node_search import FirstFit
from policies.core.policy import Policy
from policies.core.queue import Queue


class FifoFirstFit(Policy):
    name = "fifo-ff"

    def schedule(self, queue: Queue) -> None:
        if any(self._head(q) for q in self.cluster.queues if q.priority > queue.priority):
            return
        while (head := self._head(queue)) and (node := self._first_fit.best(head)):
            self.cluster.place(head.oldest, node)

    def rank(self, request: Amounts, node: Node) -> float:
        return self._first_fit.rank(request, node)

    def why_ahead(self, rival: Job, job: Job, scale: Scale) -> str | None:
        return oldest_first(rival, job)

    def _head(self, queue: Queue) -> Shape | None:
        """A job that no node could ever hold blocks nobody."""
        shapes = queue.oldest_first(self.cluster.largest.capacity)
        return next(filter(self.cluster.could_hold, shapes), None)

    @cached_property
    def _first_fit(self) -> FirstFit:
        return FirstFit(self.cluster)
