"""A new node goes to the jobs that asked for one. If another took it, a second would be bought.

A node is new until it has had a job. The largest jobs go first, since that is how an autoscaler
worked out how many nodes to buy. But a gang is packed before other jobs, so a mix of sizes may take
one node more than the autoscaler first counted.
"""

from policies.core.amounts import earliest, size_of
from policies.core.cluster import Cluster
from policies.core.groups.gang import Plan
from policies.core.index.view import View
from policies.core.model import Node, Shape
from policies.core.queue import Queue
from policies.core.rules.any_room import AnyRoom
from policies.core.rules.needed_room import Need
from policies.core.rules.rule import Rule
from policies.core.scaling.asking import Asking
from policies.core.scaling.deliveries import Deliveries
from policies.core.scaling.late_devices import LateDevices


class NewNodes(Rule, View[Node]):
    def __init__(self, cluster: Cluster, asking: Asking, any_room: AnyRoom) -> None:
        super().__init__()
        self._cluster, self._asking, self._any_room = cluster, asking, any_room
        self._known: set[Node] = set()
        self._new: dict[Node, int] = {}  # Each has been new since then.
        self._deliveries = Deliveries(cluster, asking)
        self._held: set[Node] = set()
        self._late = LateDevices(cluster, asking)
        self._has_decided = False  # Until then, nodes are found and do not join.
        cluster.watch(self)

    def begin_round(self) -> dict[str, Plan]:
        """Return the places that new nodes hold for the gangs that ask, by each gang's key."""
        self.refresh()
        plans = self._deliveries.review(self._new)
        released, self._held = self._held, {n for plan in plans.values() for n in plan.values()}
        self.stale.update(dict.fromkeys(node for node in self._new if node in released))
        return plans

    def awaiting_devices(self) -> list[Need]:
        """Return the new nodes that are held until they list their devices."""
        return self._late.review(self._new)

    def with_room(self) -> list[Node]:
        """Return the new nodes that a job which asks may be about to get, the smallest first."""
        nodes = [node for node in self._cluster.freed if node in self._new]
        largest = self._cluster.largest
        return sorted(nodes, key=lambda node: (size_of(node.capacity, largest), node.name))

    def serve(self, queue: Queue) -> None:
        """Start the jobs of this priority that ask, before the policy sees the new nodes."""
        askers = self._asking.queued
        for node in self.with_room() if askers.may_have(queue.priority) else ():
            while job := askers.lowest(queue.priority, self._rank, node):
                self._any_room.start(job, node)

    def end_decision(self) -> int | None:
        self.refresh()
        self._has_decided = True
        return earliest(self._deliveries.next_date, self._late.next_date())

    def _rank(self, shape: Shape) -> float:
        return -size_of(shape.request, self._cluster.largest)

    def file(self, item: Node) -> None:
        if item not in self._known:
            self._known.add(item)
            self._new[item] = self._cluster.now
            if self._has_decided:
                self._late.note_joined(item)
        if self._late.has_just_listed_more(item):
            self._new[item] = self._cluster.now
        elif item.jobs and item not in self._held:
            self._new.pop(item, None)

    def unfile(self, item: Node) -> None:
        """A node stays known through its changes."""

    def drop(self, item: Node) -> None:
        super().drop(item)
        self._known.discard(item)
        self._late.note_gone(item)
        self._new.pop(item, None)
