"""Under VQS, a node serves only the virtual queues of its configuration, each from its head.

With k1 = 1 it keeps 2/3 of itself for one job of type 1. It fills the rest with the other type
until the head of that queue does not fit. It carries at least 2/3 of what any scheduler could,
under the assumptions that `bf_js.py` states.
"""

from collections.abc import Iterator

from policies.core.amounts import Amounts, Scale, fits
from policies.core.model import Job, Node
from policies.core.options import Options
from policies.core.partition import LARGE, Configuration
from policies.core.policy_cluster import PolicyCluster
from policies.core.queue import Queue
from policies.core.virtual.configured import Configured
from policies.core.virtual.openings import Openings


class VirtualQueueScheduling(Configured):
    name = "vqs"
    serves_heads = True

    def __init__(self, cluster: PolicyCluster, options: Options) -> None:
        super().__init__(cluster, options)
        self._openings = Openings(self, self._room_for)

    def schedule(self, queue: Queue) -> None:
        for node in self._openings.nodes_for(queue):
            if configuration := self.configure(queue, node):
                for type_ in configuration.types:
                    self._serve(queue, node, configuration, type_)

    def queues_to_schedule(self) -> Iterator[Queue]:
        return self._openings.queues()

    def _serve(self, queue: Queue, node: Node, configuration: Configuration, type_: int) -> None:
        """Start jobs from the head of one virtual queue, until the head does not fit."""
        virtual_queues = self.virtual_queues(queue, node.family)
        while head := virtual_queues.head(node, type_):
            room = self._room_for(node, configuration, type_)
            if room is None or not fits(head.request, room):
                return
            self.cluster.place(head.oldest, node)

    def _room_for(self, node: Node, configuration: Configuration, type_: int) -> Amounts | None:
        """Return what the node has left for one of the types of its configuration."""
        thirds, others = 3, list(node.jobs)
        if configuration.large:
            thirds = 1
            others = [job for job in node.jobs if self.type_on(node, job.request) != LARGE]
        if type_ == LARGE:
            runs_a_large_job = len(others) < len(node.jobs)
            return None if runs_a_large_job else node.free

        # As in the paper, a job smaller than 2^-J of the node counts as that large.
        smallest = self.sizing.whole(node.scale)  # This is 2^-J, if the node is `whole`.
        whole = max(1, smallest) << self.levels
        sizes = (self.sizing.size(job.request, node.scale) for job in others)
        used = sum(max(size << self.levels, smallest) for size in sizes)
        left = thirds * whole - 3 * used  # It is out of `3 * whole`.
        if left << self.levels < 3 * whole:
            return None
        return self.sizing.capped(node, left, 3 * whole)

    def rank(self, request: Amounts, node: Node) -> float:
        return 0 if self._openings.admits(request, node) else 1

    def why_ahead(self, rival: Job, job: Job, scale: Scale) -> str | None:
        same_type = self.type_of(rival.request, scale) == self.type_of(job.request, scale)
        return "in its virtual queue" if same_type and rival.order < job.order else None
