"""The evidence is all that is known about one comparison. Each part is worked out on demand."""

from dataclasses import dataclass
from functools import cached_property

from simulator.bound.capacity import Pace, pace_of
from simulator.compare import Comparison
from simulator.figures import Summary
from simulator.table import STOCK
from simulator.verdict.changes import Changes
from simulator.verdict.choice import Action, Choice, Gain, Yardstick, choose
from simulator.verdict.nodes import SimulatedPool, enough_nodes, fewest_nodes


@dataclass(frozen=True)
class Evidence:
    comparison: Comparison
    yardstick: Yardstick
    pace: Pace
    choice: Choice

    @classmethod
    def of(cls, comparison: Comparison, yardstick: Yardstick) -> "Evidence | None":
        """Weigh a comparison in which some job fits. Return None if it leaves no choice."""
        summaries = comparison.simulated_summaries
        if len(summaries) < 2 or all(each.policy not in STOCK for each in summaries):
            return None
        pace = pace_of(comparison.workload, comparison.simulated[0])
        return cls(comparison, yardstick, pace, choose(summaries, yardstick, pace))

    @property
    def challenger(self) -> Summary:
        return self.choice.contest.challenger

    @property
    def incumbent(self) -> Summary:
        return self.choice.contest.incumbent

    @property
    def nodes(self) -> int:
        return len(self.comparison.workload.nodes)

    @cached_property
    def changes(self) -> Changes:
        """Return how the waits change from the incumbent to the challenger."""
        schedules = self.comparison.schedules
        before, after = schedules[self.incumbent.policy], schedules[self.challenger.policy]
        return Changes.between(self.comparison.workload, before, after)

    @cached_property
    def stock_pool(self) -> SimulatedPool:
        """Return the stock policy's pool, with the nodes that are to be added, if any."""
        if self.choice.action != Action.ADD_NODES:
            return SimulatedPool(self.nodes, self.incumbent)
        return enough_nodes(self.comparison, self.yardstick, self.pace)

    @cached_property
    def smallest_pool(self) -> SimulatedPool | None:
        """Return the smallest pool on which the better policy keeps the waits of `stock_pool`.

        It takes several simulations.
        """
        better = self.incumbent if self.choice.contest.gain == Gain.NONE else self.challenger
        return fewest_nodes(self.comparison, better, self.stock_pool, self.pace)
