"""`--size-by` says what "the largest job" and "the tightest node" mean with several resources."""

from abc import ABC, abstractmethod
from functools import cached_property

from policies.core.amounts import Amounts, Scale, minus
from policies.core.model import Job, Node, Shape
from policies.core.node_search import FirstFit, LeastFreeMemory, NodeSearch, Ordered, Scored
from policies.core.policy_cluster import PolicyCluster
from policies.core.queue import Queue


class Sizing(ABC):
    """A job's size on a node is the exact fraction `size / whole`."""

    def __init__(self, cluster: PolicyCluster) -> None:
        self.cluster = cluster

    @abstractmethod
    def size(self, amounts: Amounts, scale: Scale) -> int: ...

    @abstractmethod
    def whole(self, scale: Scale) -> int: ...

    @abstractmethod
    def capped(self, node: Node, numerator: int, denominator: int) -> Amounts:
        """Return the node's free room, cut down so that only jobs up to this size fit it."""

    @abstractmethod
    def largest(self, queue: Queue, node: Node, room: Amounts) -> Shape | None:
        """Return the largest waiting shape that fits `room` on the node. Age breaks ties."""

    @cached_property
    @abstractmethod
    def tightest(self) -> NodeSearch:
        """Return the search that finds the tightest node for a job."""

    def best_job(self, queue: Queue, node: Node) -> Shape | None:
        """Return the shape that best fills the node's free room."""
        return self.largest(queue, node, node.free)


class ByMemory(Sizing):
    def size(self, amounts: Amounts, scale: Scale) -> int:
        return amounts[0]

    def whole(self, scale: Scale) -> int:
        return scale.capacity[0]

    def capped(self, node: Node, numerator: int, denominator: int) -> Amounts:
        return min(node.free[0], node.capacity[0] * numerator // denominator), *node.free[1:]

    def largest(self, queue: Queue, node: Node, room: Amounts) -> Shape | None:
        return queue.largest(node, room)

    @cached_property
    def tightest(self) -> NodeSearch:
        return LeastFreeMemory(self.cluster)


class ByDominantShare(Sizing):
    def size(self, amounts: Amounts, scale: Scale) -> int:
        return scale.dominant(amounts)

    def whole(self, scale: Scale) -> int:
        return scale.whole

    def capped(self, node: Node, numerator: int, denominator: int) -> Amounts:
        shared = self.cluster.shared
        caps = (amount * numerator // denominator for amount in node.capacity[:shared])
        return *map(min, node.free, caps), *node.free[shared:]

    def largest(self, queue: Queue, node: Node, room: Amounts) -> Shape | None:
        # The job with the largest share of any resource leads the queue on that resource.
        leaders = (queue.largest(node, room, resource) for resource in range(self.cluster.shared))
        return max(
            filter(None, leaders),
            key=lambda shape: (node.scale.dominant(shape.request), -shape.oldest.order),
            default=None,
        )

    @cached_property
    def tightest(self) -> NodeSearch:
        return Ordered(self.cluster, _fullest_first)


class ByInnerProduct(ByDominantShare):
    """Best fit maximises the sum, over resources, of the job's share times the share in use.

    Where one number is needed, for a virtual queue or on an empty node, it is the dominant share.
    """

    def best_job(self, queue: Queue, node: Node) -> Shape | None:
        if not node.jobs:
            return super().best_job(queue, node)
        return max(
            filter(node.allows, queue.oldest_first(node.free)),
            key=lambda shape: (_alignment(shape.request, node), node.scale.dominant(shape.request)),
            default=None,
        )

    @cached_property
    def tightest(self) -> NodeSearch:
        return _BestAligned(self.cluster)


def _fullest_first(node: Node) -> float:
    """Rank a node by its most used resource, just as a job is sized."""
    return -node.scale.dominant_share(minus(node.capacity, node.free))


def _alignment(request: Amounts, node: Node) -> int:
    """Return the inner product, out of `whole` squared."""
    terms = zip(request, minus(node.capacity, node.free), node.scale.weights, strict=False)
    return sum(wanted * used * weight * weight for wanted, used, weight in terms)


class _BestAligned(Scored):
    def best(self, job: Job | Shape) -> Node | None:
        has_size = any(job.request[: self._cluster.shared])
        return super().best(job) if has_size else self._by_name.best(job)  # All nodes tie.

    @cached_property
    def _by_name(self) -> FirstFit:
        return FirstFit(self._cluster)

    def rank(self, request: Amounts, node: Node) -> float:
        return -_alignment(request, node) / node.scale.whole**2

    def key(self, node: Node) -> float:
        return _fullest_first(node)

    def best_case(self, request: Amounts, node: Node) -> float:
        smallest = node.family.smallest
        fullest = node.scale.dominant(minus(node.capacity, node.free))
        return -fullest * smallest.total(request) / (node.scale.whole * smallest.whole)


SIZINGS: dict[str, type[Sizing]] = {
    "memory": ByMemory,
    "dominant": ByDominantShare,
    "inner-product": ByInnerProduct,
}
