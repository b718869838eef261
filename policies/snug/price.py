"""The price of a node's free room, and whether a batch of jobs pays it.

    option value = the mean, over scenarios, of the best worth * reach among the targets
    gain = the batch's worth - patience * the drop in option value that it causes - waste

Targets are waiting shapes that do not fit the node now, and will once enough of its jobs end.
Reach says how soon, from 1 for now down to 0. It comes from `timed.py` once estimates are trusted,
and until then from `blind.py`. A scenario is one way in which the running jobs might end.

    patience = the outlook's patience * (1 + stubbornness * shortfall)
    stubbornness = min(MOST_STUBBORNNESS, STUBBORNNESS * backlog)
    waste = TIGHTNESS * urgency(backlog) * sqrt(the share of the node that is left over)

The backlog is the waiting work, in whole nodes for each node. The shortfall, from 0 to 1, is how
much less the batch is worth than that room would be if jobs like the target filled it.

A batch is refused if it is worth less than patience * the drop. Waste only ranks the others, and
only until estimates are trusted.
"""

from collections.abc import Iterable
from functools import reduce
from math import sqrt
from operator import le
from typing import NamedTuple

from policies.core.amounts import fits, minus
from policies.core.model import Node, Shape
from policies.snug.demand import Demand
from policies.snug.departures import Departures, Outlook
from policies.snug.worth import urgency

TARGETS = 12  # The most valuable.
STUBBORNNESS = 0.07  # For each unit of backlog. Without it a node can stay badly packed for ever.
MOST_STUBBORNNESS = 4  # Or a long queue would idle every node, and so grow longer still.
TIGHTNESS = 0.2  # Room that is left over is likely to stand idle.
DIGITS = 9  # Prices are rounded, or ties would depend on the order of the arithmetic.


class Bid(NamedTuple):
    """A batch of jobs that would pay for room on a node."""

    gain: float
    node: Node
    batch: list[Shape]  # One entry for each job.
    spoils: bool  # Whether it lowers the node's option value at all.


class Price:
    def __init__(self, node: Node, demand: Demand, departures: Departures) -> None:
        self._node, self._demand, self._departures = node, demand, departures
        self.target: Shape | None = None  # The one that counts most in the option value.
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
        """None if the room is worth more than the batch. Jobs of no size are never refused."""
        worth, cost = sum(map(self._demand.worth.__getitem__, batch)), 0.0
        if self.target and worth:
            after, _ = self._option_value_of(self._outlook.after(batch))
            cost = round(self._patience(worth, self.target) * (self._option_value - after), DIGITS)
        if cost > worth:
            return None
        return Bid(round(worth - cost - self._waste(batch), DIGITS), self._node, batch, cost > 0)

    def _waste(self, batch: list[Shape]) -> float:
        """It ranks bids, and refuses none. With trusted estimates, order saves more than fit."""
        if self._departures.are_timed:
            return 0.0
        left = reduce(minus, (shape.request for shape in batch), self._node.free)
        return TIGHTNESS * urgency(self._demand.backlog) * sqrt(self._node.scale.mean_share(left))

    def _patience(self, worth: float, target: Shape) -> float:
        """Under a long backlog, a poor use of the room is worth waiting longer to avoid."""
        demand = self._demand
        ideal = demand.density(target) * demand.scale.dominant_share(self._node.free)
        shortfall = 1 - worth / ideal if worth < ideal else 0
        stubbornness = min(MOST_STUBBORNNESS, STUBBORNNESS * demand.backlog)
        return self._outlook.patience * (1 + stubbornness * shortfall)

    def _option_value_of(self, outlook: Outlook) -> tuple[float, Shape | None]:
        best: list[float] = []  # In each scenario.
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


def _contenders(targets: Iterable[Shape]) -> list[Shape]:
    """Most valuable first. One that needs as much room as a more valuable one is never the best."""
    contenders: list[Shape] = []
    for target in targets:
        if not (contenders and fits(contenders[-1].request, target.request)):
            contenders.append(target)
            if len(contenders) == TARGETS:
                break
    return contenders
