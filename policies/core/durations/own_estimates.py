"""This module decides whether to believe a job's own estimate, which its author states.

An estimate that is shorter than ours is doubted only if earlier ones were too short, and a longer
one only if earlier ones were too long. So those who claim too much cannot discredit a job that is
brief, and says so, and then go before it.
"""

from bisect import insort_left
from math import log
from typing import NamedTuple

from policies.core.durations.history import Execution

REMEMBERED = 8  # A template keeps this many estimates of ended jobs, and as many of running ones.
TOLERANCE = log(1.25)  # An estimate that misses by no more is as good as any.
FAR = 2  # A first estimate may be this many times below its template's shortest duration.
ENOUGH = 3  # That limit applies once the template has this many durations.
FALSE_STARTS = 3  # So many far-off first estimates discredit those of a namespace's new templates.


class OwnEstimate(NamedTuple):
    """This pairs what a job's author expected with what we did, to see who was nearer."""

    execution: Execution
    theirs: int
    ours: int | None  # This is our estimate of the same job, if we had one.

    def excess(self, now: int, is_short: bool | None, tolerance: float = TOLERANCE) -> float | None:
        """Return by how much more it missed than we did, as a log.

        Return None if it is too soon to say, or if it erred the other way than a new estimate,
        which `is_short` or not beside ours, may err.
        """
        ran = self.execution.duration or now - self.execution.start
        if not self.execution.duration and ran <= self.theirs:
            return None
        our_miss = abs(log(ran / self.ours)) if self.ours else log(FAR)
        if not self.execution.duration and self.ours and ran < self.ours:
            our_miss = 0.0
        excess = abs(log(ran / self.theirs)) - max(our_miss, tolerance)
        return None if excess > 0 and is_short == (self.theirs > ran) else excess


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


def have_held(earlier: list[OwnEstimate], is_short: bool | None, now: int) -> bool | None:
    """Say whether a template's estimates have been as good as ours, or None if none tells yet."""
    excesses = [excess for own in earlier if (excess := own.excess(now, is_short)) is not None]
    return sum(excesses) <= 0 if excesses else None


def are_discredited(firsts: list[OwnEstimate], is_short: bool | None, now: int) -> bool:
    """Say whether the first estimates of a namespace's latest templates have been far off."""
    excesses = (own.excess(now, is_short, tolerance=log(FAR)) for own in firsts)
    return sum(excess is not None and excess > 0 for excess in excesses) >= FALSE_STARTS


def is_plausible(theirs: int, ascending: list[int]) -> bool:
    """Say whether a template's durations allow an estimate. To claim more gains nothing."""
    return len(ascending) < ENOUGH or theirs >= ascending[0] / FAR


def is_in_range(theirs: int, ascending: list[int]) -> bool:
    """Say whether an estimate is neither far below a template's durations, nor far above them."""
    return len(ascending) < ENOUGH or ascending[0] / FAR <= theirs <= ascending[-1] * FAR
