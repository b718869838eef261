"""A view says how far a run has come and when it may end, for `explain` and the page alike.

The policy's own sums for a run are only as fresh as its last look at it, and to refresh them would
change its decisions. So a view works the paths out anew, by the rules of policies/core/runs/.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from heapq import nlargest, nsmallest
from operator import attrgetter
from typing import NamedTuple

from extender.forecast.calibration import Forecast
from extender.kube.objects.pods import Pod
from extender.kube.objects.run_names import RunName, is_named_after_a_pod, name_of
from extender.scheduling.cache.cache import Cache
from extender.scheduling.extender import Extender
from extender.status.expectations import Start, Untold, likely_left, starts_of
from extender.status.snapshot import Snapshot, Waiter, in_turns
from policies.core.durations.namespaces import Sequel
from policies.core.model import Job
from policies.core.runs.runs import is_negligible

LONGEST, LARGEST = 4, 2  # A run's end goes by the forecasts of this many of its waiting pods.


class Path(NamedTuple):
    """A path leads from now, or from a waiting pod's start, to the end of all that follows it."""

    job: Job
    pod: Pod
    own: int | None  # The pod itself has this long to go. It is None if nothing tells.
    sequel: Sequel
    time: int  # The policy plans with this, which allows for a slow execution.

    @property
    def to_the_end(self) -> int:
        """Return the time if the pod is the last of its template to end, as one of them must be."""
        return (self.own or 0) + self.sequel.longest


class End(NamedTuple):
    """An end says when a run is likely to be over, counted from now."""

    likely: int
    last: Path  # The run ends with this.


class NoEnd(NamedTuple):
    """A run has no likely end if one of its pods has no likely start, or no expected duration."""

    pod: Pod
    start: Untold | None  # This is None if it is the duration that is missing.


class RunView(NamedTuple):
    name: RunName
    began: int
    waiting: int
    running: int
    ended: int
    is_lone: bool  # It is one pod, which nothing puts with others.
    longest: Path | None  # This is the critical path. It is None if a duration is unknown.
    end: End | NoEnd | None  # This is None while no pod of the run waits or runs.
    knows_what_follows: bool  # Each of its pods has a template that some finished run had.

    def slack(self, path: Path) -> int | None:
        """Return how long a pod has to spare. That is 0 if it is critical."""
        if self.waiting + self.running == 1:
            return 0
        if self.longest is None or path.own is None:
            return None
        slack = self.longest.time - path.time
        return 0 if is_negligible(slack, self.longest.time) else slack


