"""This models an autoscaler. docs/autoscaling.md states the model and its limits.

It looks every ten seconds, and packs the jobs that ask, largest first: onto the free room, onto the
nodes that are booting, and then onto new ones. It knows nothing of holds, so kept room looks free.
"""

from bisect import insort
from collections import Counter, deque
from collections.abc import Collection, Iterable, Iterator
from itertools import chain
from typing import NamedTuple

from policies.core.agenda import Agenda
from policies.core.amounts import SECOND, Amounts, earliest, fits, how_many_fit, scale_of
from policies.core.cluster import Cluster
from policies.core.groups.gang import Gang
from policies.core.index.amount_matrix import AmountMatrix
from policies.core.model import Family, Job, Node
from policies.core.options import Options
from policies.core.scaling.asking import Asking
from simulator.workload import Autoscale, Workload, nodes_for_sale

LOOK = 10 * SECOND  # Cluster Autoscaler looks so often.


class BoughtNode(NamedTuple):
    """A node is paid for from its order until its removal. Its name may then be used again."""

    name: str
    ordered: int
    ready: int
    removed: int


def scale_up_after_on(autoscale: Autoscale, options: Options) -> int:
    """Return the value with which our policies are simulated on this pool."""
    return autoscale.boot if options.scale_up_after is None else options.scale_up_after


