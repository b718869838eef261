"""A reservation says where and when a waiting job or gang is expected to fit, by the timetable."""

from bisect import bisect_left, bisect_right
from collections import Counter
from collections.abc import Hashable
from dataclasses import dataclass, field
from itertools import chain
from typing import NamedTuple

from policies.core.amounts import Amounts, minus
from policies.core.groups.gang import Gang, Plan, Role
from policies.core.groups.packing import pack
from policies.core.model import Job, Node
from policies.core.policy_cluster import PolicyCluster
from policies.core.timetable import Timetable

PLACES = 20_000  # At most so many are looked up for a gang, beyond one for each member.
JOBS_AT_A_TIME = 2000  # One look works out the ends of only so many jobs, so that it is brief.
TRIES = 3  # A reservation is made up to so many times, until its nodes are as the timetable says.


@dataclass
class Reservation:
    job: Job  # For a gang, this is its oldest member.
    start: int  # It is expected to fit then.
    spare: dict[Node, Amounts]  # It will then leave this room on each of its nodes.
    gang: Gang | None = None
    members: Counter[Node] = field(default_factory=Counter)
    later: list[int] = field(default_factory=list)  # Further members would have places then.

    @property
    def is_wanted(self) -> bool:
        return self.gang.is_waiting if self.gang else self.job.shape is not None

    @property
    def priority(self) -> int:
        return (self.gang or self.job).priority


class FutureRoom(NamedTuple):
    time: int
    node: Node
    room: Amounts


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
        timetable.catch_up(JOBS_AT_A_TIME)

    def earliest(self, gang: Gang) -> int | None:
        """Return a time before which the gang cannot fit. Each role counts as if it were alone."""
        if not gang.is_foreseen:  # Room is kept only for jobs that can use it.
            return None
        each = (self._of(role, gang).times[: len(role.jobs)] for role in gang.roles)
        times = sorted(chain.from_iterable(each))
        return times[gang.minimum - 1] if len(times) >= gang.minimum else None

    def reserve(self, gang: Gang) -> Reservation | None:
        for _ in range(TRIES):
            reservation = self._reserve(gang)
            if reservation is None:
                break
            # `all` will not do, since it would stop at the first node that needs new rows.
            if min(map(self._timetable.confirm, reservation.spare)):
                return reservation
            self._places.clear()
            self._timetable.catch_up(JOBS_AT_A_TIME)
        return None

    def _reserve(self, gang: Gang) -> Reservation | None:
        if (earliest := self.earliest(gang)) is None:
            return None
        found = (self._of(role, gang).future for role in gang.roles)
        future = sorted(chain.from_iterable(found), key=lambda each: each.time)
        times = [each.time for each in future]
        at, step = bisect_left(times, earliest), 1
        while True:
            # The latest come first, so that room which is free now is kept only if it is needed.
            rooms: dict[Node, Amounts] = {}
            for _, node, room in reversed(future[: bisect_right(times, times[at])]):
                rooms.setdefault(node, room)
            if plan := pack(gang, rooms):
                return self._reservation(gang, times[at], plan, rooms)
            if times[at] == times[-1]:
                return None
            at, step = min(len(times) - 1, bisect_right(times, times[at]) + step - 1), 2 * step

    def _reservation(
        self, gang: Gang, start: int, plan: Plan, rooms: dict[Node, Amounts]
    ) -> Reservation:
        spare: dict[Node, Amounts] = {}
        for job, node in plan.items():
            spare[node] = minus(spare.get(node, rooms[node]), job.request)
        largest = max(gang.roles, key=lambda role: self._cluster.largest.dominant(role.request))
        later = self._of(largest, gang).times[min(gang.minimum, len(largest.jobs)) :]
        return Reservation(gang.oldest, start, spare, gang, Counter(plan.values()), later)

    def _of(self, role: Role, gang: Gang) -> Places:
        """Return twice the places that the gang needs, since other roles and jobs take some."""
        wanted = min(2 * gang.minimum, len(role.jobs) + PLACES // len(gang.roles))
        places = self._places.get(role.key)
        if places is None or not (places.are_all or len(places.times) >= wanted):
            places = self._places[role.key] = self._look_up(role, wanted)
        return places

    def _look_up(self, role: Role, wanted: int) -> Places:
        now, nodes = self._cluster.now, self._cluster.gang_room.nodes_with_room(role)
        free = (FutureRoom(now, node, node.free) for node in nodes)
        rows = self._timetable.rows_with_room(role.request)
        later = (
            FutureRoom(max(now, t), node, room) for t, _, room, node in rows if role.allows(node)
        )
        times: list[int] = []
        future: list[FutureRoom] = []
        counted: dict[Node, int] = {}
        for each in chain(free, later):
            if len(times) >= wanted:
                return Places(times, future, are_all=False)
            future.append(each)
            places = min(role.places_in(each.room), wanted)
            times += [each.time] * (places - counted.get(each.node, 0))
            counted[each.node] = max(places, counted.get(each.node, 0))
            if places == wanted:
                return Places(times, future, are_all=False)
        return Places(times, future, are_all=True)
