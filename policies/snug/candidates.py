"""Only a few nodes are priced for a job that arrives, however many there are.

Nodes lie in order of free room, tightest first, but those with idle GPUs come after the others:
a job that wants none would use up the cores and memory that the GPUs need.
"""

from collections.abc import Iterator
from operator import itemgetter

from policies.core.amounts import CPU, PODS, Amounts, is_bytes, minus
from policies.core.index.sorted_entries import Entry, Position
from policies.core.index.view import Index
from policies.core.model import Node, Shape
from policies.core.policy_cluster import PolicyCluster

_NODE = itemgetter(3)


class Candidates:
    def __init__(self, cluster: PolicyCluster) -> None:
        self._cluster = cluster
        self._devices = [
            at
            for at, name in enumerate(cluster.resources)
            if name not in (CPU, PODS) and not is_bytes(name)
        ]
        # One scale serves all nodes, or an empty small node would look loose.
        self._scale = cluster.largest
        self._tightest = cluster.watch(Index[Node](self._by_tightness))
        self._loosest = cluster.watch(Index[Node](self._by_looseness))

    def tightest_first(self, shape: Shape) -> Iterator[Node]:
        if self._scale is not self._cluster.largest:
            self._scale = self._cluster.largest
            self._tightest.stale.update(dict.fromkeys(self._cluster.nodes.values()))
        # No node that ranks below the request itself has room for it.
        return self._fitting(self._tightest, shape, (self._scale.mean_share(shape.request),))

    def loosest_first(self, shape: Shape) -> Iterator[Node]:
        """Yield the nodes that fit the shape, the empty ones first."""
        return self._fitting(self._loosest, shape)

    def strands(self, request: Amounts, node: Node) -> int:
        """Count the kinds of device, such as GPUs, that are idle there and not asked for."""
        if not self._devices:
            return 0
        return sum(node.free[at] > 0 and not request[at] for at in self._devices)

    def rank(self, request: Amounts, node: Node) -> float:
        """Rank a node by the devices that the job would strand, and then by the room left."""
        left = self._cluster.largest.mean_share(minus(node.free, request))
        return 2 * self.strands(request, node) + left

    def _fitting(self, index: Index[Node], shape: Shape, start: Position = ()) -> Iterator[Node]:
        nodes = self._cluster.nodes
        return map(_NODE, index.covering_among(shape.allowed_nodes, nodes, shape.request, start))

    def _by_tightness(self, node: Node) -> Entry[Node]:
        idle = sum(node.free[at] > 0 for at in self._devices) if self._devices else 0
        return 2 * idle + self._scale.mean_share(node.free), node.name, node.free, node

    def _by_looseness(self, node: Node) -> Entry[Node]:
        return -node.scale.mean_share(node.free) - (not node.jobs), node.name, node.free, node
