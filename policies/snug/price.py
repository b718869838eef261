"""This prices a node's free room, and says whether a batch of jobs pays that price.

    option value = the mean, over scenarios, of the best worth * reach among the targets
    gain = the batch's worth - patience * the drop in option value that it causes - waste

Targets are waiting shapes that do not fit the node now, and will once enough of its jobs end.
Reach says how soon, from 1 for now down to 0. `outlook.py` gives it, for each scenario.

    patience = PATIENCE * (1 + stubbornness * shortfall)
    stubbornness = min(MOST_STUBBORNNESS, STUBBORNNESS * backlog)
    waste = WASTE * urgency(backlog) * sqrt(the share of the node that is left over)

The backlog is the waiting work, in whole nodes for each node. The shortfall, from 0 to 1, is how
much less the batch is worth than that room would be if jobs like the target filled it.

A batch is refused if it is worth less than patience * the drop. Waste only ranks the others, and
only until estimates are trusted.

For example, two nodes of 100 each run a job of 70. A job of 90 waits, and is worth 9.97, as in
`worth.py`. It is one departure away, which is a reach of 1/6, so each node's option value is 1.66.
A job of 11 arrives, worth 0.226. Beside it, the job of 90 would need both jobs to end, which is a
reach of 1/21. The option value would drop by 1.19, and the patience is 1.14, so the price is 1.35
and the job is refused. A job of 10 fits beside the job of 90, so its price would be 0.
"""

from collections.abc import Callable, Iterable
from functools import reduce
from math import sqrt
from operator import le
from typing import NamedTuple

from policies.core.amounts import Amounts, fits, minus
from policies.core.model import Node, Shape
from policies.snug import constants
from policies.snug.outlook import Departures, Outlook
from policies.snug.shortlist import Demand
from policies.snug.worth import urgency


class Bid(NamedTuple):
    """A bid is a batch of jobs that would pay for room on a node."""

    gain: float
    node: Node
    batch: list[Shape]  # It has one entry for each job.
    spoils: bool  # It is true if the batch lowers the node's option value at all.


class Price:
    def __init__(self, node: Node, demand: Demand, departures: Departures) -> None:
        self._node, self._demand, self._departures = node, demand, departures
        self.target: Shape | None = None  # This shape counts most in the option value.
        free = node.free
        blocked = [shape for shape in demand.ranked if not all(map(le, shape.request, free))]
        if not blocked:
            return
        self._outlook = departures.outlook(node)
        eventually = self._outlook.eventually
        self._targets = _contenders(
            shape for shape in blocked if fits(shape.request, eventually) and node.allows(shape)
        )
        self._option_value, self.target = self._option_value_of(self._outlook)

    def bid(self, batch: list[Shape]) -> Bid | None:
        """Return the batch's bid, or None if the room is worth more. Jobs of no size always pay."""
        worth, cost = sum(map(self._demand.worth.__getitem__, batch)), 0.0
        if self.target and worth:
            after, _ = self._option_value_of(self._outlook.after(batch))
            cost = round(
                self._patience(worth, self.target) * (self._option_value - after), constants.DIGITS
            )
        if cost > worth:
            if not self._departures.may_hang_on(batch, self._node):
                return None
            cost = worth  # When in doubt we hold no job, but any bid that pays beats this one.
        return Bid(
            round(worth - cost - self._waste(batch), constants.DIGITS), self._node, batch, cost > 0
        )

    def _waste(self, batch: list[Shape]) -> float:
        """Return the cost of the room left over. With trusted estimates, order matters more."""
        if self._departures.are_timed:
            return 0.0
        left = reduce(minus, (shape.request for shape in batch), self._node.free)
        share = self._node.scale.mean_share(left)
        return constants.WASTE * urgency(self._demand.backlog) * sqrt(share)

    def _patience(self, worth: float, target: Shape) -> float:
        """Return the patience. Under a long backlog, it is worth waiting to avoid a poor fit."""
        demand = self._demand
        ideal = demand.density(target) * demand.scale.dominant_share(self._node.free)
        shortfall = 1 - worth / ideal if worth < ideal else 0
        stubbornness = min(constants.MOST_STUBBORNNESS, constants.STUBBORNNESS * demand.backlog)
        return constants.PATIENCE * (1 + stubbornness * shortfall)

    def _option_value_of(self, outlook: Outlook) -> tuple[float, Shape | None]:
        """Return the option value, and the target that counts most in it."""
        best: list[float] = []  # It has one entry for each scenario.
        most, target = 0.0, None
        for shape in self._targets:
            worth = self._demand.worth[shape]
            if best and worth * outlook.nearest <= min(best):
                break
            reaches = outlook.reaches(shape.request, worth)
            best = list(map(max, best, reaches)) if best else reaches
            if (total := sum(reaches)) > most:
                most, target = total, shape
        return sum(best) / len(best) if best else 0.0, target


def batches(demand: Demand, node: Node, may_start: Callable[[Shape], bool]) -> list[list[Shape]]:
    """Return the sets of jobs that bid for a node, since two jobs may fill what one wastes.

    Each is filled up greedily: some by worth, and one by worth for the room that it takes.
    """
    fitting = [s for s in demand.ranked if all(map(le, s.request, node.free)) and node.allows(s)]
    fitting = list(filter(may_start, fitting))
    found = [batch_of(first, fitting, node.free) for first in fitting[: constants.BATCHES]]
    densest = sorted(fitting, key=demand.density, reverse=True)
    if densest != fitting:
        found += (
            batch_of(first, densest, node.free) for first in densest[: constants.DENSE_BATCHES]
        )
    return found


def batch_of(first: Shape, shapes: list[Shape], room: Amounts) -> list[Shape]:
    """Return one job of `first`, and then as many of each shape in turn as fit."""
    batch, room = [first], minus(room, first.request)
    for shape in shapes:
        left = len(shape.jobs) - (shape is first)
        while left and all(map(le, shape.request, room)):
            batch.append(shape)
            room = minus(room, shape.request)
            left -= 1
    return batch


def _contenders(targets: Iterable[Shape]) -> list[Shape]:
    """Return the first few targets that could be the best. They come most valuable first.

    One that needs as much room as a more valuable one is never the best.
    """
    contenders: list[Shape] = []
    for target in targets:
        if not (contenders and fits(contenders[-1].request, target.request)):
            if len(contenders) == constants.TARGETS:
                break
            contenders.append(target)
    return contenders
