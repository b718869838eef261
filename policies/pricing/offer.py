"""The price of a node's free room, and whether a batch of jobs pays it.

hold = the most, over the waiting jobs that do not fit the node, of worth * reach
gain = the batch's worth - patience * the drop in hold that it causes
"""

from itertools import islice
from math import sqrt
from operator import le
from typing import NamedTuple

from policies.core.amounts import fits, minus
from policies.core.model import Node, Shape
from policies.pricing.demand import Demand, size_of
from policies.pricing.lifetimes import Lifetimes
from policies.pricing.outlook import Outlook

TARGETS = 8  # The most valuable shapes that do not fit.
PATIENCE = 0.1  # For each unit of backlog.
MOST_PATIENCE = 4
TIGHTNESS = 0.3  # Room that is left over is likely to stand idle.
DIGITS = 9  # Scores are rounded, or ties would depend on the order of the arithmetic.

Wanted = list[tuple[Shape, float]]  # Waiting shapes with their worth, the most valuable first.


class Offer(NamedTuple):
    score: float
    node: Node
    batch: list[Shape]  # One entry for each job.
    spoils: bool  # Whether it lowers the node's hold at all.


class Price:
    def __init__(self, node: Node, demand: Demand, wanted: Wanted, lifetimes: Lifetimes) -> None:
        self._node, self._demand = node, demand
        self.target: Shape | None = None  # The shape that gives the hold.
        free = node.free
        if blocked := [bid for bid in wanted if not all(map(le, bid[0].request, free))]:
            self._outlook = Outlook(free, lifetimes.ending(node, demand.now))
            room = self._outlook.eventually
            targets = (bid for bid in blocked if fits(bid[0].request, room) and node.allows(bid[0]))
            self._targets = list(islice(targets, TARGETS))
            self._hold, self.target = self._best(self._outlook)

    def offer(self, batch: list[Shape]) -> Offer | None:
        """None if the room is worth more than the batch."""
        demand, node = self._demand, self._node
        worth, left, cost = 0.0, node.free, 0.0
        for shape in batch:
            worth += demand.worth[shape]
            left = minus(left, shape.request)
        if self.target:
            hold, _ = self._best(self._outlook.after([shape.request for shape in batch]))
            cost = self._patience(worth, self.target) * (self._hold - hold)
        if cost > worth and any(size_of(shape.request, demand.scale) for shape in batch):
            return None
        waste = TIGHTNESS * demand.urgency() * sqrt(node.scale.mean_share(left))
        return Offer(round(worth - cost - waste, DIGITS), node, batch, cost > 0)

    def _patience(self, worth: float, target: Shape) -> float:
        """Under a long backlog, a poor use of the room is worth waiting longer to avoid."""
        demand = self._demand
        room = demand.scale.dominant_share(self._node.free)
        ideal = dict(self._targets)[target] / size_of(target.request, demand.scale) * room
        shortfall = 1 - worth / ideal if worth < ideal else 0
        return 1 + min(MOST_PATIENCE, PATIENCE * demand.backlog) * shortfall

    def _best(self, outlook: Outlook) -> tuple[float, Shape | None]:
        hold, target = 0.0, None
        for shape, worth in self._targets:
            if worth * outlook.nearest <= hold:
                break
            if (value := worth * outlook.reach(shape.request)) > hold:
                hold, target = value, shape
        return hold, target
