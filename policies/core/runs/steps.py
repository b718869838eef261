"""A finished run shows which job followed which, though nobody gave us its graph.

A job is taken to follow those that ended just before it was created. Of a step's several parents
that shows only the last, which is the one that held it up. Over a few runs the others show too, as
often as they matter.
"""

from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import cached_property
from operator import attrgetter
from typing import NamedTuple

from policies.core.amounts import SECOND

TOGETHER = 3 * SECOND  # A job follows the last end before it, and those up to this much earlier.

TemplateKey = tuple[str, str]  # This is a namespace and a template.


class Step(NamedTuple):
    """A step is a job of a run that has ended."""

    template: TemplateKey
    arrival: int
    start: int
    end: int
    size: float  # This is its share of a node.


class Reading:
    """A reading has the steps in the order of their ends, and the range of those each followed."""

    def __init__(self, steps: Iterable[Step]) -> None:
        self._steps = sorted(steps, key=attrgetter("end"))
        ends = [step.end for step in self._steps]
        self._parents = [_followed(step, ends, at) for at, step in enumerate(self._steps)]

    def sequels(self) -> dict[TemplateKey, tuple[int, int]]:
        """Return the time and the work that followed each template's jobs, on average."""
        return {template: _means(each) for template, each in self._followers.items()}

    def longest_sequel(self, template: TemplateKey) -> int:
        """Return the longest time that followed any job of the template."""
        return max(time for time, _ in self._followers[template])

    @cached_property
    def _followers(self) -> dict[TemplateKey, list[tuple[int, float]]]:
        """Return the time and the work that followed each job, by its template."""
        steps = self._steps
        times = [0] * len(steps)
        shares = [0.0] * (len(steps) + 1)  # Steps share a follower's work, noted at a range's ends.
        longest: dict[range, int] = {}
        work, found = 0.0, defaultdict[TemplateKey, list[tuple[int, float]]](list)
        for at in reversed(range(len(steps))):
            step, parents = steps[at], self._parents[at]
            work += shares[at + 1]
            found[step.template].append((times[at], work))
            if not parents:
                continue
            duration = step.end - step.start
            share = (work + step.size * duration) / len(parents)
            shares[parents.stop] += share
            shares[parents.start] -= share
            path = step.arrival - steps[parents[-1]].end + duration + times[at]
            if path > longest.get(parents, 0):
                longest[parents] = path
                for parent in parents:
                    times[parent] = max(times[parent], path)
        return found

    def delay(self) -> int:
        """Return how much sooner the run would have ended if no step had waited."""
        ends: list[int] = []
        for step, parents in zip(self._steps, self._parents, strict=True):
            gained = self._steps[parents[-1]].end - ends[parents[-1]] if parents else 0
            ends.append(step.end - (step.start - step.arrival) - gained)
        return self._steps[-1].end - max(ends)


def _followed(step: Step, ends: Sequence[int], at: int) -> range:
    stop = bisect_right(ends, step.arrival, hi=at)
    return range(bisect_left(ends, ends[stop - 1] - TOGETHER) if stop else 0, stop)


def _means(sequels: Sequence[tuple[int, float]]) -> tuple[int, int]:
    times, works = zip(*sequels, strict=True)
    return sum(times) // len(times), max(0, round(sum(works) / len(works)))
