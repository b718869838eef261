"""The sets of jobs that bid for a node. Jobs bid together, since two may fill what one wastes."""

from operator import le

from policies.core.amounts import Amounts, minus
from policies.core.model import Node, Shape

BATCHES = 3  # The most valuable job does not always lead the best batch.


def batches(ranked: list[Shape], node: Node) -> list[list[Shape]]:
    """Each is led by one of the most valuable shapes that fit, and filled up greedily."""
    fitting = [s for s in ranked if all(map(le, s.request, node.free)) and node.allows(s)]
    return [batch_of(first, fitting, node.free) for first in fitting[:BATCHES]]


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
