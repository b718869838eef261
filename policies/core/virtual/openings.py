"""Spares VQS a walk over all nodes: it finds those on which the head of a virtual queue may fit.

An opening is the room that a node has for one type. A virtual queue whose head fits no opening
sleeps, and is not searched for again until its head or such an opening changes.
"""

from collections.abc import Callable, Iterator

from policies.core.amounts import Amounts, fits
from policies.core.index import Entry, SortedEntries, View
from policies.core.model import Family, Node, Shape
from policies.core.node_search import past
from policies.core.partition import Configuration
from policies.core.queue import Queue
from policies.core.virtual.configured import Configured

ANY_TYPE = -1  # The opening of a node that has yet to choose its configuration.


class Openings(View[Node]):
    def __init__(
        self, policy: Configured, room_for: Callable[[Node, Configuration, int], Amounts | None]
    ) -> None:
        super().__init__()
        self._policy = policy
        self._room_for = room_for
        self._sorted: dict[tuple[Family, int], SortedEntries[Node]] = {}
        self._filed: dict[Node, list[tuple[tuple[Family, int], Entry[Node]]]] = {}
        policy.cluster.watch(self)

    def nodes_for(self, queue: Queue) -> Iterator[Node]:
        """By name, the nodes that may start a job of the queue when their turn comes."""
        name = ""
        while queue.shapes and (node := self._next_node(queue, after=name)):
            name = node.name
            yield node

    def admits(self, request: Amounts, node: Node) -> bool:
        """Whether a job at the head of its virtual queue could start on the node."""
        rooms = self._rooms_on(node)
        room = rooms.get(ANY_TYPE) or rooms.get(self._policy.type_on(node, request))
        return room is not None and fits(request, room)

    def file(self, item: Node) -> None:
        filed = self._filed[item] = []
        for type_, room in self._rooms_on(item).items():
            key, entry = (item.family, type_), (0, item.name, room, item)
            if key not in self._sorted:
                self._sorted[key] = SortedEntries()
            self._sorted[key].add(entry)
            filed.append((key, entry))

    def unfile(self, item: Node) -> None:
        for key, entry in self._filed.pop(item, ()):
            self._sorted[key].remove(entry)
            if not self._sorted[key]:
                del self._sorted[key]

    def _rooms_on(self, node: Node) -> dict[int, Amounts]:
        if node.stalled:
            return {}
        active = self._policy.configuration_of(node)
        if active is None:
            return {ANY_TYPE: node.free}
        return {t: room for t in active.types if (room := self._room_for(node, active, t))}

    def _next_node(self, queue: Queue, after: str) -> Node | None:
        self._wake_for_changed_nodes()
        nodes = []
        for family in self._policy.cluster.families.values():
            virtual_queues = self._policy.virtual_queues(queue, family)
            for type_ in virtual_queues.awake():
                found = [
                    node
                    for head in virtual_queues.possible_heads(type_)
                    for opening in (type_, ANY_TYPE)
                    if (node := self._first(family, opening, head, after))
                ]
                if not found and not after:  # The search began at the first node, so none takes it.
                    virtual_queues.sleep(type_)
                nodes += found
        return min(nodes, key=lambda node: node.name, default=None)

    def _wake_for_changed_nodes(self) -> None:
        policy, changed = self._policy, list(self.stale)
        self.refresh()
        for family, opening in dict.fromkeys(key for n in changed for key, _ in self._filed[n]):
            types = range(2 * policy.levels) if opening == ANY_TYPE else [opening]
            for queue in policy.cluster.queues:
                policy.virtual_queues(queue, family).wake(types)

    def _first(self, family: Family, type_: int, shape: Shape, after: str) -> Node | None:
        """The family's first node past a name that has such an opening for the shape."""
        if entries := self._sorted.get((family, type_)):
            for _, _, _, node in entries.covering(shape.request, past(after)):
                if node.allows(shape):
                    return node
        return None
