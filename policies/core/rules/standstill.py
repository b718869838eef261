"""Ends every hold once all the running jobs are well past their expected end.

They may be waiting for a held job, with nothing to mark that, and then no departure will come.
"""

from collections.abc import Iterator
from math import inf

from policies.core.amounts import SECOND
from policies.core.cluster import Cluster
from policies.core.lifetimes import Lifetimes
from policies.core.model import Job, Shape
from policies.core.rules.any_room import AnyRoom

SHORTEST = 30 * SECOND  # The first jobs to end are the shortest, and mislead.
UNLEARNT = 600 * SECOND  # Until a job has ended, and so shown how long jobs take.


class Standstill:
    def __init__(self, cluster: Cluster, any_room: AnyRoom, lifetimes: Lifetimes) -> None:
        self._cluster = cluster
        self._any_room = any_room
        self._lifetimes = lifetimes
        self._look_again: float = 0  # When the last running job will be overdue. inf: all are.

    @property
    def patience(self) -> int:
        """How long after the latest start a standstill may begin."""
        horizon = self._lifetimes.horizon
        return max(SHORTEST, horizon) if horizon else UNLEARNT

    def is_due(self) -> bool:
        """Whether one may have begun since the last look."""
        cluster = self._cluster
        return cluster.waiting > 0 and self._is_quiet() and cluster.now >= self._look_again

    def let_through(self) -> bool:
        """In a standstill, start whatever fits, by priority and age. Says if there was any."""
        cluster, waiting = self._cluster, self._cluster.waiting
        if not (waiting and self._is_quiet()):
            self._look_again = 0
            return False
        is_news = cluster.now >= self._look_again or bool(cluster.freed)
        if is_news:
            ends = map(self._lifetimes.overdue_at, filter(cluster.counts_on, self._running()))
            last_end = max(ends, default=0)
            self._look_again = last_end if last_end > cluster.now else inf
        if self._look_again < inf:
            return False
        for queue in cluster.queues:
            self._start_oldest_first(list(queue.shapes.values() if is_news else queue.new))
        if cluster.waiting == waiting:
            return False
        self._look_again = 0
        for job in self._running():
            cluster.note_held_up(job, cluster.now)
        return True

    def _is_quiet(self) -> bool:
        return self._cluster.now >= self._cluster.latest_start + self.patience

    def _running(self) -> Iterator[Job]:
        return (job for node in self._cluster.nodes.values() for job in node.jobs)

    def _start_oldest_first(self, shapes: list[Shape]) -> None:
        fitting = [shape for shape in shapes if self._any_room.best(shape.oldest)]
        without_room = set()
        for job in sorted((j for shape in fitting for j in shape.jobs), key=lambda j: j.order):
            if job.shape is not None and job.shape not in without_room:
                node = self._any_room.best(job)
                if not (node and self._any_room.start(job, node)):
                    without_room.add(job.shape)