class RunReader:
    """A reader answers one request about runs. It takes the lock only in short turns."""

    def __init__(self, extender: Extender, snapshot: Snapshot, namespace: str = "") -> None:
        """Given a `namespace`, the reader sees only the waiting pods of that one."""
        self._extender, self._snapshot, self._namespace = extender, snapshot, namespace
        self._starts: dict[Job, Start] = {}

    @cached_property
    def waiters(self) -> list[Waiter]:
        return [w for w in self._snapshot.waiters if self._namespace in ("", w.pod.namespace)]

    @cached_property
    def jobs(self) -> dict[str, Job]:
        """Return each waiting pod's job by UID. A pod outside the policy's queue gets a copy."""
        has_size = self._snapshot.settings.has_size
        outside = [w for w in self.waiters if not w.job and has_size(w.pod)]
        copies = in_turns(
            self._extender, outside, lambda cache, w: cache.pool.job_of(w.pod, w.arrival, w.order)
        )
        return {job.name: job for job in (*(w.job for w in self.waiters if w.job), *copies)}

    @cached_property
    def waiting(self) -> dict[str, list[Job]]:
        """Return the waiting jobs of each run that has any, by its key."""
        by_run = defaultdict(list)
        for job in self.jobs.values():
            if job.run:
                by_run[job.run].append(job)
        return dict(by_run)

    def count_active(self) -> int:
        """Return how many runs have a pod that waits or runs."""
        waiting = self.waiting.keys()
        with self._extender.reading() as cache:
            active = cache.pool.cluster.runs.active
            return len(active) + len(waiting) - sum(map(active.__contains__, waiting))

    def count_critical(self) -> int:
        """Return how many queued pods were critical when the policy last looked."""
        counts = in_turns(
            self._extender,
            list(self.waiting),
            lambda cache, key: cache.pool.cluster.runs.count_critical(key),
        )
        return sum(counts)

    def foremost(self, most: int) -> tuple[int, list[RunView]]:
        """Return how many runs are more than a bare pod, and a few: waiting ones, oldest first."""
        with self._extender.reading() as cache:
            active = list(cache.pool.cluster.runs.active.values())
        began = {r.key: r.began for r in active if r.is_several or not is_named_after_a_pod(r.key)}
        for key, jobs in self.waiting.items():
            if len(jobs) > 1 or not is_named_after_a_pod(key):
                began.setdefault(key, jobs[0].arrival)
        keys = nsmallest(most, began, key=lambda key: (key not in self.waiting, began[key]))
        return len(began), list(self.views(keys).values())

    def views(self, keys: Iterable[str], also: Sequence[Job] = ()) -> dict[str, RunView]:
        """Return views of a few runs. Their one forecast `also` covers these jobs."""
        drafts = {key: draft for key in keys if (draft := self._draft(key))}
        asked = {key: _telling(waiting) for key, (_, waiting, _) in drafts.items()}
        self.starts([*also, *(path.job for paths in asked.values() for path in paths)])
        return {
            key: view._replace(end=self._end(waiting, running, asked[key]))
            for key, (view, waiting, running) in drafts.items()
        }

    def without_ends(self, keys: Iterable[str]) -> dict[str, RunView]:
        """Return views that are good for pods' slack, and cost no forecast."""
        return {key: draft[0] for key in keys if (draft := self._draft(key))}

    def paths(self, jobs: Iterable[Job]) -> list[Path]:
        """Return the jobs' paths, but for pods that have gone meanwhile."""
        return [path for path in in_turns(self._extender, list(jobs), self._path) if path]

    def starts(self, jobs: Sequence[Job]) -> list[Start]:
        """Return when each of a few waiting jobs will start. None is forecast twice."""
        new = [job for job in dict.fromkeys(jobs) if job not in self._starts]
        queued = [job if job.name in self._queued else None for job in new]
        for job, start in zip(new, starts_of(self._extender, self._snapshot, queued), strict=True):
            is_placeable = isinstance(start, Forecast) or self._could_ever_start(job)
            self._starts[job] = start if is_placeable else Untold.NO_NODE
        return [self._starts[job] for job in jobs]

    @cached_property
    def _queued(self) -> set[str]:
        return {waiter.pod.uid for waiter in self.waiters if waiter.queued}

    def _could_ever_start(self, job: Job) -> bool:
        with self._extender.reading() as cache:
            pending, pool = cache.pending.get(job.name), cache.pool
            if pending is None or pending.unmodelled:
                return True
            return pool.request_of(pending.pod) is not None and pool.could_ever_hold(pending.pod)

    def _draft(self, key: str) -> tuple[RunView, list[Path], list[Path]] | None:
        """Return a view with no end, and the paths of the run's waiting and running pods."""
        waiting = self.waiting.get(key, [])
        times = [job.arrival for job in waiting]
        with self._extender.reading() as cache:
            run = cache.pool.cluster.runs.named(key)
            placed, ended = (list(run.running), run.ended) if run else ([], 0)
            times += [run.began] if run else []
        if not times:
            return None
        running = [job for job in placed if job.name not in self.jobs]  # The snapshot is older.
        ahead = self.paths(_one_of_each_sort(waiting, attrgetter("order")))
        begun = self.paths(_one_of_each_sort(running, attrgetter("start")))
        paths = [*ahead, *begun]
        is_known = all(path.own is not None for path in paths)
        view = RunView(
            name=name_of(key),
            began=min(times),
            waiting=len(waiting),
            running=len(running),
            ended=ended,
            is_lone=is_named_after_a_pod(key) and len(waiting) + len(running) + ended <= 1,
            longest=max(paths, key=attrgetter("time"), default=None) if is_known else None,
            end=None,
            knows_what_follows=all(path.sequel.runs for path in paths),
        )
        return view, ahead, begun

    def _path(self, cache: Cache, job: Job) -> Path | None:
        pending, durations = cache.pending.get(job.name), cache.pool.cluster.durations
        pod = pending.pod if pending else cache.pool.bound.get(job.name)
        own = likely_left(durations, job, cache.now)
        return (
            Path(job, pod, own, durations.sequel_of(job), cache.pool.cluster.runs.path(job))
            if pod
            else None
        )

    def _end(self, ahead: list[Path], begun: list[Path], asked: list[Path]) -> End | NoEnd | None:
        if unknown := next((path for path in (*ahead, *begun) if path.own is None), None):
            return NoEnd(unknown.pod, None)
        ends = [End(path.to_the_end, path) for path in begun]
        for path, start in zip(asked, self.starts([each.job for each in asked]), strict=True):
            if isinstance(start, Forecast):
                ends.append(End(start.likely + path.to_the_end, path))
            elif start is Untold.JUST_LEFT:
                ends.append(End(path.to_the_end, path))
            else:
                return NoEnd(path.pod, start)
        return max(ends, key=attrgetter("likely"), default=None)


def _one_of_each_sort(jobs: Iterable[Job], age: Callable[[Job], int]) -> list[Job]:
    """Return the youngest of each sort of job, since like jobs end in the order of their ages."""
    sorts = {(j.kind, j.request, j.priority, j.allowed_nodes): j for j in sorted(jobs, key=age)}
    return list(sorts.values())


def _telling(waiting: list[Path]) -> list[Path]:
    """Return the few waiting pods that are likeliest to end last: long, large and new ones."""
    few = [
        *nlargest(LONGEST, waiting, key=attrgetter("to_the_end")),
        *nlargest(LARGEST, waiting, key=attrgetter("job.request")),
        *nlargest(1, waiting, key=attrgetter("job.order")),
    ]
    return list({path.job: path for path in few}.values())
