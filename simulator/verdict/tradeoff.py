"""Choose for an autoscaled pool, where the question is node-hours against run time."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from math import inf

from simulator.autoscaler import LOOK
from simulator.compare import Comparison
from simulator.figures import Interval, Summary
from simulator.table import BASELINE, KUBE_DEFAULT, STOCK
from simulator.verdict.changes import Changes
from simulator.verdict.choice import Action
from simulator.verdict.curves import CurvePoint, Curves, Setting, longest_wait
from simulator.verdict.evidence import Evidence
from simulator.verdict.purchases import node_hours_between, share_waited_at_limit
from snugfit_common.duration import format_exactly

# These are shares of today's node-hours or run time.
LEAST_SAVING = 0.05
MOST_SLOWING = 0.15
LEAST_LEAD = 0.03  # With less of a lead over the autoscaler's delay, snugfit is not worth running.
PRICE_OF_TIME = 2  # One percent of run time counts as so many of node-hours.
MOSTLY = 0.5  # A pool is limited if it is at its limit for more than this share of the waiting.


@dataclass(frozen=True)
class Tradeoff:
    comparison: Comparison
    curves: Curves
    is_short: bool  # The jobs cover less than a week.

    @classmethod
    def of(cls, evidence: Evidence, is_short: bool) -> "Tradeoff | None":
        """Weigh the curves. Return None for a pool that has no cause or no room to grow."""
        comparison, autoscale = evidence.comparison, evidence.comparison.workload.autoscale
        assert autoscale
        stock = comparison.schedules[evidence.incumbent.policy]
        # If jobs wait and yet no node is bought, a higher limit is no cure. A shorter delay may be.
        may_gain = autoscale.delay or evidence.choice.action == Action.ADD_NODES
        if not (stock.bought or (may_gain and autoscale.fixed < evidence.nodes)):
            return None
        tradeoff = cls(comparison, Curves.of(comparison), is_short)
        while setting := tradeoff._longer_setting():
            tradeoff = replace(tradeoff, curves=tradeoff.curves.with_points(comparison, [setting]))
        return tradeoff

    def _longer_setting(self) -> Setting | None:
        """Return a setting beyond the end of a curve, if the best may lie there.

        Delays are quick to simulate, so they show how far our curve must reach.
        """
        last, limit = self.curves.delays[-1], longest_wait(self.comparison)
        if self.slowing(last.run_time) <= MOST_SLOWING and 2 * last.setting.wait <= limit:
            return last.setting._replace(wait=2 * last.setting.wait)
        if self.ours is None:
            return None
        reach = max(
            2 * self.ours.setting.wait if self.is_worthwhile(self.ours) else 0,
            self.delay.setting.wait if self.is_worthwhile(self.delay) else 0,
        )
        is_beyond = self.curves.ours[-1].setting.wait + LOOK < reach <= limit
        return self.ours.setting._replace(wait=reach) if is_beyond else None

    @property
    def today(self) -> CurvePoint:
        return self.curves.today

    def saving(self, node_hours: float) -> float:
        return 1 - node_hours / self.today.node_hours if self.today.node_hours else 0.0

    def slowing(self, run_time: float) -> float:
        return run_time / self.today.run_time - 1 if self.today.run_time else 0.0

    def is_worthwhile(self, point: CurvePoint) -> bool:
        is_enough = self.saving(point.node_hours) >= LEAST_SAVING
        return is_enough and self.slowing(point.run_time) <= MOST_SLOWING and self._net(point) >= 0

    @cached_property
    def ours(self) -> CurvePoint | None:
        """Return the best value of `--scale-up-after`, whether or not it is worthwhile."""
        return min(self.curves.ours, key=self._rank, default=None)

    @cached_property
    def delay(self) -> CurvePoint:
        """Return the best of the autoscaler's own delays, which may be today's."""
        bearable = (
            point
            for point in self.curves.delays
            if self.saving(point.node_hours) >= 0 and self.slowing(point.run_time) <= MOST_SLOWING
        )
        return min(bearable, key=self._rank)

    @property
    def lead(self) -> float:
        """Return how much more `ours` gains than the best delay does."""
        return self._net(self.ours) - self._net(self.delay) if self.ours else -inf

    @cached_property
    def leaning(self) -> Action:
        """Return what the figures favour, however little data is behind them."""
        if self.ours and self.is_worthwhile(self.ours) and self.lead >= LEAST_LEAD:
            return Action.INSTALL
        if self.is_worthwhile(self.delay):
            return Action.DELAY
        return Action.SWITCH if self.needs_packing else Action.NOTHING

    @cached_property
    def action(self) -> Action:
        """Take back the advice that chance alone could have brought about."""
        interval = self.interval
        if self.leaning != Action.NOTHING:
            is_open = interval.low <= 0
        else:
            may_save = interval.spans_zero and interval.high > LEAST_SAVING * interval.before
            is_open = self.is_short or (may_save and self.after is not self.before)
        return Action.TOO_LITTLE_DATA if is_open else self.leaning

    @cached_property
    def saving_by_packing(self) -> float:
        """Return the share of the default's node-hours that kube-scheduler's packing saves."""
        default = self.comparison.summaries.get(KUBE_DEFAULT)
        if self.today.setting.policy != BASELINE or not (default and default.node_hours):
            return 0.0
        return 1 - self.today.node_hours / default.node_hours

    @property
    def needs_packing(self) -> bool:
        """Say whether the baseline is itself a change that is worth making."""
        return self.saving_by_packing >= LEAST_SAVING

    @property
    def better_policy(self) -> str | None:
        """Return a policy that has no curve, but clearly beats every point of ours."""
        others = [each for each in self.comparison.simulated_summaries if each.policy not in STOCK]
        best = max(others, key=self._net, default=None)
        if best is None or self.ours is None:
            return None
        to_beat = max(0, *map(self._net, self.curves.ours))
        return best.policy if self._net(best) >= to_beat + LEAST_SAVING else None

    @cached_property
    def before(self) -> CurvePoint:
        if self.leaning != Action.SWITCH:
            return self.today
        schedules, summaries = self.comparison.schedules, self.comparison.summaries
        setting = self.today.setting._replace(policy=KUBE_DEFAULT)
        return CurvePoint(setting, schedules[KUBE_DEFAULT], summaries[KUBE_DEFAULT])

    @cached_property
    def after(self) -> CurvePoint:
        """Return the point that the verdict is about. If none is worthwhile, that is our best."""
        if self.leaning == Action.SWITCH:
            return self.today
        return self.delay if self.leaning == Action.DELAY else self.ours or self.delay

    @cached_property
    def changes(self) -> Changes:
        """Compare the two. If the tables lack the second, its name tells its setting."""
        (policy, wait), after, _ = self.after
        if after is not self.comparison.schedules[policy]:
            how = "at" if self.after.setting.is_ours else "with a delay of"
            after = replace(after, policy=f"{policy} {how} {format_exactly(wait)}")
        return Changes(self.comparison.workload, self.before.schedule, after)

    @cached_property
    def interval(self) -> Interval:
        return _node_hours_saved(self.changes)

    @property
    def lead_is_sure(self) -> bool:
        """Say whether there is still a lead at the low end of the interval of its node-hours."""
        if self.ours is None:
            return False
        changes = Changes(self.comparison.workload, self.delay.schedule, self.ours.schedule)
        interval = _node_hours_saved(changes)
        return self.lead * self.today.node_hours > interval.saved - interval.low

    def _net(self, point: CurvePoint | Summary) -> float:
        return self.saving(point.node_hours) - PRICE_OF_TIME * self.slowing(point.run_time)

    def _rank(self, point: CurvePoint) -> tuple[bool, float]:
        return not self.is_worthwhile(point), -self._net(point)


def share_at_limit(evidence: Evidence) -> float:
    """Return the share of the waiting under stock for which the pool's limit is to blame."""
    comparison = evidence.comparison
    stock = comparison.schedules[evidence.incumbent.policy]
    return share_waited_at_limit(comparison.workload, stock)


def goes_by_cost(evidence: Evidence, tradeoff: Tradeoff) -> bool:
    """Say whether cost decides. At its limit a pool is a fixed one, and waits may matter more."""
    if share_at_limit(evidence) <= MOSTLY:
        return True
    if evidence.choice.action == Action.ADD_NODES:
        return False
    # To install brings both the saving and the better order of a queue. A delay brings only one.
    if tradeoff.leaning == Action.INSTALL:
        return True
    waits_gain = evidence.choice.action not in (Action.NOTHING, Action.TOO_LITTLE_DATA)
    return tradeoff.leaning != Action.NOTHING and not waits_gain


def _node_hours_saved(changes: Changes) -> Interval:
    before = partial(node_hours_between, changes.workload, changes.before)
    after = partial(node_hours_between, changes.workload, changes.after)
    return changes.interval_from("node_hours", before, after)
