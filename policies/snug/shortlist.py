"""The few shapes of a queue that are priced, which bounds a decision's cost behind any queue."""

from collections import OrderedDict
from collections.abc import Iterator
from itertools import islice
from operator import itemgetter, neg

from policies.core.amounts import Amounts
from policies.core.index.sorted_entries import Entry
from policies.core.index.view import Index, View
from policies.core.model import Node, Shape
from policies.core.queue import Queue
from policies.snug.worth import Worth

ALL = 24  # A queue of so few shapes is priced whole.
BIDDERS = 8  # Of a longer one, so many by worth bid for a node, and so many by density.
RERANKED = 2  # Worth drifts, so at each look the shapes with the oldest ranks get new ones.
NEW = 128  # Of a burst, so many shapes get their first rank in one decision.
SEARCHED = 512  # Only so many are searched for those that may use a node.


class Shortlist(View[Shape]):
    """A queue's shapes in order of worth, and of density, as they were when last ranked."""

    def __init__(self, queue: Queue, worth: Worth) -> None:
        super().__init__()
        self._queue = queue
        self._by_worth = Index[Shape](lambda s: _entry(s, worth.on_largest(s, queue)))
        self._by_density = Index[Shape](lambda s: _entry(s, worth.density(s, queue)))
        self._ranked = OrderedDict[Shape, None]()  # The oldest rank first.
        self._unranked = OrderedDict[Shape, None]()

    @classmethod
    def of(cls, queue: Queue, worth: Worth) -> "Shortlist":
        return queue.view(worth, lambda: cls(queue, worth))

    @property
    def is_whole(self) -> bool:
        return len(self._queue.shapes) <= ALL

    def catch_up(self) -> None:
        """Rank shapes as they come, or the first hole after a long wait would pay for all."""
        if self.is_whole:
            return
        self.refresh()
        for shape in list(islice(self._unranked, NEW)):
            del self._unranked[shape]
            self._rank(shape)
        self._by_worth.refresh()
        self._by_density.refresh()

    def bidders(self, node: Node) -> list[Shape]:
        """The shapes that make the best use of the node's free room."""
        if self.is_whole:
            return [shape for shape in self._queue.shapes.values() if node.has_room_for(shape)]
        self._rerank()
        valuable, dense = _placeable(self._by_worth, node), _placeable(self._by_density, node)
        shapes = list(islice(valuable, BIDDERS))
        if len(shapes) == BIDDERS:  # Or we have them all, and a search that fails is the dearest.
            shapes += islice(dense, BIDDERS)
        if not shapes and (oldest := self._queue.oldest(node, node.free)):
            shapes.append(oldest)
        self.stale.update(dict.fromkeys(shapes))  # None may lead for long on an old rank.
        return shapes

    def most_valuable(self, room: Amounts) -> Iterator[Shape]:
        self._rerank()
        return _fitting(self._by_worth, room)

    def refresh(self) -> None:
        for shape in self.stale:
            self.file(shape)
        self.stale.clear()

    def file(self, shape: Shape) -> None:
        if shape in self._ranked:
            self._rank(shape)
        else:
            self._unranked[shape] = None

    def unfile(self, shape: Shape) -> None:
        self._ranked.pop(shape, None)
        self._unranked.pop(shape, None)
        self._by_worth.drop(shape)
        self._by_density.drop(shape)

    def _rank(self, shape: Shape) -> None:
        self._ranked[shape] = self._by_worth.stale[shape] = self._by_density.stale[shape] = None
        self._ranked.move_to_end(shape)

    def _rerank(self) -> None:
        self.stale.update(dict.fromkeys(islice(self._ranked, RERANKED)))
        self.refresh()


def _entry(shape: Shape, value: float) -> Entry[Shape]:
    """An index finds what is at least so large, and we seek requests at most so large."""
    return -value, shape.oldest.order, tuple(map(neg, shape.request)), shape


def _placeable(index: Index[Shape], node: Node) -> Iterator[Shape]:
    name, searched = node.name, islice(_fitting(index, node.free), SEARCHED)
    # Calls of `node.allows` would double the time that pinned jobs take here.
    return (s for s in searched if s.allowed_nodes is None or name in s.allowed_nodes)


def _fitting(index: Index[Shape], room: Amounts) -> Iterator[Shape]:
    return map(itemgetter(3), index.covering(tuple(map(neg, room))))
