"""The paper's partitions, in any number of resources, for requests and for capacities alike.

A box stands for the amounts in it, rounded down to its `low` corner or up to its `high` one.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from policies.core.amounts import Amounts

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]


@dataclass(frozen=True, eq=False)
class Box:
    amounts: Integers  # A row for each distinct request or capacity.
    weights: Floats  # How much of the work, or how many of the nodes, each row has.
    unit: Floats  # The amount of each resource that counts as a width of one.

    @cached_property
    def low(self) -> Integers:
        return np.array(self.amounts.min(axis=0))

    @cached_property
    def high(self) -> Integers:
        return np.array(self.amounts.max(axis=0))

    @cached_property
    def weight(self) -> float:
        return float(self.weights.sum())

    @cached_property
    def width(self) -> float:
        """Zero when rounding changes nothing."""
        return float(np.max((self.high - self.low) / self.unit))

    def halves(self) -> list["Box"]:
        """Cut across the middle of the widest side."""
        spans = self.high - self.low
        side = np.argmax(spans / self.unit)
        lower = self.amounts[:, side] <= self.low[side] + spans[side] // 2
        return [Box(self.amounts[half], self.weights[half], self.unit) for half in (lower, ~lower)]


def first_boxes(weights: Mapping[Amounts, float], unit: Floats) -> list[Box]:
    """A box for each set of resources in use: to round "no GPU" up to "one GPU" says too little."""
    groups = defaultdict(list)
    for amounts in sorted(weights):
        groups[tuple(map(bool, amounts))].append(amounts)
    return [
        Box(np.array(group, np.int64), np.array([weights[a] for a in group], float), unit)
        for group in groups.values()
    ]


def split_costliest(boxes: Sequence[Box], costs: Sequence[float], limit: int) -> list[Box]:
    """Halve the half of the boxes whose rounding costs most, up to `limit` boxes in all."""
    wide = sorted((at for at, box in enumerate(boxes) if box.width), key=lambda at: -costs[at])
    chosen = set(wide[: max(0, min((len(boxes) + 1) // 2, limit - len(boxes)))])
    return [
        part for at, box in enumerate(boxes) for part in (box.halves() if at in chosen else [box])
    ]


def split_until_all_fit(jobs: Sequence[Box], nodes: Sequence[Box]) -> tuple[list[Box], list[Box]]:
    """Refine until each request, rounded up, fits some capacity, rounded down."""
    fitting, pending, nodes = [], list(jobs), list(nodes)
    while pending:
        box = pending.pop()
        if any((box.high <= node.low).all() for node in nodes):
            fitting.append(box)
        elif box.width:
            pending += box.halves()
        else:
            node = next(node for node in nodes if (box.high <= node.amounts).all(axis=1).any())
            nodes.remove(node)
            nodes += node.halves()
            pending.append(box)
    return fitting, nodes
