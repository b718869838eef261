"""Under VQS-BF, a node meets its configuration with the largest jobs that fit.

It then fills up by BF-S. Nothing is kept for a job that is not there. It has the 2/3 guarantee of
VQS.
"""

from collections.abc import Iterator

from policies.core.ahead import largest_first
from policies.core.amounts import Amounts, Scale
from policies.core.best_fit import fill
from policies.core.index.sorted_entries import Entry
from policies.core.index.view import Index
from policies.core.model import Job, Node
from policies.core.node_search import FirstFit
from policies.core.options import Options
from policies.core.partition import LARGE, upper_edge
from policies.core.passes import contenders, nodes_in_order, queues_with_work
from policies.core.policy_cluster import PolicyCluster
from policies.core.queue import Queue
from policies.core.virtual.configured import Configured


class VirtualQueueBestFit(Configured):
    name = "vqs-bf"
    takes_any_room = True

    def __init__(self, cluster: PolicyCluster, options: Options) -> None:
        super().__init__(cluster, options)
        self._first_fit = FirstFit(cluster)
        # Such a node takes its configuration when it is visited, even if it starts no job.
        self._unconfigured = cluster.watch(Index[Node](self._entry_if_unconfigured))

    def schedule(self, queue: Queue) -> None:
        for node in nodes_in_order(self.cluster, queue, self._first_fit, self._unconfigured):
            active = self.configure(queue, node)
            if active and len(contenders(self.cluster, queue, node)) > 1:  # One leaves no choice.
                if active.large:
                    self._top_up(queue, node, LARGE, 1)
                self._top_up(queue, node, active.type, active.jobs)
            fill(self, queue, node)

    def queues_to_schedule(self) -> Iterator[Queue]:
        # A node without a configuration takes one from the first queue with a job it could hold.
        return queues_with_work(
            self.cluster, lambda node: node.free if self.configuration_of(node) else node.capacity
        )

    def rank(self, request: Amounts, node: Node) -> float:
        return self._first_fit.rank(request, node)

    def why_ahead(self, rival: Job, job: Job, scale: Scale) -> str | None:
        return largest_first(rival, job, scale, self.sizing)

    def _entry_if_unconfigured(self, node: Node) -> Entry[Node] | None:
        is_left_out = node.stalled or self.configuration_of(node)
        return None if is_left_out else (0, node.name, node.free, node)

    def _top_up(self, queue: Queue, node: Node, type_: int, wanted: int) -> None:
        """Take the largest jobs of a type that fit, until the node runs `wanted` of them."""
        edge, running = upper_edge(type_), None
        while shape := self.sizing.largest(queue, node, self.sizing.capped(node, *edge)):
            if self.type_on(node, shape.request) != type_:
                return
            if running is None:
                running = sum(self.type_on(node, job.request) == type_ for job in node.jobs)
            if running >= wanted:
                return
            self.cluster.place(shape.oldest, node)
            running += 1
