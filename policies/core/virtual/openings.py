"""This finds the nodes on which the head of a virtual queue may fit, so VQS need not walk all.

An opening is the room that a node has for one type. A head is sought among the openings when it is
new, and a node looks at the heads when it has changed. In between, neither costs anything.

A node that a job of higher priority fits is of no use to the lower queues. It waits behind that
job, and is woken once the job has gone. Among many priorities, a node that is woken looks only at
the highest queue with a job that fits it.
"""

from bisect import bisect_right
from collections.abc import Callable, Iterator

from policies.core.amounts import Amounts, fits
from policies.core.index.sorted_entries import Entry, SortedEntries
from policies.core.index.view import View
from policies.core.model import Family, Node, Shape
from policies.core.node_search import past
from policies.core.partition import Configuration
from policies.core.queue import Queue
from policies.core.virtual.configured import Configured
from policies.core.virtual.heads import Place
from policies.core.virtual.queues import VirtualQueues

ANY_TYPE = -1  # A node that has yet to choose its configuration has this opening.


class Openings(View[Node]):
    def __init__(
        self, policy: Configured, room_for: Callable[[Node, Configuration, int], Amounts | None]
    ) -> None:
        super().__init__()
        self._policy = policy
        self._priorities = policy.cluster.priorities
        self._room_for = room_for
        self._sorted: dict[tuple[Family, int], SortedEntries[Node]] = {}
        self._filed: dict[Node, list[tuple[tuple[Family, int], Entry[Node]]]] = {}
        self._behind: dict[Shape, dict[Node, None]] = {}
        policy.cluster.watch(self)

    def queues(self) -> Iterator[Queue]:
        """Yield, highest first, the queues that have changed or in which a node has been woken."""
        self._wake_changed_nodes()
        for queue in self._priorities.to_visit(()):
            yield queue
            self._wake_changed_nodes()

    def nodes_for(self, queue: Queue) -> Iterator[Node]:
        """Yield, by name, the nodes that may start a job when the pass reaches them.

        None of them is outranked.
        """
        name = ""
        while queue.shapes and (node := self._next_node(queue, after=name)):
            name = node.name
            yield node

    def admits(self, request: Amounts, node: Node) -> bool:
        """Say whether a job at the head of its virtual queue could start on the node."""
        rooms = self._rooms_on(node)
        room = rooms.get(ANY_TYPE) or rooms.get(self._policy.type_on(node, request))
        return room is not None and fits(request, room)

    def file(self, item: Node) -> None:
        filed = self._filed[item] = []
        for type_, room in self._rooms_on(item).items():
            if type_ != ANY_TYPE and self._policy.type_on(item, room) > type_:
                continue  # No job of that type is so small.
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
        self._wake_changed_nodes()
        nodes = []
        for family in self._policy.cluster.families.values():
            virtual_queues = self._policy.virtual_queues(queue, family)
            virtual_queues.refresh()
            heads = virtual_queues.heads
            if heads.woken and (node := self._first_woken(queue, virtual_queues, family, after)):
                nodes.append(node)
            for head in list(heads.untried):
                found = [
                    node
                    for opening in (head.type, ANY_TYPE)
                    if (node := self._first(queue, virtual_queues, family, opening, head, after))
                ]
                if not found and not after:  # The search began at the first node, so none takes it.
                    del heads.untried[head]
                nodes += found
        return min(nodes, key=lambda node: node.name, default=None)

    def _wake_changed_nodes(self) -> None:
        """Wake the nodes that have changed, and those behind a shape that has gone."""
        changed = {**self.stale}
        if changed:
            self.refresh()
        if self._behind:
            for shape in [shape for shape in self._behind if not shape.jobs]:
                changed |= self._behind.pop(shape)
        for node in changed:
            if self._filed.get(node):
                self._wake(node)

    def _wake(self, node: Node) -> None:
        priorities = self._priorities
        queues = priorities.queues
        if priorities.are_many:
            if not (shape := priorities.first(node, node.free)):
                return
            self._behind.setdefault(shape, {})[node] = None
            queues = [priorities.open(shape.oldest.priority)]
            priorities.ask_for_visit(shape.oldest.priority)
        for queue in queues:
            if queue.shapes:
                self._policy.virtual_queues(queue, node.family).heads.wake([node.name])

    def _is_outranked(self, queue: Queue, node: Node) -> bool:
        """Say whether a job of higher priority fits the node, which then waits behind that job."""
        if shape := self._priorities.first_above(queue.priority, node, node.free):
            self._behind.setdefault(shape, {})[node] = None
        return shape is not None

    def _first_woken(
        self, queue: Queue, queues: VirtualQueues, family: Family, after: str
    ) -> Node | None:
        """Return the first woken node past a name that can start a job. Those before it sleep."""
        woken = queues.heads.woken
        at = bisect_right(woken, after) if after else 0
        while at < len(woken):
            node = self._policy.cluster.nodes.get(woken[at])
            can_start = node and node.family is family and self._can_start(queues, node)
            if node and can_start and not self._is_outranked(queue, node):
                return node
            del woken[at]
        return None

    def _can_start(self, queues: VirtualQueues, node: Node) -> bool:
        return any(
            queues.any_head_fits(node) if type_ == ANY_TYPE else queues.head_fits(node, type_, room)
            for (_, type_), (_, _, room, _) in self._filed[node]
        )

    def _first(
        self,
        queue: Queue,
        queues: VirtualQueues,
        family: Family,
        opening: int,
        head: Place,
        after: str,
    ) -> Node | None:
        """Return the family's first node past a name that has such an opening for the head."""
        if entries := self._sorted.get((family, opening)):
            for _, _, room, node in entries.covering(head.shape.request, past(after)):
                can_start = node.allows(head.shape) and (
                    opening == ANY_TYPE or queues.head_fits(node, opening, room)
                )
                if can_start and not self._is_outranked(queue, node):
                    return node
        return None
