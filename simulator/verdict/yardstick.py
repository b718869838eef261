"""A yardstick weighs one policy against another: by runs if there are any, or else by waits.

A gain is clear if a deciding figure falls by over 10%, and by enough to be felt, at a fair price:

    The workload has       This must fall             And this must hold
    No runs                The mean or the            The other rises by at most 5%. If each job
                           size-weighted wait         names a run, the mean does not rise.
    Runs                   Their mean delay           Its 95th percentile rises by at most half,
                                                      and runs of several jobs are no later.
    Runs, of which nearly  The mean delay or the      That wait rises by at most 5%, and neither
    all are a job or gang  size-weighted wait         all runs nor those of several jobs are later.

Nor may the queue become unstable, with the one exception that `falls_behind` makes.
"""

from collections.abc import Iterable
from dataclasses import asdict, dataclass
from enum import IntEnum
from functools import cached_property
from math import prod
from typing import NamedTuple

import numpy as np

from policies.core.amounts import SECOND
from simulator.engine import Schedule
from simulator.figures import Interval, Summary
from simulator.runs import RunTimes, has_runs
from simulator.statistics import Floats
from simulator.workload import Workload

NOTICEABLE = 0.02  # A smaller change in a figure is called none.
TOLERATED = 0.05  # A figure that rises by more spoils another's fall.
TOLERATED_IN_TAIL = 0.5  # A percentile rests on a few runs, so chance moves it further.
WORTHWHILE = 0.1  # A small change to a real log can move one simulation's figures this much.
# People feel this share of the median duration, and they always feel so many seconds.
FELT_SHARE, FELT_SECONDS = 0.05, 60
NEARLY_ALL = 0.9


class Gain(IntEnum):
    NONE = 0
    MIXED = 1
    SMALL = 2
    CLEAR = 3


@dataclass(frozen=True)
class Outcome(Summary):
    """An outcome is a summary with one more figure, which only the verdict needs."""

    # This is the mean delay of the runs of several jobs, which many lone jobs could hide.
    multi_job_delay: float = 0.0


class Measure(NamedTuple):
    """A measure names the figures of an outcome that the verdict goes by."""

    deciding: tuple[str, ...]  # A fall in any of these is a gain. The first is the main one.
    guarded: dict[str, float]  # Each may rise by this share, or by less than anyone would feel.


# The plain mean alone would reward starving a few large jobs, and the other alone the reverse.
BY_WAITS = Measure(("mean_wait", "size_weighted_wait"), {})
BY_RUNS = Measure(
    ("run_delay",), {"p95_run_delay": TOLERATED_IN_TAIL, "multi_job_delay": NOTICEABLE}
)
# Where nearly every run is a lone job or a gang, its delay is its wait. So size counts again.
BY_LONE_RUNS = Measure(("run_delay", "size_weighted_wait"), {"multi_job_delay": NOTICEABLE})


@dataclass(frozen=True)
class Yardstick:
    durations: Floats  # These are the jobs', in seconds.
    measure: Measure = BY_WAITS
    names_runs: bool = False  # Each run may have just one job, and must still end no later.

    @classmethod
    def of(cls, workload: Workload, summary: Summary) -> "Yardstick":
        """Choose the measure, given any policy's summary, in which a gang counts as one job."""
        durations = np.array([job.duration for job in workload.jobs], dtype=float) / SECOND
        if not has_runs(workload):
            return cls(durations, names_runs=any(job.run for job in workload.jobs))
        are_lone = summary.runs > NEARLY_ALL * (summary.jobs - summary.unplaceable)
        return cls(durations, BY_LONE_RUNS if are_lone else BY_RUNS)

    @property
    def goes_by_runs(self) -> bool:
        return self.measure is not BY_WAITS

    @cached_property
    def mean_duration(self) -> float:
        return float(self.durations.mean())

    @cached_property
    def felt(self) -> float:
        """Return the least difference in a wait that anyone would notice."""
        return min(FELT_SHARE * float(np.median(self.durations)), FELT_SECONDS)

    def outcome(self, workload: Workload, schedule: Schedule, summary: Summary) -> Outcome:
        delays = np.empty(0)
        if self.goes_by_runs:
            runs = RunTimes.of(workload, schedule)
            delays = runs.delays[[len(members) > 1 for members in runs.members]]
        return Outcome(**asdict(summary), multi_job_delay=float(delays.sum() / (len(delays) or 1)))

    def time_lost(self, summary: Summary) -> float:
        """Return the mean time that the queue costs a run, or a job if there are no runs."""
        return summary.run_delay if self.goes_by_runs else summary.mean_wait

    def time_needed(self, summary: Summary) -> float:
        """Return the mean time that a run or a job takes with no queue."""
        return summary.run_time - summary.run_delay if self.goes_by_runs else self.mean_duration

    def rank(self, summary: Summary) -> tuple[bool, float]:
        """Return a key that sorts the best first. A product weighs a tenth off any figure alike."""
        if self.goes_by_runs:
            return summary.unstable, summary.run_delay
        return summary.unstable, prod(getattr(summary, name) for name in self.measure.deciding)

    def gain(self, outcome: Summary, over: Summary) -> Gain:
        pairs = [(getattr(outcome, name), getattr(over, name)) for name in self.measure.deciding]
        is_later = outcome.run_delay > over.run_delay
        has_fall = any(new < (1 - NOTICEABLE) * old for new, old in pairs)
        if (is_later and self.goes_by_runs) or not has_fall:
            return Gain.NONE
        if (
            any(new > (1 + TOLERATED) * old for new, old in pairs)
            or (is_later and self.names_runs)
            or self.spoilers(outcome, over)
            or self.falls_behind(outcome, over)
        ):
            return Gain.MIXED
        if any(old - new > self.worthwhile(old) for new, old in pairs):
            return Gain.CLEAR
        return Gain.SMALL

    def falls_behind(self, outcome: Summary, over: Summary) -> bool:
        """Say whether only this queue keeps growing, and someone pays for that.

        Jobs with time to spare may pile up in a recording's last busy hours, and delay no run.
        """
        is_later = outcome.max_run_delay > (1 + TOLERATED_IN_TAIL) * over.max_run_delay
        return outcome.unstable > over.unstable and (is_later or self.measure is not BY_RUNS)

    def worthwhile(self, before: float) -> float:
        """Return the least fall from this time that is worth a change."""
        return max(WORTHWHILE * before, self.felt)

    def most_telling(self, intervals: Iterable[Interval]) -> Interval:
        """Return the deciding figure's interval that shows a clear gain, or else the first."""

        def strength(interval: Interval) -> tuple[bool, bool]:
            is_clear = interval.saved > self.worthwhile(interval.before)
            return is_clear, is_clear and interval.low > 0

        return max(intervals, key=strength)

    def leaves_open(self, interval: Interval) -> bool:
        """Say whether an interval allows both no gain and one that is worth a change."""
        return interval.spans_zero and interval.high > self.worthwhile(interval.before)

    def spoilers(self, outcome: Summary, over: Summary) -> list[str]:
        """Return the guarded figures that rise too far."""
        return [
            name
            for name, share in self.measure.guarded.items()
            if getattr(outcome, name) - getattr(over, name)
            > max(share * getattr(over, name), self.felt)
        ]
