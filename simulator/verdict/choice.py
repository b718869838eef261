"""How one run's waits compare with another's, and what to call the difference."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, IntEnum, auto
from functools import cached_property

import numpy as np

from policies.core.amounts import SECOND
from simulator.bound.capacity import Pace
from simulator.figures import Summary
from simulator.statistics import Floats
from simulator.table import BASELINE, KUBE_DEFAULT, STOCK
from simulator.workload import Workload
from snugfit_common.flags import DEFAULT_POLICY

# The plain mean alone would reward starving a few large jobs, and the other alone the reverse.
DECIDING = ("mean_wait", "size_weighted_wait")
NOTICEABLE = 0.02  # A smaller change in a wait is called none.
TOLERATED = 0.05  # A wait that rises by more spoils the other's fall.
WORTHWHILE = 0.1  # A small change to a real log can move one run's waits this much.
FELT_SHARE, FELT_SECONDS = 0.05, 60  # Of the median duration; and the most that it comes to.


class Gain(IntEnum):
    NONE = 0
    MIXED = 1
    SMALL = 2
    CLEAR = 3


@dataclass(frozen=True)
class Yardstick:
    """What the waits of a workload are measured against: how long its jobs run."""

    durations: Floats  # Seconds.

    @classmethod
    def of(cls, workload: Workload) -> "Yardstick":
        return cls(np.array([job.duration for job in workload.jobs], dtype=float) / SECOND)

    @cached_property
    def mean_duration(self) -> float:
        return float(self.durations.mean())

    @cached_property
    def felt(self) -> float:
        """The least difference in a wait that anyone would notice."""
        return min(FELT_SHARE * float(np.median(self.durations)), FELT_SECONDS)

    def gain(self, summary: Summary, over: Summary) -> Gain:
        waits = [(getattr(summary, figure), getattr(over, figure)) for figure in DECIDING]
        if not any(new < (1 - NOTICEABLE) * old for new, old in waits):
            return Gain.NONE
        if (
            any(new > (1 + TOLERATED) * old for new, old in waits)
            or summary.unstable > over.unstable
        ):
            return Gain.MIXED
        if any(old - new > max(WORTHWHILE * old, self.felt) for new, old in waits):
            return Gain.CLEAR
        return Gain.SMALL


def rank(summary: Summary) -> tuple[bool, float]:
    """Lower is better. The product weighs a tenth off either wait alike."""
    return summary.unstable, summary.mean_wait * summary.size_weighted_wait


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


def choose(summaries: Sequence[Summary], yardstick: Yardstick, pace: Pace) -> Choice:
    """There are two runs or more, and one of them is stock."""
    stock = {name: summary for name in STOCK for summary in summaries if summary.policy == name}
    ours = [summary for summary in summaries if summary.policy not in STOCK]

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

    wait = min(summary.mean_wait for summary in stock.values())
    is_overloaded = pace.is_beyond_any_scheduler and wait > yardstick.felt
    if pace.keeps_coming and (is_overloaded or all(summary.unstable for summary in summaries)):
        action = Action.ADD_NODES
    elif contest.gain != Gain.CLEAR:
        action = Action.ADD_NODES if wait > yardstick.mean_duration > 0 else Action.NOTHING
    if action == Action.ADD_NODES:
        contest = contests.get(Action.INSTALL, contest)
    return Choice(action, contest, contests.get(Action.INSTALL))


def _best_of_ours(ours: Sequence[Summary], incumbent: Summary, yardstick: Yardstick) -> Summary:
    """Among many policies one wins by luck, so one must clearly beat the default."""

    def gain(summary: Summary) -> Gain:
        return yardstick.gain(summary, incumbent)

    best = min(ours, key=lambda summary: (-gain(summary), rank(summary)))
    default = next((summary for summary in ours if summary.policy == DEFAULT_POLICY), best)
    if gain(best) > gain(default) or yardstick.gain(best, default) == Gain.CLEAR:
        return best
    return default
