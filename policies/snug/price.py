"""The price of a node's free room, and whether a batch of jobs pays it.

    option value = the mean, over orders of departure, of the best worth * reach among the targets
    gain = the batch's worth - patience * the drop in option value that it causes

Targets are waiting shapes that do not fit the node now, and will once enough of its jobs end.
"""

from math import sqrt
from operator import itemgetter, le
from typing import NamedTuple

from policies.core.amounts import minus
from policies.core.model import Node, Shape
from policies.snug.demand import Demand, size_of
from policies.snug.kept import KeptNodes
from policies.snug.outlook import Departures, Outlook

TARGETS = 12  # The most valuable.
RIVALRY = 0.2  # A job needs one node, so each that is kept for it already makes the next cheaper.
PATIENCE = 1.45
STUBBORNNESS = 0.07  # For each unit of backlog. Without it a node can stay badly packed for ever.
MOST_STUBBORNNESS = 4  # Or a long queue would idle every node, and so grow longer still.
TIGHTNESS = 0.2  # Room that is left over is likely to stand idle.
DIGITS = 9  # Prices are rounded, or ties would depend on the order of the arithmetic.


class Bid(NamedTuple):
    """A batch of jobs that would pay for room on a node."""

    score: float
    node: Node
    batch: list[Shape]  # One entry for each job.
    spoils: bool  # Whether it lowers the node's option value at all.


class Price:
    def __init__(self, node: Node, demand: Demand, departures: Departures, kept: KeptNodes) -> None:
        self._node, self._demand = node, demand
        self.target: Shape | None = None  # The one that counts most in the option value.
        free = node.free
        blocked = [shape for shape in demand.ranked if not all(map(le, shape.request, free))]
        if not blocked:
            return
        self._outlook = departures.outlook(node)
        targets: list[tuple[Shape, float]] = []
        for shape in blocked:
            if len(targets) == TARGETS:
                break
            if all(map(le, shape.request, self._outlook.eventually)) and node.allows(shape):
                rivalry = RIVALRY * kept.rivals(node, shape) / len(shape.jobs)
                targets.append((shape, demand.worth[shape] / (1 + rivalry)))
        self._targets = _contenders(targets)
        self._option_value, self.target = self._option_value_of(self._outlook)

    def bid(self, batch: list[Shape]) -> Bid | None:
        """None if the room is worth more than the batch. Jobs of no size are never refused."""
        demand, node = self._demand, self._node
        worth, left, cost = 0.0, node.free, 0.0
        for shape in batch:
            worth += demand.worth[shape]
            left = minus(left, shape.request)
        if self.target and worth:
            after, _ = self._option_value_of(
                self._outlook.after([shape.request for shape in batch])
            )
            cost = round(self._patience(worth, self.target) * (self._option_value - after), DIGITS)
        if cost > worth:
            return None
        waste = TIGHTNESS * demand.urgency * sqrt(node.scale.mean_share(left))
        return Bid(round(worth - cost - waste, DIGITS), node, batch, cost > 0)

    def _patience(self, worth: float, target: Shape) -> float:
        """Under a long backlog, a poor use of the room is worth waiting longer to avoid."""
        demand = self._demand
        room = demand.scale.dominant_share(self._node.free)
        ideal = demand.worth[target] / size_of(target.request, demand.scale) * room
        shortfall = 1 - worth / ideal if worth < ideal else 0
        return PATIENCE * (1 + min(MOST_STUBBORNNESS, STUBBORNNESS * demand.backlog) * shortfall)

    def _option_value_of(self, outlook: Outlook) -> tuple[float, Shape | None]:
        best: list[float] = []  # In each order of departure.
        most, target = 0.0, None
        for shape, worth in self._targets:
            if best and worth * outlook.nearest <= min(best):
                break
            reaches = outlook.reaches(shape.request, worth)
            best = list(map(max, best, reaches)) if best else reaches
            if (total := sum(reaches)) > most:
                most, target = total, shape
        return sum(best) / len(best) if best else 0.0, target


def _contenders(targets: list[tuple[Shape, float]]) -> list[tuple[Shape, float]]:
    """Most valuable first. One that needs as much room as a more valuable one is never the best."""
    contenders: list[tuple[Shape, float]] = []
    for target in sorted(targets, key=itemgetter(1), reverse=True):
        if not (contenders and all(map(le, contenders[-1][0].request, target[0].request))):
            contenders.append(target)
    return contenders
