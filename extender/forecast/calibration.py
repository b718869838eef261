"""Calibration learns how many times longer the real waits are than the played ones.

That covers what a play leaves out: later arrivals that go first, the policy's finer choices, and
durations that were wrong.
"""

from collections import deque
from math import exp, sqrt
from statistics import NormalDist
from typing import NamedTuple

from policies.core.model import Job

UPPER = 0.9  # This share of the jobs should start by their upper time.
REMEMBERED = 128  # This many finished waits are kept.
FOLLOWED = 256  # This many unfinished waits are followed.
ASSUMED = 8  # This many made-up ratios count beside the real ones, and alone at first.


class Forecast(NamedTuple):
    """A forecast gives two waits, both counted from now."""

    likely: int
    upper: int  # Nine times in ten, the job starts by then.


class WaitRatio(NamedTuple):
    value: float
    at_least: bool  # The job had not started, so the real ratio is higher.


class Trial(NamedTuple):
    """A trial is one job's played wait, kept to be compared with its real wait."""

    at: int
    played: float
    upper: int


# Half of the made-up ratios are above 1.2, and one in ten above 4.
_ASSUMED = [
    WaitRatio(1.2 * exp(NormalDist().inv_cdf((at + 0.5) / ASSUMED)), False) for at in range(ASSUMED)
]


class Calibration:
    """A calibration turns a played wait into a forecast, by how earlier trials turned out.

    One thread may write it while others call `forecast`.
    """

    def __init__(self) -> None:
        self.in_time = self.late = 0  # These count trials by whether their upper time held.
        self._trials: dict[Job, Trial] = {}  # The oldest comes first.
        self._over = deque[WaitRatio](maxlen=REMEMBERED)
        self._factors = _factors(_ASSUMED)

    def forecast(self, played: float) -> Forecast:
        likely, upper = self._factors
        return Forecast(round(likely * played), round(upper * played))

    def follow(self, job: Job, played: float, now: int) -> None:
        self._trials.setdefault(job, Trial(now, played, self.forecast(played).upper))
        if len(self._trials) > FOLLOWED:
            self._close(next(iter(self._trials)), now, started=False)

    def review(self, waiting: set[Job], now: int) -> None:
        """Learn from the waits that are over, and from how long the others have lasted so far."""
        for job, trial in list(self._trials.items()):
            if job not in waiting:
                started = job.start >= trial.at
                self._close(job, job.start if started else now, started)
        so_far = [WaitRatio((now - each.at) / each.played, True) for each in self._trials.values()]
        self._factors = _factors([*_ASSUMED, *self._over, *so_far])

    def _close(self, job: Job, end: int, started: bool) -> None:
        trial = self._trials.pop(job)
        self._over.append(WaitRatio((end - trial.at) / trial.played, not started))
        if end - trial.at > trial.upper:
            self.late += 1
        elif started:
            self.in_time += 1


def _factors(ratios: list[WaitRatio]) -> tuple[float, float]:
    ascending = sorted(ratios)
    median = _quantile(ascending, 0.5)
    # A spell of long waits is often over by the time that it is known, so half of it counts.
    return min(median, sqrt(median)), _quantile(ascending, UPPER)


def _quantile(ascending: list[WaitRatio], share: float) -> float:
    """Return a quantile of the ratios, by the Kaplan-Meier estimator.

    Long waits are the last to finish, so the finished waits alone would give too low a value.
    """
    beyond = 1.0
    for at, ratio in enumerate(ascending):
        if not ratio.at_least:
            beyond *= 1 - 1 / (len(ascending) - at)
        if beyond <= 1 - share:
            return ratio.value
    return ascending[-1].value
