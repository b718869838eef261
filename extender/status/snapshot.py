"""Copies of the books, so that a reader does its sums outside the lock that `filter` needs."""

from __future__ import annotations

import time
from functools import cached_property
from operator import attrgetter
from typing import TYPE_CHECKING, Any, NamedTuple

from msgspec import Struct

from extender.books import Books
from extender.facts import Machine, Pod
from extender.pod_requests import Requests
from extender.tuples import allocatable_of, as_amounts, job_request
from policies.core.amounts import Amounts
from policies.core.model import Limit
from policies.core.options import MIN_LEVELS, Options
from policies.core.policy import Policy
from policies.virtual.configured import Configured
from policies.virtual.partition import Configuration

if TYPE_CHECKING:
    from extender.service import Extender

TURN = 0.001  # Seconds for which a walk over the nodes holds the lock, and then leaves it alone.


# Rows are hidden from the garbage collector. So many of them would set off a full collection every
# few reads, which stops `filter` too.
class Room(Struct, frozen=True, gc=False):
    """A node. Its `capacity` is what pods that the policy does not place leave of `allocatable`."""

    name: str
    machine: Machine
    allocatable: Amounts
    capacity: Amounts
    free: Amounts

    @property
    def is_full(self) -> bool:
        """Each of the policy's pods takes some memory and a pod slot."""
        return min(self.free[0], self.free[-1]) <= 0


class Waiter(Struct, frozen=True, gc=False):
    pod: Pod
    request: Amounts | None  # None if it has no size, or wants what no node lists.
    limit: Limit  # Known only while it is queued.
    arrival: int
    order: int
    queued: bool  # The policy has it.


class Snapshot:
    """Make it under the lock, where it only copies columns, and read its rows outside."""

    def __init__(self, books: Books, now: int) -> None:
        pool, cluster = books.pool, books.pool.cluster
        self.now = now
        self.settings = pool.settings
        self.resources = cluster.resources
        self.shared = cluster.shared
        self.outside = len(pool.outside)
        self.sizing = pool.policy.sizing  # `size` and `whole` read nothing that changes.
        self.levels = _levels(pool.policy)
        self.reserved = sum(map(len, books.assignments.reserved.values()))
        self.running = cluster.running - self.reserved
        self._machines = pool.machines.copy()
        self._nodes = _columns(cluster.nodes, "name", "capacity", "free")
        self._tickets = _columns(
            books.assignments.tickets, "pod", "job", "node", "arrival", "order"
        )

    @cached_property
    def rooms(self) -> list[Room]:
        """In order of name."""
        rooms = []
        for name, capacity, free in sorted(zip(*self._nodes, strict=True)):
            machine = self._machines[name]
            allocatable = allocatable_of(self.resources, machine)
            rooms.append(Room(name, machine, allocatable, capacity, free))
        return rooms

    @cached_property
    def waiters(self) -> list[Waiter]:
        """Our pods that have no room yet, in the order in which we heard of them."""
        return [
            Waiter(pod, job.request, job.limit, arrival, order, True)
            if job
            else Waiter(pod, self._request(pod), None, arrival, order, False)
            for pod, job, node, arrival, order in zip(*self._tickets, strict=True)
            if not node
        ]

    @cached_property
    def assigned(self) -> dict[str, list[Pod]]:
        """By node, the pods that have room there and are not yet bound."""
        assigned: dict[str, list[Pod]] = {}
        for pod, _, node, _, _ in zip(*self._tickets, strict=True):
            if node:
                assigned.setdefault(node, []).append(pod)
        return assigned

    def amounts(self, requests: Requests) -> Amounts:
        return as_amounts(self.resources, requests)

    def _request(self, pod: Pod) -> Amounts | None:
        return job_request(self.resources, self.settings, pod)


class Plans(NamedTuple):
    """What the policy means to do with each node, by name."""

    kept_for: dict[str, Pod]
    configurations: dict[str, Configuration]


def read_plans(extender: Extender, rooms: list[Room]) -> Plans:
    """Only the live policy can say, and it may be slow, so take turns at the lock."""
    plans, unread = Plans({}, {}), rooms[::-1]
    while unread:
        with extender.reading() as books:
            policy, nodes = books.pool.policy, books.pool.cluster.nodes
            configured = policy if isinstance(policy, Configured) else None
            until = time.monotonic() + TURN
            while unread:
                room = unread.pop()
                if node := nodes.get(room.name):
                    job = None if room.is_full else policy.kept_for(node)
                    if job and (ticket := books.assignments.tickets.get(job.name)):
                        plans.kept_for[node.name] = ticket.pod
                    if configured and (active := configured.active(node)):
                        plans.configurations[node.name] = active
                if time.monotonic() > until:
                    break
        if unread:
            time.sleep(TURN)  # Python's locks are not fair: a waiter must be given time.
    return plans


def _levels(policy: Policy) -> int:
    if isinstance(policy, Configured):
        return policy.levels
    return policy.options.levels or Options().levels or MIN_LEVELS


def _columns(rows: dict[str, Any], *fields: str) -> list[list[Any]]:
    return [list(map(attrgetter(field), rows.values())) for field in fields]
