"""`--max-hold`: a job starts, whatever the policy says, once room that it fits has stood that long.

Time spent behind other jobs does not count, or a long queue would make every policy oldest-first.
"""

from collections import deque

from policies.core.agenda import Agenda
from policies.core.amounts import Amounts, earliest, fits, least
from policies.core.cluster import Cluster
from policies.core.index.tightest import TightestNodes
from policies.core.index.view import View
from policies.core.model import Job, Node
from policies.core.rules.any_room import AnyRoom
from policies.core.rules.rule import Rule


class LeastRoom:
    """This tracks the least room that a node has had lately, without a walk over its changes."""

    def __init__(self, free: Amounts) -> None:
        self._free = free
        # Each resource has the amounts that were once free, and until when. Both ascend, since an
        # amount can never again be the least once a later one is as low.
        self._lows = [deque[tuple[int, int]]() for _ in free]

    def note(self, now: int, free: Amounts) -> None:
        for lows, old, new in zip(self._lows, self._free, free, strict=True):
            if old < new:
                lows.append((old, now))
            while lows and lows[-1][0] >= new:
                lows.pop()
        self._free = free

    def since(self, time: int) -> Amounts:
        """Return the least room since a time. It forgets the earlier past, so never go back."""
        amounts = []
        for lows, free in zip(self._lows, self._free, strict=True):
            while lows and lows[0][1] <= time:
                lows.popleft()
            amounts.append(lows[0][0] if lows else free)
        return tuple(amounts)


class MaxHold(Rule, View[Node]):
    """This rule tracks the room that has been free for a whole period, and gives it to due jobs."""

    def __init__(self, cluster: Cluster, any_room: AnyRoom, period: int) -> None:
        super().__init__()
        self._cluster = cluster
        self._any_room = any_room
        self._period = period
        self._history: dict[Node, LeastRoom] = {}
        self._long_free: dict[Node, Amounts] = {}
        self._tightest = TightestNodes(cluster.nodes, self._long_free.get)
        self._node_timers: deque[tuple[int, Node]] = deque()
        self._falling_due = Agenda[Job]()
        cluster.watch(self)

    def next_deadline(self) -> int | None:
        """Return when a job may next fall due. That calls for a decision only if one starts."""
        self._falling_due.drop_first_while(lambda job: job.shape is None)
        if not self._cluster.waiting:
            return None
        next_node = self._node_timers[0][0] if self._node_timers else None
        return earliest(next_node, self._falling_due.next_date())

    def keep_time(self) -> bool:
        return self._let_through()

    def follow_up(self) -> bool:
        """Start the clock on the jobs and the room that the policy has left, and end due holds."""
        for job in self._cluster.queued:
            if job.shape is not None:
                self._falling_due.add(job, job.arrival + self._period)
        self.refresh()
        return self._let_through()

    def _let_through(self) -> bool:
        """Place the jobs that are due, by priority and age, and say whether there were any."""
        cluster = self._cluster
        nodes, jobs = self._due_nodes(), self._falling_due.due(cluster.now)
        if not (nodes or jobs):
            return False
        before = cluster.waiting
        for queue in cluster.priorities.fitting(nodes, self._due_room, also=jobs):
            for node in nodes:
                while shape := queue.oldest(node, self._due_room(node)):
                    if shape.oldest.arrival + self._period > cluster.now:
                        break
                    self._any_room.start(shape.oldest, node)
            for job in jobs:
                if job.shape is not None and job.priority == queue.priority:
                    self._place_anywhere(job)
        return cluster.waiting < before

    def _due_room(self, node: Node) -> Amounts:
        return least(self._long_free[node], node.free)

    def _place_anywhere(self, job: Job) -> None:
        for node in self._tightest.with_room(job.request, job.allowed_nodes):
            if node.has_room_for(job) and self._any_room.start(job, node):
                return

    def _due_nodes(self) -> list[Node]:
        now, due = self._cluster.now, {}
        while self._node_timers and self._node_timers[0][0] <= now:
            node = self._node_timers.popleft()[1]
            if node in self._history:
                due[node.name] = node
        for node in due.values():
            self._set_long_free(node, self._history[node].since(now - self._period))
        return [due[name] for name in sorted(due)]

    def _set_long_free(self, node: Node, room: Amounts) -> None:
        self._long_free[node] = room
        self._tightest.stale[node] = None

    def file(self, item: Node) -> None:
        now, history = self._cluster.now, self._history.get(item)
        if not history or item in self._cluster.freed:
            self._node_timers.append((now + self._period, item))
        if history:
            history.note(now, item.free)
        else:
            self._history[item] = LeastRoom(item.free)
        if item in self._long_free and not fits(self._long_free[item], item.free):
            self._set_long_free(item, least(self._long_free[item], item.free))

    def unfile(self, item: Node) -> None:
        """A node's history outlives its changes."""

    def drop(self, item: Node) -> None:
        super().drop(item)
        self._history.pop(item, None)
        self._long_free.pop(item, None)
        self._tightest.drop(item)
