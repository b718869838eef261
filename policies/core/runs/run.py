"""A run keeps its sums up to date as jobs come and go, so that no decision walks its jobs."""

from dataclasses import dataclass
from heapq import heapify, heappop, heappush

from policies.core.amounts import Amounts, minus, plus
from policies.core.model import Job, Kind
from policies.core.runs.steps import Step


@dataclass(frozen=True, slots=True)
class RunSoFar:
    """This is what a policy may know of a run. Its later jobs do not exist yet.

    A run is forgotten after two minutes with no job. Live, a restart forgets the jobs that ended.
    """

    name: str  # A job that has no run is one of its own, and gives it its name.
    began: int  # Its first job arrived then.
    waiting: int  # These three count its jobs.
    running: int
    ended: int


@dataclass(slots=True, eq=False)
class RunPart:
    """A part is a run's waiting jobs of one kind and request, and what we expect of each."""

    count: int = 0
    path: int = 0
    work: int = 0  # This is in nanoseconds of a whole node, and includes the sequel's.


class Run:
    __slots__ = (
        "_ends",
        "_parts",
        "_paths",
        "began",
        "ended",
        "held",
        "is_several",
        "key",
        "namespace",
        "running",
        "steps",
        "waiting",
        "work",
    )

    def __init__(self, key: str, first: Job) -> None:
        self.key = key
        self.namespace = first.namespace
        self.began = first.arrival
        self.is_several = False  # It has had more than one job.
        self.waiting: dict[Job, RunPart] = {}
        self.running: dict[Job, int] = {}  # Each job's path should end then.
        self.ended = 0
        self.steps: list[Step] = []  # These are the first jobs to have ended.
        self.held: Amounts = (0,) * len(first.request)
        self.work = 0  # This is the sum over the waiting jobs.
        self._parts: dict[tuple[Kind, Amounts], RunPart] = {}
        # These heaps have the greatest first. An entry that is out of date goes when it is met.
        self._paths: list[tuple[int, int, RunPart]] = []
        self._ends: list[tuple[int, int, Job]] = []

    @property
    def is_idle(self) -> bool:
        return not (self.waiting or self.running)

    def horizon(self, now: int, ago: int = 0) -> int:
        """Return how long the run would still take if its waiting jobs had started so long ago."""
        paths, ends = self._paths, self._ends
        while paths and not (paths[0][2].count and paths[0][2].path == -paths[0][0]):
            heappop(paths)
        while ends and self.running.get(ends[0][2]) != -ends[0][0]:
            heappop(ends)
        return max(0, -paths[0][0] - ago if paths else 0, -ends[0][0] - now if ends else 0)

    def add_waiting(self, job: Job) -> None:
        part = self.waiting[job] = self._parts.setdefault((job.kind, job.request), RunPart())
        part.count += 1
        self.work += part.work

    def remove_waiting(self, job: Job) -> None:
        part = self.waiting.pop(job)
        part.count -= 1
        self.work -= part.work
        if not part.count:
            del self._parts[job.kind, job.request]

    def expect(self, job: Job, path: int, work: int) -> None:
        """Note what we now expect of a waiting job, and so of all that are like it."""
        part = self.waiting[job]
        self.work += part.count * (work - part.work)
        part.work = work
        if path == part.path:
            return
        part.path = path
        heappush(self._paths, (-path, id(part), part))
        if len(self._paths) > 2 * len(self._parts):
            self._paths = [(-each.path, id(each), each) for each in self._parts.values()]
            heapify(self._paths)

    def remove_running(self, job: Job) -> None:
        del self.running[job]
        self.held = minus(self.held, job.request)

    def add_running(self, job: Job, end: int) -> None:
        """Count a running job, whose path should be over at `end`."""
        self.running[job] = end
        self.held = plus(self.held, job.request)
        heappush(self._ends, (-end, id(job), job))
        if len(self._ends) > 2 * len(self.running):
            self._ends = [(-end, id(each), each) for each, end in self.running.items()]
            heapify(self._ends)
