"""Choose among the things that an operator can do, by the policies' gains."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from enum import Enum
from math import isinf

from simulator.bound.capacity import Pace
from simulator.figures import Interval, Summary
from simulator.table import BASELINE, KUBE_DEFAULT, STOCK
from simulator.verdict.yardstick import Gain, Yardstick
from snugfit_common.flags import DEFAULT_POLICY


class Action(Enum):
    """The values are public, as JSON."""

    INSTALL = "install"
    SWITCH = "switch"  # The switch is to MostAllocated.
    ADD_NODES = "add-nodes"
    DELAY = "delay"  # On an autoscaled pool, the autoscaler's own delay does as well as we do.
    NOTHING = "nothing"
    NAME_RUNS = "name-runs"  # Until then, nobody can tell which policy is better.
    TOO_LITTLE_DATA = "too-little-data"
    KEEP = "keep"  # This and the next are for a recording that was made under snugfit.
    GO_BACK = "go-back"
    NONE = "none"  # Nothing fits, or there is nothing to compare.


@dataclass(frozen=True)
class Contest:
    challenger: Summary
    incumbent: Summary  # kube-scheduler does this by itself.
    gain: Gain

    def ends_growth(self, interval: Interval) -> bool:
        """Say whether the gain is that a queue stops growing, for which there is no interval.

        Its waits grow with the recording, so a longer one might not give an interval either.
        """
        is_cured = self.incumbent.unstable and not self.challenger.unstable
        return is_cured and self.gain == Gain.CLEAR and isinf(interval.low)


@dataclass(frozen=True)
class Choice:
    action: Action
    contest: Contest  # The action rests on this one.
    extenders_contest: Contest | None  # It sets our best policy against the better stock one.
    stock_contest: Contest | None  # It sets kube-scheduler's packing against its default.
    extender_may_gain: bool = False  # With a switch, there was too little data to rule that out.


def choose(
    summaries: Sequence[Summary], yardstick: Yardstick, pace: Pace, runs_are_hidden: bool = False
) -> Choice:
    """Choose the action, given two summaries or more, of which one is a stock policy's."""
    stock = {name: summary for name in STOCK for summary in summaries if summary.policy == name}
    ours = [summary for summary in summaries if summary.policy not in STOCK]

    def contest_of(challenger: Summary, incumbent: Summary) -> Contest:
        return Contest(challenger, incumbent, yardstick.gain(challenger, incumbent))

    contests = {}
    if ours:
        # An extender must beat the better of the two that need none.
        better = min(stock.values(), key=yardstick.rank)
        contests[Action.INSTALL] = contest_of(_best_of_ours(ours, better, yardstick), better)
    if len(stock) == len(STOCK):
        contests[Action.SWITCH] = contest_of(stock[BASELINE], stock[KUBE_DEFAULT])
    action = max(contests, key=lambda action: contests[action].gain)
    contest = contests[action]

    lost = min(map(yardstick.time_lost, stock.values()))
    is_overloaded = pace.is_beyond_any_scheduler and lost > yardstick.felt
    if pace.keeps_coming and (is_overloaded or all(summary.unstable for summary in summaries)):
        action = Action.ADD_NODES
    elif contest.gain != Gain.CLEAR:
        is_long = lost > yardstick.time_needed(contest.incumbent) > 0
        action = Action.ADD_NODES if is_long else Action.NOTHING
    if action == Action.ADD_NODES:
        contest = contests.get(Action.INSTALL, contest)
    elif runs_are_hidden:
        # More nodes shorten any run, but a policy that shortens waits may make runs later.
        action, contest = Action.NAME_RUNS, contests.get(Action.INSTALL, contest)
    return Choice(action, contest, contests.get(Action.INSTALL), contests.get(Action.SWITCH))


def hedged(
    choice: Choice, yardstick: Yardstick, interval_of: Callable[[Contest], Interval], is_short: bool
) -> Choice:
    """Take back the advice about policies that chance alone could have brought about."""

    def is_open(contest: Contest) -> bool:
        interval = interval_of(contest)
        if contest.ends_growth(interval):
            return False
        if not is_short:
            return yardstick.leaves_open(interval)
        # Even if little changed on a quiet day, much may change on the next. And the figure that
        # spoils a day's gain has no interval, so its rise may be chance.
        is_slight = abs(interval.saved) <= yardstick.worthwhile(interval.before)
        is_spoilt = interval.saved > 0 and contest.gain != Gain.CLEAR
        return interval.spans_zero or is_slight or is_spoilt

    if choice.action not in (Action.INSTALL, Action.SWITCH, Action.NOTHING):
        return choice
    contest, extenders, switch = choice.contest, choice.extenders_contest, choice.stock_contest
    if choice.action == Action.NOTHING:
        contest = extenders or contest
    choice = replace(choice, extender_may_gain=extenders is not None and is_open(extenders))
    if not is_open(contest):
        return replace(choice, contest=contest)
    if switch and switch.gain == Gain.CLEAR and not is_open(switch):
        return replace(choice, action=Action.SWITCH, contest=switch)
    return replace(choice, action=Action.TOO_LITTLE_DATA, contest=contest)


def _best_of_ours(ours: Sequence[Summary], incumbent: Summary, yardstick: Yardstick) -> Summary:
    """Return the default policy, unless another clearly beats it. Among many, one wins by luck."""

    def gain(summary: Summary) -> Gain:
        return yardstick.gain(summary, incumbent)

    best = min(ours, key=lambda summary: (-gain(summary), yardstick.rank(summary)))
    default = next((summary for summary in ours if summary.policy == DEFAULT_POLICY), best)
    if gain(best) > gain(default) or yardstick.gain(best, default) == Gain.CLEAR:
        return best
    return default
