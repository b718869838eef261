"""A queue holds the waiting jobs of one priority, and policies search it."""

from bisect import bisect_left, insort
from collections.abc import Callable, Hashable, Iterator
from functools import partial
from operator import attrgetter, itemgetter, neg
from typing import Generic, TypeVar, cast

from policies.core.amounts import Amounts, fits
from policies.core.index.shapes_by_node import ShapesByNode
from policies.core.index.sorted_entries import Entry, Position
from policies.core.index.view import Index, View
from policies.core.model import AllowedNodes, Job, Kind, Node, Shape

K = TypeVar("K", bound=Hashable)
V = TypeVar("V", bound=View[Shape])
ShapeKey = tuple[Amounts, AllowedNodes] | tuple[Amounts, AllowedNodes, Kind | None, str | None]
Order = int | Callable[[Shape], float]  # This names an index, or gives a policy's own ranks.

STEPS = 32  # A search that steps over so many shapes has the queue indexed by node from then on.
_ORDER = attrgetter("order")
_SHAPE = itemgetter(3)
_AGE = -1  # This names the index by age. An index by amount goes by its resource's position.
BY_PRIORITY = -2  # This names the index across queues.


class IndexedShapes(Generic[K]):
    """This holds shapes under keys, with views and indexes of them that are made on first use."""

    def __init__(self) -> None:
        self.shapes: dict[K, Shape] = {}
        self._views: dict[Hashable, View[Shape]] = {}
        self._indexes: dict[Order, Index[Shape]] = {}
        self._by_node: set[Order] = set()
        # Views hear of a shape when one is next asked for. Most jobs have started by then.
        self._unannounced: dict[Shape, None] = {}

    def enter(self, key: K, shape: Shape) -> None:
        self.shapes[key] = shape
        self._unannounced[shape] = None

    def leave(self, key: K) -> None:
        shape = self.shapes.pop(key)
        if shape in self._unannounced:
            del self._unannounced[shape]
        else:
            for view in self._views.values():
                view.drop(shape)

    def view(self, key: Hashable, make: Callable[[], V]) -> V:
        """Return the view called `key`, made on first use. Ask again once jobs have arrived."""
        if self._unannounced:
            self._announce()
        if key not in self._views:
            view = self._views[key] = make()
            view.stale.update(dict.fromkeys(self.shapes.values()))
        return cast(V, self._views[key])

    def drop_view(self, key: Hashable) -> None:
        self._views.pop(key, None)

    def within(self, by: Order, room: Amounts, start: Position) -> Iterator[Shape]:
        """Yield the shapes of an index that fit `room`, whichever nodes they may use."""
        return map(_SHAPE, self._index(by).covering(_negated(room), start))

    def first(self, by: Order, node: Node, room: Amounts, start: Position) -> Shape | None:
        """Return the first shape of an index that may use the node and fits `room`."""
        if not self.shapes:
            return None
        if len(self.shapes) == 1 and by != BY_PRIORITY:  # A lone shape need not be indexed.
            (shape,) = self.shapes.values()
            return shape if fits(shape.request, room) and node.allows(shape) else None
        need = _negated(room)
        if by not in self._by_node:
            for stepped_over, (_, _, _, shape) in enumerate(self._index(by).covering(need, start)):
                if shape.allowed_nodes is None or node.name in shape.allowed_nodes:
                    return shape
                if stepped_over == STEPS:
                    break
            else:
                return None
            self._by_node.add(by)
        by_node = self.view((by, ShapesByNode), lambda: ShapesByNode(partial(_entry, by)))
        return by_node.first(node, need, start)

    def touch(self, shape: Shape) -> None:
        """Have every view look at the shape again."""
        if shape not in self._unannounced:
            for view in self._views.values():
                view.stale[shape] = None

    def _announce(self) -> None:
        for view in self._views.values():
            view.stale.update(self._unannounced)
        self._unannounced.clear()

    def _index(self, by: Order) -> Index[Shape]:
        if self._unannounced:
            self._announce()
        if by not in self._indexes:
            self._indexes[by] = self.view(by, lambda: Index(partial(_entry, by)))
        return self._indexes[by]


