"""This works out which room the waiting gangs need: that in which each should fit soonest.

A gang counts first on the free room, then on the ends that the timetable expects, and last on the
emptiest of the other nodes. One that would not fit even then needs nothing, and so blocks nobody.
"""

from collections import defaultdict
from collections.abc import Callable, Container, Iterator
from functools import cache, cached_property, reduce
from itertools import islice
from typing import NamedTuple

from policies.core.amounts import SECOND, Amounts, at_least_zero, fits, least, minus, most, plus
from policies.core.cluster import Cluster
from policies.core.groups.gang import Gang, Plan
from policies.core.groups.soonest import Gain, pack_soonest
from policies.core.model import Job, Node
from policies.core.reservation import JOBS_AT_A_TIME
from policies.core.rules.rule import Patience
from policies.core.timetable import Timetable

GANGS = 32  # Room is kept for so many gangs, by priority and age.
LOOKS_A_ROUND = 200  # Plans that took more looks at nodes and jobs stand for several rounds.


class Need(NamedTuple):
    """A waiting gang or a held group needs this much of a node."""

    node: Node
    amounts: Amounts
    job: Job  # This is one of its members.
    above: int  # Only jobs of at least this priority may use the room.
    tied: tuple[Job, ...] = ()  # These members would go there, and a pod may clash with them.


def needs_of(gang: Gang, plan: Plan, above: int) -> list[Need]:
    amounts: dict[Node, Amounts] = {}
    tied = defaultdict[Node, list[Job]](list)
    for job, node in plan.items():
        amounts[node] = plus(amounts[node], job.request) if node in amounts else job.request
        if job.neighbours:
            tied[node].append(job)
    return [Need(node, each, gang.oldest, above, (*tied[node],)) for node, each in amounts.items()]


class NeededRoom:
    def __init__(
        self, cluster: Cluster, patience: Patience, is_overdue: Callable[[Job], bool]
    ) -> None:
        """A gang counts on overdue jobs only until it has waited for as long as `patience`."""
        self._cluster, self._patience, self._is_overdue = cluster, patience, is_overdue
        self._needs: dict[Gang, list[Need]] = {}
        self._taken: dict[Node, Amounts] = {}  # This is the sum of those needs.
        self._in_the_end: dict[tuple[int, bool, bool], dict[Node, Amounts]] = {}
        self._emptiest: list[Node] = []
        self._looks = 0
        self._planned_at = 0

    def begin_round(self) -> None:
        """Forget the plans, unless they were costly and are still recent."""
        cluster = self._cluster
        self._looks -= LOOKS_A_ROUND
        is_old = cluster.now >= self._planned_at + max(SECOND, cluster.durations.mean // 20)
        if self._looks <= 0 or is_old or not all(gang.is_waiting for gang in self._needs):
            self._needs, self._taken, self._in_the_end, self._emptiest = {}, {}, {}, []
            self._looks, self._planned_at = 0, cluster.now

    def above(self, priority: int, but: Container[str]) -> Iterator[Need]:
        """Yield the needs of the gangs that outrank this priority, but for those of some keys."""
        cluster = self._cluster
        queues = (queue for queue in cluster.queues if queue.priority > priority)
        gangs = (gang for queue in queues for gang in cluster.gangs.of_priority(queue.priority))
        possible = filter(cluster.gang_room.could_ever_hold, gangs)
        for gang in islice((gang for gang in possible if gang.key not in but), GANGS):
            if gang not in self._needs:
                self._needs[gang] = self._plan(gang)
            yield from self._needs[gang]

    @cached_property
    def _timetable(self) -> Timetable:
        return self._cluster.watch(Timetable(self._cluster))

    def _plan(self, gang: Gang) -> list[Need]:
        patience = self._patience()
        is_hopeful = patience is None or self._cluster.now < gang.oldest.arrival + patience
        if not (gang.is_foreseen or is_hopeful):
            return []

        @cache
        def leaving() -> set[str]:
            running = (job for node in self._cluster.nodes.values() for job in node.jobs)
            names = {job.name for job in running if self._leaves(job, gang, is_hopeful)}
            return names - gang.anchors()

        plan = pack_soonest(gang, self._gains(gang, is_hopeful), lambda name: name in leaving())
        needs = needs_of(gang, plan or {}, gang.priority)
        for need in needs:
            before = self._taken.get(need.node)
            self._taken[need.node] = plus(before, need.amounts) if before else need.amounts
        return needs

    def _gains(self, gang: Gang, is_hopeful: bool) -> Iterator[Gain]:
        """Yield the room that is of use to the gang, less what earlier gangs need."""
        smallest = least(*(role.request for role in gang.roles))
        latest: dict[Node, Amounts] = {}
        for node, room in self._rooms_to_come(gang, smallest, is_hopeful):
            self._looks += 1
            if taken := self._taken.get(node):
                room = at_least_zero(minus(room, taken))
            if fits(smallest, room) and not (node in latest and fits(room, latest[node])):
                latest[node] = room
                yield node, room

    def _rooms_to_come(self, gang: Gang, smallest: Amounts, is_hopeful: bool) -> Iterator[Gain]:
        cluster = self._cluster
        for node in cluster.tightest.with_room(smallest, None):
            yield node, node.free
        if not self._needs:  # The first gang's look serves the others too.
            self._timetable.catch_up(JOBS_AT_A_TIME)
            self._looks += JOBS_AT_A_TIME * self._timetable.is_behind
        for _, _, room, node in self._timetable.rows_with_room(smallest):
            if all(self._leaves(job, gang, is_hopeful) or job.stays for job in node.jobs):
                yield node, room
        self._emptiest = self._emptiest or sorted(cluster.nodes.values(), key=_how_full)
        rooms = self._in_the_end.setdefault((gang.priority, gang.may_preempt, is_hopeful), {})
        for node in self._emptiest:
            if node not in rooms:
                self._looks += len(node.jobs)
                rooms[node] = self._room_in_the_end(node, gang, is_hopeful)
            yield node, rooms[node]

    def _room_in_the_end(self, node: Node, gang: Gang, is_hopeful: bool) -> Amounts:
        staying = (job.request for job in node.jobs if not self._leaves(job, gang, is_hopeful))
        return most(reduce(minus, staying, node.capacity), node.free)

    def _leaves(self, job: Job, gang: Gang, is_hopeful: bool) -> bool:
        """Say whether a job would leave although nothing of a lower priority started."""
        if job.priority < gang.priority:
            if gang.may_preempt:
                return True
            if self._cluster.groups.may_be_waiting(job):
                return False
        return not job.stays and (is_hopeful or not self._is_overdue(job))


def _how_full(node: Node) -> tuple[float, str]:
    return node.scale.dominant_share(minus(node.capacity, node.free)), node.name
