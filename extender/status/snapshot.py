"""A snapshot copies the cache, so that a reader does its sums outside the lock of `filter`."""

import time
from collections.abc import Callable, Sequence
from functools import cached_property
from operator import attrgetter
from typing import Any, NamedTuple, TypeVar

from msgspec import Struct

from extender.kube.objects.nodes import NodeInfo
from extender.kube.objects.pods import Pod
from extender.kube.objects.requests import Requests
from extender.scheduling.cache.cache import Cache
from extender.scheduling.cache.resources import allocatable_of, as_amounts, job_request
from extender.scheduling.contenders import Outlook
from extender.scheduling.extender import Extender
from policies.core.amounts import Amounts
from policies.core.model import AllowedNodes, Job
from policies.core.partition import Configuration

TURN = 0.001  # A long read holds the lock for this many seconds, then pauses as long.

T = TypeVar("T")
R = TypeVar("R")


# Rows are hidden from the garbage collector. So many of them would set off a full collection every
# few reads, which stops `filter` too.
class Room(Struct, frozen=True, gc=False):
    """This row describes a node. `capacity` is `allocatable` less the pods that others place."""

    name: str
    info: NodeInfo
    allocatable: Amounts
    capacity: Amounts
    free: Amounts

    @property
    def is_full(self) -> bool:
        """Return whether no pod could fit. Each needs a pod slot and some other resource."""
        return self.free[-1] <= 0 or not any(self.free[:-1])


class Waiter(Struct, frozen=True, gc=False):
    """This row describes a pod that has no room yet."""

    pod: Pod
    request: Amounts | None  # This is None if it has no size, or wants what no node lists.
    allowed_nodes: AllowedNodes  # These are known only while it is queued.
    arrival: int
    order: int
    job: Job | None  # This is the policy's live job, if any, so read it only under the lock.

    @property
    def queued(self) -> bool:
        return self.job is not None


