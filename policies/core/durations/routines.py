"""A routine says how long the jobs are that keep a pool busy, however many short ones also run.

Every other figure goes by the last so many jobs to end. A flood of short jobs pushes the rest out
of those, and ordinary jobs then look like services. A routine goes by the clock, so no short job
can change it.

A duration is routine once a job that long has ended, and another has then started and ended. A
service that ends is not, nor are many that end together. It lapses when such jobs stop coming.
"""

from collections import OrderedDict
from collections.abc import Hashable
from dataclasses import dataclass

from policies.core.durations.lifetimes import ENOUGH, stated
from policies.core.model import Job

LAPSE = 4  # A streak is over once none of its jobs has ended for so many times their duration.
KEPT = 4096  # At most this many routines are kept.


@dataclass(slots=True)
class Streak:
    """A streak has jobs whose durations are within a factor of two, with no long gap between."""

    first_end: int
    lapses_at: int
    longest: int = 0
    is_routine: bool = False


class Routine:
    __slots__ = ("_lapses_at", "_streaks", "count", "longest")

    def __init__(self) -> None:
        self.count = 0
        self.longest = 0  # This is the longest duration that is routine, or 0.
        self._lapses_at = 0
        self._streaks: dict[int, Streak] = {}  # The key is the duration's power of two.

    def learn(self, duration: int, end: int) -> None:
        self.count += 1
        streak = self._streaks.get(duration.bit_length())
        if streak is None or streak.lapses_at < end:
            streak = self._streaks[duration.bit_length()] = Streak(end, end)
        streak.lapses_at = max(streak.lapses_at, end + LAPSE * duration)
        streak.longest = max(streak.longest, duration)
        streak.is_routine = streak.is_routine or streak.first_end <= end - duration
        if streak.is_routine and streak.longest >= self.longest:
            self.longest, self._lapses_at = streak.longest, streak.lapses_at
        elif self.longest and self._lapses_at < end:
            routine = (s for s in self._streaks.values() if s.is_routine and s.lapses_at >= end)
            self.longest, self._lapses_at = max(
                ((each.longest, each.lapses_at) for each in routine), default=(0, 0)
            )


class Routines:
    """The pool has a routine, and so has each namespace, template and request in use of late."""

    def __init__(self) -> None:
        self.overall = Routine()
        self._by_key = OrderedDict[Hashable, Routine]()  # The last to be used comes last.

    def learn(self, job: Job, duration: int, end: int) -> None:
        self.overall.learn(duration, end)
        for key in _keys(job):
            if key in self._by_key:
                self._by_key.move_to_end(key)
            else:
                self._by_key[key] = Routine()
            self._by_key[key].learn(duration, end)
        while len(self._by_key) > KEPT:
            self._by_key.popitem(last=False)

    def longest_like(self, job: Job) -> int:
        """Return the longest routine duration of the jobs most like this one, if enough ended."""
        for key in _keys(job):
            if (routine := self._by_key.get(key)) and routine.count >= ENOUGH:
                return routine.longest
        return self.overall.longest


def _keys(job: Job) -> tuple[Hashable, Hashable]:
    return (job.namespace, job.template or stated(job.request)), job.namespace
