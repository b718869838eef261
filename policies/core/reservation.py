"""A reservation says where and when a waiting job or gang is expected to fit, by the timetable."""

from bisect import bisect_left, bisect_right
from collections import Counter
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, field
from heapq import merge
from itertools import chain, count, islice
from math import inf
from operator import itemgetter
from typing import NamedTuple

from policies.core.amounts import Amounts, least, minus
from policies.core.groups.gang import Gang, Plan, Role, likeness
from policies.core.groups.packing import pack
from policies.core.groups.soonest import on_the_fewest
from policies.core.model import Job, Node
from policies.core.policy_cluster import PolicyCluster
from policies.core.timetable import Timetable

PLACES = 20_000  # At most so many are looked up for a gang, beyond one for each member.
JOBS_AT_A_TIME = 2000  # One look works out the ends of only so many jobs, so that it is brief.
TIED_GANGS = 4  # Only a plan says when a gang with ties will fit, so a look makes only so many.
LEEWAY = 1 / 16  # Its search ends once it is within this share of all the room that it has read.
TRIES = 3  # A reservation is made up to so many times, until its nodes are as the timetable says.


@dataclass
class Reservation:
    job: Job  # For a gang, this is its oldest member.
    start: int  # It is expected to fit then.
    spare: dict[Node, Amounts]  # It will then leave this room on each of its nodes.
    gang: Gang | None = None
    members: Counter[Node] = field(default_factory=Counter)
    later: list[int] = field(default_factory=list)  # Further members would have places then.
    looks: int = 0  # For a gang with ties, it took so many looks at nodes to work out.

    @property
    def is_wanted(self) -> bool:
        return self.gang.is_waiting if self.gang else self.job.shape is not None

    @property
    def has_ties(self) -> bool:
        return self.gang is not None and self.gang.neighbours is not None

    @property
    def priority(self) -> int:
        return (self.gang or self.job).priority


class FutureRoom(NamedTuple):
    time: int
    node: Node
    room: Amounts


Event = FutureRoom | tuple[int]  # The second is just the time of a departure.


class Places(NamedTuple):
    """These are the places that one role will have, soonest first."""

    times: list[int]  # It has one entry for each place.
    future: list[FutureRoom]
    are_all: bool


