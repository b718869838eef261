"""kube-scheduler's two strategies share this policy. They differ in the sign of one score:

allocated(job, node) = mean over the node's resources of (in use + request) / capacity

The imitation is close but not exact. The real kube-scheduler scores only cpu and memory by default,
and orders its queue by each pod's last try, where this policy goes by age.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import ClassVar

from policies.core.ahead import oldest_first
from policies.core.amounts import Amounts, Scale
from policies.core.model import Job, Node
from policies.core.node_search import Scored
from policies.core.passes import place_oldest_first, queues_with_work
from policies.core.policy import Policy
from policies.core.policy_cluster import PolicyCluster
from policies.core.queue import Queue


class ByAllocatedShare(Scored):
    def __init__(self, cluster: PolicyCluster, sign: int) -> None:
        super().__init__(cluster)
        self._sign = sign

    def rank(self, request: Amounts, node: Node) -> float:
        whole = node.scale.whole * node.scale.resources
        return self._sign * (_in_use(node) + node.scale.total(request)) / whole

    def key(self, node: Node) -> float:
        return self._sign * _in_use(node) / (node.scale.whole * node.scale.resources)

    def best_case(self, request: Amounts, node: Node) -> float:
        # A request adds least to the largest node, and most to the smallest.
        scale, best = node.scale, node.family.largest if self._sign > 0 else node.family.smallest
        after = _in_use(node) * best.whole + best.total(request) * scale.whole
        return self._sign * after / (scale.whole * best.whole * scale.resources)


def _in_use(node: Node) -> int:
    return node.scale.whole * node.scale.resources - node.scale.total(node.free)


class Allocated(Policy):
    sign: ClassVar[int]  # 1 prefers the lowest score, -1 the highest.
    takes_any_room = True

    def schedule(self, queue: Queue) -> None:
        place_oldest_first(self.cluster, queue, self._search)

    def queues_to_schedule(self) -> Iterator[Queue]:
        return queues_with_work(self.cluster)

    def rank(self, request: Amounts, node: Node) -> float:
        return self._search.rank(request, node)

    def why_ahead(self, rival: Job, job: Job, scale: Scale) -> str | None:
        return oldest_first(rival, job)

    @cached_property
    def _search(self) -> ByAllocatedShare:
        return ByAllocatedShare(self.cluster, self.sign)
