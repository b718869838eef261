"""This says for how long a run can spare a waiting job, which may then wait for room to come free.

    time to spare = slack - max(CAUTION * its duration, CAUTION * drain, CRITICAL * the horizon)
    drain = the work of the run's short jobs that wait / (the nodes that its short jobs have + 1)

A job is short if its path is under half the horizon. It has its share of a node if it runs, or has
asked for one. Without the drain, all of a build's short jobs would ask at the same late moment.

Say that a build has a test of 60 minutes, and six lints of 4. Each lint has 56 minutes of slack,
and they would drain through one node in 24. So the first can be spared for 56 - 1.5 * 24 = 20
minutes. Once it asks, the drain is 20 / 2, and the others can be spared until they have all run.

A job that is in no run has no slack, and nor has one of an array of like jobs. Those are never
spared, and neither is a job that its pod group may be waiting for.
"""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass

from policies.core.amounts import SECOND
from policies.core.cluster import Cluster
from policies.core.model import Job
from policies.core.runs.run import Run, RunPart
from policies.core.runs.runs import CRITICAL

CAUTION = 1.5  # Estimates err, and a node takes time to boot.
RECOUNT = 5 * SECOND  # A count of short jobs walks the whole run, so it stands for so long.


@dataclass(slots=True)
class ShortJobs:
    longest: int  # Their paths are under this.
    work: int = 0  # This is of those that wait and do not ask, in nanoseconds of a whole node.
    room: float = 0  # They have so many whole nodes.


class Sparing:
    def __init__(self, cluster: Cluster, asks: Callable[[Job], bool]) -> None:
        self._cluster, self._runs, self._asks = cluster, cluster.runs, asks
        self._short: dict[Run, ShortJobs] = {}
        self._counted_at = 0

    def time_to_spare(self, job: Job) -> int:
        runs, now = self._runs, self._cluster.now
        run = runs.of(job)
        if run is None or job not in run.waiting:
            return 0
        groups = self._cluster.groups
        group = None if job.is_independent else groups.of(job)
        if group and groups.needs_the_rest(job, group):
            return 0  # The run's longer jobs may be unable to start or end without it.
        path = runs.path(job)
        with runs.left_as_it_is(job):
            run.expect(job, path, 0)  # A longer, older estimate of this very job must not spare it.
            # A longer job that cannot start would otherwise spare this one for ever.
            horizon = run.horizon(now, ago=now - job.arrival)
        duration = path - self._cluster.durations.sequel_of(job).time
        in_hand = max(CAUTION * duration, CRITICAL * horizon)
        if horizon - path > in_hand:
            short = self._short_jobs(run)
            in_hand = max(in_hand, CAUTION * short.work / (short.room + 1))
        return max(0, round(horizon - path - in_hand))

    def note_asking(self, job: Job) -> None:
        """Count on a node for a job that has just begun to ask."""
        run = self._runs.of(job)
        if run and (short := self._short.get(run)) and run.waiting[job].path < short.longest:
            short.work -= self._work(job)
            short.room += self._runs.size(job)

    def _short_jobs(self, run: Run) -> ShortJobs:
        now = self._cluster.now
        if now >= self._counted_at + RECOUNT:
            self._short, self._counted_at = {}, now
        if run not in self._short:
            self._short[run] = self._count(run, now)
        return self._short[run]

    def _count(self, run: Run, now: int) -> ShortJobs:
        short, size = ShortJobs(run.horizon(now) // 2), self._runs.size
        ends_by = now + short.longest
        short.room = sum(size(job) for job, end in run.running.items() if end < ends_by)
        alike = defaultdict[RunPart, list[Job]](list)
        for job, part in run.waiting.items():
            if part.path < short.longest:
                alike[part].append(job)
        for jobs in alike.values():
            asking = sum(map(self._asks, jobs))
            short.room += asking * size(jobs[0])
            short.work += (len(jobs) - asking) * self._work(jobs[0])
        return short

    def _work(self, job: Job) -> int:
        return round(self._runs.size(job) * self._runs.estimate(job))
