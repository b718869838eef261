"""A group starts in part only if that leaves no groups waiting for one another's room.

This is the banker's check. It asks which groups could still start whole, if each keeps its room
until it has.
"""

from collections.abc import Callable, Collection, Container, Iterable, Iterator, Mapping
from functools import partial
from itertools import chain, count, groupby, islice
from typing import NamedTuple

from policies.core.amounts import Amounts, at_least_zero, earliest, minus
from policies.core.cluster import Cluster
from policies.core.groups.gang import Plan, Role
from policies.core.groups.group import Group
from policies.core.groups.packing import first_fit
from policies.core.model import Job, Node
from policies.core.rules.any_room import AnyRoom
from policies.core.rules.needed_room import Need
from policies.core.rules.rule import Patience

GROUPS = 16  # Only the first groups to run are looked at, so that the check takes a bounded time.
MEMBERS = 256  # A group with more waiting members than this is taken for an array.


class Completion(NamedTuple):
    """A completion says when a group could be whole, and where its waiting members would go."""

    needs_a_service_gone: bool
    step: int  # It comes once the groups of the earlier steps have ended.
    nodes: set[Node]

    def is_no_later_than(self, other: "Completion") -> bool:
        return (self.needs_a_service_gone, self.step) <= (other.needs_a_service_gone, other.step)


Completions = dict[Group, Completion]


class GroupHold(NamedTuple):
    """A group was held off these nodes. A lower priority that took them might be evicted for it."""

    nodes: dict[Node, None]
    above: int  # It was held for groups of at least this priority.
    since: int


