"""A job is created at its arrival, or `lag` after the jobs that it comes `after`, if that is later.

So a wait in one step of a workflow puts off all the later steps, as it does on a cluster.
"""

from collections import Counter, defaultdict
from collections.abc import Container, Sequence
from graphlib import CycleError, TopologicalSorter
from heapq import heappop, heappush
from operator import attrgetter

from policies.core.errors import InputError
from simulator.workload import JobSpec
from snugfit_common.wording import some

NEVER = 1 << 200


class AfterError(InputError):
    """The job at `position` comes after a name that is unknown or repeated, or after itself."""

    def __init__(self, message: str, position: int = 0, is_ambiguous: bool = False) -> None:
        super().__init__(message)
        self.position = position
        self.is_ambiguous = is_ambiguous


class Arrivals:
    """This gives out the positions of jobs in the order of their creation."""

    def __init__(self, jobs: Sequence[JobSpec], left_out: Container[int]) -> None:
        """A job that is `left_out` is never given out, and holds up no other."""
        self.times = [job.arrival for job in jobs]  # A job's is final once it is given out.
        self.next_time = NEVER
        self._jobs = jobs
        self._left_out = left_out
        self._followers = defaultdict[int, list[int]](list)
        self._parents_to_start: dict[int, int] = {}
        for at, parents in parents_of(jobs).items():
            self._parents_to_start[at] = len(parents)
            for parent in parents:
                self._followers[parent].append(at)
        self._first_steps = (at for at, job in enumerate(jobs) if not job.after)
        self._coming: list[tuple[int, int]] = []
        self._passed = 0
        self._add_first_step()
        self._look_ahead()

    @property
    def are_held_up(self) -> bool:
        """Say whether some job comes after one that has not started."""
        return bool(self._parents_to_start)

    def take(self) -> tuple[int, int]:
        """Return the position of the job that is created at `next_time`, and its order by age."""
        at, order = self._pop(), self._passed - 1
        self._look_ahead()
        return at, order

    def note_start(self, at: int, start: int) -> None:
        if at in self._followers:
            self._release_followers(at, start + self._jobs[at].duration)
            self._look_ahead()

    def _release_followers(self, parent: int, end: int) -> None:
        for at in self._followers.pop(parent, ()):
            self.times[at] = max(self.times[at], end + self._jobs[at].lag)
            self._parents_to_start[at] -= 1
            if not self._parents_to_start[at]:
                del self._parents_to_start[at]
                heappush(self._coming, (self.times[at], at))

    def _look_ahead(self) -> None:
        while self._coming and self._coming[0][1] in self._left_out:
            at = self._pop()
            self._release_followers(at, self.times[at])
        self.next_time = self._coming[0][0] if self._coming else NEVER

    def _pop(self) -> int:
        _, at = heappop(self._coming)
        self._passed += 1
        if not self._jobs[at].after:
            self._add_first_step()
        return at

    def _add_first_step(self) -> None:
        """These are listed by arrival, so the heap need only ever hold the next one."""
        if (at := next(self._first_steps, None)) is not None:
            heappush(self._coming, (self.times[at], at))


def parents_of(jobs: Sequence[JobSpec]) -> dict[int, list[int]]:
    """Return the positions of the jobs that each job comes after, for those that have any."""
    if not any(map(attrgetter("after"), jobs)):
        return {}
    position = {job.name: at for at, job in enumerate(jobs)}
    namesakes = Counter(job.name for job in jobs)
    parents = {}
    for at, job in enumerate(jobs):
        for name in job.after:
            if namesakes[name] != 1:
                fault = "several jobs have" if namesakes[name] else "no job has"
                raise AfterError(
                    f"the job {job.name[:60]!r} comes after {name[:60]!r}, but {fault} that name",
                    at,
                    is_ambiguous=namesakes[name] > 1,
                )
        if job.after:
            parents[at] = [position[name] for name in dict.fromkeys(job.after)]
    try:
        TopologicalSorter(parents).prepare()
    except CycleError as error:
        cycle = error.args[1][1:]
        names = some([jobs[at].name for at in cycle])
        message = f"`after` has a cycle, so none of these could start: {names}"
        raise AfterError(message, cycle[0]) from None
    return parents
