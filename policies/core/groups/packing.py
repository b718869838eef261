"""These functions find a node for each member of a group, in given room. They place nothing.

Equal members are simply counted. Unequal ones are a bin-packing problem, so we try a few orders,
and then, for a small gang, a bounded search.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence

from policies.core.amounts import Amounts, fits, least, minus
from policies.core.groups.gang import Gang, Plan, Role, roles_of
from policies.core.model import Job, Node

FEW_ROLES = 8  # With more roles, to count each role's places would take too long.
SMALL_GANG = 64  # We search for a gang of at most this many members,
STEPS = 4000  # and look at no more than this many nodes.

Rooms = Mapping[Node, Amounts]
HasLeft = Callable[[str], bool]  # It says by name whether to think of a pod as gone.


def nobody(name: str) -> bool:
    return False


def pack(gang: Gang, rooms: Rooms, has_left: HasLeft = nobody) -> Plan | None:
    """Plan the gang's minimum, if possible its oldest members on the first nodes of `rooms`.

    A pod that `has_left` neither draws members to it nor keeps them away.
    """
    plan = _fill(_hardest_first(roles_of(gang.first), rooms), rooms, gang.minimum)
    if plan is None and len(gang.roles) > 1:
        return pack_anyhow(gang, rooms)
    return plan


def pack_anyhow(gang: Gang, rooms: Rooms) -> Plan | None:
    """Plan it whatever the order of `rooms`, so that what fits empty nodes once always will."""
    rooms = {node: rooms[node] for node in sorted(rooms, key=lambda node: node.name)}
    roles = _hardest_first(gang.roles, rooms)
    plan = _fill(roles, rooms, gang.minimum)
    if plan is None and 1 < len(roles) <= FEW_ROLES:
        plan = _fill(roles, _least_wanted_first(roles, rooms), gang.minimum)
    if plan is None and len(roles) > 1 and len(gang.members) > gang.minimum:
        plan = _fill(roles[::-1], rooms, gang.minimum)  # It is the hardest that may be left out.
    if plan is None and len(roles) > 1 and len(gang.members) <= SMALL_GANG:
        plan = _Search(roles, rooms, gang.minimum).run()
    return plan


def first_fit(
    roles: Sequence[Role], nodes: Iterable[Node], room_of: Callable[[Node], Amounts], minimum: int
) -> Plan | None:
    """Place a minimum of the members, role by role. It asks for a node's room only if it must."""
    plan: Plan = {}
    left: dict[Node, Amounts | None] = dict.fromkeys(nodes)
    taken_apart = set[Node]()
    to_spare = sum(len(role.jobs) for role in roles) - minimum
    smallest = least(*(role.request for role in roles))
    for role in roles:
        unplaced, full = role.jobs[: minimum - len(plan)][::-1], []
        for node, room in left.items():
            if not unplaced:
                break
            if not role.allows(node) or (role.apart and node in taken_apart):
                continue
            room = left[node] = room or room_of(node)
            if not fits(role.request, room):
                continue
            if role.apart:
                taken_apart.add(node)
            for _ in range(min(len(unplaced), role.places_in(room))):
                plan[unplaced.pop()] = node
                room = left[node] = minus(room, role.request)
            if not fits(smallest, room):
                full.append(node)
        to_spare -= len(unplaced)
        if to_spare < 0:
            return None
        for node in full:
            del left[node]
    return plan if len(plan) == minimum else None


def _fill(roles: Sequence[Role], rooms: Rooms, minimum: int) -> Plan | None:
    return first_fit(roles, rooms, rooms.__getitem__, minimum)


def _hardest_first(roles: list[Role], rooms: Rooms) -> list[Role]:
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


def _least_wanted_first(roles: Sequence[Role], rooms: Rooms) -> Rooms:
    """Order the nodes so that an early role leaves alone those that the later ones need."""

    def wanted(node: Node) -> tuple[int, Amounts]:
        room = rooms[node]
        return sum(role.allows(node) and fits(role.request, room) for role in roles), room

    return {node: rooms[node] for node in sorted(rooms, key=wanted)}


class _Search:
    """The search goes depth first, a member at a time. It tries one of any like nodes."""

    def __init__(self, roles: Sequence[Role], rooms: Rooms, minimum: int) -> None:
        self._line = [(job, role) for role in roles for job in role.jobs]
        self._left, self._minimum = dict(rooms), minimum
        self._open_to = {node: tuple(role.allows(node) for role in roles) for node in rooms}
        self._plan: Plan = {}
        self._steps = STEPS

    def run(self) -> Plan | None:
        return self._plan if self._place_from(0) else None

    def _place_from(self, at: int) -> bool:
        if len(self._plan) == self._minimum:
            return True
        if len(self._plan) + len(self._line) - at < self._minimum or self._steps < 0:
            return False
        job, role = self._line[at]
        for node in self._choices(job, role):
            room = self._left[node]
            self._plan[job], self._left[node] = node, minus(room, job.request)
            if self._place_from(at + 1):
                return True
            del self._plan[job]
            self._left[node] = room
        return self._place_from(at + 1)

    def _choices(self, job: Job, role: Role) -> Iterator[Node]:
        taken_apart = {node for other, node in self._plan.items() if other.apart}
        tried = set()
        for node, room in self._left.items():
            self._steps -= 1
            is_open = role.allows(node) and not (job.apart and node in taken_apart)
            look = room, self._open_to[node], node in taken_apart
            if is_open and fits(job.request, room) and look not in tried:
                tried.add(look)
                yield node
