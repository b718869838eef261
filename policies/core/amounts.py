"""Resource amounts are tuples of integers, so that fits and ties are exact."""

from collections.abc import Iterable
from functools import lru_cache
from math import lcm
from operator import add, le, mul, sub

MEMORY = "memory"
CPU = "cpu"
PODS = "pods"
SECOND = 1_000_000_000  # Times are whole nanoseconds, so that 0.1 + 0.2 and 0.3 are one instant.
MOMENT = SECOND // 100  # Work that would make one decision take long is put off by so much.
NO_POD_LIMIT = 2**31  # A node that states no pod count gets this one.
UNLIMITED = 1 << 62  # Any room holds this many requests for nothing.

Amounts = tuple[int, ...]  # It has one entry for each resource, in `resource_order`.


def resource_order(names: Iterable[str]) -> tuple[str, ...]:
    """Put memory first, because it orders jobs, and the pod count last: it is not a share."""
    return tuple(sorted(set(names), key=lambda name: (name != MEMORY, name == PODS, name)))


def is_bytes(resource: str) -> bool:
    return resource in (MEMORY, "ephemeral-storage") or resource.startswith("hugepages-")


def is_device(resource: str, sets_nodes_apart: bool) -> bool:
    """Return whether a resource counts before any job requests it, so that it is not stranded.

    A GPU always does. Another extended resource does if only some nodes have it, which leaves out
    such things as network interfaces.
    """
    return "gpu" in resource.lower() or ("/" in resource and sets_nodes_apart)


def fits(request: Amounts, room: Amounts) -> bool:
    return all(map(le, request, room))


def plus(a: Amounts, b: Amounts) -> Amounts:
    return tuple(map(add, a, b))


def minus(a: Amounts, b: Amounts) -> Amounts:
    return tuple(map(sub, a, b))


def at_least_zero(amounts: Amounts) -> Amounts:
    return tuple(max(0, amount) for amount in amounts)


def how_many_fit(request: Amounts, room: Amounts) -> int:
    each = [free // wanted for free, wanted in zip(room, request, strict=True) if wanted]
    return min(each) if each else UNLIMITED


def least(*amounts: Amounts) -> Amounts:
    return tuple(map(min, zip(*amounts, strict=True)))


def most(*amounts: Amounts) -> Amounts:
    return tuple(map(max, zip(*amounts, strict=True)))


def earliest(*times: int | None) -> int | None:
    """Return the earliest of the times that are set, or None if none is."""
    first = None
    for time in times:
        if time is not None and (first is None or time < first):
            first = time
    return first


class Scale:
    """A scale turns amounts into exact shares of one capacity. `whole` is all of a resource.

    The pod count, and resources that the capacity lacks, have no share.
    """

    __slots__ = ("capacity", "resources", "weights", "whole")

    def __init__(self, capacity: Amounts, shared: int) -> None:
        present = [amount for amount in capacity[:shared] if amount > 0]
        self.capacity = capacity
        self.resources = max(1, len(present))
        self.whole = lcm(*present)
        self.weights = tuple(self.whole // c if c > 0 else 0 for c in capacity[:shared])

    def dominant(self, amounts: Amounts) -> int:
        """Return the largest share, out of `whole`."""
        largest: int = max(map(mul, amounts, self.weights))
        return largest

    def total(self, amounts: Amounts) -> int:
        """Return the sum of the shares, out of `whole * resources`."""
        total: int = sum(map(mul, amounts, self.weights))
        return total

    # Python rounds a quotient of integers correctly, so equal shares give equal floats.
    def dominant_share(self, amounts: Amounts) -> float:
        return self.dominant(amounts) / self.whole

    def mean_share(self, amounts: Amounts) -> float:
        return self.total(amounts) / (self.whole * self.resources)


@lru_cache(maxsize=8192)
def scale_of(capacity: Amounts, shared: int) -> Scale:
    """Return the scale of a capacity whose first `shared` entries count as shares."""
    return Scale(capacity, shared)


@lru_cache(maxsize=1 << 14)
def size_of(request: Amounts, scale: Scale) -> float:
    """Return a request's dominant share of a node, which is at most the whole of it."""
    return min(1.0, scale.dominant_share(request))
