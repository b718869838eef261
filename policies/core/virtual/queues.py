"""One queue as a family of nodes sees it: 2J virtual queues, each in order of age."""

from collections.abc import Iterable, Iterator

from sortedcontainers import SortedList

from policies.core.amounts import Amounts, Scale, fits
from policies.core.index import View
from policies.core.model import AllowedNodes, Family, Node, Shape
from policies.core.partition import type_of
from policies.core.sizing import Sizing


class _Lane:
    """The shapes that are allowed on the same nodes."""

    def __init__(self, types: int) -> None:
        self.lines: dict[int, SortedList[tuple[int, Shape]]] = {}
        self.lengths = [0] * types


class VirtualQueues(View[Shape]):
    """A node's virtual queues hold the jobs that it could run if it were empty.

    Nearly every shape has one type throughout a family. The few on a border stand in the line of
    each type that they may have, and are sized again for the node that asks.
    """

    def __init__(self, family: Family, sizing: Sizing, levels: int) -> None:
        super().__init__()
        self.made_for = family.smallest, family.largest, levels
        self._sizing = sizing
        self._levels = levels
        self._lanes: dict[AllowedNodes, _Lane] = {}
        self._on_a_border: dict[Shape, None] = {}
        self._filed: dict[Shape, tuple[int, range, int]] = {}  # Age, types and jobs counted.
        self._awake: set[int] = set()

    def lengths(self, node: Node) -> list[int]:
        self.refresh()
        lanes = [lane.lengths for lane in self._lanes_of(node)]
        lengths = list(map(sum, zip([0] * 2 * self._levels, *lanes, strict=True)))
        for shape in filter(node.could_hold, self._on_a_border):
            lengths[self._type(shape.request, node.scale)] += len(shape.jobs)
        return lengths

    def head(self, node: Node, type_: int) -> Shape | None:
        """The shape of the oldest job in one of the node's virtual queues."""
        self.refresh()
        heads = []
        for lane in self._lanes_of(node):
            for order, shape in lane.lines.get(type_, ()):
                if shape not in self._on_a_border or (
                    node.could_hold(shape) and self._type(shape.request, node.scale) == type_
                ):
                    heads.append((order, shape))
                    break
        return min(heads)[1] if heads else None

    def possible_heads(self, type_: int) -> Iterator[Shape]:
        """Every shape that may head a virtual queue on some node of the family."""
        self.refresh()
        for lane in self._lanes.values():
            for _, shape in lane.lines.get(type_, ()):
                yield shape
                if shape not in self._on_a_border:
                    break

    def awake(self) -> list[int]:
        """The types that have been woken, or may have a new head, since they were put to sleep."""
        self.refresh()
        return list(self._awake)

    def sleep(self, type_: int) -> None:
        self._awake.discard(type_)

    def wake(self, types: Iterable[int]) -> None:
        self._awake.update(types)

    def file(self, item: Shape) -> None:
        request, (smallest, largest, _) = item.request, self.made_for
        if not fits(request, largest.capacity):
            return
        if item.allowed_nodes not in self._lanes:
            self._lanes[item.allowed_nodes] = _Lane(2 * self._levels)
        lane, order, counted = self._lanes[item.allowed_nodes], item.oldest.order, 0
        types = range(self._type(request, smallest), self._type(request, largest) + 1)
        if len(types) == 1 and fits(request, smallest.capacity):
            counted = len(item.jobs)
            lane.lengths[types[0]] += counted
        else:
            self._on_a_border[item] = None
        for type_ in types:
            if type_ not in lane.lines:
                lane.lines[type_] = SortedList()
            lane.lines[type_].add((order, item))
            self._wake_if_leading(item, lane, type_)
        self._filed[item] = order, types, counted

    def unfile(self, item: Shape) -> None:
        if item not in self._filed:
            return
        order, types, counted = self._filed.pop(item)
        lane = self._lanes[item.allowed_nodes]
        lane.lengths[types[0]] -= counted
        for type_ in types:
            self._wake_if_leading(item, lane, type_)
            lane.lines[type_].remove((order, item))
            if not lane.lines[type_]:
                del lane.lines[type_]
        self._on_a_border.pop(item, None)
        if not lane.lines:
            del self._lanes[item.allowed_nodes]

    def _wake_if_leading(self, shape: Shape, lane: _Lane, type_: int) -> None:
        _, first = lane.lines[type_][0]
        if first is shape or first in self._on_a_border:
            self._awake.add(type_)

    def _lanes_of(self, node: Node) -> list[_Lane]:
        return [
            lane
            for allowed_nodes, lane in self._lanes.items()
            if allowed_nodes is None or node.name in allowed_nodes
        ]

    def _type(self, request: Amounts, scale: Scale) -> int:
        return type_of(self._sizing.size(request, scale), self._sizing.whole(scale), self._levels)
