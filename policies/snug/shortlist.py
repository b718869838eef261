"""Only a few shapes of a queue are priced, which bounds a decision's cost behind any queue."""

from collections import OrderedDict
from collections.abc import Iterable, Iterator
from itertools import islice
from operator import itemgetter, neg

from policies.core.amounts import Amounts, size_of
from policies.core.index.sorted_entries import Entry
from policies.core.index.view import Index, View
from policies.core.model import Node, NodeNames, Shape
from policies.core.policy_cluster import PolicyCluster
from policies.core.queue import Queue
from policies.snug import constants
from policies.snug.worth import Worth


def is_long(queue: Queue) -> bool:
    """Say whether the queue has too many shapes to be priced whole."""
    return len(queue.shapes) > constants.SHORT_QUEUE


class Shortlist(View[Shape]):
    """This keeps a queue's shapes in order of worth and of density, as they were last ranked."""

    def __init__(self, queue: Queue, worth: Worth) -> None:
        super().__init__()
        self._queue = queue
        self._worth = worth
        self._by_worth = Index[Shape](lambda s: _entry(s, worth.on_largest(s, queue)))
        self._by_density = Index[Shape](lambda s: _entry(s, worth.density(s, queue)))
        self._ranked = OrderedDict[Shape, None]()  # The oldest rank comes first.
        self._unranked = OrderedDict[Shape, None]()

    @classmethod
    def of(cls, queue: Queue, worth: Worth) -> "Shortlist":
        return queue.view(worth, lambda: cls(queue, worth))

    def catch_up(self) -> None:
        """Rank shapes as they come, or the first hole after a long wait would pay for all."""
        self.refresh()
        for shape in list(islice(self._unranked, constants.FIRST_RANKS)):
            del self._unranked[shape]
            self._rank(shape)
        self._by_worth.refresh()
        self._by_density.refresh()

    def bidders(self, node: Node) -> list[Shape]:
        """Return the shapes that make the best use of the node's free room."""
        if not is_long(self._queue):
            return [shape for shape in self._queue.shapes.values() if node.has_room_for(shape)]
        self._rerank()
        valuable, dense = _placeable(self._by_worth, node), _placeable(self._by_density, node)
        shapes = list(islice(valuable, constants.BIDDERS))
        # With fewer we have them all, and a search that fails is the dearest.
        if len(shapes) == constants.BIDDERS:
            shapes += islice(dense, constants.BIDDERS)
        # A flood's shapes may lead on ranks from before it filled the pool, so the oldest bids too.
        is_passed_over = len(shapes) > constants.BIDDERS and self._worth.crowding.is_shared
        if (is_passed_over or not shapes) and (oldest := self._queue.oldest(node, node.free)):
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
        self.stale.update(dict.fromkeys(islice(self._ranked, constants.RERANKED)))
        self.refresh()


class Demand:
    """This says what the shortlisted shapes are worth to one kind of node, for one placement.

    They are the bidders, and the shapes of their priority or above that room may be kept for.
    """

    def __init__(
        self, cluster: PolicyCluster, worth: Worth, queue: Queue, node: Node, bidders: list[Shape]
    ) -> None:
        self.scale = scale = node.family.largest
        self._node = node
        self._allowed_nodes: set[NodeNames] = set()  # These had a say in the shortlist.
        self.worth = {shape: worth.of(shape, queue, scale) for shape in bidders}
        for each in cluster.queues[: constants.PRIORITIES]:
            if each.priority < queue.priority:
                break
            for shape in self._shortlisted(each, worth):
                if shape not in self.worth:
                    self.worth[shape] = worth.of(shape, each, scale)
        # Prices are rounded, and waste has a fixed scale, so the bidders' best standing is 1.
        if (unit := max(map(worth.standing, bidders))) != 1:
            self.worth = {shape: value / unit for shape, value in self.worth.items()}
        self.ranked = sorted(self.worth, key=lambda s: (-self.worth[s], s.jobs[0].order))

        seen = sum(len(shape.jobs) for shape in self.worth)
        volume = sum(len(shape.jobs) * size_of(shape.request, scale) for shape in self.worth)
        # It is in whole nodes for each node. Jobs that we did not look at count as average ones.
        self.backlog = volume / seen * cluster.waiting / len(cluster.nodes)

    def density(self, shape: Shape) -> float:
        """Return the shape's worth, divided by the share of the node that it takes."""
        worth = self.worth[shape]
        return worth and worth / size_of(shape.request, self.scale)

    def holds_for(self, node: Node) -> bool:
        """Say whether the same shapes would have been chosen for that node."""
        return node.family is self._node.family and all(
            (node.name in names) == (self._node.name in names) for names in self._allowed_nodes
        )

    def _shortlisted(self, queue: Queue, worth: Worth) -> Iterable[Shape]:
        if not is_long(queue):
            return queue.shapes.values()
        room, shortlist = self.scale.capacity, Shortlist.of(queue, worth)
        valuable = self._first_allowed(shortlist.most_valuable(room), constants.VALUABLE_TARGETS)
        return valuable + self._first_allowed(queue.oldest_first(room), constants.OLDEST_TARGETS)

    def _first_allowed(self, shapes: Iterator[Shape], wanted: int) -> list[Shape]:
        name, note, found = self._node.name, self._allowed_nodes.add, []
        for shape in islice(shapes, constants.SHAPES_SEARCHED if wanted else 0):
            if (names := shape.allowed_nodes) is not None:
                note(names)
                if name not in names:
                    continue
            found.append(shape)
            if len(found) == wanted:
                break
        return found


def _entry(shape: Shape, value: float) -> Entry[Shape]:
    """Negate the request, since an index finds what is at least so large."""
    return -value, shape.oldest.order, tuple(map(neg, shape.request)), shape


def _placeable(index: Index[Shape], node: Node) -> Iterator[Shape]:
    name, searched = node.name, islice(_fitting(index, node.free), constants.SHAPES_SEARCHED)
    # Calls of `node.allows` would double the time that pinned jobs take here.
    return (s for s in searched if s.allowed_nodes is None or name in s.allowed_nodes)


def _fitting(index: Index[Shape], room: Amounts) -> Iterator[Shape]:
    return map(itemgetter(3), index.covering(tuple(map(neg, room))))
