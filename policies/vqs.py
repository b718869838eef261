"""VQS: a node serves only the virtual queues of its configuration, each from its head.

With k1 = 1 it keeps 2/3 of itself for one job of type 1. It fills the rest with the other type
until the head of that queue does not fit. It carries at least 2/3 of what any scheduler could.
"""

from policies.core.amounts import Amounts, fits
from policies.core.cluster import Cluster
from policies.core.model import Node
from policies.core.options import Options
from policies.core.queue import Queue
from policies.virtual.configured import Configured
from policies.virtual.openings import ANY_TYPE, Openings
from policies.virtual.partition import LARGE, Configuration


class VirtualQueueScheduling(Configured):
    name = "vqs"

    def __init__(self, cluster: Cluster, options: Options) -> None:
        super().__init__(cluster, options)
        self._openings = cluster.watch(Openings(self._room_by_type))

    def schedule(self, queue: Queue) -> None:
        name = ""
        while queue.shapes and (node := self._next_node(queue, after=name)):
            name = node.name
            if not self.cluster.outranked(queue, node) and (active := self.configure(queue, node)):
                if active.large:
                    self._serve(queue, node, active, LARGE)
                self._serve(queue, node, active, active.type)

    def rank(self, request: Amounts, node: Node) -> float:
        rooms = self._room_by_type(node)
        room = rooms.get(ANY_TYPE) or rooms.get(self.type_on(node, request))
        return 0 if room and fits(request, room) else 1

    def _serve(self, queue: Queue, node: Node, active: Configuration, type_: int) -> None:
        virtual_queues = self.virtual_queues(queue, node.family)
        while (
            (head := virtual_queues.head(node, type_))
            and (room := self._room_under(active, node).get(type_))
            and fits(head.request, room)
        ):
            self.cluster.place(head.oldest, node)

    def _room_by_type(self, node: Node) -> dict[int, Amounts]:
        if node.stalled:
            return {}
        active = self.active(node)
        return self._room_under(active, node) if active else {ANY_TYPE: node.free}

    def _room_under(self, active: Configuration, node: Node) -> dict[int, Amounts]:
        rooms = {}
        whole = self.sizing.whole(node.scale)
        sizes = [self.sizing.size(job.request, node.scale) for job in node.jobs]
        if active.large:
            others = [size for size in sizes if not 3 * whole < 6 * size <= 4 * whole]
            if len(others) == len(sizes):
                rooms[LARGE] = node.free
            sizes = others
        # In units of 1 / (3 * 2^J), a third of the node and the smallest size are both whole.
        unit, smallest = 3 << self.levels, 3 * whole
        left = whole * unit // (3 if active.large else 1)
        left -= sum(max(size * unit, smallest) for size in sizes)
        if left >= smallest:
            rooms[active.type] = self.sizing.capped(node, left, max(1, whole * unit))
        return rooms

    def _next_node(self, queue: Queue, after: str) -> Node | None:
        """The next node by name on which the head of a virtual queue may fit."""
        self._wake_for_changed_nodes()
        nodes = []
        for family in self.cluster.families.values():
            virtual_queues = self.virtual_queues(queue, family)
            for type_ in virtual_queues.awake():
                found = [
                    node
                    for head in virtual_queues.possible_heads(type_)
                    for opening in (type_, ANY_TYPE)
                    if (node := self._openings.first(family, opening, head, after))
                ]
                if not (found or after):  # No node takes it, until the head or a node changes.
                    virtual_queues.sleep(type_)
                nodes += found
        return min(nodes, key=lambda node: node.name, default=None)

    def _wake_for_changed_nodes(self) -> None:
        for family, opening in self._openings.changed():
            types = range(2 * self.levels) if opening == ANY_TYPE else [opening]
            for queue in self.cluster.queues:
                self.virtual_queues(queue, family).wake(types)
