"""The bound on starvation, for gangs.

The oldest gang of each priority has the turn. TURN mean durations later it is pressing, and counts
for more. If that is not enough, it claims the nodes on which it is expected to fit soonest, for the
date by which their jobs should all have ended. They take no job that might well outlast the date,
and so none at all once it has passed.

That idles many nodes. So a gang claims only once the date is near, or it has waited very long.

The bound in docs/snug.md follows, since the age from which a job is not expected to end is at most
twice the longest duration. A turn takes TURN mean durations, and one more until it is checked. Then
come VERY_LONG such ages until the claim, one until the date, and the longest duration after that.
"""

from collections.abc import Collection
from dataclasses import dataclass
from math import inf

from policies.core.groups.gang import Gang
from policies.core.groups.packing import pack
from policies.core.model import Job, Node
from policies.core.policy_cluster import PolicyCluster
from policies.core.reservation import Openings
from policies.core.timetable import Timetable
from policies.snug.departures import Departures

TURN = 5
NEAR = 2  # Mean durations.
VERY_LONG = 4  # Times the age from which a job is not expected to end.
LATE = (0.95,)  # A quantile of durations.


@dataclass
class GangTurn:
    gang: Gang
    since: int
    checked_at: int = 0  # A turn that is pressing is checked every mean duration.
    nodes: Collection[Node] = ()
    date: int = 0  # By when those nodes should be free.


class GangTurns:
    def __init__(
        self,
        cluster: PolicyCluster,
        timetable: Timetable,
        departures: Departures,
        max_hold: int | None,
    ) -> None:
        self._cluster, self._timetable, self._departures = cluster, timetable, departures
        self._max_hold = max_hold
        self._turns: dict[int, GangTurn] = {}  # By priority.
        self._passed: dict[int, int] = {}  # The order of the last gang that could claim no nodes.

    def claimants(self, node: Node) -> list[Job]:
        turns = self._turns.values()
        return [turn.gang.oldest for turn in turns if node in turn.nodes and turn.gang.is_waiting]

    def keep_out(self, job: Job, node: Node) -> bool:
        """Whether a gang has claimed the node for a date that the job might well outlast."""
        for turn in self._turns.values():
            is_rival = turn.gang.priority >= job.priority and turn.gang.key != job.group
            is_claimed = node in turn.nodes and turn.gang.is_waiting
            if is_claimed and is_rival and self._late_end(job) > turn.date:
                return True
        return False

    def is_pressing(self, gang: Gang) -> bool:
        turn = self._turns.get(gang.priority)
        return turn is not None and turn.gang is gang and self._pressing_for(turn) >= 0

    def has_claimed(self, gang: Gang) -> bool:
        turn = self._turns.get(gang.priority)
        return turn is not None and turn.gang is gang and bool(turn.nodes)

    def next_date(self) -> int | None:
        """A claim may have to be given up. A new one can wait for the next decision."""
        return min((self._due(turn) for turn in self._turns.values() if turn.nodes), default=None)

    def advance(self) -> list[Node]:
        """Pass the turns on, and return the nodes that were given up."""
        cluster, given_up = self._cluster, []
        for priority, turn in list(self._turns.items()):
            claimed, old = turn.nodes, turn.gang
            gang = cluster.gangs.of_group(old.key)  # A new one, if a member came or went.
            if gang is None or gang.priority != priority:
                turn.nodes = ()
                del self._turns[priority]
            else:
                turn.gang = gang
                if self._is_due(turn) or (turn.nodes and gang is not old):
                    self._check(turn)
            if claimed is not turn.nodes:
                given_up += [node for node in claimed if node not in turn.nodes]
        for queue in cluster.queues:
            if queue.priority not in self._turns and (gang := self._next_gang(queue.priority)):
                self._turns[queue.priority] = GangTurn(gang, cluster.now)
        return given_up

    def _pressing_for(self, turn: GangTurn) -> int:
        return self._cluster.now - turn.since - TURN * self._cluster.durations.mean

    def _is_due(self, turn: GangTurn) -> bool:
        may_claim = self._cluster.durations.mean > 0 and self._pressing_for(turn) >= 0
        return (may_claim or bool(turn.nodes)) and self._due(turn) <= self._cluster.now

    def _due(self, turn: GangTurn) -> int:
        return turn.checked_at + self._cluster.durations.mean

    def _check(self, turn: GangTurn) -> None:
        turn.checked_at = now = self._cluster.now
        if turn.nodes and self._max_hold is not None and now > turn.date + self._max_hold:
            self._pass_on(turn)  # `--max-hold` refills its nodes, so they would idle in vain.
        elif not (turn.nodes and self._still_serve(turn)):
            self._claim(turn)
        for node in turn.nodes:
            self._departures.bet_on(node, self._due(turn))

    def _still_serve(self, turn: GangTurn) -> bool:
        """A claimed node may go, or turn out to run services."""
        present = (node for node in turn.nodes if self._cluster.nodes.get(node.name) is node)
        rooms = {node: self._timetable.room_in_the_end(node) for node in present}
        return turn.gang.is_foreseen and pack(turn.gang, rooms) is not None

    def _claim(self, turn: GangTurn) -> None:
        cluster, turn.nodes = self._cluster, ()
        reservation = Openings(cluster, self._timetable).reserve(turn.gang)
        if reservation is None:
            if not self._timetable.is_behind:
                self._pass_on(turn)
            return
        running = (job for node in reservation.spare for job in node.jobs)
        ends = (self._late_end(job) for job in running if not job.leader)
        mean, horizon = cluster.durations.mean, cluster.durations.overall.horizon
        wait = min(max(ends, default=0) - cluster.now, horizon)
        if self._max_hold is not None and wait > self._max_hold:
            return  # The nodes would be refilled before the last was free.
        if wait <= NEAR * mean or self._pressing_for(turn) >= VERY_LONG * horizon:
            turn.nodes, turn.date = reservation.spare, cluster.now + max(0, int(wait))

    def _late_end(self, job: Job) -> float:
        now = self._cluster.now
        return inf if job.stays else now + self._cluster.durations.remaining(job, now, LATE)[0]

    def _pass_on(self, turn: GangTurn) -> None:
        turn.nodes = ()
        self._passed[turn.gang.priority] = turn.gang.oldest.order
        del self._turns[turn.gang.priority]

    def _next_gang(self, priority: int) -> Gang | None:
        """The oldest, but one that could claim no nodes hands the turn to the next."""
        gangs, passed = self._cluster.gangs.of_priority(priority), self._passed.pop(priority, -1)
        in_turn = sorted(gangs, key=lambda gang: gang.oldest.order <= passed)
        return next(filter(self._cluster.gang_room.could_ever_hold, in_turn), None)
