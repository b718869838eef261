"""A new node goes to the jobs that asked for one. If another took it, a second would be bought.

A node is new until it has had a job. The largest jobs go first, since that is how an autoscaler
worked out how many nodes to buy.

A gang's nodes come one by one, so each is held for it. The rest may never come, if the pool is at
its limit. So the hold ends once no further node has come for the time that one takes.
"""

from collections import Counter
from typing import NamedTuple

from policies.core.amounts import SECOND, Amounts, earliest, fits, minus, size_of
from policies.core.cluster import Cluster
from policies.core.groups.gang import Gang, Plan
from policies.core.index.view import View
from policies.core.model import Node, Shape
from policies.core.queue import Queue
from policies.core.rules.any_room import AnyRoom
from policies.core.rules.needed_room import Need
from policies.core.rules.rule import Rule
from policies.core.scaling.asking import Asking
from policies.core.scaling.late_devices import LateDevices

NOTICING = 30 * SECOND  # An autoscaler may take so long to see that a gang still lacks a node.


class Delivery(NamedTuple):
    """New nodes have had room for so many of a gang's members, and are held until a date."""

    members: int
    until: int


class NewNodes(Rule, View[Node]):
    def __init__(self, cluster: Cluster, asking: Asking, any_room: AnyRoom) -> None:
        super().__init__()
        self._cluster, self._asking, self._any_room = cluster, asking, any_room
        self._known: set[Node] = set()
        self._new: dict[Node, None] = {}
        self._deliveries: dict[str, Delivery] = {}
        self._held: set[Node] = set()
        self._late = LateDevices(cluster, asking)
        self._has_decided = False  # Until then, nodes are found and do not join.
        cluster.watch(self)

    def begin_round(self) -> dict[str, Plan]:
        """Return the places that new nodes hold for the gangs that ask, by each gang's key."""
        self.refresh()
        gangs, now = self._asking.gangs(), self._cluster.now
        before, self._deliveries = self._deliveries, {}
        rooms = {node: node.free for node in self._new} if gangs else {}
        plans = {}
        for gang in gangs:
            plan, delivery = self._plan(gang, dict(rooms)), before.get(gang.key, Delivery(0, now))
            if len(plan) > delivery.members:
                delivery = Delivery(len(plan), now + self._asking.after + NOTICING)
            self._deliveries[gang.key] = delivery
            if plan and now < delivery.until:
                plans[gang.key] = plan
                for job, node in plan.items():
                    rooms[node] = minus(rooms[node], job.request)
        released, self._held = self._held, {n for plan in plans.values() for n in plan.values()}
        self.stale.update(dict.fromkeys(node for node in self._new if node in released))
        return plans

    def awaiting_devices(self) -> list[Need]:
        """Return the new nodes that are held until they list their devices."""
        return self._late.review(self._new)

    def with_room(self) -> list[Node]:
        """Return the new nodes that a job which asks may be about to get, the smallest first."""
        nodes = [node for node in self._cluster.freed if node in self._new]
        return sorted(nodes, key=lambda node: (self._share(node.capacity), node.name))

    def serve(self, queue: Queue) -> None:
        """Start the jobs of this priority that ask, before the policy sees the new nodes."""
        askers = self._asking.queued
        for node in self.with_room() if askers.may_have(queue.priority) else ():
            while job := askers.lowest(queue.priority, self._rank, node):
                self._any_room.start(job, node)

    def end_decision(self) -> int | None:
        self.refresh()
        now, self._has_decided = self._cluster.now, True
        dates = (each.until for each in self._deliveries.values() if each.until > now)
        return earliest(*dates, self._late.next_date())

    def _plan(self, gang: Gang, rooms: dict[Node, Amounts]) -> Plan:
        """Find places for as many members as fit. Those with ties may each need their own node."""
        plan: Plan = {}
        members = Counter[Node]()

        def rank(node: Node) -> tuple[int, float, str]:
            return members[node] if gang.neighbours else 0, self._share(rooms[node]), node.name

        for job in sorted(gang.first, key=lambda job: -self._share(job.request)) if rooms else ():
            fitting = (n for n, room in rooms.items() if fits(job.request, room) and n.allows(job))
            if node := min(fitting, key=rank, default=None):
                plan[job], rooms[node] = node, minus(rooms[node], job.request)
                members[node] += 1
        return plan

    def _rank(self, shape: Shape) -> float:
        return -self._share(shape.request)

    def _share(self, amounts: Amounts) -> float:
        return size_of(amounts, self._cluster.largest)

    def file(self, item: Node) -> None:
        if item not in self._known:
            self._known.add(item)
            self._new[item] = None
            if self._has_decided:
                self._late.note_joined(item)
        if self._late.has_just_listed_more(item):
            self._new[item] = None
        elif item.jobs and item not in self._held:
            self._new.pop(item, None)

    def unfile(self, item: Node) -> None:
        """A node stays known through its changes."""

    def drop(self, item: Node) -> None:
        super().drop(item)
        self._known.discard(item)
        self._late.note_gone(item)
        self._new.pop(item, None)
