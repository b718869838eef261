"""Holds end once all the running jobs, of the cluster or of one node, are well past their end.

They may be waiting for a held job, with nothing to mark that, and then no departure will come.

A node on which new jobs keep starting never stands still. So if `vqs` keeps refilling an unmarked
parent's node, the child waits for `--max-hold`.
"""

from collections.abc import Iterator
from math import inf

from policies.core.amounts import SECOND
from policies.core.cluster import Cluster
from policies.core.model import Job, Node, Shape
from policies.core.rules.any_room import AnyRoom
from policies.core.rules.rule import Rule

SHORTEST = 30 * SECOND  # The first jobs to end are the shortest, and mislead.
UNLEARNT = 600 * SECOND  # This is the patience until an end has shown how long jobs take.
NODES_A_SECOND = 50  # They are looked over in turns, so that no decision takes long.


class Standstill(Rule):
    def __init__(self, cluster: Cluster, any_room: AnyRoom) -> None:
        self._cluster = cluster
        self._any_room = any_room
        self._durations = cluster.durations
        self._look_again: float = 0  # The last running job is overdue then. It is inf once all are.
        self._round: list[Node] = []
        self._next_turn_at = 0

    @property
    def patience(self) -> int:
        """Return how long after the latest start a standstill may begin."""
        horizon = self._durations.overall.horizon
        return max(SHORTEST, horizon) if horizon else UNLEARNT

    def is_overdue(self, job: Job) -> bool:
        return self._cluster.now >= max(job.start + self.patience, self._durations.stuck_at(job))

    def keep_time(self) -> bool:
        """Say whether a standstill may have begun since the last look."""
        cluster = self._cluster
        may_be_whole = self._is_quiet() and cluster.now >= self._look_again
        return cluster.waiting > 0 and (may_be_whole or cluster.now >= self._next_turn_at)

    def follow_up(self) -> bool:
        """Start whatever fits in a standstill, by priority and age."""
        self._let_through_everywhere()
        if self._cluster.waiting and self._cluster.now >= self._next_turn_at:
            for node in filter(self._stands_still, self._next_turn()):
                self._let_through_on(node)
        return False

    def _let_through_on(self, node: Node) -> None:
        """Start only the jobs that have waited long, since other nodes still serve the queue."""
        cluster, waiting, stuck = self._cluster, self._cluster.waiting, list(node.jobs)
        for queue in cluster.priorities.fitting([node]):
            while shape := queue.oldest(node, node.free):
                if cluster.now < shape.oldest.arrival + self.patience:
                    break
                self._any_room.start(shape.oldest, node)
        if cluster.waiting < waiting:
            for job in stuck:
                cluster.note_held_up(job, cluster.now)

    def _let_through_everywhere(self) -> None:
        cluster, waiting = self._cluster, self._cluster.waiting
        if not (waiting and self._is_quiet()):
            self._look_again = 0
            return
        is_news = cluster.now >= self._look_again or bool(cluster.freed)
        if is_news:
            ends = map(self._durations.stuck_at, filter(cluster.counts_on, self._running()))
            last_end = max(ends, default=0)
            self._look_again = last_end if last_end > cluster.now else inf
        if self._look_again < inf:
            return
        for queue in cluster.queues:
            self._start_oldest_first(list(queue.shapes.values() if is_news else queue.new))
        if cluster.waiting < waiting:
            self._look_again = 0
            for job in self._running():
                cluster.note_held_up(job, cluster.now)

    def _next_turn(self) -> list[Node]:
        """Return the next nodes to look at. One that has gone meanwhile has no jobs."""
        self._next_turn_at = self._cluster.now + SECOND
        nodes = self._round or list(self._cluster.nodes.values())
        self._round = nodes[NODES_A_SECOND:]
        return nodes[:NODES_A_SECOND]

    def _stands_still(self, node: Node) -> bool:
        return bool(node.jobs) and all(map(self.is_overdue, reversed(node.jobs)))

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
