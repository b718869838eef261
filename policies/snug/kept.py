"""This remembers what was turned down, and when to think again. Nothing else may happen for hours.

A job waits beside room only while the node is kept or the job is put off, and both have a date.
"""

from collections.abc import Hashable
from heapq import heappop, heappush
from itertools import count
from typing import Generic, TypeVar

from policies.core.model import Node, Shape
from policies.core.policy_cluster import PolicyCluster
from policies.snug import constants

T = TypeVar("T", bound=Hashable)


def review_date(cluster: PolicyCluster) -> int:
    return cluster.now + max(1, cluster.durations.mean // constants.REVIEWS)


class Agenda(Generic[T]):
    """Each item has one date, the last that was set."""

    def __init__(self) -> None:
        self._heap: list[tuple[int, int, T]] = []
        self._dates: dict[T, int] = {}
        self._tie_break = count()

    def add(self, item: T, date: int) -> None:
        self._dates[item] = date
        heappush(self._heap, (date, next(self._tie_break), item))

    def drop(self, item: T) -> None:
        self._dates.pop(item, None)

    def next_date(self) -> int | None:
        heap = self._heap
        while heap and self._dates.get(heap[0][2]) != heap[0][0]:
            heappop(heap)
        return heap[0][0] if heap else None

    def due(self, now: int) -> list[T]:
        items = []
        while (date := self.next_date()) is not None and date <= now:
            items.append(heappop(self._heap)[2])
            del self._dates[items[-1]]
        return items


class KeptNodes:
    """Each of these nodes has refused jobs for the sake of a target, until a date."""

    def __init__(self) -> None:
        self.target: dict[Node, Shape] = {}
        self.agenda = Agenda[Node]()
        self._nodes: dict[Shape, dict[Node, None]] = {}

    def keep(self, node: Node, target: Shape, until: int) -> None:
        self.release(node)
        self.target[node] = target
        self._nodes.setdefault(target, {})[node] = None
        self.agenda.add(node, until)

    def release(self, node: Node) -> None:
        if target := self.target.pop(node, None):
            self.agenda.drop(node)
            del self._nodes[target][node]
            if not self._nodes[target]:
                del self._nodes[target]

    def lapsed(self, now: int) -> list[Node]:
        """Release the nodes whose time is up, or whose target has no job left."""
        nodes = self.agenda.due(now)
        nodes += (node for shape, kept in self._nodes.items() if not shape.jobs for node in kept)
        for node in nodes:
            self.release(node)
        return nodes
