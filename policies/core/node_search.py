"""Searches for the best node with room for a job. A lower rank is better; ties go by name."""

from abc import abstractmethod
from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import Protocol

from policies.core.amounts import Amounts
from policies.core.cluster import Cluster
from policies.core.index import Entry, Index, Position, Shelf, View
from policies.core.lineup import Lineup
from policies.core.model import Family, Job, Node, Shape

FEW_NODES = 16  # A job limited to so few nodes tries each, and skips the index.


class NodeSearch(Protocol):
    def rank(self, request: Amounts, node: Node) -> float: ...

    def best(self, job: Job | Shape) -> Node | None: ...


def best_among(
    nodes: Iterable[Node], job: Job | Shape, rank: Callable[[Amounts, Node], float]
) -> Node | None:
    fitting = (node for node in nodes if not node.stalled and node.has_room_for(job))
    return min(fitting, key=lambda node: (rank(job.request, node), node.name), default=None)


def _named(cluster: Cluster, names: Iterable[str]) -> list[Node]:
    return [cluster.nodes[name] for name in names if name in cluster.nodes]


class Ordered:
    """A search in which a node's rank is the same for every job."""

    def __init__(self, cluster: Cluster, key: Callable[[Node], float]) -> None:
        self._cluster = cluster
        self._key = key
        self._index = cluster.watch(
            Index[Node](lambda n: None if n.stalled else (key(n), n.name, n.free, n))
        )

    def rank(self, request: Amounts, node: Node) -> float:
        return self._key(node)

    def best(self, job: Job | Shape) -> Node | None:
        return self._first(job, ())

    def _first(self, job: Job | Shape, start: Position) -> Node | None:
        if job.limit is None:
            entries = self._index.covering(job.request, start)
        else:
            entries = self._index.covering_among(job.limit, self._cluster.nodes, job.request, start)
        for entry in entries:
            return entry[3]
        return None


class FirstFit:
    """Every node has the same rank, so the first by name wins."""

    def __init__(self, cluster: Cluster) -> None:
        self._cluster = cluster
        self._lineup = Lineup(cluster)

    def rank(self, request: Amounts, node: Node) -> float:
        return 0

    def best(self, job: Job | Shape) -> Node | None:
        return self.after(job, "")

    def after(self, job: Job | Shape, name: str) -> Node | None:
        """The first node with room whose name sorts after `name`."""
        limit, start = job.limit, name and name + "\0"
        if limit is not None:
            if len(limit) <= FEW_NODES:
                later = (other for other in limit if other >= start)
                return best_among(_named(self._cluster, later), job, self.rank)
            if 4 * len(limit) <= len(self._cluster.nodes):
                start = max(start, min(limit))  # A pool's names tend to lie together.
        return self._lineup.first(job, start)


def past(name: str) -> Position:
    """The position just after a node, in an index by name."""
    return 0, name + "\0"


class LeastFreeMemory(Ordered):
    def __init__(self, cluster: Cluster) -> None:
        super().__init__(cluster, lambda node: node.free[0])

    def best(self, job: Job | Shape) -> Node | None:
        return self._first(job, (job.request[0],))


class Scored(View[Node]):
    """A search in which the rank depends on the job's share of each node.

    Each family's nodes lie in the order of `key`, and the walk along them ends as soon as
    `best_case` shows that no later one can win. On equal nodes that is usually the first.
    """

    def __init__(self, cluster: Cluster) -> None:
        super().__init__()
        self._cluster = cluster
        self._shelves: defaultdict[Family, Shelf[Node]] = defaultdict(Shelf)
        self._filed: dict[Node, tuple[Family, Entry[Node]]] = {}
        cluster.watch(self)

    @abstractmethod
    def rank(self, request: Amounts, node: Node) -> float: ...

    @abstractmethod
    def key(self, node: Node) -> float: ...

    @abstractmethod
    def best_case(self, request: Amounts, node: Node) -> float:
        """The lowest rank possible for a node of this family with this key. It rises with it."""

    def best(self, job: Job | Shape) -> Node | None:
        request, limit = job.request, job.limit
        if limit is not None and len(limit) <= FEW_NODES:
            return best_among(_named(self._cluster, limit), job, self.rank)
        self.refresh()
        best, best_rank, stepped_over = None, (float("inf"), ""), 0
        for shelf in self._shelves.values():
            for _, name, _, node in shelf.covering(request):
                if limit is not None and name not in limit:
                    if (stepped_over := stepped_over + 1) > len(limit):  # Now it costs less.
                        return best_among(_named(self._cluster, limit), job, self.rank)
                elif (rank := (self.rank(request, node), name)) < best_rank:
                    best, best_rank = node, rank
                if (self.best_case(request, node), name) >= best_rank:
                    break
        return best

    def file(self, item: Node) -> None:
        if not item.stalled:
            entry = self.key(item), item.name, item.free, item
            self._filed[item] = item.family, entry
            self._shelves[item.family].add(entry)

    def unfile(self, item: Node) -> None:
        if item in self._filed:
            family, entry = self._filed.pop(item)
            self._shelves[family].remove(entry)
            if not self._shelves[family]:
                del self._shelves[family]
