"""A waiting gang's members are in no queue, so no policy can start one of them alone."""

from bisect import insort
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import takewhile
from operator import attrgetter

from policies.core.amounts import Amounts, how_many_fit
from policies.core.groups.group import Group
from policies.core.model import AllowedNodes, Job, Node
from policies.core.ties import HasLeft, Ties, nobody

Plan = dict[Job, Node]  # A plan has a node for each of the members that start together.
ORDER = attrgetter("order")
FEW_ROLES = 8  # With more roles, to count each role's places would take too long.


@dataclass(slots=True, eq=False)
class Role:
    """The members of a role, such as the workers, could take one another's places."""

    request: Amounts
    allowed_nodes: AllowedNodes
    jobs: list[Job] = field(default_factory=list)  # The oldest comes first.
    ties: Ties | None = None  # Only the `tied_roles` of a gang have them.

    @property
    def key(self) -> Hashable:
        return self.request, self.allowed_nodes, self.ties

    def allows(self, node: Node) -> bool:
        if self.allowed_nodes is not None and node.name not in self.allowed_nodes:
            return False
        return self.ties is None or self.ties.allow(node.name)

    def places_in(self, room: Amounts) -> int:
        """Return how many such members the room holds, leaving their ties aside."""
        return how_many_fit(self.request, room)


def roles_of(jobs: Iterable[Job]) -> list[Role]:
    roles: dict[Hashable, Role] = {}
    for job in sorted(jobs, key=ORDER):
        key = job.request, job.allowed_nodes, job.is_head
        if key not in roles:
            roles[key] = Role(job.request, job.allowed_nodes)
        roles[key].jobs.append(job)
    return list(roles.values())


def likeness(roles: Iterable[Role]) -> Hashable:
    """Gangs of one likeness fit the same room, whatever their labels are."""
    return tuple((role.key, len(role.jobs)) for role in roles)


def hardest_first(roles: Sequence[Role], rooms: Mapping[Node, Amounts]) -> Sequence[Role]:
    """Put first the roles with the fewest places for each member, or else the largest."""
    if len(roles) == 1:
        return roles
    roles = sorted(roles, key=lambda role: role.request, reverse=True)
    if len(roles) > FEW_ROLES:
        return roles

    def places_each(role: Role) -> float:
        places = (role.places_in(room) for node, room in rooms.items() if role.allows(node))
        return sum(places) / len(role.jobs)

    return sorted(roles, key=places_each)