class Queue(IndexedShapes[ShapeKey]):
    """A queue holds waiting jobs as shapes. The cluster alone adds and removes jobs."""

    def __init__(self, priority: int, by_kind: bool = False) -> None:
        """Jobs that may run for different times are different shapes, if `by_kind` is set."""
        super().__init__()
        self.priority = priority
        self.requests: dict[Amounts, int] = {}  # With `by_kind`, this counts the jobs of each.
        self._by_kind = by_kind
        self.new: dict[Shape, None] = {}  # These have gained a job since the last decision.
        self.untried: dict[Shape, None] = {}  # These new ones had no job waiting then.

    def add(self, job: Job) -> None:
        key: ShapeKey = job.request, job.allowed_nodes
        kind, run = job.kind if self._by_kind else None, job.queued_with
        if kind or run:
            key = job.request, job.allowed_nodes, kind, run
        if kind:
            self.requests[job.request] = self.requests.get(job.request, 0) + 1
        shape = self.shapes.get(key)
        if shape is None:
            shape = self.shapes[key] = Shape(job.request, job.allowed_nodes, [job], kind, run)
            self.untried[shape] = self._unannounced[shape] = None
        else:
            insort(shape.jobs, job, key=_ORDER)
            self.touch(shape)
        job.shape = shape
        self.new[shape] = None

    def remove(self, job: Job) -> None:
        shape, job.shape = job.shape, None
        assert shape is not None
        jobs = shape.jobs
        del jobs[0 if jobs[0] is job else bisect_left(jobs, job.order, key=_ORDER)]
        if self._by_kind and (others := self.requests.pop(shape.request) - 1):
            self.requests[shape.request] = others
        if jobs:
            self.touch(shape)
            return
        if shape.kind or shape.run:
            self.leave((shape.request, shape.allowed_nodes, shape.kind, shape.run))
        else:
            self.leave((shape.request, shape.allowed_nodes))
        self.new.pop(shape, None)
        self.untried.pop(shape, None)

    def forget_changes(self) -> None:
        self.new.clear()
        self.untried.clear()

    def oldest_first(self, room: Amounts, after: int | None = None) -> Iterator[Shape]:
        """Yield the shapes that fit `room`, by their oldest job. `after` is a job's order."""
        if after is None and len(self.shapes) == 1:  # A lone shape need not be indexed.
            (shape,) = self.shapes.values()
            return iter([shape] if fits(shape.request, room) else [])
        return self.within(_AGE, room, () if after is None else (0, after + 1))

    def oldest(self, node: Node, room: Amounts) -> Shape | None:
        """Return the shape of the oldest job that may use the node and fits `room`."""
        return self.first(_AGE, node, room, ())

    def largest(self, node: Node, room: Amounts, resource: int = 0) -> Shape | None:
        """Return the allowed shape that fits `room` and wants most of a resource, oldest first."""
        return self.first(resource, node, room, (-room[resource],))

    def lowest(self, rank: Callable[[Shape], float], node: Node) -> Shape | None:
        """Return the shape of the lowest rank that fits the node, oldest first. This is not public.

        A shape is ranked again only when it is touched.
        """
        return self.first(rank, node, node.free, ())


def _entry(by: Order, shape: Shape) -> Entry[Shape]:
    if by == BY_PRIORITY:  # Only the priority is asked for, so any lasting tie-break will do.
        return -shape.jobs[0].priority, id(shape), _negated(shape.request), shape
    rank = by(shape) if callable(by) else 0 if by == _AGE else -shape.request[by]
    return rank, shape.jobs[0].order, _negated(shape.request), shape


def _negated(amounts: Amounts) -> Amounts:
    """Negate amounts, since an index finds what is at least so large and we seek the reverse."""
    return tuple(map(neg, amounts))
