"""This bounds the number of members that given room holds. A gang that needs more cannot fit."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

from policies.core.amounts import Amounts, fits
from policies.core.groups.draft import Rooms
from policies.core.groups.gang import FEW_ROLES, Role
from policies.core.model import Node


def most_members(roles: Sequence[Role], rooms: Rooms) -> int:
    """Return a number of members that no plan exceeds."""
    most = most_by_room(roles, rooms)
    for clan, keys in _clans(roles) if len(roles) <= FEW_ROLES else ():
        rest = [role for role in roles if role not in clan]
        members, best = sum(len(role.jobs) for role in clan), 0
        for nodes in domains(rooms, clan[0], keys):
            best = max(best, most_by_room(clan, {node: rooms[node] for node in nodes}))
            if best == members:
                break
        most = min(most, best + most_by_room(rest, rooms))
    return most


def most_by_room(roles: Sequence[Role], rooms: Rooms) -> int:
    """Return such a bound, leaving aside which members must be near one another."""
    if not (roles and rooms):
        return 0
    most = _most_by_totals(roles, rooms.values())
    if len(roles) <= FEW_ROLES:
        most = min(most, sum(_places([role], rooms) for role in roles))
        if len(roles) > 1 and _keys_that_part(roles):
            most = min(most, _places(roles, rooms))
    return most


def domains(nodes: Iterable[Node], role: Role, keys: Sequence[str]) -> Iterable[list[Node]]:
    """Group the nodes by their values of these keys, and keep their order."""
    assert role.ties
    value_of, groups = role.ties.value_of, defaultdict[object, list[Node]](list)
    for node in nodes:
        groups[tuple([value_of(node.name, key) for key in keys])].append(node)
    return groups.values()


def _most_by_totals(roles: Sequence[Role], rooms: Iterable[Amounts]) -> int:
    """Count as if all the room were on one node, for one resource at a time."""
    counts = []
    for resource, left in enumerate(map(sum, zip(*rooms, strict=True))):
        count = 0
        for wanted, members in sorted((role.request[resource], len(role.jobs)) for role in roles):
            fitting = min(members, left // wanted) if wanted else members
            count, left = count + fitting, left - fitting * wanted
        counts.append(count)
    return min(counts)


def _places(roles: Sequence[Role], rooms: Rooms) -> int:
    """Count each role's places as if it were alone, but one for a domain that holds only one."""
    members = sum(len(role.jobs) for role in roles)
    keys, ties = _keys_that_part(roles), roles[0].ties
    taken: set[tuple[str, str | None]] = set()
    counts = dict.fromkeys([None, *keys], 0)
    for node, room in rooms.items():
        places = 0
        for role in roles:
            if fits(role.request, room) and role.allows(node):
                places += role.places_in(room)
        if places:
            counts[None] += places
            for key in keys:
                value = ties.value_of(node.name, key) if ties else None
                counts[key] += places if value is None else (key, value) not in taken
                taken.add((key, value))
            if min(counts.values()) >= members:
                return members
    return min(counts.values())


def _keys_that_part(roles: Sequence[Role]) -> list[str]:
    """Return the keys by which every member of these roles keeps away from every other."""
    each = [role.ties for role in roles if role.ties]
    if len(each) < len(roles):
        return []
    return [
        key for key in each[0].away if all((b.breed, key) in a.bars for a in each for b in each)
    ]


def _clans(roles: Sequence[Role]) -> Iterator[tuple[list[Role], tuple[str, ...]]]:
    """Yield roles that must all share one domain, with its keys.

    They follow only one another, or only one member.
    """
    followers = defaultdict[tuple[tuple[str, ...], frozenset[int]], list[Role]](list)
    for role in roles:
        if role.ties and role.ties.near and not role.ties.hosts:
            followers[role.ties.near, role.ties.follows].append(role)
    for (keys, breeds), clan in followers.items():
        followed = [role for role in roles if role.ties and role.ties.breed in breeds]
        if all(role in clan for role in followed):
            yield clan, keys
        elif sum(len(role.jobs) for role in followed) == 1:
            yield [*clan, *followed], keys
