"""Under BF-S, each node, in name order, takes the largest job that fits it until none does."""

from collections.abc import Iterator
from functools import cached_property

from policies.core.ahead import largest_first
from policies.core.amounts import Amounts, Scale
from policies.core.best_fit import BestFit, fill
from policies.core.model import Job, Node
from policies.core.node_search import FirstFit
from policies.core.passes import nodes_in_order, queues_with_work
from policies.core.queue import Queue


class BestFitServer(BestFit):
    name = "bf-s"
    takes_any_room = True

    def schedule(self, queue: Queue) -> None:
        for node in nodes_in_order(self.cluster, queue, self._first_fit):
            fill(self, queue, node)

    def queues_to_schedule(self) -> Iterator[Queue]:
        return queues_with_work(self.cluster)

    def rank(self, request: Amounts, node: Node) -> float:
        return self._first_fit.rank(request, node)

    def why_ahead(self, rival: Job, job: Job, scale: Scale) -> str | None:
        return largest_first(rival, job, scale, self.sizing)

    @cached_property
    def _first_fit(self) -> FirstFit:
        return FirstFit(self.cluster)
