"""How one run's waits compare with another's, and what to call the difference."""

from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property

import numpy as np

from policies.core.amounts import SECOND
from simulator.figures import Summary
from simulator.statistics import Floats
from simulator.workload import Workload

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

    def gain(self, run: Summary, over: Summary) -> Gain:
        waits = [(getattr(run, figure), getattr(over, figure)) for figure in DECIDING]
        if not any(new < (1 - NOTICEABLE) * old for new, old in waits):
            return Gain.NONE
        if any(new > (1 + TOLERATED) * old for new, old in waits) or run.unstable > over.unstable:
            return Gain.MIXED
        if any(old - new > max(WORTHWHILE * old, self.felt) for new, old in waits):
            return Gain.CLEAR
        return Gain.SMALL


def rank(run: Summary) -> tuple[bool, float]:
    """Lower is better. The product weighs a tenth off either wait alike."""
    return run.unstable, run.mean_wait * run.size_weighted_wait