class Gang:
    """A gang is the gathered members of a group, once there are enough.

    Any change of its members makes a new one, so a plan for a gang never goes stale unnoticed.
    """

    def __init__(self, members: Iterable[Job]) -> None:
        self.members = sorted(members, key=ORDER)
        self.oldest = self.members[0]
        self.key = self.oldest.group or ""
        self.minimum = max(job.min_count for job in self.members)
        self.roles = roles_of(self.members)
        self.first = sorted(self.members, key=_turn)[: self.minimum]  # These start, if they can.
        self.all_heads = self._find_heads() if self.minimum < len(self.members) else []
        self.heads = self.all_heads  # No plan leaves these out. `GangRoom` may settle for one.
        self.neighbours = next(filter(None, (job.neighbours for job in self.members)), None)
        self.names = tuple(job.name for job in self.members)
        # With any but the lowest, Kubernetes would evict a member for jobs that the gang passed.
        self.priority = min(job.priority for job in self.members)
        self.is_foreseen = all(job.is_foreseen for job in self.members)
        self.may_preempt = all(job.may_preempt for job in self.members)
        dates = (job.arrival + job.max_hold for job in self.members if job.max_hold is not None)
        self.due_at = min(dates, default=None)  # From then on, it takes the first room it fits.
        self.is_waiting = True

    @property
    def gathered_at(self) -> int:
        """Return when it had its minimum. Until then, it was not waiting for room."""
        return self.members[self.minimum - 1].arrival

    @cached_property
    def unlike(self) -> list[Job]:
        """Return the oldest member of each kind among the first."""
        return list({(job.kind, job.max_hold): job for job in reversed(self.first)}.values())

    def is_among_first(self, member: Job) -> bool:
        return _turn(member) <= _turn(self.first[-1])

    def tied_roles(self, has_left: HasLeft = nobody, still_draws: bool = False) -> list[Role]:
        """Return the roles, split by their ties. A pod that has left counts if it `still_draws`."""
        if self.neighbours is None:
            return self.roles
        ties = self.neighbours.ties_of(self.names, has_left, still_draws)
        split: dict[tuple[Role, Ties], Role] = {}
        for role in self.roles:
            for job in role.jobs:
                if (key := (role, ties[job.name])) not in split:
                    split[key] = Role(role.request, role.allowed_nodes, [], ties[job.name])
                split[key].jobs.append(job)
        return list(split.values())

    def around(self) -> Mapping[str, str]:
        """Return the node of each pod that draws its members, or keeps them away."""
        return self.neighbours.around(self.names) if self.neighbours else {}

    def anchors(self) -> set[str]:
        """Return the pods that members must be near, and that no member can stand in for."""
        if self.neighbours is None:
            return set()
        drawn = (r for r in self.tied_roles() if r.ties and r.ties.near and not r.ties.follows)
        return {name for role in drawn for name in self.neighbours.drawing(role.jobs[0].name)}

    def _find_heads(self) -> list[Job]:
        """Return the members without which the others may be of no use.

        If none is marked, they are those that are older than every worker, or else the oldest.
        The workers are the members of the most numerous role.
        """
        if marked := [job for job in self.first if job.is_head]:
            return marked
        workers = max(len(role.jobs) for role in self.roles)
        rare = {job for role in self.roles if len(role.jobs) < workers for job in role.jobs}
        return list(takewhile(rare.__contains__, self.first)) or [self.oldest]


def _turn(member: Job) -> tuple[bool, int]:
    return not member.is_head, member.order


class WaitingGangs:
    """The gangs wait here by priority and age. The cluster alone adds and removes members."""

    def __init__(self) -> None:
        self._gathering: dict[str, Group] = {}
        self._gangs: dict[str, Gang] = {}
        self._changed: dict[Group, None] = {}
        self._by_priority: dict[int, list[Gang]] = {}

    def __bool__(self) -> bool:
        """Say whether any group has gathered enough members."""
        return bool(self._gathering) and bool(self._current())

    def __iter__(self) -> Iterator[Gang]:
        return iter(self._current().values())

    def of_priority(self, priority: int) -> list[Gang]:
        """Return the gangs of one priority, oldest first."""
        self._current()
        return list(self._by_priority.get(priority, ()))

    def of_group(self, group: str) -> Gang | None:
        return self._current().get(group)

    def priorities(self) -> set[int]:
        return {job.priority for group in self._gathering.values() for job in group.gathered}

    def holds(self, job: Job) -> bool:
        return job.group in self._gathering and job in self._gathering[job.group].gathered

    def note_change(self, group: Group) -> None:
        """Dissolve the group's gang, since a member has come or gone."""
        self._changed[group] = None
        if group.gathered:
            self._gathering[group.key] = group
        else:
            del self._gathering[group.key]
        if gang := self._gangs.pop(group.key, None):
            gang.is_waiting = False
            self._by_priority[gang.priority].remove(gang)
            if not self._by_priority[gang.priority]:
                del self._by_priority[gang.priority]

    def _current(self) -> dict[str, Gang]:
        """Make gangs only when they are asked for, since members come and go by the hundred."""
        for group in self._changed:
            members = group.gathered
            if members and all(job.min_count <= len(members) for job in members):
                gang = self._gangs[group.key] = Gang(members)
                line = self._by_priority.setdefault(gang.priority, [])
                insort(line, gang, key=lambda each: each.oldest.order)
        self._changed.clear()
        return self._gangs
