"""FIFO-FF is the paper's baseline: the oldest job takes the first node, or blocks the rest."""

from collections.abc import Iterator
from functools import cached_property

from policies.core.ahead import oldest_first
from policies.core.amounts import Amounts, Scale
from policies.core.groups.gang import Gang
from policies.core.model import Job, Node
from policies.core.node_search import FirstFit
from policies.core.passes import start_first_fit
from policies.core.policy import Policy
from policies.core.queue import Queue


class FifoFirstFit(Policy):
    name = "fifo-ff"
    starts_gangs = True

    def schedule(self, queue: Queue) -> None:
        for higher in self.cluster.queues:
            if higher is queue:
                break
            if self._head(higher):
                return
        while head := self._head(queue):
            if not start_first_fit(self.cluster, head, self._first_fit):
                break

    def queues_to_schedule(self) -> Iterator[Queue]:
        for queue in self.cluster.queues:
            yield queue
            if queue.shapes and self._head(queue):
                return

    def rank(self, request: Amounts, node: Node) -> float:
        return self._first_fit.rank(request, node)

    def why_ahead(self, rival: Job, job: Job, scale: Scale) -> str | None:
        return oldest_first(rival, job)

    def _head(self, queue: Queue) -> Job | Gang | None:
        """Return the oldest job or gang that may block the others.

        What the nodes could never hold blocks nobody. Nor does a gang that we cannot foresee.
        """
        cluster, room = self.cluster, self.cluster.gang_room
        shape = next(filter(cluster.could_hold, queue.oldest_first(cluster.largest.capacity)), None)
        for gang in cluster.gangs.of_priority(queue.priority) if cluster.gangs else ():
            if shape and shape.oldest.order < gang.oldest.order:
                break
            if room.could_ever_hold(gang) if gang.is_foreseen else room.plan(gang):
                return gang
        return shape.oldest if shape else None

    @cached_property
    def _first_fit(self) -> FirstFit:
        return FirstFit(self.cluster)
