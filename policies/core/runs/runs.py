"""This follows every run, says which jobs are critical, and learns from the runs that finish."""

from collections import OrderedDict, deque
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple, Protocol

from policies.core.amounts import SECOND, Scale, size_of
from policies.core.durations.estimator import Durations
from policies.core.model import Job, Node
from policies.core.runs.run import Run, RunSoFar
from policies.core.runs.steps import Reading, Step

LINGER = 120 * SECOND  # A run has finished once it has had no job for so long. Steps leave gaps.
IDLE_RUNS = 4096  # No more runs than this linger. The oldest finish early.
STEPS = 2048  # A run teaches by no more jobs than this, which bounds its memory.
FINISHED = 4096  # So many finished runs wait for `take_finished`.
FIRST_ESTIMATE = 600 * SECOND  # This stands in for every estimate until a job has ended.
LATE = (0.9,)  # Paths go by this quantile: a run ends with its slowest, and some are cancelled.
CRITICAL = 0.05  # Estimates are rough, so slack up to this share of the horizon counts as none.


class ClusterOfRuns(Protocol):
    """Runs need only this much of the cluster."""

    @property
    def now(self) -> int: ...

    @property
    def nodes(self) -> Mapping[str, Node]: ...

    @property
    def largest(self) -> Scale: ...

    @property
    def durations(self) -> Durations: ...


class Prospect(NamedTuple):
    slack: int
    share: float  # The job is this share of the work that its run has left.


class FinishedRun(NamedTuple):
    key: str
    namespace: str
    jobs: int
    end: int
    time: int
    delay: int  # This is an estimate, since we only guess which job followed which.


def is_negligible(slack: int, horizon: int) -> bool:
    """Say whether a job with this slack counts as critical."""
    return slack <= CRITICAL * horizon


class Runs:
    """The cluster tells it of every job that has a run."""

    def __init__(self, cluster: ClusterOfRuns) -> None:
        self.active: dict[str, Run] = {}  # These have a job that waits or runs.
        self.idle = OrderedDict[str, tuple[int, Run]]()  # Each has had no job since then.
        self._cluster = cluster
        self._finished = deque[FinishedRun](maxlen=FINISHED)

    # A policy and `explain` may use these.

    def of(self, job: Job) -> Run | None:
        return None if job.run is None else self.active.get(job.run)

    def named(self, key: str) -> Run | None:
        """Return a run, even one that is between two steps."""
        return self.idle[key][1] if key in self.idle else self.active.get(key)

    def so_far(self, job: Job) -> RunSoFar:
        if job.run is not None and (run := self.named(job.run)):
            return RunSoFar(run.key, run.began, len(run.waiting), len(run.running), run.ended)
        is_waiting, is_running = job.shape is not None, job.node is not None
        counts = int(is_waiting), int(is_running), int(not (is_waiting or is_running))
        return RunSoFar(job.run or job.name, job.arrival, *counts)

    def path(self, job: Job) -> int:
        """Return how long the job and all that follows it would take from now, with no wait."""
        durations = self._cluster.durations
        if not (durations.mean or job.estimate):
            return FIRST_ESTIMATE
        (left,) = durations.remaining(job, self._cluster.now, LATE)
        return left + durations.sequel_of(job).time

    def horizon(self, run: Run) -> int:
        """Return how long the run would still take if no job had to wait."""
        return run.horizon(self._cluster.now)

    def estimate(self, job: Job) -> int:
        """Return how long a job should take, even if nothing tells."""
        return self._cluster.durations.estimate(job, self._cluster.now) or FIRST_ESTIMATE

    def size(self, job: Job) -> float:
        """Return a job's share of the largest node."""
        cluster = self._cluster
        return size_of(job.request, cluster.largest) if cluster.nodes else 0.0

    def count_critical(self, key: str) -> int:
        """Return how many of a run's waiting jobs are critical, as last expected."""
        if (run := self.active.get(key)) is None:
            return 0
        horizon, parts = self.horizon(run), set(run.waiting.values())
        return sum(part.count for part in parts if is_negligible(horizon - part.path, horizon))

    def expect(self, job: Job, duration: int) -> Prospect:
        """Tell a waiting job's run how long it should take, and return its place in the run."""
        run = self.of(job)
        assert run is not None
        sequel, own = self._cluster.durations.sequel_of(job), round(self.size(job) * duration)
        path = self.path(job)
        run.expect(job, path, own + sequel.work)
        return Prospect(self.horizon(run) - path, own / run.work if own else 1.0)

    @contextmanager
    def left_as_it_is(self, job: Job) -> Iterator[None]:
        """Undo what `expect` notes of a waiting job, so that a forecast changes no decision."""
        run = self.of(job)
        was = run and replace(run.waiting[job])
        try:
            yield
        finally:
            if run and was:
                run.expect(job, was.path, was.work)

    def take_finished(self) -> Iterable[FinishedRun]:
        finished, self._finished = self._finished, deque(maxlen=FINISHED)
        return finished

    # The cluster calls these.

    def add_waiting(self, job: Job) -> Run:
        run = self._join(job)
        run.add_waiting(job)
        self.expect(job, self.estimate(job))
        return run

    def remove_waiting(self, job: Job) -> None:
        if (run := self.of(job)) and job in run.waiting:
            run.remove_waiting(job)
            self._note_leaver(run)

    def add_running(self, job: Job) -> None:
        self._join(job).add_running(job, self._cluster.now + self.path(job))

    def remove_running(self, job: Job) -> None:
        if run := self.of(job):
            run.remove_running(job)
            self._note_leaver(run)

    def note_end(self, job: Job) -> None:
        """Note that a job has run to its end. It is still counted as running."""
        if run := self.of(job):
            run.ended += 1
            template, now = (job.namespace, job.template), self._cluster.now
            step = Step(template, job.arrival, job.start, now, self.size(job))
            run.steps[STEPS - 1 :] = [step]  # The last always counts, since the run ends with it.

    def finish_idle(self) -> None:
        """Finish the runs that have had no job for long, and learn from them."""
        idle, latest = self.idle, self._cluster.now - LINGER
        while idle and (len(idle) > IDLE_RUNS or next(iter(idle.values()))[0] <= latest):
            _, (_, run) = idle.popitem(last=False)
            if run.steps:
                self._finish(run)

    def _finish(self, run: Run) -> None:
        reading = Reading(run.steps)
        for (namespace, template), (time, work) in reading.sequels().items():
            longest = reading.longest_sequel((namespace, template))
            self._cluster.durations.note_sequel(namespace, template, time, work, longest)
        end = run.steps[-1].end
        times = end, end - run.began, reading.delay()
        self._finished.append(FinishedRun(run.key, run.namespace, run.ended, *times))

    def _join(self, job: Job) -> Run:
        assert job.run is not None
        run = self.active.get(job.run)
        if run is None:
            if job.run in self.idle:
                _, run = self.idle.pop(job.run)
            else:
                run = Run(job.run, job)
            self.active[job.run] = run
        run.is_several = run.is_several or bool(run.ended) or not run.is_idle
        run.began = min(run.began, job.arrival)
        return run

    def _note_leaver(self, run: Run) -> None:
        if run.is_idle:
            self.idle[run.key] = self._cluster.now, self.active.pop(run.key)
