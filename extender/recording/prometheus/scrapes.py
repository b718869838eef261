"""Know when the exporters were scraped, which turns a count of scrapes into a time."""

from array import array
from bisect import bisect_right
from collections.abc import Iterable, Sequence
from itertools import pairwise
from statistics import median_low

from extender.recording.prometheus.client import Series
from extender.recording.prometheus.series import Target

USUAL_INTERVAL = 30.0
GAP = 2.5  # So many intervals with no scrape are a gap. One failed scrape makes none.


class PageScrapes:
    """These are the successful scrapes of each target in one page of time."""

    def __init__(
        self, targets: Iterable[Target] = (), ups: Sequence[tuple[Series, list[float]]] = ()
    ) -> None:
        self._of = {target: _times_of(target, ups) for target in targets}
        self.times = sorted({time for times in self._of.values() for time in times})
        self.most = max(map(len, self._of.values()), default=0)
        pauses = ([b - a for a, b in pairwise(times)] for times in self._of.values())
        # A pause or two may be gaps, and then tell nothing of the interval.
        self.interval = max((median_low(each) for each in pauses if len(each) > 2), default=None)

    def last_of(self, count: float, target: Target, since: float) -> float:
        """Return the time of the last of so many scrapes in a row, which began after `since`."""
        times = self._of.get(target) or self.times
        if not (times and count >= 1):
            return 0
        return times[min(bisect_right(times, since) + int(count), len(times)) - 1]

    def first_of(self, count: float, target: Target, until: float) -> float:
        """Return the time of the first of so many scrapes in a row, which lasted `until` then."""
        times = self._of.get(target) or self.times
        return times[max(0, bisect_right(times, until) - int(count))]


def _times_of(target: Target, ups: Sequence[tuple[Series, list[float]]]) -> list[float]:
    """Return the times of the `up` series that agree with the target in the most labels.

    Relabelling may have given either of them labels that the other lacks.
    """
    agreeing = [
        (sum(name in up.metric for name, _ in target), times)
        for up, times in ups
        if all(up.metric.get(name, value) == value for name, value in target)
    ]
    most = max((shared for shared, _ in agreeing), default=0)
    return sorted({time for shared, times in agreeing if shared == most for time in times})


class Scrapes:
    """These are the successful scrapes of all targets so far."""

    def __init__(self) -> None:
        self.times = array("d")
        self.interval = USUAL_INTERVAL
        self.gaps: list[tuple[float, float]] = []

    def add(self, page: PageScrapes) -> None:
        before, self.interval = self.interval, page.interval or self.interval
        longest = GAP * max(self.interval, before if self.times else 0)
        for time in page.times:
            if self.times and time - self.times[-1] > longest:
                self.gaps.append((self.times[-1], time))
            if not self.times or time > self.times[-1]:
                self.times.append(time)

    def next_after(self, time: float) -> float:
        """Return the time of the next scrape, or of the last if there is none."""
        return self.times[min(bisect_right(self.times, time), len(self.times) - 1)]

    def soon_after(self, time: float) -> float | None:
        """Date a change that came between this time and the next scrape, unless a gap did too."""
        at = bisect_right(self.times, time)
        if at == len(self.times) or self.times[at] - time > GAP * self.interval:
            return None
        return (time + self.times[at]) / 2
