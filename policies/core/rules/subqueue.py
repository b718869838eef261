"""A subqueue holds some of the waiting jobs, so that a search can look among them alone."""

from collections.abc import Callable, Iterator

from policies.core.amounts import Amounts
from policies.core.cluster import Cluster
from policies.core.model import Job, Node, Shape
from policies.core.queue import Queue

SLACK = 64  # This many jobs that no longer belong may always linger.


class SubQueue:
    """A subqueue holds copies, since a job can be in one `Queue` alone. Stale ones go lazily."""

    def __init__(self, cluster: Cluster, belongs: Callable[[Job], bool]) -> None:
        self._cluster = cluster
        self._belongs = belongs
        self._queues: dict[int, Queue] = {}  # The key is the priority.
        self._jobs: dict[int, Job] = {}  # The key is the order, which a copy shares.
        self._copies: dict[Job, Job] = {}
        self._new: dict[Job, None] = {}

    def __bool__(self) -> bool:
        while self._copies and not self._stays(job := next(reversed(self._copies))):
            self._remove(job)
        return bool(self._copies)

    def may_have(self, priority: int) -> bool:
        return priority in self._queues

    def add(self, job: Job) -> None:
        if not self._stays(job):
            return
        self._new[job] = None
        if job not in self._copies:
            if stale := self._jobs.get(job.order):  # A pod that is queued again is a new job.
                self._remove(stale)
            copy = Job(job.name, job.request, job.arrival, job.order, 0, job.allowed_nodes)
            self._copies[job], self._jobs[job.order] = copy, job
            self._queues.setdefault(job.priority, Queue(job.priority)).add(copy)
        if len(self._copies) > 2 * self._cluster.waiting + SLACK:
            for other in [each for each in self._copies if not self._stays(each)]:
                self._remove(other)

    def take_new(self, priority: int) -> Iterator[Job]:
        """Return the jobs that have joined since the last call, oldest first."""
        jobs = sorted((job for job in self._new if job.priority == priority), key=lambda j: j.order)
        for job in jobs:
            del self._new[job]
        return filter(self._stays, jobs)

    def oldest(self, priority: int, node: Node, room: Amounts) -> Job | None:
        """Return the oldest of the jobs that may use the node and fit `room`."""
        return self._first(priority, lambda queue: queue.oldest(node, room))

    def lowest(self, priority: int, rank: Callable[[Shape], float], node: Node) -> Job | None:
        """Return the job of the lowest rank that fits the node, the oldest first."""
        return self._first(priority, lambda queue: queue.lowest(rank, node))

    def _first(self, priority: int, search: Callable[[Queue], Shape | None]) -> Job | None:
        queue = self._queues.get(priority)
        while queue and (shape := search(queue)):
            job = self._jobs[shape.oldest.order]
            if self._stays(job):
                return job
            self._remove(job)
        return None

    def _stays(self, job: Job) -> bool:
        return job.shape is not None and self._belongs(job)

    def _remove(self, job: Job) -> None:
        copy = self._copies.pop(job)
        del self._jobs[job.order]
        self._new.pop(job, None)
        queue = self._queues[job.priority]
        queue.remove(copy)
        if not queue.shapes:
            del self._queues[job.priority]
