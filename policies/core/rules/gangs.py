"""This rule starts gangs for a policy that knows nothing of them, and bounds the holds of others.

Under the first kind of policy, a gang has its place in line by age. It may take the room that the
policy has just given to younger jobs, if it then fits whole.
"""

from collections.abc import Iterator, Sequence
from functools import partial

from policies.core.amounts import Amounts, plus
from policies.core.cluster import Cluster
from policies.core.groups.gang import Gang, Plan
from policies.core.model import Job, Node
from policies.core.policy import Policy
from policies.core.queue import Queue
from policies.core.rules.any_room import AnyRoom
from policies.core.rules.rule import Objection, Patience, Rule


class GangStarter(Rule):
    def __init__(
        self, cluster: Cluster, policy: Policy, any_room: AnyRoom, patience: Patience
    ) -> None:
        self._cluster = cluster
        self._policy = policy
        self._any_room = any_room
        self._patience = patience
        self._fits_since: dict[Gang, int] = {}
        # `go_first` notes these for `objections_for`, since the policy then uses up the room.
        self._in_line: list[Gang] = []
        self._placed_before = 0

    def go_first(self, queue: Queue) -> None:
        """Start the gangs that have been held for long enough, or that a running job awaits."""
        cluster = self._cluster
        for gang in self._hopeful(queue):
            is_due = self._is_due(gang)
            goes_first = is_due or cluster.groups.is_partly_running(gang.oldest)
            if goes_first and (plan := self._plan(gang, queue, spares_claimed=not is_due)):
                cluster.place_gang(gang, plan)
        self._in_line = [] if self._policy.starts_gangs else self._hopeful(queue)
        self._placed_before = len(cluster.placed)

    def objections_for(self, queue: Queue) -> Iterator[Objection]:
        for gang in self._in_line:
            chosen = self._cluster.placed[self._placed_before :]
            younger = [job for job in chosen if job.order > gang.oldest.order]
            if plan := self._plan(gang, queue, younger):
                yield Objection(younger, partial(self._start_instead_of, younger, gang, plan))

    def end_decision(self) -> int | None:
        """Return when a waiting gang may next fall due."""
        cluster = self._cluster
        if not cluster.gangs:
            return None
        since, patience = self._fits_since, self._patience()
        dates = [gang.due_at for gang in cluster.gangs if gang.due_at is not None]
        self._fits_since = {}
        if patience is not None and self._policy.starts_gangs:
            held = filter(cluster.gang_room.may_hold, cluster.gangs)
            self._fits_since = {gang: since.get(gang, cluster.now) for gang in held}
            dates += (time + patience for time in self._fits_since.values())
        return min((date for date in dates if date > cluster.now), default=None)

    def _start_instead_of(self, younger: Sequence[Job], gang: Gang, plan: Plan) -> bool:
        self._cluster.place_gang(gang, plan)
        return bool(younger)

    def _hopeful(self, queue: Queue) -> list[Gang]:
        """Return the gangs of this priority that may fit the free room, oldest first."""
        gangs = self._cluster.gangs.of_priority(queue.priority)
        return list(filter(self._cluster.gang_room.may_hold, gangs))

    def _is_due(self, gang: Gang) -> bool:
        now, patience = self._cluster.now, self._patience()
        if gang.due_at is not None and gang.due_at <= now:
            return True
        since = self._fits_since.get(gang)
        return since is not None and patience is not None and since + patience <= now

    def _plan(
        self, gang: Gang, queue: Queue, younger: Sequence[Job] = (), spares_claimed: bool = True
    ) -> Plan | None:
        cluster, any_room, member = self._cluster, self._any_room, gang.oldest
        without_them: dict[Node, Amounts] = {}
        for job in younger:
            assert job.node
            without_them[job.node] = plus(without_them.get(job.node, job.node.free), job.request)

        def room_on(node: Node) -> Amounts | None:
            is_claimed = spares_claimed and any_room.is_claimed_from(member, node)
            if is_claimed or cluster.outranked(queue, node):
                return None
            return without_them.get(node, node.free)

        has_left = {job.name for job in younger}.__contains__
        return cluster.gang_room.plan(
            gang, lambda node: any_room.rank(member, node), room_on, without_them, has_left
        )
