"""`--max-hold`: a job starts, whatever the policy says, once room that it fits has stood that long.

Time spent behind other jobs does not count, or a long queue would make every policy oldest-first.
"""

from collections import deque
from heapq import heappop, heappush
from itertools import count

from policies.core.amounts import Amounts, fits, least
from policies.core.cluster import Cluster
from policies.core.index.tightest import TightestNodes
from policies.core.index.view import View
from policies.core.model import Job, Node
from policies.core.rules.any_room import AnyRoom
from policies.core.rules.least_room import LeastRoom


class StandingRoom(View[Node]):
    """Tracks how long each node's free room has stood, and starts the jobs that are due."""

    def __init__(self, cluster: Cluster, any_room: AnyRoom, period: int) -> None:
        super().__init__()
        self._cluster = cluster
        self._any_room = any_room
        self._period = period
        self._history: dict[Node, LeastRoom] = {}
        self._standing: dict[Node, Amounts] = {}  # Room that was free all through the period.
        self._tightest = TightestNodes(cluster.nodes, self._standing.get)
        self._node_timers: deque[tuple[int, Node]] = deque()
        self._job_timers: list[tuple[int, int, Job]] = []
        self._tie_break = count()
        cluster.watch(self)

    def next_deadline(self) -> int | None:
        """When a job may next fall due."""
        while self._job_timers and self._job_timers[0][2].shape is None:
            heappop(self._job_timers)
        if not self._cluster.waiting:
            return None
        dues = [timers[0][0] for timers in (self._node_timers, self._job_timers) if timers]
        return min(dues, default=None)

    def note_decision(self) -> None:
        """Start the clock on the jobs and the room that a decision left unassigned."""
        for job in self._cluster.queued:
            if job.shape is not None:
                heappush(self._job_timers, (job.arrival + self._period, next(self._tie_break), job))
        self.refresh()

    def let_through(self) -> bool:
        """Place the jobs that are due, by priority and age. Says if there were any."""
        cluster, nodes, jobs = self._cluster, self._due_nodes(), self._due_jobs()
        if not (nodes or jobs):
            return False
        before = cluster.waiting
        for queue in cluster.queues:
            for node in nodes:
                while shape := queue.oldest(node, least(self._standing[node], node.free)):
                    if shape.oldest.arrival + self._period > cluster.now:
                        break
                    self._any_room.start(shape.oldest, node)
            for job in jobs:
                if job.shape is not None and job.priority == queue.priority:
                    self._place_anywhere(job)
        return cluster.waiting < before

    def _place_anywhere(self, job: Job) -> None:
        for node in self._tightest.with_room(job.request, job.allowed_nodes):
            if node.has_room_for(job) and self._any_room.start(job, node):
                return

    def _due_jobs(self) -> list[Job]:
        due = []
        while self._job_timers and self._job_timers[0][0] <= self._cluster.now:
            due.append(heappop(self._job_timers)[2])
        return due

    def _due_nodes(self) -> list[Node]:
        now, due = self._cluster.now, {}
        while self._node_timers and self._node_timers[0][0] <= now:
            node = self._node_timers.popleft()[1]
            if node in self._history:
                due[node.name] = node
        for node in due.values():
            self._stand(node, self._history[node].since(now - self._period))
        return [due[name] for name in sorted(due)]

    def _stand(self, node: Node, room: Amounts) -> None:
        self._standing[node] = room
        self._tightest.stale[node] = None

    def file(self, item: Node) -> None:
        now, history = self._cluster.now, self._history.get(item)
        if not history or item in self._cluster.freed:
            self._node_timers.append((now + self._period, item))
        if history:
            history.note(now, item.free)
        else:
            self._history[item] = LeastRoom(item.free)
        if item in self._standing and not fits(self._standing[item], item.free):
            self._stand(item, least(self._standing[item], item.free))

    def unfile(self, item: Node) -> None:
        """A node's history outlives its changes."""

    def drop(self, item: Node) -> None:
        super().drop(item)
        self._history.pop(item, None)
        self._standing.pop(item, None)
        self._tightest.drop(item)