class Autoscaler:
    """The engine calls `change_pool` before each decision, and `look` after it."""

    def __init__(
        self, workload: Workload, cluster: Cluster, asking: Asking | None, waiting: Collection[Job]
    ) -> None:
        """Without `asking`, all the `waiting` jobs ask."""
        assert workload.autoscale
        self._model, self._cluster = workload.autoscale, cluster
        self._asking, self._waiting = asking, waiting
        offered = nodes_for_sale(workload)
        self._for_sale = [_empty_node(name, workload.nodes[name], cluster) for name in offered]
        self._place_in_sale = {node.name: at for at, node in enumerate(self._for_sale)}
        self._scale = self._for_sale[0].scale if self._for_sale else cluster.largest
        self._ordered: dict[str, int] = {}  # These nodes are booting or running.
        self._booting = deque[Node]()
        self._last_used: dict[str, int] = {}  # Each node had its last job until then, or joined.
        self._vacated: list[Node] = []  # These may have become empty since the last decision.
        self._empty = Agenda[Node]()  # Each may go then.
        self._wanted_empty: dict[Node, None] = {}  # These stay only since a job that asks fits.
        self._next_look: int | None = None
        self._removed: list[BoughtNode] = []

    def next_time(self) -> int | None:
        ready = self._ready_at(self._booting[0].name) if self._booting else None
        return earliest(ready, self._empty.next_date(), self._next_look)

    def note_start(self, node: Node) -> None:
        self._empty.drop(node)
        self._wanted_empty.pop(node, None)

    def note_end(self, node: Node | None, end: int) -> None:
        if node and node.name in self._ordered:
            self._last_used[node.name] = end
            self._vacated.append(node)

    def change_pool(self) -> None:
        """Add the nodes that have booted, and remove those that have been empty for long enough."""
        cluster = self._cluster
        self._remove_unless_wanted(self._empty.due(cluster.now))
        while self._booting and self._ready_at(self._booting[0].name) <= cluster.now:
            booted = self._booting.popleft()
            self.note_end(cluster.set_node(booted.name, booted.capacity), cluster.now)

    def look(self) -> None:
        """Order nodes if it is time to look, and plan the next look that could find any news."""
        now = self._cluster.now
        for node in self._vacated:  # Even with no `idle`, a decision has had the node first.
            if not node.jobs:
                self._empty.add(node, self._last_used[node.name] + self._model.idle)
        self._vacated.clear()
        if not (self._waiting or self._wanted_empty):
            self._next_look = None
            return
        if now % LOOK and (self._next_look is None or now < self._next_look):
            self._next_look = _look_from(now)
            return
        date = None
        if self._asking:
            self._asking.review()
            date = self._asking.next_date()
        wanted, self._wanted_empty = self._wanted_empty, {}
        self._remove_unless_wanted(wanted)
        if self._may_sell():
            askers, youngest = self._askers(), now - self._model.delay
            self._order_for([job for job in askers if job.arrival <= youngest])
            self._order_for_stuck_gangs(youngest)
            unseen = (job.arrival + self._model.delay for job in askers if job.arrival > youngest)
            date = earliest(date, *unseen)
        self._next_look = None if date is None else _look_from(max(date, now + 1))

    def bought(self) -> tuple[BoughtNode, ...]:
        """Return all the nodes that were bought, once every job's end has been noted."""
        nodes = list(self._removed)
        for name, ordered in self._ordered.items():
            ready = self._ready_at(name)
            removed = max(self._cluster.now, self._last_used.get(name, ready) + self._model.idle)
            nodes.append(BoughtNode(name, ordered, ready, removed))
        return tuple(sorted(nodes, key=lambda node: (node.ordered, node.name)))

    def _ready_at(self, name: str) -> int:
        return self._ordered[name] + self._model.boot

    def _askers(self) -> Collection[Job]:
        return self._asking.all_jobs() if self._asking else self._waiting

    def _gangs(self) -> Iterable[Gang]:
        return self._asking.gangs() if self._asking else self._cluster.gangs

    def _may_sell(self) -> bool:
        """Say whether a waiting job may fit a node for sale. This does not walk a long queue."""
        cluster = self._cluster
        if len(self._waiting) > cluster.waiting:  # The members of gangs are in no queue.
            return bool(self._for_sale)
        return any(cluster.priorities.first(node, node.free) for node in self._for_sale)

    def _order_for(self, jobs: Collection[Job]) -> None:
        if not jobs:
            return
        rooms = {node: node.free for node in chain(self._cluster.nodes.values(), self._booting)}
        matrix = AmountMatrix[Node](len(self._cluster.resources))
        for node, room in rooms.items():
            matrix.add(node, room)

        def nodes_for(job: Job) -> Iterator[Node]:
            fitting = matrix.passing(job.request, len(rooms)) or ()
            yield from (n for n in fitting if fits(job.request, rooms[n]) and n.allows(job))
            while node := self._order([job]):
                rooms[node] = node.free
                matrix.add(node, node.free)
                yield node

        counts = Counter((job.request, job.allowed_nodes) for job in jobs)
        for job in sorted(_unlike(jobs), key=lambda job: -self._scale.dominant(job.request)):
            count = counts[job.request, job.allowed_nodes]
            for node in nodes_for(job):
                taken = min(count, how_many_fit(job.request, rooms[node]))
                each = zip(rooms[node], job.request, strict=True)
                rooms[node] = tuple(free - taken * wanted for free, wanted in each)
                matrix.update(node, rooms[node])
                if not (count := count - taken):
                    break

    def _order_for_stuck_gangs(self, youngest: int) -> None:
        """Order one more node for a gang that the pool could not hold even if it were empty.

        The packing may have given one member the only node that another can use.
        """
        for gang in self._gangs():
            if self._booting or not self._for_sale:
                return
            if gang.gathered_at <= youngest and not self._cluster.gang_room.could_ever_hold(gang):
                self._order(_unlike(gang.members))

    def _order(self, jobs: Collection[Job]) -> Node | None:
        """Order the first node for sale that could hold one of these jobs, if there is any."""
        for at, node in enumerate(self._for_sale):
            if any(map(node.could_hold, jobs)):
                self._ordered[node.name] = self._cluster.now
                self._booting.append(self._for_sale.pop(at))
                return node
        return None

    def _remove_unless_wanted(self, nodes: Collection[Node]) -> None:
        if not nodes:
            return
        cluster = self._cluster
        jobs = _unlike(chain(self._askers(), *(gang.members for gang in self._gangs())))
        for node in nodes:
            if any(map(node.could_hold, jobs)):
                self._wanted_empty[node] = None
                continue
            name = node.name
            cluster.remove_node(name)
            self._removed.append(
                BoughtNode(name, self._ordered[name], self._ready_at(name), cluster.now)
            )
            del self._ordered[name], self._last_used[name]
            insort(self._for_sale, node, key=lambda each: self._place_in_sale[each.name])


def _empty_node(name: str, capacity: Amounts, cluster: Cluster) -> Node:
    scale = scale_of(capacity, cluster.shared)
    return Node(name, capacity, capacity, scale, Family(scale, scale))


def _unlike(jobs: Iterable[Job]) -> Collection[Job]:
    """Return one job for all those that fit the same room."""
    return {(job.request, job.allowed_nodes): job for job in jobs}.values()


def _look_from(time: int) -> int:
    return time + -time % LOOK
