"""This rule withholds from lower priorities the room that a waiting gang or a held group needs.

Such jobs are in no queue, so a policy cannot see that they outrank those it has. It would delay
them, and Kubernetes might then evict for them. So while a lower priority has its turn, their room
is taken out of `node.free`, and no policy need know.

Say that a gang needs 40Gi on each of two nodes, which have 48Gi and 16Gi free. A lower priority
sees 8Gi and nothing. The room of a gang's victims, and of the nodes that it asked for, is withheld
from the gang's own priority too.
"""

from collections.abc import Iterable, Iterator
from itertools import takewhile

from policies.core.amounts import SECOND, Amounts, at_least_zero, fits, minus
from policies.core.cluster import Cluster
from policies.core.groups.draft import shut_by
from policies.core.groups.gang import Gang, Plan
from policies.core.model import Job, Node
from policies.core.queue import Queue
from policies.core.rules.deadlock import GroupStarter
from policies.core.rules.needed_room import Need, NeededRoom, needs_of
from policies.core.rules.rule import Rule


class Withholding(Rule):
    def __init__(
        self, cluster: Cluster, group_starter: GroupStarter, needed_room: NeededRoom
    ) -> None:
        self._cluster, self._group_starter, self._needed_room = cluster, group_starter, needed_room
        self.promises: dict[str, Plan] = {}  # Pods are being evicted for the gangs of these keys.
        self.on_new_nodes: dict[str, Plan] = {}  # These gangs await the rest of their nodes.
        self.for_devices: list[Need] = []  # These new nodes have yet to list what a job asked for.
        self._latest: dict[Need, None] = {}  # These have been withheld in this round,
        self._earlier: dict[Need, None] = {}  # and these in the round before.
        self._released: list[Node] = []

    def begin_round(self) -> bool:
        """Say whether there may be anything to withhold."""
        cluster = self._cluster
        has_needs = cluster.gangs or self._group_starter.holds or self.for_devices
        if not (has_needs or self._earlier or self._released):
            return False
        for node in self._released:
            if cluster.nodes.get(node.name) is node:
                cluster.reopen(node)
        self._latest, self._released = {}, []
        self._needed_room.begin_round()
        return True

    def prepare_for(self, queue: Queue) -> None:
        """Leave in `node.free` only the room that this priority may use."""
        cluster = self._cluster
        if not (queue.shapes or cluster.gangs.of_priority(queue.priority)):
            return
        cluster.withhold_nothing()
        needs = self.needs_above(queue.priority)
        for gang, plan in self._promised():
            if gang.priority == queue.priority:
                needs = self._start_if_free(gang, plan, queue, needs)
        outranking = {
            node: cluster.priorities.first_above(queue.priority, node, node.free)
            for node in (need.node for need in needs)
        }
        self._withhold(needs)
        # The policy can no longer see that a job which it holds fits there, and outranks these.
        hidden = [
            Need(node, node.capacity, shape.oldest, shape.oldest.priority)
            for node, shape in outranking.items()
            if shape and not cluster.outranked(queue, node)
        ]
        self._withhold(hidden)
        self._latest |= dict.fromkeys([*needs, *hidden])

    def resume(self) -> None:
        """Withhold all of this round's needs again, from the rules that serve every priority."""
        self._withhold(self._latest)

    def follow_up(self) -> bool:
        """Have the policy choose again if room that was withheld no longer is.

        `--max-hold` comes next, and may have all but the room that is needed soon.
        """
        if self._latest:
            self._cluster.withhold_nothing()
            soon = {*self._of_promises(), *self._group_starter.needs()}
            self._withhold(need for need in self._latest if need in soon)
        if self._earlier or self._latest:
            self._released = [need.node for need in self._earlier if need not in self._latest]
            self._earlier = self._latest
        return bool(self._released)

    def end_decision(self) -> int | None:
        """Return when to look again, since a gang may lose its prospects with no event."""
        if not self._earlier:
            return None
        now = self._cluster.now
        return now + max(SECOND, (now - max(need.job.arrival for need in self._earlier)) // 10)

    # These answer the extender too.

    def needs_above(self, priority: int) -> list[Need]:
        """Return what is needed of the nodes by jobs that this priority must make way for."""
        nodes = self._cluster.nodes
        needs = [*self._of_promises(), *self._group_starter.needs()]
        needs += self._needed_room.above(priority, but=self.promises)
        return [n for n in needs if n.above > priority and nodes.get(n.node.name) is n.node]

    def in_the_way_of(self, job: Job) -> dict[Node, Job]:
        """Return the nodes on which the job would take needed room, and a job that needs each."""
        left: dict[Node, Amounts] = {}
        closed: dict[Node, Job] = {}
        needs = self.needs_above(job.priority)
        for need in needs:
            node = need.node
            left[node] = minus(left.get(node, node.free), need.amounts)
            if not fits(job.request, at_least_zero(left[node])):
                closed.setdefault(node, need.job)
        return self.clashes_of(job, needs) | closed

    def clashes_of(self, job: Job, needs: Iterable[Need]) -> dict[Node, Job]:
        """Return the nodes on which the job would shut a gang out by its ties, and a member."""
        places = self._places_in(need for need in needs if need.job.group != job.group)
        nodes = shut_by(places, (job.name,), self._cluster.nodes.values())
        return {node: next(iter(places)) for node in nodes}

    def kept_for(self) -> dict[Node, Job]:
        """Return the nodes of which the last decision withheld room, and for whom."""
        needs = reversed([*self._of_promises(), *self._earlier])
        return {need.node: need.job for need in needs}

    def _promised(self) -> list[tuple[Gang, Plan]]:
        of_group = self._cluster.gangs.of_group
        return [(gang, plan) for key, plan in self._plans().items() if (gang := of_group(key))]

    def _plans(self) -> dict[str, Plan]:
        """Return the room of victims first, and then the new nodes of the other gangs."""
        promises = self.promises
        return promises | {key: p for key, p in self.on_new_nodes.items() if key not in promises}

    def _of_promises(self) -> Iterator[Need]:
        yield from self.for_devices
        for gang, plan in self._promised():
            yield from needs_of(gang, plan, gang.priority + 1)

    def _withhold(self, needs: Iterable[Need]) -> None:
        for need in needs:
            self._cluster.withhold(need.node, need.amounts)
            if need.tied:
                self._cluster.gang_room.withheld.update(self._places_in([need]))

    def _places_in(self, needs: Iterable[Need]) -> Plan:
        waits = self._cluster.gangs.holds
        return {job: need.node for need in needs for job in need.tied if waits(job)}

    def _start_if_free(
        self, gang: Gang, promised: Plan, queue: Queue, needs: list[Need]
    ) -> list[Need]:
        """Start a gang in the room that it was promised, or else in any. Return the needs left."""
        cluster = self._cluster
        others = [need for need in needs if need.job is not gang.oldest]
        # A later promise to an equal has counted on this one, and must not delay it.
        earlier = {*takewhile(lambda key: key != gang.key, self._plans())}
        self._withhold(
            n for n in others if n.job.priority > gang.priority or n.job.group in earlier
        )

        def room_on(node: Node) -> Amounts | None:
            return None if cluster.outranked(queue, node) else node.free

        its_own = {*promised.values()}
        plan = cluster.gang_room.plan(gang, lambda node: node not in its_own, room_on)
        cluster.withhold_nothing()
        if plan:
            cluster.place_gang(gang, plan)
        return others if plan else needs
