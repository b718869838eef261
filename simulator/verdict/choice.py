"""Weigh the policies' gains, and choose among the four things that an operator can do."""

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
WORTHWHILE = 0.1  # A small change to a real log can move one simulation's waits this much.
# People feel this share of the median duration, and they always feel so many seconds.
FELT_SHARE, FELT_SECONDS = 0.05, 60


class Gain(IntEnum):
    NONE = 0
    MIXED = 1
    SMALL = 2
    CLEAR = 3


@dataclass(frozen=True)
class Yardstick:
    """A yardstick measures a workload's waits against how long its jobs run."""

    durations: Floats  # They are in seconds.

    @classmethod
    def of(cls, workload: Workload) -> "Yardstick":
        return cls(np.array([job.duration for job in workload.jobs], dtype=float) / SECOND)

    @cached_property
    def mean_duration(self) -> float:
        return float(self.durations.mean())

    @cached_property
    def felt(self) -> float:
        """Return the least difference in a wait that anyone would notice."""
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
    """Return a key that sorts the best first. The product weighs a tenth off either wait alike."""
    return summary.unstable, summary.mean_wait * summary.size_weighted_wait


class Action(Enum):
    INSTALL = auto()
    SWITCH = auto()  # The switch is to MostAllocated.
    ADD_NODES = auto()
    NOTHING = auto()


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


def choose(summaries: Sequence[Summary], yardstick: Yardstick, pace: Pace) -> Choice:
    """Choose the action, given two summaries or more, of which one is a stock policy's."""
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
    """Return the default policy, unless another clearly beats it. Among many, one wins by luck."""

    def gain(summary: Summary) -> Gain:
        return yardstick.gain(summary, incumbent)

    best = min(ours, key=lambda summary: (-gain(summary), rank(summary)))
    default = next((summary for summary in ours if summary.policy == DEFAULT_POLICY), best)
    if gain(best) > gain(default) or yardstick.gain(best, default) == Gain.CLEAR:
        return best
    return default