class GroupStarter:
    """The starter starts a group's members, or keeps them from the policy for this decision."""

    def __init__(
        self,
        cluster: Cluster,
        any_room: AnyRoom,
        patience: Patience,
        is_overdue: Callable[[Job], bool],
    ) -> None:
        """`is_overdue` says whether a running job is well past its expected end."""
        self._cluster = cluster
        self._any_room = any_room
        self._patience = patience
        self._is_overdue = is_overdue
        self._aside: list[Job] = []
        self._refused_since: dict[Group, int] = {}
        self.holds: dict[Group, GroupHold] = {}  # Each lasts until the whole group has room.

    def start(self, group: Group, chosen: Mapping[Job, Node]) -> None:
        """Start each queued member that fits, where the policy has `chosen` if it still can."""
        before = self._completions(group)

        # 1. All the members may fit as they come.
        part = self._start_what_fits(group, chosen)
        if self._keep(part, only_if=not group.queued):
            return

        # 2. Members of several sizes may all fit if they are packed with care.
        if whole := self._plan_for_all(group):
            self._start_all(whole)
            return

        # 3. A part may start if it delays no other group, or has been refused for long enough.
        part = self._start_all(part)
        if self._keep(part, only_if=self._is_due(group) or self._is_no_worse(group, before)):
            return

        # 4. The group is refused, but may still use the nodes that no other group counts on.
        needed = {node for g, each in before.items() if g is not group for node in each.nodes}
        if harmless := self._start_what_fits(group, {}, but=needed):
            self._keep(harmless, only_if=self._is_no_worse(group, before))
        self._note_hold(group, part.values(), before)
        self._refused_since.setdefault(group, self._cluster.now)
        for job in list(group.queued):
            self._cluster.set_aside(job)
            self._aside.append(job)

    def blocking_nodes(self, job: Job, nodes: Iterable[Node]) -> set[Node]:
        """Return the nodes on which a member would keep another group from being whole.

        A member that preempts is never refused by `start`, so this is asked before it does.
        """
        group = self._cluster.groups.of(job)
        if group is None or len(group.queued) < 2 or group.independent or self._is_due(group):
            return set()
        if not self._cluster.groups.partly_running.keys() - {group}:
            return set()
        before = self._completions(group)
        before.pop(group, None)
        needed = {node for each in before.values() for node in each.nodes}
        return {
            node
            for node in needed.intersection(nodes)
            if before.keys() - self._completions(group, {job: node}).keys()
        }

    def put_back(self) -> None:
        """Queue the refused members again, so that the next decision tries them on every node."""
        if self.holds:
            self.holds = {g: each for g, each in self.holds.items() if g.queued or g.aside}
        if not (self._aside or self._refused_since):
            return
        groups = {self._cluster.groups.of(job) for job in self._aside}
        self._refused_since = {g: at for g, at in self._refused_since.items() if g in groups}
        for job in self._aside:
            self._cluster.requeue(job, decide=False)
            self._cluster.end_aside(job.name)
        self._aside.clear()

    def held_back(self) -> dict[Group, int | None]:
        """Return the groups that the last decision refused, and when each hold ends."""
        patience = self._patience()
        if patience is None:
            return dict.fromkeys(self._refused_since)
        return {group: since + patience for group, since in self._refused_since.items()}

    def needs(self) -> Iterator[Need]:
        """Yield the whole of each node that a group was held off, while the group still waits."""
        now, patience = self._cluster.now, self._patience()
        for group, hold in self.holds.items():
            aside = (job for job in self._aside if job.group == group.key)
            job = min(chain(group.queued, aside), key=lambda job: job.order, default=None)
            if job and (patience is None or now <= hold.since + patience):
                yield from (Need(node, node.capacity, job, hold.above) for node in hold.nodes)

    def next_deadline(self) -> int | None:
        return earliest(*self.held_back().values()) if self._refused_since else None

    # These start members.

    def _start_what_fits(
        self, group: Group, chosen: Mapping[Job, Node], but: Container[Node] = ()
    ) -> Plan:
        """Start the oldest first, as frameworks expect: a chief is made before its workers."""
        started, without_room = {}, set()
        for job in sorted(group.queued, key=lambda job: (-job.priority, job.order)):
            if job.shape is None or job.shape in without_room:
                continue
            node = chosen.get(job)
            if not (node and node.has_room_for(job)):
                node = self._any_room.best(job, spare_claimed=True, but=but)
            if node and self._any_room.start(job, node):
                started[job] = node
            else:
                without_room.add(job.shape)
        return started

    def _start_all(self, plan: Plan) -> Plan:
        return {job: node for job, node in plan.items() if self._any_room.start(job, node)}

    def _keep(self, trial: Plan, only_if: bool) -> bool:
        """End a trial start of members: it stands, or it is undone. Say whether it stands."""
        if not only_if:
            self._cluster.take_back(trial)
        return only_if

    def _note_hold(self, group: Group, nodes: Iterable[Node], rivals: Iterable[Group]) -> None:
        if group.queued:
            above = min(job.priority for each in (group, *rivals) for job in each.queued)
            old = self.holds.get(group) or GroupHold({}, above, self._cluster.now)
            self.holds[group] = GroupHold(old.nodes | dict.fromkeys(nodes), above, old.since)

    def _is_due(self, group: Group) -> bool:
        now, patience = self._cluster.now, self._patience()
        return patience is not None and now >= self._refused_since.get(group, now) + patience

    def _plan_for_all(self, group: Group) -> Plan | None:
        if len(group.queued) > MEMBERS or len({job.shape for job in group.queued}) == 1:
            return None
        member = next(iter(group.queued))

        def open_room(node: Node) -> Amounts:
            is_claimed = self._any_room.is_claimed_from(member, node)
            return (0,) * len(node.free) if is_claimed else node.free

        return self._pack(group.queued, open_room)

    # These make the banker's check, and place nothing.

    def _is_no_worse(self, group: Group, before: Completions) -> bool:
        after = self._completions(group)
        return all(g in after and after[g].is_no_later_than(each) for g, each in before.items())

    def _completions(self, also: Group, supposed: Mapping[Job, Node] = {}) -> Completions:
        """Return those of the partly running groups, and one more, that could start whole.

        A group that needs a replica's room is no lost cause, since a rollout may soon move that.
        The `supposed` members count as if they had started on their nodes.
        """
        rivals = (g for g in self._cluster.groups.partly_running if not _could_evict(also, g))
        groups = dict.fromkeys([*islice(rivals, GROUPS), also])
        left = [g for g in groups if len(g.queued) <= MEMBERS and not g.aside]
        complete: Completions = {}
        for services_go in False, True:
            room_of = partial(self._final_room, complete, services_go, supposed)
            for step in count():
                plans = {g: self._pack(g.queued.keys() - supposed.keys(), room_of) for g in left}
                found = {g: {*plan.values()} for g, plan in plans.items() if plan is not None}
                if not found:
                    break
                complete |= {g: Completion(services_go, step, nodes) for g, nodes in found.items()}
                left = [group for group in left if group not in complete]
        return complete

    def _final_room(
        self,
        complete: Collection[Group],
        services_go: bool,
        supposed: Mapping[Job, Node],
        node: Node,
    ) -> Amounts:
        """Return a node's room once the jobs have left that wait for no incomplete group."""
        room, groups = node.capacity, self._cluster.groups
        for job in node.jobs:
            waits = groups.may_be_waiting(job)
            leaves = groups.of(job) in complete if waits else not self._is_overdue(job)
            if (job.stays and not services_go) or not leaves:
                room = minus(room, job.request)
        for job, its_node in supposed.items():
            if its_node is node and groups.of(job) not in complete:
                room = minus(room, job.request)
        return at_least_zero(room)

    def _pack(self, jobs: Iterable[Job], room_of: Callable[[Node], Amounts]) -> Plan | None:
        """Find a node for every job, the largest first."""
        cluster, size = self._cluster, self._cluster.largest.dominant
        line = sorted(jobs, key=lambda j: (-j.priority, -size(j.request), j.request, j.order))
        alike = [list(each) for _, each in groupby(line, lambda job: job.shape)]
        if not all(cluster.could_hold(each[0]) for each in alike):
            return None
        roles = [Role(each[0].request, each[0].allowed_nodes, each) for each in alike]
        return first_fit(roles, cluster.nodes.values(), room_of, len(line)) if line else {}


def _could_evict(group: Group, other: Group) -> bool:
    """Say whether the group's members may preempt the other's, so that they cannot deadlock."""
    ours, theirs = (next(chain(g.queued, g.running), None) for g in (group, other))
    return bool(ours and theirs and ours.may_preempt and ours.priority > theirs.priority)
