"""This module decides whether to believe a job's own estimate, which its author states."""

from bisect import insort_left
from math import log
from typing import NamedTuple

from policies.core.durations.history import Execution, History

REMEMBERED = 8  # A template keeps this many estimates of ended jobs, and as many of running ones.
TOLERANCE = log(1.25)  # An estimate that misses by no more is as good as any.
FAR = 2  # A first estimate may be this many times off its template's nearest duration.
ENOUGH = 3  # That limit applies once the template has this many durations.


class OwnEstimate(NamedTuple):
    """This pairs what a job's author expected with what we did, to see who was nearer."""

    execution: Execution
    theirs: int
    ours: int | None  # This is our estimate of the same job, if we had one.

    def excess(self, now: int) -> float | None:
        """Return by how much more it missed than we did, as a log, or None if it is too soon."""
        ran = self.execution.duration or now - self.execution.start
        if not self.execution.duration and ran <= self.theirs:
            return None
        our_miss = abs(log(ran / self.ours)) if self.ours else log(FAR)
        if not self.execution.duration and self.ours and ran < self.ours:
            our_miss = 0.0
        return abs(log(ran / self.theirs)) - max(our_miss, TOLERANCE)


def add_estimate(kept: list[OwnEstimate], own: OwnEstimate) -> None:
    """Remember a running job's estimate. Of a burst we keep the first, which will tell soonest."""
    if sum(each.execution.duration is None for each in kept) < REMEMBERED:
        insort_left(kept, own, key=_newest_first)


def settle_estimate(kept: list[OwnEstimate], own: OwnEstimate) -> None:
    """Keep the estimate of a job that has ended. Only such an estimate pushes out another."""
    if own not in kept:
        insort_left(kept, own, key=_newest_first)
    for old in [each for each in kept if each.execution.duration][REMEMBERED:]:
        kept.remove(old)


def _newest_first(own: OwnEstimate) -> int:
    return -own.execution.start


def is_believed(theirs: int, earlier: list[OwnEstimate], template: History, now: int) -> bool:
    """Judge an estimate by the template's earlier ones, or by its durations if it has none."""
    excesses = [excess for own in earlier if (excess := own.excess(now)) is not None]
    if excesses:
        return sum(excesses) <= 0
    durations = template.ascending
    return len(durations) < ENOUGH or durations[0] / FAR <= theirs <= durations[-1] * FAR
