"""This finds the first point at which a gang fits, as the nodes gain room step by step.

The steps may be departures in the order of time, or evictions in the order of cost.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain, count, islice
from typing import TypeVar

from policies.core.amounts import Amounts
from policies.core.groups.gang import Gang, Plan, Role
from policies.core.groups.packing import pack
from policies.core.model import Node
from policies.core.ties import HasLeft

Gain = tuple[Node, Amounts]  # From this step on, the node has this much room.
T = TypeVar("T")
Found = TypeVar("Found")


def pack_soonest(gang: Gang, gains: Iterable[Gain], has_left: HasLeft) -> Plan | None:
    """Plan the gang on as few of the gains as it needs. Later ones are not even read."""
    rest = iter(gains)
    read = until_there_are_places(gang, rest)
    if not read:
        return None

    def plan_on(some: Sequence[Gain]) -> Plan | None:
        rooms: dict[Node, Amounts] = {}
        for node, room in some:
            rooms.pop(node, None)  # The room that comes first is filled first.
            rooms[node] = room
        return pack(gang, rooms, has_left)

    strides = chain([1], (4**power for power in count()))
    return on_the_fewest(plan_on, chain(read[-1:], rest), strides, too_few=read[:-1])


def on_the_fewest(
    attempt: Callable[[Sequence[T]], Found | None],
    steps: Iterator[T],
    strides: Iterable[int],
    too_few: Sequence[T] = (),
    leeway: float = 0,
) -> Found | None:
    """Return what an attempt finds on the fewest steps, which follow those that are `too_few`.

    It reads them stride by stride until the attempt succeeds, and then bisects the last stride.
    With some `leeway`, it stops once it is within that share of all that it has read.
    """
    read, found = list(too_few), None
    for stride in strides:
        fails_with = len(read)
        read += islice(steps, stride)
        if len(read) == fails_with:
            return None
        if found := attempt(read):
            break
    succeeds_with = len(read)
    while succeeds_with - fails_with > max(1, leeway * len(read)):
        middle = (fails_with + succeeds_with) // 2
        if sooner := attempt(read[:middle]):
            found, succeeds_with = sooner, middle
        else:
            fails_with = middle
    return found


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
        if sum(min(each, len(role.jobs)) for role, each in places.items()) >= gang.minimum:
            return read
    return []
