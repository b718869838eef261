"""One queue as a family of nodes sees it: 2J virtual queues, each in order of age."""

from collections.abc import Iterator

from policies.core.amounts import Amounts, Scale, fits
from policies.core.index.view import View
from policies.core.model import Family, Node, Shape
from policies.core.partition import type_of
from policies.core.sizing import Sizing
from policies.core.virtual.heads import Heads, Place
from policies.core.virtual.lengths import Lengths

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
        """The shape of the oldest job in one of the node's virtual queues."""
        return next((head.shape for head in self._heads_on(node, type_)), None)

    def head_fits(self, node: Node, type_: int, room: Amounts) -> bool:
        """If not, and it may be in the way of one that does, the node is woken when it goes."""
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
        """Of any line, for a node that has yet to choose its configuration."""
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
