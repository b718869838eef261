"""The sets of jobs that bid for a node. Jobs bid together, since two may fill what one wastes."""

from collections.abc import Callable
from operator import le

from policies.core.amounts import Amounts, minus
from policies.core.model import Node, Shape
from policies.snug.demand import Demand

BATCHES = 3  # The most valuable job does not always lead the best batch.


def batches(demand: Demand, node: Node, may_start: Callable[[Shape], bool]) -> list[list[Shape]]:
    """Each is filled up greedily: some by worth, and one by worth for the room that it takes."""
    fitting = [s for s in demand.ranked if all(map(le, s.request, node.free)) and node.allows(s)]
    fitting = list(filter(may_start, fitting))
    found = [batch_of(first, fitting, node.free) for first in fitting[:BATCHES]]
    densest = sorted(fitting, key=demand.density, reverse=True)
    if densest != fitting:
        found.append(batch_of(densest[0], densest, node.free))
    return found


def batch_of(first: Shape, shapes: list[Shape], room: Amounts) -> list[Shape]:
    """One job of `first`, and then as many of each shape in turn as fit."""
    batch, room = [first], minus(room, first.request)
    for shape in shapes:
        left = len(shape.jobs) - (shape is first)
        while left and all(map(le, shape.request, room)):
            batch.append(shape)
            room = minus(room, shape.request)
            left -= 1
    return batch