class Snapshot:
    """A snapshot copies only columns under the lock, and builds its rows from them outside."""

    def __init__(self, cache: Cache, now: int) -> None:
        pool, cluster = cache.pool, cache.pool.cluster
        self.now = now
        self.settings = pool.settings
        self.resources = cluster.resources
        self.shared = cluster.shared
        self.outside = list(pool.outside.values())
        self.loose = pool.loose.copy()  # No one pod holds these allocated devices of a node.
        self.sizing = pool.policy.sizing  # `size` and `whole` read nothing that changes.
        self.why_ahead = pool.policy.why_ahead  # Nor does this.
        self.levels = pool.policy.virtual_levels()
        self.takes_any_room = pool.policy.takes_any_room
        self.reserved = sum(map(len, cache.reserved.values()))
        self.running = cluster.running - self.reserved
        self.favours = pool.policy.favours
        self._of_partly_running = [job for g in cluster.groups.partly_running for job in g.queued]
        held_back = pool.decider.group_starter.held_back().items()
        self.held_back = {job.name: until for group, until in held_back for job in group.queued}
        self.with_their_gangs = {  # These pods may not start until more of their gang can.
            uid
            for gang in cache.gangs.by_group.values()
            if not gang.group.is_open
            for uid, member in gang.members.items()
            if gang.governs(member.pending)
        }
        refused = filter(None, map(cache.pending.get, cache.journal.refusals))
        self.not_woken = {each.pod.uid for each in refused if each.waits_for_a_refused_wake}
        # A new pod may yet start at once, and a DaemonSet's pod can have no other scheduler.
        tried = cache.contenders.lines(lambda want: want.outlook is Outlook.TRIED)
        self.contenders = [line for line in tried if not line.oldest.pod.daemon]
        self.given_way_to = {way.to.pod.uid for way in cache.giving_way.values()}
        self._infos = pool.nodes.copy()
        self._nodes = _columns(cluster.nodes, "name", "capacity", "free")
        self._pending = _columns(cache.pending, "pod", "job", "node", "arrival", "order")

    @cached_property
    def needed(self) -> set[str]:
        """Return the UIDs of the pods that go first because their group is partly running."""
        return {job.name for job in self._of_partly_running}

    @property
    def asking(self) -> int:
        """Count the waiting pods that an autoscaler sees."""
        return sum(waiter.pod.wants_a_node for waiter in self.waiters)

    @cached_property
    def rooms(self) -> list[Room]:
        """Return the nodes in order of name."""
        rooms = []
        for name, capacity, free in sorted(zip(*self._nodes, strict=True)):
            info = self._infos[name]
            allocatable = allocatable_of(self.resources, info)
            rooms.append(Room(name, info, allocatable, capacity, free))
        return rooms

    @cached_property
    def waiters(self) -> list[Waiter]:
        """Return our pods that have no room yet, in the order in which we heard of them."""
        return [
            Waiter(pod, job.request, job.allowed_nodes, arrival, order, job)
            if job
            else Waiter(pod, self._request(pod), None, arrival, order, None)
            for pod, job, node, arrival, order in zip(*self._pending, strict=True)
            if not node
        ]

    @cached_property
    def assigned(self) -> dict[str, list[Pod]]:
        """Return, for each node, the pods that have room there and are not yet bound."""
        assigned: dict[str, list[Pod]] = {}
        for pod, _, node, _, _ in zip(*self._pending, strict=True):
            if node:
                assigned.setdefault(node, []).append(pod)
        return assigned

    def amounts(self, requests: Requests) -> Amounts:
        return as_amounts(self.resources, requests)

    def may_use_outside(self, pod: Pod, must_fit: bool = True) -> bool:
        """Say whether the pod may use a node outside the pool, and would fit it if it was empty."""
        wanted = pod.requests.items() if must_fit else ()
        return any(info.could_hold(wanted, pod.constraints) for info in self.outside)

    def _request(self, pod: Pod) -> Amounts | None:
        return job_request(self.resources, self.settings, pod)


class Plans(NamedTuple):
    """The plans say what the policy means to do with each node, by the node's name."""

    kept_for: dict[str, Pod]
    configurations: dict[str, Configuration]
    for_groups: dict[str, list[str]]  # This lists the nodes kept for each gang, even full ones.


def read_plans(extender: Extender, rooms: list[Room]) -> Plans:
    """Ask the live policy for its plans."""
    plans = Plans({}, {}, {})
    with extender.reading() as cache:
        withheld = cache.pool.decider.withholding.kept_for()

    def read(cache: Cache, room: Room) -> None:
        policy, cluster = cache.pool.policy, cache.pool.cluster
        if node := cluster.nodes.get(room.name):
            job = policy.kept_for(node) if not room.is_full or cluster.gangs else None
            job = withheld.get(node, job)
            if job and job.group and cluster.gangs.holds(job):
                plans.for_groups.setdefault(job.group, []).append(node.name)
            if job and not room.is_full and (pending := cache.pending.get(job.name)):
                plans.kept_for[node.name] = pending.pod
            if active := policy.configuration_of(node):
                plans.configurations[node.name] = active

    in_turns(extender, rooms, read)
    return plans


def in_turns(extender: Extender, items: Sequence[T], read: Callable[[Cache, T], R]) -> list[R]:
    """Read the live cache for each item. That may be slow, so the lock is taken in short turns."""
    results: list[R] = []
    while len(results) < len(items):
        if results:
            time.sleep(TURN)  # Python's locks are not fair: a waiter must be given time.
        with extender.reading() as cache:
            until = time.monotonic() + TURN
            for at in range(len(results), len(items)):
                results.append(read(cache, items[at]))
                if time.monotonic() > until:
                    break
    return results


def _columns(rows: dict[str, Any], *fields: str) -> list[list[Any]]:
    return [list(map(attrgetter(field), rows.values())) for field in fields]
