"""These searches find the best node for a job. A lower rank is better, and ties go by name."""

from abc import abstractmethod
from collections import defaultdict
from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Protocol

from policies.core.amounts import Amounts
from policies.core.index.nodes_by_name import NodesByName
from policies.core.index.sorted_entries import Entry, Position, SortedEntries
from policies.core.index.tightest import TightestNodes
from policies.core.index.view import Index, View
from policies.core.model import Family, Job, Node, Shape
from policies.core.policy_cluster import PolicyCluster

FEW_NODES = 16  # A job allowed on so few nodes tries each, and skips the index.


class NodeSearch(Protocol):
    def rank(self, request: Amounts, node: Node) -> float: ...

    def best(self, job: Job | Shape) -> Node | None: ...


def best_among(
    nodes: Iterable[Node], job: Job | Shape, rank: Callable[[Amounts, Node], float]
) -> Node | None:
    fitting = (node for node in nodes if not node.stalled and node.has_room_for(job))
    return min(fitting, key=lambda node: (rank(job.request, node), node.name), default=None)


def _named(cluster: PolicyCluster, names: Iterable[str]) -> list[Node]:
    return [cluster.nodes[name] for name in names if name in cluster.nodes]


class Ordered:
    """In this search, a node's rank is the same for every job."""

    def __init__(self, cluster: PolicyCluster, key: Callable[[Node], float]) -> None:
        self._cluster = cluster
        self._key = key
        self._index = cluster.watch(
            Index[Node](lambda n: None if n.stalled else (key(n), n.name, n.free, n))
        )

    def rank(self, request: Amounts, node: Node) -> float:
        return self._key(node)

    def best(self, job: Job | Shape) -> Node | None:
        nodes = self._cluster.nodes
        for entry in self._index.covering_among(job.allowed_nodes, nodes, job.request):
            return entry[3]
        return None


class FirstFit:
    """Every node has the same rank, so the first by name wins."""

    def __init__(self, cluster: PolicyCluster) -> None:
        self._cluster = cluster
        self._by_name = NodesByName(cluster)

    def rank(self, request: Amounts, node: Node) -> float:
        return 0

    def best(self, job: Job | Shape) -> Node | None:
        return self.after(job, "")

    def after(self, job: Job | Shape, name: str) -> Node | None:
        """Return the first node with room whose name sorts after `name`."""
        allowed_nodes, start = job.allowed_nodes, name and name + "\0"
        if allowed_nodes is not None:
            if len(allowed_nodes) <= FEW_NODES:
                later = (other for other in allowed_nodes if other >= start)
                return best_among(_named(self._cluster, later), job, self.rank)
            if 4 * len(allowed_nodes) <= len(self._cluster.nodes):
                start = max(start, min(allowed_nodes))  # A pool's names tend to lie together.
        return self._by_name.first(job, start)


def past(name: str) -> Position:
    """Return the position just after a node, in an index by name."""
    return 0, name + "\0"


class LeastFreeMemory:
    """This search finds the tightest node by memory, in the index that the cluster shares."""

    def __init__(self, cluster: PolicyCluster) -> None:
        self._cluster = cluster

    def rank(self, request: Amounts, node: Node) -> float:
        return node.free[0]

    def best(self, job: Job | Shape) -> Node | None:
        index = self._not_stalled if self._cluster.stalled else self._cluster.tightest
        return next(index.with_room(job.request, job.allowed_nodes), None)

    @cached_property
    def _not_stalled(self) -> TightestNodes:
        """Index the nodes that are not stalled, since `--stall` may leave many to step over."""
        index = TightestNodes(self._cluster.nodes, lambda node: None if node.stalled else node.free)
        return self._cluster.watch(index)


class Scored(View[Node]):
    """In this search, the rank depends on the job's share of each node.

    Each family's nodes lie in the order of `key`, and the walk along them ends as soon as
    `best_case` shows that no later one can win. On equal nodes that is usually the first.
    """

    def __init__(self, cluster: PolicyCluster) -> None:
        super().__init__()
        self._cluster = cluster
        self._sorted: defaultdict[Family, SortedEntries[Node]] = defaultdict(SortedEntries)
        self._filed: dict[Node, tuple[Family, Entry[Node]]] = {}
        cluster.watch(self)

    @abstractmethod
    def rank(self, request: Amounts, node: Node) -> float: ...

    @abstractmethod
    def key(self, node: Node) -> float: ...

    @abstractmethod
    def best_case(self, request: Amounts, node: Node) -> float:
        """Return the lowest rank that this family allows at this key. It rises with the key."""

    def best(self, job: Job | Shape) -> Node | None:
        request, allowed_nodes = job.request, job.allowed_nodes
        if allowed_nodes is not None and len(allowed_nodes) <= FEW_NODES:
            return best_among(_named(self._cluster, allowed_nodes), job, self.rank)
        self.refresh()
        best, best_rank, stepped_over = None, (float("inf"), ""), 0
        for entries in self._sorted.values():
            for _, name, _, node in entries.covering(request):
                if allowed_nodes is not None and name not in allowed_nodes:
                    stepped_over += 1
                    if stepped_over > len(allowed_nodes):  # To look at each of them now costs less.
                        return best_among(_named(self._cluster, allowed_nodes), job, self.rank)
                elif (rank := (self.rank(request, node), name)) < best_rank:
                    best, best_rank = node, rank
                if (self.best_case(request, node), name) >= best_rank:
                    break
        return best

    def file(self, item: Node) -> None:
        if not item.stalled:
            entry = self.key(item), item.name, item.free, item
            self._filed[item] = item.family, entry
            self._sorted[item.family].add(entry)

    def unfile(self, item: Node) -> None:
        if item in self._filed:
            family, entry = self._filed.pop(item)
            self._sorted[family].remove(entry)
            if not self._sorted[family]:
                del self._sorted[family]
