"""The bound on starvation. Prices make a long wait unlikely; a turn rules it out.

The oldest job of each priority has the turn. If it still waits TURN mean durations later, it
claims the node that is nearest to fitting it, and that node takes nothing else until it starts.
One claim at a time costs little even in overload, when every job is old.

A job that can claim no node gives up its turn, and has another after the next job's. Each such
turn adds up to TURN mean durations to the waits of younger jobs.
"""

from dataclasses import dataclass
from statistics import fmean

from policies.core.amounts import fits
from policies.core.model import Job, Node
from policies.core.policy_cluster import PolicyCluster
from policies.core.queue import Queue
from policies.snug.departures import Departures

TURN = 10  # Mean durations,
TIMED_TURN = 5  # or fewer where short jobs go first, since long ones then need it more.


@dataclass
class Turn:
    job: Job
    since: int
    node: Node | None = None


class Turns:
    def __init__(self, cluster: PolicyCluster, departures: Departures) -> None:
        self._cluster = cluster
        self._departures = departures
        self._turns: dict[int, Turn] = {}  # By priority.
        self._passed: dict[int, int] = {}  # The order of the last job that could claim no node.

    def claimant(self, node: Node) -> Job | None:
        """Of several, the one of highest priority."""
        jobs = [turn.job for turn in self._turns.values() if turn.node is node and turn.job.shape]
        return max(jobs, key=lambda job: job.priority) if jobs else None

    def next_date(self) -> int | None:
        """A claim may have to be given up. A new one can wait for the next decision."""
        dates = [self._due(turn) for turn in self._turns.values() if turn.node]
        return min(dates) if dates else None

    def advance(self) -> list[Node]:
        """Pass the turns on, and return the nodes that were claimed or given up."""
        changed: list[Node | None] = []
        for priority, turn in list(self._turns.items()):
            if not turn.job.shape:
                changed.append(self._turns.pop(priority).node)
            elif self._is_due(turn) or (turn.node and not self._reach(turn.job, turn.node)):
                changed += turn.node, self._claim(turn)
        for queue in self._cluster.queues:
            if (
                queue.shapes
                and queue.priority not in self._turns
                and (job := self._next_job(queue))
            ):
                self._turns[queue.priority] = Turn(job, self._cluster.now)
        return [node for node in changed if node]

    def _is_due(self, turn: Turn) -> bool:
        return self._cluster.durations.mean > 0 and self._due(turn) <= self._cluster.now

    def _due(self, turn: Turn) -> int:
        """A claim is checked every mean duration: its node may go, or turn out to run services."""
        length = TIMED_TURN if self._departures.are_timed else TURN
        return turn.since + self._cluster.durations.mean * (1 if turn.node else length)

    def _claim(self, turn: Turn) -> Node | None:
        job, node, nodes = turn.job, turn.node, self._cluster.nodes
        turn.since = self._cluster.now
        if not (node and nodes.get(node.name) is node and self._reach(job, node)):
            reaches = {each: reach for each in nodes.values() if (reach := self._reach(job, each))}
            turn.node = min(reaches, key=lambda each: (-reaches[each], each.name), default=None)
        if turn.node:
            self._departures.bet_on(turn.node, self._due(turn))
        else:
            self._passed[job.priority] = job.order
            del self._turns[job.priority]
        return turn.node

    def _reach(self, job: Job, node: Node) -> float:
        if not node.could_hold(job):
            return 0.0
        if node.has_room_for(job):
            return 1.0
        outlook = self._departures.outlook(node)
        return fmean(outlook.reaches(job.request)) if fits(job.request, outlook.eventually) else 0.0

    def _next_job(self, queue: Queue) -> Job | None:
        """The oldest, but one that could claim no node hands the turn to the next."""
        room, passed = self._cluster.largest.capacity, self._passed.pop(queue.priority, None)
        shape = None if passed is None else next(queue.oldest_first(room, passed), None)
        shape = shape or next(queue.oldest_first(room), None)
        return shape.oldest if shape else None
