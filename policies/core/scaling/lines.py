"""Like jobs of one run ask by age, so they stand in a line, and only its oldest is judged.

Otherwise each of a build's thousand short jobs would be judged twice a minute, for hours.
"""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator
from heapq import heappop, heappush

from policies.core.agenda import Agenda
from policies.core.model import Job


class Lines:
    """The lines hold the jobs that have yet to ask. One that no longer belongs goes lazily."""

    def __init__(self, belongs: Callable[[Job], bool]) -> None:
        self._belongs = belongs
        self._heaps = defaultdict[Hashable, list[tuple[int, int, Job]]](list)
        self._jobs: set[Job] = set()
        self._agenda = Agenda[Hashable]()

    def add(self, job: Job, date: int) -> None:
        """Have a job judged at this date, or once the older ones in its line have asked."""
        key = _line_of(job)
        if job not in self._jobs:
            self._jobs.add(job)
            heappush(self._heaps[key], (job.order, id(job), job))
        if self._heaps[key][0][2] is job:
            self._agenda.add(key, date)

    def due(self, now: int) -> Iterator[Job]:
        """Yield the jobs to judge. The caller has each ask, or adds it again with a later date."""
        while keys := self._agenda.due(now, at_most=1):
            heap = self._heaps[keys[0]]
            while heap and not self._belongs(heap[0][2]):
                self._jobs.remove(heappop(heap)[2])
            if heap:
                self._agenda.add(keys[0], now)
                yield heap[0][2]
            else:
                del self._heaps[keys[0]]

    def next_date(self) -> int | None:
        return self._agenda.next_date()


def _line_of(job: Job) -> Hashable:
    return job.run, job.group, job.kind, job.request, job.max_hold
