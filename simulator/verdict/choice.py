"""Choose among the things that an operator can do, by the policies' gains."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto

from simulator.bound.capacity import Pace
from simulator.figures import Summary
from simulator.table import BASELINE, KUBE_DEFAULT, STOCK
from simulator.verdict.yardstick import Gain, Yardstick
from snugfit_common.flags import DEFAULT_POLICY


class Action(Enum):
    INSTALL = auto()
    SWITCH = auto()  # The switch is to MostAllocated.
    ADD_NODES = auto()
    NOTHING = auto()
    NAME_RUNS = auto()  # Until then, nobody can tell which policy is better.


@dataclass(frozen=True)
class Contest:
    challenger: Summary
    incumbent: Summary  # kube-scheduler does this by itself.
    gain: Gain


@dataclass(frozen=True)
class Choice:
    action: Action
    contest: Contest  # The action rests on this one.
    extenders_contest: Contest | None  # It sets our best policy against the better stock one.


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
    return Choice(action, contest, contests.get(Action.INSTALL))


def _best_of_ours(ours: Sequence[Summary], incumbent: Summary, yardstick: Yardstick) -> Summary:
    """Return the default policy, unless another clearly beats it. Among many, one wins by luck."""

    def gain(summary: Summary) -> Gain:
        return yardstick.gain(summary, incumbent)

    best = min(ours, key=lambda summary: (-gain(summary), yardstick.rank(summary)))
    default = next((summary for summary in ours if summary.policy == DEFAULT_POLICY), best)
    if gain(best) > gain(default) or yardstick.gain(best, default) == Gain.CLEAR:
        return best
    return default
