"""A history holds the executions of jobs that are alike, and suggests how long the next takes.

Durations span orders of magnitude, so the sums are over their logarithms, which we call logs.
"""

from bisect import bisect_left, insort, insort_left
from dataclasses import dataclass
from math import log

LATEST = 8  # This many of the last to start are kept. Work comes in bursts, so they say most.
FADING = 0.8  # Each of them weighs this much of the one that started after it.
PRIOR = 1.0  # The typical duration has this weight beside them.
AGE_FACTOR = 5  # A job that still runs is taken to last at least this many times its age.


@dataclass(slots=True, eq=False)
class Execution:
    """An execution is one job's time on its node."""

    start: int
    duration: int | None = None  # This is None until the job ends.


class History:
    """A history keeps the last few durations, and the last few executions to start."""

    __slots__ = ("_limit", "_logs", "_total", "ascending", "count", "ended", "latest", "typical")

    def __init__(self, limit: int) -> None:
        self.count = 0  # This counts all that have ended, forgotten ones too.
        self.ended: list[int] = []  # The oldest comes first.
        self.ascending: list[int] = []
        self.latest: list[Execution] = []  # The newest comes first, and may not have ended.
        # This is a log, halfway from the geometric mean to the plain one.
        self.typical: float | None = None
        self._limit = limit
        self._total, self._logs = 0, 0.0

    def add_execution(self, execution: Execution) -> None:
        """Insert an execution by its start, since after a restart we hear of older ones too."""
        insort_left(self.latest, execution, key=lambda each: -each.start)
        del self.latest[LATEST:]

    def drop_execution(self, execution: Execution) -> None:
        if execution in self.latest:
            self.latest.remove(execution)

    def add_duration(self, duration: int) -> None:
        self.count += 1
        self.ended.append(duration)
        insort(self.ascending, duration)
        self._total += duration
        self._logs += log(duration)
        if len(self.ended) > self._limit:
            oldest = self.ended.pop(0)
            del self.ascending[bisect_left(self.ascending, oldest)]
            self._total -= oldest
            self._logs -= log(oldest)
        kept = len(self.ended)
        self.typical = (self._logs / kept + log(self._total / kept)) / 2

    def recent(self, typical: float, now: int) -> float:
        """Return the log of the duration that the latest executions suggest.

        Long jobs are the last to end, so a burst would look short if running ones did not count.
        """
        total, weights, weight = PRIOR * typical, PRIOR, 1.0
        for execution in self.latest:
            if execution.duration:
                total += weight * log(execution.duration)
            elif now > execution.start:
                total += weight * max(typical, log(AGE_FACTOR * (now - execution.start)))
            else:
                total += weight * typical
            weights += weight
            weight *= FADING
        return total / weights
