"""These functions find a node for each member of a group, in given room. They place nothing.

Equal members are simply counted. Unequal ones are a bin-packing problem, so we go from quick ways
to thorough ones: first fit in a few orders, a table that is exact for a few roles, a search of a
small gang, and kube-scheduler's own way. The work is bounded, so a miss is not always a proof.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence

from policies.core.amounts import Amounts, fits, least, minus
from policies.core.groups.bound import most_members
from policies.core.groups.clans import pack_clans
from policies.core.groups.draft import Draft, PackingResult, Rooms, stranded, ties_by_job
from policies.core.groups.gang import FEW_ROLES, Gang, Plan, Role, hardest_first, roles_of
from policies.core.groups.search import one_by_one, search
from policies.core.groups.tabulate import tabulate
from policies.core.model import Node
from policies.core.ties import HasLeft, nobody


def pack(gang: Gang, rooms: Rooms, has_left: HasLeft = nobody) -> Plan | None:
    """Plan the gang's minimum, if possible its oldest members on the first nodes of `rooms`.

    A pod that `has_left` neither draws members to it nor keeps them away.
    """
    roles = gang.tied_roles(has_left)
    if gang.neighbours is None:
        plan = _fill(hardest_first(roles_of(gang.first), rooms), rooms, gang.minimum)
        if len(roles) == 1:
            return plan
    elif most_members(roles, rooms) < gang.minimum:
        return None
    else:
        plan = pack_clans(gang, roles, rooms, is_thorough=False)
    return plan or pack_anyhow(gang, roles, rooms).plan


def pack_anyhow(gang: Gang, roles: Sequence[Role], rooms: Rooms) -> PackingResult:
    """Plan it whatever the order of `rooms`, so that what fits empty nodes once always will."""
    smallest = least(*(role.request for role in roles))
    usable = (node for node, room in rooms.items() if fits(smallest, room))
    rooms = {node: rooms[node] for node in sorted(usable, key=lambda node: node.name)}
    roles, minimum, heads = hardest_first(roles, rooms), gang.minimum, set(gang.heads)

    def is_sound(plan: Plan | None) -> bool:
        return plan is not None and heads.issubset(plan) and not stranded(plan, ties_by_job(roles))

    first_fits = () if gang.neighbours else _first_fits(gang, roles, rooms)
    if plan := next(filter(is_sound, first_fits), None):
        return PackingResult(plan)
    if most_members(roles, rooms) < minimum:
        return PackingResult(is_impossible=True)
    if gang.neighbours and (plan := pack_clans(gang, roles, rooms, is_thorough=True)):
        return PackingResult(plan)
    tabulated = tabulate(roles, Draft(rooms), rooms, minimum, heads)
    if tabulated.is_impossible:
        return tabulated
    followers_last = sorted(roles, key=lambda role: bool(role.ties and role.ties.near))
    searched = search(followers_last, rooms, minimum, heads)
    if searched.plan or searched.is_impossible:
        return searched
    if is_sound(tabulated.plan):
        return tabulated
    return PackingResult(next(filter(is_sound, one_by_one(roles, rooms, minimum, heads)), None))


def first_fit(
    roles: Sequence[Role], nodes: Iterable[Node], room_of: Callable[[Node], Amounts], minimum: int
) -> Plan | None:
    """Place a minimum of the members, role by role. It asks for a node's room only if it must."""
    plan: Plan = {}
    left: dict[Node, Amounts | None] = dict.fromkeys(nodes)
    to_spare = sum(len(role.jobs) for role in roles) - minimum
    smallest = least(*(role.request for role in roles))
    for role in roles:
        unplaced, full = role.jobs[: minimum - len(plan)][::-1], []
        for node, room in left.items():
            if not unplaced:
                break
            if not role.allows(node):
                continue
            room = left[node] = room or room_of(node)
            if not fits(role.request, room):
                continue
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


def _first_fits(gang: Gang, roles: Sequence[Role], rooms: Rooms) -> Iterator[Plan | None]:
    yield _fill(roles, rooms, gang.minimum)
    if 1 < len(roles) <= FEW_ROLES:
        yield _fill(roles, _least_wanted_first(roles, rooms), gang.minimum)
    if len(roles) > 1 and len(gang.members) > gang.minimum:
        yield _fill(roles[::-1], rooms, gang.minimum)  # It is the hardest that may be left out.


def _least_wanted_first(roles: Sequence[Role], rooms: Rooms) -> Rooms:
    """Order the nodes so that an early role leaves alone those that the later ones need."""

    def wanted(node: Node) -> tuple[int, Amounts]:
        room = rooms[node]
        return sum(role.allows(node) and fits(role.request, room) for role in roles), room

    return {node: rooms[node] for node in sorted(rooms, key=wanted)}
