"""How many jobs of each type a node may run, without a walk over the sets of allowed nodes."""

from collections.abc import Iterable
from typing import TypeVar

from policies.core.index.shapes_by_node import fixed_names
from policies.core.model import AllowedNodes, Node, Shape

K = TypeVar("K")

SETS = 16  # So many are added up for the node that asks. Further ones are counted for each name.


class Lengths:
    def __init__(self, types: int) -> None:
        self._types = types
        self._by_set: dict[AllowedNodes, list[int]] = {}
        self._by_name: dict[str, list[int]] = {}
        self._counted: dict[Shape, tuple[int, int, frozenset[str] | None]] = {}

    def of(self, node: Node) -> list[int]:
        name = node.name
        rows = [row for names, row in self._by_set.items() if names is None or name in names]
        return list(map(sum, zip(self._by_name.get(name) or [0] * self._types, *rows, strict=True)))

    def add(self, shape: Shape, type_: int) -> None:
        names = None
        if len(self._by_set) >= SETS and shape.allowed_nodes not in self._by_set:
            names = fixed_names(shape.allowed_nodes)
        self._counted[shape] = type_, len(shape.jobs), names
        self._count(shape, type_, len(shape.jobs), names)

    def remove(self, shape: Shape) -> None:
        type_, jobs, names = self._counted.pop(shape)
        self._count(shape, type_, -jobs, names)

    def _count(self, shape: Shape, type_: int, jobs: int, names: frozenset[str] | None) -> None:
        if names is None:
            self._add_to(self._by_set, [shape.allowed_nodes], type_, jobs)
        else:
            self._add_to(self._by_name, names, type_, jobs)

    def _add_to(self, rows: dict[K, list[int]], keys: Iterable[K], type_: int, jobs: int) -> None:
        for key in keys:
            row = rows.get(key) or rows.setdefault(key, [0] * self._types)
            row[type_] += jobs
            if not (row[type_] or any(row)):
                del rows[key]
