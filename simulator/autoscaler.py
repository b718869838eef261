"""This models an autoscaler. docs/autoscaling.md states the model and its limits.

It looks every ten seconds, and packs the jobs that ask, largest first: onto the free room, onto the
nodes that are booting, and then onto new ones. It knows nothing of holds, so kept room looks free.
"""

from collections import Counter, deque
from collections.abc import Collection, Iterable
from typing import NamedTuple

from policies.core.agenda import Agenda
from policies.core.amounts import SECOND, Amounts, earliest, fits, how_many_fit, scale_of
from policies.core.cluster import Cluster
from policies.core.model import AllowedNodes, Job, Node
from policies.core.scaling.asking import Asking
from simulator.workload import Workload

LOOK = 10 * SECOND  # Cluster Autoscaler looks so often.

Wants = Counter[tuple[Amounts, AllowedNodes]]


class BoughtNode(NamedTuple):
    """A node is paid for from its order until its removal. Its name may then be used again."""

    name: str
    ordered: int
    ready: int
    removed: int


class Autoscaler:
    """The engine calls `change_pool` before each decision, and `look` after it."""

    def __init__(
        self, workload: Workload, cluster: Cluster, asking: Asking | None, waiting: Collection[Job]
    ) -> None:
        """Without `asking`, all the `waiting` jobs ask."""
        assert workload.autoscale
        self._model, self._capacities = workload.autoscale, workload.nodes
        self._cluster, self._asking, self._waiting = cluster, asking, waiting
        self._for_sale = list(workload.nodes)[self._model.fixed :]
        self._ordered: dict[str, int] = {}  # These nodes are booting or running.
        self._booting = deque[str]()
        self._empty = Agenda[Node]()  # Each may go then.
        self._busy_until: dict[str, int] = {}
        self._wanted_empty: dict[Node, None] = {}  # These stay only since a job that asks fits.
        self._next_look: int | None = None
        self._removed: list[BoughtNode] = []

    def next_time(self) -> int | None:
        ready = self._ordered[self._booting[0]] + self._model.boot if self._booting else None
        return earliest(ready, self._empty.next_date(), self._next_look)

    def note_start(self, node: Node, end: int) -> None:
        """Note when a job will end. Only the node's later removal goes by that."""
        if node.name in self._ordered:
            until = self._busy_until[node.name] = max(end, self._busy_until[node.name])
            self._empty.add(node, until + self._model.idle)
            self._wanted_empty.pop(node, None)

    def change_pool(self) -> None:
        """Add the nodes that have booted, and remove those that have been empty for long enough."""
        cluster, model = self._cluster, self._model
        for node in self._empty.due(cluster.now):
            self._remove_unless_wanted(node)
        while self._booting and self._ordered[self._booting[0]] + model.boot <= cluster.now:
            name = self._booting.popleft()
            self._busy_until[name] = cluster.now
            self._empty.add(
                cluster.set_node(name, self._capacities[name]), cluster.now + model.idle
            )

    def look(self) -> None:
        """Order nodes if it is time to look, and plan the next look that could find any news."""
        now = self._cluster.now
        if not (self._waiting or self._wanted_empty):
            self._next_look = None
            return
        if now % LOOK and (self._next_look is None or now < self._next_look):
            self._next_look = _look_from(now)
            return
        if self._asking:
            self._asking.review()
        wanted, self._wanted_empty = self._wanted_empty, {}
        for node in wanted:
            self._remove_unless_wanted(node)
        if len(self._ordered) < len(self._for_sale):
            self._order_for(self._wants())
        date = earliest(self._asking.next_date() if self._asking else None, self._next_old_enough())
        self._next_look = None if date is None else _look_from(max(date, now + 1))

    def bought(self) -> tuple[BoughtNode, ...]:
        """Return all the nodes that were bought, once every job has started."""
        model, now, nodes = self._model, self._cluster.now, list(self._removed)
        for name, ordered in self._ordered.items():
            ready = ordered + model.boot
            removed = max(now, self._busy_until.get(name, ready) + model.idle)
            nodes.append(BoughtNode(name, ordered, ready, removed))
        return tuple(sorted(nodes, key=lambda node: (node.ordered, node.name)))

    def _askers(self) -> Iterable[Job]:
        return self._asking.all_jobs() if self._asking else self._waiting

    def _wants(self) -> Wants:
        youngest = self._cluster.now - self._model.delay
        seen = (job for job in self._askers() if job.arrival <= youngest)
        return Counter((job.request, job.allowed_nodes) for job in seen)

    def _next_old_enough(self) -> int | None:
        """Return when the autoscaler's own delay next ends for a job."""
        if not self._model.delay or len(self._ordered) == len(self._for_sale):
            return None
        dates = (job.arrival + self._model.delay for job in self._askers())
        return min((date for date in dates if date > self._cluster.now), default=None)

    def _order_for(self, wants: Wants) -> None:
        if not wants:
            return
        cluster = self._cluster
        rooms = {name: node.free for name, node in cluster.nodes.items()}
        rooms |= {name: self._capacities[name] for name in self._booting}
        rooms |= {n: self._capacities[n] for n in self._for_sale if n not in self._ordered}
        size = scale_of(self._capacities[self._for_sale[0]], cluster.shared).dominant
        for (request, allowed), count in sorted(wants.items(), key=lambda want: -size(want[0][0])):
            for name, room in rooms.items():
                if fits(request, room) and (allowed is None or name in allowed):
                    taken = min(count, how_many_fit(request, room))
                    rooms[name] = tuple(r - taken * q for r, q in zip(room, request, strict=True))
                    if name not in cluster.nodes and name not in self._ordered:
                        self._ordered[name] = cluster.now
                        self._booting.append(name)
                    if not (count := count - taken):
                        break

    def _remove_unless_wanted(self, node: Node) -> None:
        if any(map(node.could_hold, self._askers())):
            self._wanted_empty[node] = None
            return
        self._cluster.remove_node(node.name)
        del self._busy_until[node.name]
        ordered = self._ordered.pop(node.name)
        ready = ordered + self._model.boot
        self._removed.append(BoughtNode(node.name, ordered, ready, self._cluster.now))


def _look_from(time: int) -> int:
    return time + -time % LOOK
