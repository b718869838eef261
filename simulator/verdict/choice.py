"""The rules that choose among the four things that an operator can do."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto

from simulator.figures import Summary
from simulator.table import BASELINE, KUBE_DEFAULT, STOCK
from simulator.verdict.gain import Gain, Yardstick, rank
from simulator.verdict.pace import Pace
from snugfit_common.flags import DEFAULT_POLICY


class Action(Enum):
    INSTALL = auto()
    SWITCH = auto()  # To MostAllocated.
    ADD_NODES = auto()
    NOTHING = auto()


@dataclass(frozen=True)
class Contest:
    challenger: Summary
    incumbent: Summary  # What kube-scheduler does by itself.
    gain: Gain


@dataclass(frozen=True)
class Choice:
    action: Action
    contest: Contest  # The one that the action rests on.
    extenders_contest: Contest | None  # Our best policy against the better stock one.


def choose(runs: Sequence[Summary], yardstick: Yardstick, pace: Pace) -> Choice:
    """There are two runs or more, and one of them is stock."""
    stock = {name: run for name in STOCK for run in runs if run.policy == name}
    ours = [run for run in runs if run.policy not in STOCK]

    def contest_of(challenger: Summary, incumbent: Summary) -> Contest:
        return Contest(challenger, incumbent, yardstick.gain(challenger, incumbent))

    contests = {}
    if ours:
        # An extender must beat the better of the two that need none.
        better = min(stock.values(), key=rank)
        contests[Action.INSTALL] = contest_of(_best_of_ours(ours, better, yardstick), better)
    if len(stock) == len(STOCK):
        contests[Action.SWITCH] = contest_of(stock[BASELINE], stock[KUBE_DEFAULT])
    action = max(contests, key=lambda action: contests[action].gain)
    contest = contests[action]

    wait = min(run.mean_wait for run in stock.values())
    is_overloaded = pace.is_beyond_any_scheduler and wait > yardstick.felt
    if pace.keeps_coming and (is_overloaded or all(run.unstable for run in runs)):
        action = Action.ADD_NODES
    elif contest.gain != Gain.CLEAR:
        action = Action.ADD_NODES if wait > yardstick.mean_duration > 0 else Action.NOTHING
    if action == Action.ADD_NODES:
        contest = contests.get(Action.INSTALL, contest)
    return Choice(action, contest, contests.get(Action.INSTALL))


def _best_of_ours(ours: Sequence[Summary], incumbent: Summary, yardstick: Yardstick) -> Summary:
    """Among many policies one wins by luck, so one must clearly beat the default."""

    def gain(run: Summary) -> Gain:
        return yardstick.gain(run, incumbent)

    best = min(ours, key=lambda run: (-gain(run), rank(run)))
    default = next((run for run in ours if run.policy == DEFAULT_POLICY), best)
    if gain(best) > gain(default) or yardstick.gain(best, default) == Gain.CLEAR:
        return best
    return default