class FuturePlaces:
    """This works out when gangs' members will have places. It lasts until a node changes."""

    def __init__(self, cluster: PolicyCluster, timetable: Timetable) -> None:
        self._cluster, self._timetable = cluster, timetable
        self._places: dict[Hashable, Places] = {}
        self._of_tied: dict[Gang, Reservation | None] = {}
        self._starts: dict[Hashable, int | None] = {}
        timetable.catch_up(JOBS_AT_A_TIME)

    def earliest(self, gang: Gang) -> int | None:
        """Return a time before which the gang cannot fit. Each role counts as if it were alone."""
        if not gang.is_foreseen:  # Room is kept only for jobs that can use it.
            return None
        if gang.neighbours:
            return self._earliest_with_ties(gang)
        each = (self._of(role, gang).times[: len(role.jobs)] for role in gang.roles)
        times = sorted(chain.from_iterable(each))
        if len(times) < gang.minimum:
            return None
        heads = (role for role in gang.roles if role.jobs[0] in gang.heads[:1])
        of_head = next((self._of(role, gang).times for role in heads), times)
        return max(times[gang.minimum - 1], of_head[0]) if of_head else None

    def reserve(self, gang: Gang) -> Reservation | None:
        for _ in range(TRIES):
            reservation = self._reserve(gang)
            if reservation is None:
                break
            # `all` will not do, since it would stop at the first node that needs new rows.
            if min(map(self._timetable.confirm, reservation.spare)):
                return reservation
            self._places.clear()
            self._of_tied.clear()
            self._timetable.catch_up(JOBS_AT_A_TIME)
        return None

    def _reserve(self, gang: Gang) -> Reservation | None:
        if gang.neighbours:
            is_possible = gang.is_foreseen and self._cluster.gang_room.could_ever_hold(gang)
            if is_possible and gang not in self._of_tied:
                self._of_tied[gang] = self._reserve_with_ties(gang)
            return self._of_tied.get(gang)
        if (earliest := self.earliest(gang)) is None:
            return None
        found = (self._of(role, gang).future for role in gang.roles)
        future = sorted(chain.from_iterable(found), key=lambda each: each.time)
        times = [each.time for each in future]
        at, step = bisect_left(times, earliest), 1
        while True:
            rooms = _rooms_after(future[: bisect_right(times, times[at])])
            if plan := pack(gang, rooms):
                return self._reservation(gang, times[at], plan, rooms)
            if times[at] == times[-1]:
                return None
            at, step = min(len(times) - 1, bisect_right(times, times[at]) + step - 1), 2 * step

    def _earliest_with_ties(self, gang: Gang) -> int | None:
        """Like gangs among the same pods would fit at the same time, so one stands for all."""
        if not self._cluster.gang_room.could_ever_hold(gang):
            return None
        key = likeness(gang.tied_roles()), gang.minimum, frozenset(gang.around())
        if key not in self._starts and len(self._starts) < TIED_GANGS:
            reservation = self._reserve(gang)
            self._starts[key] = reservation.start if reservation else None
        return self._starts.get(key)

    def _reserve_with_ties(self, gang: Gang) -> Reservation | None:
        """No count of places says when ties are met, so try ever more of the future, and bisect."""
        now, end_of = self._cluster.now, self._timetable.end_of
        ends = {name: end_of(name, node) for name, node in gang.around().items()}
        # A pod may leave no room of use, and yet open its whole zone.
        departures = sorted({(max(now, int(end)),) for end in ends.values() if end < inf})
        smallest = Role(least(*(role.request for role in gang.roles)), None)
        rooms_to_come = islice(self._rooms_for(smallest), PLACES + len(gang.members))
        events: Iterator[Event] = merge(rooms_to_come, departures, key=itemgetter(0))
        looks = 0

        def after(seen: Sequence[Event]) -> Reservation | None:
            nonlocal looks
            looks += len(seen)
            start = seen[-1][0]
            rooms = _rooms_after([each for each in seen if isinstance(each, FutureRoom)])
            plan = pack(gang, rooms, lambda name: ends.get(name, inf) <= start)
            return self._reservation(gang, start, plan, rooms) if plan else None

        strides = chain([gang.minimum], (gang.minimum * 2**power for power in count()))
        if found := on_the_fewest(after, events, strides, leeway=LEEWAY):
            found.looks = looks
        return found

    def _reservation(
        self, gang: Gang, start: int, plan: Plan, rooms: dict[Node, Amounts]
    ) -> Reservation:
        spare: dict[Node, Amounts] = {}
        for job, node in plan.items():
            spare[node] = minus(spare.get(node, rooms[node]), job.request)
        largest = max(gang.roles, key=lambda role: self._cluster.largest.dominant(role.request))
        times = [] if gang.neighbours else self._of(largest, gang).times  # Ties may rule these out.
        later = times[min(gang.minimum, len(largest.jobs)) :]
        return Reservation(gang.oldest, start, spare, gang, Counter(plan.values()), later)

    def _of(self, role: Role, gang: Gang) -> Places:
        """Return twice the places that the gang needs, since other roles and jobs take some."""
        wanted = min(2 * gang.minimum, len(role.jobs) + PLACES // len(gang.roles))
        places = self._places.get(role.key)
        if places is None or not (places.are_all or len(places.times) >= wanted):
            places = self._places[role.key] = self._look_up(role, wanted)
        return places

    def _rooms_for(self, role: Role) -> Iterator[FutureRoom]:
        now, nodes = self._cluster.now, self._cluster.gang_room.nodes_with_room(role)
        free = (FutureRoom(now, node, node.free) for node in nodes)
        rows = self._timetable.rows_with_room(role.request)
        later = (
            FutureRoom(max(now, t), node, room) for t, _, room, node in rows if role.allows(node)
        )
        return chain(free, later)

    def _look_up(self, role: Role, wanted: int) -> Places:
        times: list[int] = []
        future: list[FutureRoom] = []
        counted: dict[Node, int] = {}
        for each in self._rooms_for(role):
            if len(times) >= wanted:
                return Places(times, future, are_all=False)
            future.append(each)
            places = min(role.places_in(each.room), wanted)
            times += [each.time] * (places - counted.get(each.node, 0))
            counted[each.node] = max(places, counted.get(each.node, 0))
            if places == wanted:
                return Places(times, future, are_all=False)
        return Places(times, future, are_all=True)


def _rooms_after(future: list[FutureRoom]) -> dict[Node, Amounts]:
    """Put the latest first, so that room which is free now is kept only if it is needed."""
    rooms: dict[Node, Amounts] = {}
    for _, node, room in reversed(future):
        rooms.setdefault(node, room)
    return rooms
