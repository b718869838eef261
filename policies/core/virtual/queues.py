"""A family of nodes sees one queue as 2J virtual queues, each in order of age."""

from collections.abc import Iterable, Iterator
from typing import TypeVar

from policies.core.amounts import Amounts, Scale, fits
from policies.core.index.shapes_by_node import fixed_names
from policies.core.index.view import View
from policies.core.model import AllowedNodes, Family, Node, Shape
from policies.core.partition import type_of
from policies.core.sizing import Sizing
from policies.core.virtual.heads import Heads, Place

K = TypeVar("K")

SETS = 16  # So many sets of allowed nodes are added up at each look. Further ones count by name.
FEW_HEADS = 16  # Behind a head that does not fit, so many are searched for one that does.


class VirtualQueues(View[Shape]):
    """A node's virtual queues hold the jobs that it could run if it were empty.

    Nearly every shape has one type throughout a family. The few on a border stand in the line of
    each type that they may have, and are sized again for the node that asks.
    """

    def __init__(self, family: Family, sizing: Sizing, levels: int, has_heads: bool) -> None:
        super().__init__()
        self.made_for = family.smallest, family.largest, levels
        self.heads = Heads()
        self._has_heads = has_heads
        self._sizing = sizing
        self._levels = levels
        self._lengths = Lengths(2 * levels)
        self._on_a_border: dict[Shape, None] = {}
        self._places: dict[Shape, list[Place]] = {}

    def lengths(self, node: Node) -> tuple[int, ...]:
        self.refresh()
        lengths = self._lengths.of(node)
        for shape in filter(node.could_hold, self._on_a_border):
            lengths[self._type(shape.request, node.scale)] += len(shape.jobs)
        return tuple(lengths)

    def head(self, node: Node, type_: int) -> Shape | None:
        """Return the shape of the oldest job in one of the node's virtual queues."""
        return next((head.shape for head in self._heads_on(node, type_)), None)

    def head_fits(self, node: Node, type_: int, room: Amounts) -> bool:
        """Say whether the head of one of the node's virtual queues fits the room.

        If not, and it may be in the way of a job that does, the node is woken when it goes.
        """
        heads = self._heads_on(node, type_)
        first = next(heads, None)
        if first is None:
            return False
        if fits(first.shape.request, room):
            return True
        if any(at == FEW_HEADS or fits(head.shape.request, room) for at, head in enumerate(heads)):
            self.heads.wake_after(first, node)
        return False

    def any_head_fits(self, node: Node) -> bool:
        """Say whether the head of any line fits a node that has yet to choose a configuration."""
        self.refresh()
        heads = (h for type_ in self.heads.types_for(node) for h in self.heads.of(node, type_))
        return any(fits(head.shape.request, node.free) for head in heads)

    def file(self, item: Shape) -> None:
        request, (smallest, largest, _) = item.request, self.made_for
        if not fits(request, largest.capacity):
            return
        types = range(self._type(request, smallest), self._type(request, largest) + 1)
        on_a_border = len(types) != 1 or not fits(request, smallest.capacity)
        if on_a_border:
            self._on_a_border[item] = None
        else:
            self._lengths.add(item, types[0])
        places = self._places[item] = []
        for type_ in types if self._has_heads else ():
            places.append(Place(item.oldest.order, type_, item, on_a_border))
            self.heads.add(places[-1])

    def unfile(self, item: Shape) -> None:
        if item not in self._places:
            return
        for place in self._places.pop(item):
            self.heads.remove(place)
        if item in self._on_a_border:
            del self._on_a_border[item]
        else:
            self._lengths.remove(item)

    def _heads_on(self, node: Node, type_: int) -> Iterator[Place]:
        self.refresh()
        for head in self.heads.of(node, type_):
            shape = head.shape
            if not head.on_a_border or (
                node.could_hold(shape) and self._type(shape.request, node.scale) == type_
            ):
                yield head

    def _type(self, request: Amounts, scale: Scale) -> int:
        return type_of(self._sizing.size(request, scale), self._sizing.whole(scale), self._levels)


class Lengths:
    """This counts the jobs of each type that a node may run, without a walk over all sets."""

    def __init__(self, types: int) -> None:
        self._types = types
        self._by_set: dict[AllowedNodes, list[int]] = {}
        self._by_name: dict[str, list[int]] = {}
        self._counted: dict[Shape, tuple[int, int, frozenset[str] | None]] = {}

    def of(self, node: Node) -> list[int]:
        name = node.name
        rows = [row for names, row in self._by_set.items() if names is None or name in names]
        return list(map(sum, zip(self._by_name.get(name) or [0] * self._types, *rows, strict=True)))

    def add(self, shape: Shape, type_: int) -> None:
        names = None
        if len(self._by_set) >= SETS and shape.allowed_nodes not in self._by_set:
            names = fixed_names(shape.allowed_nodes)
        self._counted[shape] = type_, len(shape.jobs), names
        self._count(shape, type_, len(shape.jobs), names)

    def remove(self, shape: Shape) -> None:
        type_, jobs, names = self._counted.pop(shape)
        self._count(shape, type_, -jobs, names)

    def _count(self, shape: Shape, type_: int, jobs: int, names: frozenset[str] | None) -> None:
        if names is None:
            self._add_to(self._by_set, [shape.allowed_nodes], type_, jobs)
        else:
            self._add_to(self._by_name, names, type_, jobs)

    def _add_to(self, rows: dict[K, list[int]], keys: Iterable[K], type_: int, jobs: int) -> None:
        for key in keys:
            row = rows.get(key) or rows.setdefault(key, [0] * self._types)
            row[type_] += jobs
            if not (row[type_] or any(row)):
                del rows[key]
