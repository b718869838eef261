"""Find the first point at which a gang fits, as the nodes gain room step by step.

The steps may be departures in the order of time, or evictions in the order of cost.
"""

from bisect import bisect_left
from collections.abc import Iterable, Iterator
from itertools import islice

from policies.core.amounts import Amounts
from policies.core.groups.gang import Gang, Plan, Role
from policies.core.groups.packing import pack
from policies.core.model import Node
from policies.core.ties import HasLeft

Gain = tuple[Node, Amounts]  # From this step on, the node has this much room.


def pack_soonest(gang: Gang, gains: Iterable[Gain], has_left: HasLeft) -> Plan | None:
    """Plan the gang on as few of the gains as it needs. Later ones are not even read."""
    rest = iter(gains)
    read = until_there_are_places(gang, rest)
    if not read:
        return None

    def plan_on(count: int) -> Plan | None:
        rooms: dict[Node, Amounts] = {}
        for node, room in read[:count]:
            rooms.pop(node, None)  # The room that comes first is filled first.
            rooms[node] = room
        return pack(gang, rooms, has_left)

    too_few, stride = len(read) - 1, 1
    while (plan := plan_on(len(read))) is None:
        too_few = len(read)
        read += islice(rest, stride)
        if len(read) == too_few:
            return None
        stride *= 4
    fewest = bisect_left(range(len(read)), True, too_few + 1, key=lambda n: bool(plan_on(n)))
    return plan if fewest == len(read) else plan_on(fewest)


def until_there_are_places(gang: Gang, gains: Iterator[Gain]) -> list[Gain]:
    """Read gains until the minimum has places, counting each role alone. Else return none."""
    read: list[Gain] = []
    counted: dict[tuple[Role, Node], int] = {}
    places = dict.fromkeys(gang.roles, 0)
    for node, room in gains:
        read.append((node, room))
        for role in gang.roles:
            here = role.places_in(room) if role.allows(node) else 0
            places[role] += here - counted.get((role, node), 0)
            counted[role, node] = here
        if sum(min(count, len(role.jobs)) for role, count in places.items()) >= gang.minimum:
            return read
    return []
