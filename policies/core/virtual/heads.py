"""This tracks the shapes that may head a virtual queue, and the nodes that must look at them.

The shapes of one type and one set of allowed nodes stand in a *line*, by age. A line's first shape
is a *head*, and so is one that has only shapes on a border before it. A node's virtual queue begins
with the oldest head that it may run.
"""

from bisect import bisect_left, insort
from collections.abc import Iterable, Iterator
from heapq import merge
from typing import NamedTuple

from sortedcontainers import SortedList

from policies.core.index.shapes_by_node import few_names
from policies.core.model import AllowedNodes, Node, Shape


class Place(NamedTuple):
    """This is a shape's place in a line."""

    order: int
    type: int
    shape: Shape
    on_a_border: bool  # Some nodes of the family give it another type, or cannot hold it.


class Heads:
    def __init__(self) -> None:
        self.untried: dict[Place, None] = {}  # No node has been sought for these new heads.
        self.woken: list[str] = []  # An old head may now start on these nodes. They are sorted.
        self._lines: dict[tuple[AllowedNodes, int], SortedList[Place]] = {}
        # Heads lie by type and age, under their nodes' names if those are few, or else under None.
        self._heads: dict[str | None, dict[int, list[Place]]] = {}
        self._blocked: dict[Place, set[str]] = {}

    def of(self, node: Node, type_: int) -> Iterator[Place]:
        """Yield the heads of one type that may use the node, oldest first."""
        for_many = self._heads.get(None, {}).get(type_, ())
        allowed = (head for head in for_many if node.allows(head.shape))
        own = self._heads.get(node.name, {}).get(type_)
        return iter(merge(own, allowed)) if own else allowed

    def types_for(self, node: Node) -> list[int]:
        """Return the types of which the node may have a head."""
        return [*self._heads.get(None, ()), *self._heads.get(node.name, ())]

    def wake(self, names: Iterable[str]) -> None:
        for name in names:
            at = bisect_left(self.woken, name)
            if self.woken[at : at + 1] != [name]:
                self.woken.insert(at, name)

    def wake_after(self, head: Place, node: Node) -> None:
        """Wake the node once this is a head no more."""
        self._blocked.setdefault(head, set()).add(node.name)

    def add(self, place: Place) -> None:
        key = place.shape.allowed_nodes, place.type
        if key not in self._lines:
            self._lines[key] = SortedList()
        line = self._lines[key]
        heads = _heads_of(line)
        line.add(place)
        if not heads or heads[-1].on_a_border or place < heads[-1]:
            self._enter(place)
            if not place.on_a_border:
                for overtaken in heads[bisect_left(heads, place) :]:
                    self._leave(overtaken)

    def remove(self, place: Place) -> None:
        key = place.shape.allowed_nodes, place.type
        line = self._lines[key]
        heads = _heads_of(line)
        line.remove(place)
        if place <= heads[-1]:
            self._leave(place)
            for next_in_line in _heads_of(line)[len(heads) - 1 :]:
                self._enter(next_in_line)
        if not line:
            del self._lines[key]

    def _enter(self, head: Place) -> None:
        names = few_names(head.shape.allowed_nodes)
        for name in names or (None,):
            insort(self._heads.setdefault(name, {}).setdefault(head.type, []), head)
        if names:
            self.wake(names)
        else:
            self.untried[head] = None

    def _leave(self, head: Place) -> None:
        for name in few_names(head.shape.allowed_nodes) or (None,):
            by_type = self._heads[name]
            heads = by_type[head.type]
            del heads[bisect_left(heads, head)]
            if not heads:
                del by_type[head.type]
            if not by_type:
                del self._heads[name]
        self.untried.pop(head, None)
        self.wake(self._blocked.pop(head, ()))


def _heads_of(line: Iterable[Place]) -> list[Place]:
    heads = []
    for place in line:
        heads.append(place)
        if not place.on_a_border:
            break
    return heads
