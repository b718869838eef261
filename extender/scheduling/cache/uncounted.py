"""This file knows the nodes on which a request may get devices that we do not count.

A pod that may use such a node is left to kube-scheduler. Thousands of waiting pods share a few sets
of constraints, so the answer for each set is kept, and pods are looked at only if one has changed.
"""

from collections import defaultdict
from collections.abc import Collection, Mapping

from extender.kube.objects.constraints import Constraints
from extender.kube.objects.dra.inventory import ANY_NODE
from extender.kube.objects.nodes import NodeInfo

KEPT_UNUSED = 256


class UncountedNodes:
    def __init__(self, pool_nodes: Mapping[str, NodeInfo]) -> None:
        self._pool_nodes = pool_nodes
        self._nodes = defaultdict[str, set[str]](set)  # The key is the request.
        self._answers: dict[tuple[str, Constraints], bool] = {}
        self._changed = defaultdict[str, set[str]](set)  # These nodes of a request have changed.
        self._is_any_new = False  # A request has got its first node, so no answer is kept for it.

    def are_open_to(self, request: str, constraints: Constraints) -> bool:
        """Say whether a pod may run on a node where its request may get such devices."""
        if request not in self._nodes:
            return False
        # A claim can have uncounted devices even where a device plugin lists the same resource.
        key = request, constraints._replace(claimed=(), volumes=())
        if key not in self._answers:
            self._answers[key] = self._allows_any(self._nodes[request], key[1])
        return self._answers[key]

    def set_node(self, name: str, requests: set[str]) -> None:
        """Note a node's uncounted requests. Its labels and taints may have changed too."""
        self._is_any_new |= not requests <= self._nodes.keys()
        for request in requests.union(self._nodes):
            nodes = self._nodes[request]
            if request in requests:
                nodes.add(name)
                self._changed[request].add(name)
            elif name in nodes:
                nodes.remove(name)
                self._changed[request].add(name)
            if not nodes:
                del self._nodes[request]

    def review(self, pods: int) -> bool:
        """Say whether the waiting pods must ask again. If so, the old answers are forgotten.

        That also sheds the answers for pods that have gone. At most so many `pods` still wait.
        """
        is_outdated = (
            self._is_any_new
            or len(self._answers) > pods * len(self._nodes) + KEPT_UNUSED
            or (bool(self._changed) and any(self._is_wrong(*key) for key in self._answers))
        )
        self._is_any_new = False
        self._changed.clear()
        if is_outdated:
            self._answers.clear()
        return is_outdated

    def _is_wrong(self, request: str, constraints: Constraints) -> bool:
        if request not in self._changed:
            return False
        nodes = self._nodes.get(request, set())
        if self._answers[request, constraints]:
            return not self._allows_any(nodes, constraints)
        return self._allows_any(nodes & self._changed[request], constraints)

    def _allows_any(self, names: Collection[str], constraints: Constraints) -> bool:
        in_the_pool = filter(None, map(self._pool_nodes.get, names))
        return ANY_NODE in names or any(info.allows(constraints) for info in in_the_pool)
