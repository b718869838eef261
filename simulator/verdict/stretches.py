"""Cut a recording into stretches that are nearly independent, and find an interval from them.

Jobs that queue together share their luck, so a thousand of them may be one piece of evidence. A
stretch therefore ends only where the queue has drained under both schedules. Where it
never does, equal stretches must serve, with a much wider interval.
"""

from math import inf, sqrt
from typing import NamedTuple

import numpy as np

from simulator.figures import Interval
from simulator.statistics import Floats, student

MOST_STRETCHES = 20  # Shorter ones would share their hour's load, and add little precision.
FEWEST_STRETCHES = 5  # So many must have some waiting, or there is no interval.
TURNS = 2  # A stretch lasts so many times as long as a mean run, so the pool turns over in it.
DRAINED = 0.25  # A queue has drained when it is down to this share of its mean length.
# A queue that never drains carries its luck from one stretch into the next. If two equal policies
# drift apart in it by chance, a margin must be so many times as wide to cover zero 19 times in 20.
DRIFT = 4


class Terms(NamedTuple):
    """These are what each job or run adds to a figure, which is their weighted mean."""

    began: Floats  # Its run began then, so a run is never split between stretches.
    seconds: Floats
    weights: Floats

    def totals(self, cuts: Floats) -> Floats:
        """Return what the stretches between the cuts add to the figure."""
        stretch = np.searchsorted(cuts, self.began, side="right")
        shares = self.seconds * self.weights / self.weights.sum()
        return np.bincount(stretch, shares, len(cuts) + 1).astype(float)

    def means(self, cuts: Floats) -> Floats:
        """Return the figure within each stretch."""
        shares = self._replace(seconds=np.ones(len(self.seconds))).totals(cuts)
        return self.totals(cuts) / np.where(shares, shares, 1)


def find_cuts(began: Floats, run_time: float, arrivals: Floats, starts: Floats) -> Floats:
    """Return the times at which the second and later stretches begin.

    `began` has each run's first arrival. The last two have the jobs of both schedules together.
    """
    began, span = np.sort(began), starts.max() - arrivals.min()
    queue = np.searchsorted(np.sort(arrivals), began) - np.searchsorted(np.sort(starts), began)
    mean_queue = (starts - arrivals).sum() / (span or 1)
    # Stretches go by the clock and not by the count of jobs, or a busy hour would make many.
    least = max(TURNS * run_time, (began[-1] - began[0]) / MOST_STRETCHES)
    cuts = [began[0]]
    for time in began[queue <= DRAINED * mean_queue].tolist():
        if time > cuts[-1] + least:
            cuts.append(time)
    return np.array(cuts[1:])


def even_cuts(began: Floats, run_time: float, cuts: Floats) -> Floats:
    """Return cuts for a few equal stretches, if these `cuts` leave most of the time in one."""
    first, last = began.min(), began.max()
    is_one_queue = 2 * np.diff([first, *cuts, last]).max() > last - first
    if not is_one_queue or last - first <= FEWEST_STRETCHES * TURNS * run_time:
        return np.empty(0)
    return np.linspace(first, last, FEWEST_STRETCHES + 1)[1:-1]


def interval_of(figure: str, before: Floats, after: Floats, widening: float = 1) -> Interval:
    """Return the 95% interval for a saving, given what each stretch adds to the figure.

    A busy stretch saves more seconds than a quiet one, but a like share. So the jackknife is used
    on that share: it leaves out each stretch in turn, and sees how far the share moves.
    """
    old, new = float(before.sum()), float(after.sum())
    at_stake = np.maximum(before, after)
    margin = inf if at_stake.any() else 0.0
    if np.count_nonzero(at_stake) >= FEWEST_STRETCHES:
        shares = _share_saved(old - before, new - after)
        margin = widening * jackknife_margin(shares, at_stake) * max(old, new)
    saved = old - new
    return Interval(figure, old, new, saved, saved - margin, min(saved + margin, old), len(before))


def jackknife_margin(left_out: Floats, at_stake: Floats) -> float:
    """Return a figure's 95% margin, given its value with each stretch left out in turn."""
    error = sqrt((len(left_out) - 1) * left_out.var())
    # Where a few stretches have most of the waiting, the rest hardly count as evidence.
    effective = at_stake.sum() ** 2 / (at_stake @ at_stake)
    return student(max(2, effective - 1)) * error


def _share_saved(before: Floats, after: Floats) -> Floats:
    """Return the saving as a share of the larger time, so that a loss is bounded as a gain is."""
    return (before - after) / np.maximum(before, after)
