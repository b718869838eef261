"""This starts the gangs that fit, and tells the rest of snug which nodes are kept or claimed."""

from collections.abc import Callable
from functools import partial

from policies.core.amounts import Amounts, earliest, size_of
from policies.core.groups.gang import Gang, Plan
from policies.core.model import Job, Node, Shape
from policies.core.policy_cluster import PolicyCluster
from policies.core.queue import Queue
from policies.core.timetable import Timetable
from policies.snug.gangs.kept import KeptForGang
from policies.snug.gangs.turns import GangTurns
from policies.snug.outlook import Departures
from policies.snug.turns import JobTurns
from policies.snug.worth import Worth

Rank = Callable[[Job, Node], tuple[bool, float]]


class Gangs:
    def __init__(
        self,
        cluster: PolicyCluster,
        worth: Worth,
        departures: Departures,
        turns: JobTurns,
        rank: Rank,
        max_hold: int | None,
    ) -> None:
        """`turns` are those of single jobs, and `rank` orders the nodes for a member."""
        self._cluster, self._worth, self._single_turns, self._rank = cluster, worth, turns, rank
        self._timetable = Timetable(cluster)
        self._turns = GangTurns(cluster, self._timetable, departures, max_hold)
        self.kept = KeptForGang(cluster, self._timetable, departures, max_hold)
        self.has_seen_any = False  # A cluster without gangs does not pay for the timetable.

    def schedule(self, queue: Queue) -> None:
        self._begin()
        cluster = self._cluster
        gangs = cluster.gangs.of_priority(queue.priority)
        hopeful = dict.fromkeys(filter(cluster.gang_room.may_hold, gangs))
        blocked = [gang for gang in gangs if gang not in hopeful]
        self.kept.choose(blocked, self._worth_of)
        for gang in sorted(hopeful, key=self._worth_of, reverse=True):
            plan = self._plan(gang, queue)
            if plan is None:
                blocked.append(gang)
            elif self._may_start(gang, plan):
                self.kept.note_start(plan)
                cluster.place_gang(gang, plan)
        if hopeful:
            self.kept.choose(blocked, self._worth_of)

    def admits(self, node: Node, shape: Shape) -> bool:
        """Say whether the gangs leave the shape's oldest job free to start on the node."""
        if not self.has_seen_any:
            return True
        job = shape.oldest
        if self._turns.keep_out(job, node):
            return False
        if not self.kept.kept_for(node):
            return True
        worth = partial(self._worth.in_the_pool, job, size_of(job.request, self._cluster.largest))
        return self.kept.admits({job: node}, job.priority, worth)

    def claimant(self, node: Node) -> Job | None:
        """Return the job or member that has claimed the node: by priority, and then by age."""
        single = self._single_turns.claimant(node)
        if not (self.has_seen_any and (members := self._turns.claimants(node))):
            return single
        return min(filter(None, [single, *members]), key=lambda job: (-job.priority, job.order))

    def single_claimant(self, node: Node) -> Job | None:
        """Return the claimant if it is a single job. The node then takes nothing else at all."""
        claimant = self.claimant(node)
        return claimant if claimant and claimant.shape else None

    def review(self) -> None:
        if self.has_seen_any:
            self.kept.reopen(self._turns.advance())
            self.kept.review()

    def next_date(self) -> int | None:
        return earliest(self.kept.next_date(), self._turns.next_date())

    def _begin(self) -> None:
        if not self.has_seen_any:
            self.has_seen_any = True
            self._cluster.watch(self._timetable)
            self._cluster.watch(self._turns.patient_timetable)

    def _plan(self, gang: Gang, queue: Queue) -> Plan | None:
        def rank(node: Node) -> tuple[bool, tuple[bool, float]]:
            is_kept = self.kept.kept_for(node) not in (None, gang.oldest)
            return is_kept, self._rank(gang.oldest, node)

        def room_on(node: Node) -> Amounts | None:
            single = self.single_claimant(node)
            if single and single.priority >= gang.priority:
                return None
            if any(self._turns.keep_out(role.jobs[0], node) for role in gang.roles):
                return None
            return None if self._cluster.outranked(queue, node) else node.free

        return self._cluster.gang_room.plan(gang, rank, room_on)

    def _may_start(self, gang: Gang, plan: Plan) -> bool:
        """Say whether a gang that fits may start, though room is kept for another.

        It is not held while lower priorities would take its room, and be evicted for it.
        """
        kept = self.kept.reservation
        if (kept and kept.gang is gang) or self._turns.has_claimed(gang):
            return True
        lower = (queue for queue in self._cluster.queues if queue.priority < gang.priority)
        if any(self._could_take(queue, plan) for queue in lower):
            return True
        return self.kept.admits(plan, gang.priority, partial(self._worth_of, gang))

    def _could_take(self, queue: Queue, plan: Plan) -> bool:
        cluster = self._cluster
        if any(map(cluster.gang_room.may_hold, cluster.gangs.of_priority(queue.priority))):
            return True
        return any(queue.oldest(node, node.free) for node in plan.values())

    def _worth_of(self, gang: Gang) -> float:
        scale, roles = self._cluster.largest, gang.roles
        size = sum(size_of(role.request, scale) * len(role.jobs) for role in roles)
        main = max(roles, key=lambda role: len(role.jobs))
        return self._worth.in_the_pool(main.jobs[0], size * gang.minimum / len(gang.members))
