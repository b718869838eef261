"""Starts gangs for the policies that know nothing of them, and bounds the holds of those that do.

To the first kind, a gang has its place in line by age: it may take the room that the policy has
just given to younger jobs, if it then fits whole.
"""

from collections.abc import Callable, Sequence

from policies.core.amounts import Amounts, plus
from policies.core.cluster import Cluster
from policies.core.groups.gang import Gang, Plan
from policies.core.model import Job, Node
from policies.core.policy import Policy
from policies.core.queue import Queue
from policies.core.rules.any_room import AnyRoom

Patience = Callable[[], int | None]  # For how long a gang that fits may be held. None: any time.


class GangStarter:
    def __init__(
        self, cluster: Cluster, policy: Policy, any_room: AnyRoom, patience: Patience
    ) -> None:
        self._cluster = cluster
        self._policy = policy
        self._any_room = any_room
        self._patience = patience
        self._fits_since: dict[Gang, int] = {}

    def schedule(self, queue: Queue) -> None:
        """In place of the policy's own `schedule`, while any gang waits."""
        cluster, policy = self._cluster, self._policy
        for gang in filter(self._goes_first, self._hopeful(queue)):
            if plan := self._plan(gang, queue, spares_claimed=not self._is_due(gang)):
                cluster.place_gang(gang, plan)
        hopeful = [] if policy.starts_gangs else self._hopeful(queue)
        first = len(cluster.placed)
        self._ask_the_policy(queue)
        for gang in hopeful:
            younger = [job for job in cluster.placed[first:] if job.order > gang.oldest.order]
            if plan := self._plan(gang, queue, younger):
                cluster.take_back(younger)
                cluster.place_gang(gang, plan)
                if younger:
                    self._ask_the_policy(queue)

    def end_decision(self) -> int | None:
        """Returns when a waiting gang may next fall due."""
        cluster, since, patience = self._cluster, self._fits_since, self._patience()
        dates = [gang.due_at for gang in cluster.gangs if gang.due_at is not None]
        self._fits_since = {}
        if patience is not None and self._policy.starts_gangs:
            held = filter(cluster.gang_room.may_hold, cluster.gangs)
            self._fits_since = {gang: since.get(gang, cluster.now) for gang in held}
            dates += (time + patience for time in self._fits_since.values())
        return min((date for date in dates if date > cluster.now), default=None)

    def _ask_the_policy(self, queue: Queue) -> None:
        has_gangs = self._policy.starts_gangs and self._cluster.gangs.of_priority(queue.priority)
        if queue.shapes or has_gangs:
            self._policy.schedule(queue)

    def _hopeful(self, queue: Queue) -> list[Gang]:
        gangs = self._cluster.gangs.of_priority(queue.priority)
        return list(filter(self._cluster.gang_room.may_hold, gangs))

    def _goes_first(self, gang: Gang) -> bool:
        """As a single job would: it has been held for long enough, or a running job awaits it."""
        return self._is_due(gang) or self._cluster.groups.is_partly_running(gang.oldest)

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

        return cluster.gang_room.plan(
            gang, lambda node: any_room.rank(member, node), room_on, without_them
        )
