"""Each priority has a queue. Once there are many, one index spans them, so that few are visited."""

from bisect import bisect_left, bisect_right, insort
from collections.abc import Callable, Container, Iterable, Iterator
from math import inf
from operator import attrgetter

from policies.core.amounts import Amounts
from policies.core.model import Job, Node, Shape
from policies.core.queue import BY_PRIORITY, IndexedShapes, Queue

IDLE_QUEUES_KEPT = 8  # An empty queue keeps its indexes, unless there are more queues than this.
FEW_QUEUES = 8  # To visit up to so many queues costs less than to choose among them.

RoomOf = Callable[[Node], Amounts]
FREE: RoomOf = attrgetter("free")


class Priorities:
    """This holds the queues, and finds those with work to do. The cluster alone moves jobs."""

    def __init__(self) -> None:
        self.queues: list[Queue] = []  # The highest priority comes first.
        self.are_many = False
        self.by_kind = False
        self._queue_of: dict[int, Queue] = {}
        self._idle: dict[Queue, None] = {}  # These have been empty, and may still be.
        self._shapes_of_run: dict[str, dict[Shape, None]] = {}
        # The next two are kept up only once there have been many queues.
        self._all: IndexedShapes[Shape] | None = None
        self._unvisited: list[int] = []  # These priorities need the policy's visit. They ascend.

    # These are for the cluster.

    def open(self, priority: int) -> Queue:
        """Return the queue of a priority, which is made if there is none."""
        queue = self._queue_of.get(priority)
        if queue is None:
            queue = self._queue_of[priority] = Queue(priority, self.by_kind)
            insort(self.queues, queue, key=_rank)
            self._idle[queue] = None
            if not self.are_many and len(self.queues) > FEW_QUEUES:
                self._become_many()
        return queue

    def add(self, job: Job) -> None:
        (self._queue_of.get(job.priority) or self.open(job.priority)).add(job)
        if job.queued_with:
            assert job.shape is not None
            self._shapes_of_run.setdefault(job.queued_with, {})[job.shape] = None
        if self._all is not None:
            assert job.shape is not None
            if len(job.shape.jobs) == 1:
                self._all.enter(job.shape, job.shape)
            _note(self._unvisited, job.priority)

    def remove(self, job: Job) -> None:
        queue, shape = self._queue_of[job.priority], job.shape
        assert shape is not None
        queue.remove(job)
        if shape.run and not shape.jobs:
            del self._shapes_of_run[shape.run][shape]
            if not self._shapes_of_run[shape.run]:
                del self._shapes_of_run[shape.run]
        if not queue.shapes:
            self._idle[queue] = None
        if self._all is not None:
            if not shape.jobs:
                self._all.leave(shape)
            if queue.shapes:
                _note(self._unvisited, job.priority)

    def forget_changes(self, queued: Iterable[Job], kept: Callable[[], Container[int]]) -> None:
        """Forget that these jobs are new, and drop the empty queues but those that are `kept`."""
        for job in queued:
            self._queue_of[job.priority].forget_changes()
        if self._idle and len(self.queues) > IDLE_QUEUES_KEPT:
            idle, self._idle, wanted = self._idle, {}, kept()
            for queue in idle:
                if queue.shapes:
                    continue
                if queue.priority in wanted:
                    self._idle[queue] = None
                else:
                    self._close(queue)

    def rank_again(self, run: str) -> None:
        """Have the views look again at a run's shapes."""
        for shape in self._shapes_of_run.get(run, ()):
            self._queue_of[shape.oldest.priority].touch(shape)

    # These search the queues.

    def first(self, node: Node, room: Amounts, below: float = inf) -> Shape | None:
        """Return a shape of the highest priority that may use the node and fits `room`."""
        if self.are_many:
            assert self._all is not None
            return self._all.first(BY_PRIORITY, node, room, _past(below))
        for queue in self.queues:
            if queue.priority < below and (shape := queue.oldest(node, room)):
                return shape
        return None

    def first_above(self, priority: int, node: Node, room: Amounts) -> Shape | None:
        """Return a shape of a higher priority that may use the node and fits `room`."""
        if self.are_many:
            shape = self.first(node, room)
            return shape if shape and shape.jobs[0].priority > priority else None
        for queue in self.queues:
            if queue.priority <= priority:
                break
            if shape := queue.oldest(node, room):
                return shape
        return None

    def fitting(
        self, nodes: Iterable[Node], room_of: RoomOf = FREE, also: Iterable[Job] = ()
    ) -> Iterable[Queue]:
        """Return at least the queues with a job that fits one of the nodes, and those of `also`."""
        if not self.are_many:
            return self.queues
        priorities = sorted({job.priority for job in also if job.shape is not None})
        return self._walk(priorities, nodes, room_of, inf, until_refused=False)

    # These are for a policy that skips queues, and serve only while there are many.

    def ask_for_visit(self, priority: int) -> None:
        """Have `to_visit` yield a queue: in this pass if it is still to come, or in the next."""
        if self.are_many:
            _note(self._unvisited, priority)

    def ask_for_next_within(self, room: Amounts, below: int) -> None:
        """Ask for a visit to the next queue with a job that fits `room`, whatever its nodes."""
        assert self._all is not None
        if shape := next(self._all.within(BY_PRIORITY, room, _past(below)), None):
            self.ask_for_visit(shape.jobs[0].priority)

    def to_visit(
        self,
        nodes: Iterable[Node],
        room_of: RoomOf = FREE,
        below: float = inf,
        until_refused: bool = False,
    ) -> Iterator[Queue]:
        """Yield the queues that have changed, or that have a job that fits one of the nodes.

        With `until_refused`, a node counts no more once a queue has left a job waiting that fits
        it, since that job outranks the lower queues.
        """
        return self._walk(self._unvisited, nodes, room_of, below, until_refused)

    def _walk(
        self,
        priorities: list[int],
        nodes: Iterable[Node],
        room_of: RoomOf,
        below: float,
        until_refused: bool,
    ) -> Iterator[Queue]:
        """Use up the priorities from the top, while each node adds the next that fits its room.

        Room only shrinks during a pass, so a node searches again only after the queue it found.
        """
        found_by: dict[int, list[Node]] = {}
        while True:
            for node in nodes:
                if shape := self.first(node, room_of(node), below):
                    found_by.setdefault(shape.jobs[0].priority, []).append(node)
                    _note(priorities, shape.jobs[0].priority)
            at = bisect_left(priorities, below)
            if not at:
                return
            queue = self._queue_of[priorities.pop(at - 1)]
            yield queue
            below, nodes = queue.priority, found_by.pop(queue.priority, ())
            if until_refused:
                nodes = [node for node in nodes if not queue.oldest(node, node.free)]

    def _become_many(self) -> None:
        self.are_many = True
        self._unvisited[:] = sorted(self._queue_of)
        if self._all is None:
            self._all = IndexedShapes()
            for queue in self.queues:
                for shape in queue.shapes.values():
                    self._all.enter(shape, shape)

    def _close(self, queue: Queue) -> None:
        del self._queue_of[queue.priority]
        del self.queues[bisect_left(self.queues, -queue.priority, key=_rank)]
        unvisited, priority = self._unvisited, queue.priority
        del unvisited[bisect_left(unvisited, priority) : bisect_right(unvisited, priority)]
        self.are_many = len(self.queues) > FEW_QUEUES


def _rank(queue: Queue) -> int:
    return -queue.priority


def _past(priority: float) -> tuple[float, ...]:
    """Return where the lower priorities begin in the index."""
    return () if priority == inf else (-priority, inf)


def _note(priorities: list[int], priority: int) -> None:
    """Add a priority to an ascending list, unless it is there."""
    at = bisect_left(priorities, priority)
    if at == len(priorities) or priorities[at] != priority:
        priorities.insert(at, priority)
