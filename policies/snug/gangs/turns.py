"""A gang's turn ends in a claim on many nodes, which bounds its wait.

The oldest gang of each priority has the turn. If it still waits GANG_TURN mean durations later, it
may claim the nodes on which it is expected to fit soonest, for the date by which their jobs should
all have ended. They take no job that might well outlast the date, and so none at all once it has
passed.

That idles many nodes. So a gang claims only once the date is near, or it has waited very long. Say
that jobs take 10 minutes, and a gang gets the turn at noon. It may claim from 12:50. If its nodes
should then be free by 13:05, it does, and a job of 5 minutes may still start there at 12:55.

The bound in docs/snug.md follows, since the age from which a job is not expected to end is at most
twice the longest duration. A turn takes GANG_TURN mean durations, and one more until it is checked.
Then come VERY_LONG such ages until the claim, one until the date, and the longest duration.
"""

from collections.abc import Collection, Iterable
from math import inf

from policies.core.groups.gang import Gang
from policies.core.groups.packing import pack
from policies.core.model import Job, Node
from policies.core.policy_cluster import PolicyCluster
from policies.core.queue import Queue
from policies.core.reservation import FuturePlaces
from policies.core.timetable import Timetable
from policies.snug import constants
from policies.snug.outlook import Departures
from policies.snug.turns import Turn, Turns


class GangTurns(Turns[Gang]):
    def __init__(
        self,
        cluster: PolicyCluster,
        timetable: Timetable,
        departures: Departures,
        max_hold: int | None,
    ) -> None:
        super().__init__(cluster, departures)
        self._timetable = timetable
        self.patient_timetable = Timetable(cluster, is_patient=True)
        self._max_hold = inf if max_hold is None else max_hold

    def claimants(self, node: Node) -> list[Job]:
        """Return the oldest member of each gang that has claimed the node."""
        return [turn.holder.oldest for turn in self._claims_on(node)]

    def keep_out(self, job: Job, node: Node) -> bool:
        """Say whether a gang has claimed the node for a date that the job might well outlast."""
        for turn in self._claims_on(node):
            is_rival = turn.holder.priority >= job.priority and turn.holder.key != job.group
            if is_rival and self._late_end(job) > turn.date:
                return True
        return False

    def has_claimed(self, gang: Gang) -> bool:
        turn = self._turns.get(gang.priority)
        return turn is not None and turn.holder is gang and bool(turn.nodes)

    def _claims_on(self, node: Node) -> list[Turn[Gang]]:
        return [t for t in self._turns.values() if node in t.nodes and t.holder.is_waiting]

    def _length(self) -> int:
        return constants.GANG_TURN

    def _next_holder(self, queue: Queue) -> Gang | None:
        gangs = self._cluster.gangs.of_priority(queue.priority)
        passed = self._passed.pop(queue.priority, -1)
        in_turn = sorted(gangs, key=lambda gang: gang.oldest.order <= passed)
        return next(filter(self._cluster.gang_room.could_ever_hold, in_turn), None)

    def _still_waiting(self, holder: Gang) -> Gang | None:
        gang = self._cluster.gangs.of_group(holder.key)  # It is a new one if a member came or went.
        return gang if gang is not None and gang.priority == holder.priority else None

    def _is_in_doubt(self, turn: Turn[Gang], before: Gang) -> bool:
        return turn.holder is not before

    def _claim(self, turn: Turn[Gang]) -> None:
        if turn.nodes and self._cluster.now > turn.date + self._max_hold:
            # `--max-hold` refills its nodes, so they would idle in vain.
            self._pass_on(turn, turn.holder.oldest.order)
        elif not (turn.nodes and self._still_serve(turn)):
            self._claim_afresh(turn)

    def _to_reopen(self, before: Collection[Node], after: Collection[Node]) -> Iterable[Node]:
        return (node for node in before if node not in after)

    def _still_serve(self, turn: Turn[Gang]) -> bool:
        """Say whether the gang will fit its nodes. One may go, or turn out to run services."""
        timetable = self._most_patient_timetable(turn)
        present = (node for node in turn.nodes if self._cluster.nodes.get(node.name) is node)
        rooms = {node: timetable.room_in_the_end(node) for node in present}
        gang = turn.holder
        leaving = {name for name, node in gang.around().items() if timetable.will_leave(name, node)}
        return gang.is_foreseen and pack(gang, rooms, leaving.__contains__) is not None

    def _claim_afresh(self, turn: Turn[Gang]) -> None:
        cluster, turn.nodes = self._cluster, ()
        reservation = FuturePlaces(cluster, self._timetable).reserve(turn.holder)
        timetable = self._most_patient_timetable(turn)
        if reservation is None and timetable is not self._timetable:
            reservation = FuturePlaces(cluster, timetable).reserve(turn.holder)
        if reservation is None:
            if not (self._timetable.is_behind or timetable.is_behind):
                self._pass_on(turn, turn.holder.oldest.order)
            return
        running = (job for node in reservation.spare for job in node.jobs)
        ends = (self._late_end(job) for job in running if not job.leader)
        mean, horizon = cluster.durations.mean, cluster.durations.overall.horizon
        wait = min(max(ends, default=0) - cluster.now, horizon)
        if wait > self._max_hold:
            return  # The nodes would be refilled before the last was free.
        is_near = wait <= constants.NEAR * mean
        if is_near or self._has_run_out_for(turn) >= constants.VERY_LONG * horizon:
            turn.nodes, turn.date = reservation.spare, cluster.now + max(0, int(wait))

    def _most_patient_timetable(self, turn: Turn[Gang]) -> Timetable:
        return self.patient_timetable if self._is_patient(turn) else self._timetable

    def _late_end(self, job: Job) -> float:
        now, late = self._cluster.now, [constants.LATE]
        return inf if job.stays else now + self._cluster.durations.remaining(job, now, late)[0]
