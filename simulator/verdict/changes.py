"""Find what changes between two schedules, for jobs, runs, templates and namespaces."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from statistics import fmean
from typing import NamedTuple

import numpy as np

from policies.core.amounts import SECOND
from simulator.engine import Schedule
from simulator.runs import RunTimes
from simulator.statistics import Floats, sizer
from simulator.verdict.yardstick import NOTICEABLE
from simulator.workload import JobSpec, Workload

USUAL = 20  # With fewer jobs, a template's mean wait owes much to chance.

Key = tuple[str, str]  # It is a namespace and a template.


class Party(NamedTuple):
    """A party is the jobs or the runs of one template or namespace.

    It has their mean wait or delay in each schedule, and the mean time that they need besides.
    """

    namespace: str
    template: str
    members: int
    before: float
    after: float
    duration: float

    @property
    def saved(self) -> float:
        return self.members * (self.before - self.after)


class Parties(NamedTuple):
    """These parties gain or pay. Each list begins with the one whose total changes most."""

    gaining: list[Party]
    paying: list[Party]
    total: int  # It includes those for which nothing changes.


@dataclass(frozen=True)
class Changes:
    """This compares two schedules of the jobs that some node could hold. Times are seconds."""

    workload: Workload
    before: Schedule
    after: Schedule

    @cached_property
    def jobs(self) -> list[JobSpec]:
        starts = zip(self.workload.jobs, self.before.starts, strict=True)
        return [job for job, start in starts if start is not None]

    @cached_property
    def sizes(self) -> Floats:
        size = sizer(self.workload)
        return np.array([size(job.request) for job in self.jobs])

    @cached_property
    def waits(self) -> tuple[Floats, Floats]:
        return _waits(self.before), _waits(self.after)

    @cached_property
    def runs(self) -> tuple[RunTimes, RunTimes]:
        return RunTimes.of(self.workload, self.before), RunTimes.of(self.workload, self.after)

    def share_paying(self) -> float:
        before, after = self.waits
        return float(np.mean(after > (1 + NOTICEABLE) * before))

    def shares_of_runs(self) -> tuple[float, float]:
        """Return the shares of the runs that take noticeably less time, and noticeably more."""
        before, after = (runs.times for runs in self.runs)
        sooner, later = after < (1 - NOTICEABLE) * before, after > (1 + NOTICEABLE) * before
        return float(sooner.mean()), float(later.mean())

    def by_template(self) -> Parties:
        return self._of_jobs(_template_of)

    def by_namespace(self) -> Parties:
        return self._of_jobs(_namespace_of)

    def runs_by_namespace(self) -> Parties:
        """Return the delays of runs. A run counts in the namespace of its first job."""
        before, after = self.runs
        keys = (_namespace_of(self.workload.jobs[members[0]]) for members in before.members)
        return _parties(keys, before.delays, after.delays, before.times - before.delays)

    def quick_payer(self) -> Party | None:
        """Return the quick template in runs whose jobs are put off most, for their length."""
        runs, jobs = self.runs[0].members, self.workload.jobs
        in_runs = {jobs[members[0]].run_name for members in runs if len(members) > 1}
        parties = self._of_jobs(lambda job: _template_of(job) if job.run_name in in_runs else None)
        mean = fmean(job.duration for job in self.jobs) / SECOND
        quick = [party for party in parties.paying if party.duration < mean]
        usual = [party for party in quick if party.members >= USUAL] or quick
        return max(usual, key=lambda p: (p.after - p.before) / (p.duration or 1), default=None)

    def _of_jobs(self, key_of: Callable[[JobSpec], Key | None]) -> Parties:
        durations = np.array([job.duration / SECOND for job in self.jobs])
        return _parties(map(key_of, self.jobs), *self.waits, durations)


def _parties(keys: Iterable[Key | None], before: Floats, after: Floats, needed: Floats) -> Parties:
    rows = defaultdict(list)
    for at, key in enumerate(keys):
        if key:
            rows[key].append(at)
    parties = [
        Party(*key, len(at), *(float(column[at].mean()) for column in (before, after, needed)))
        for key, at in rows.items()
    ]
    parties.sort(key=lambda party: -abs(party.saved))
    return Parties(
        [party for party in parties if party.after < (1 - NOTICEABLE) * party.before],
        [party for party in parties if party.after > (1 + NOTICEABLE) * party.before],
        len(parties),
    )


def _namespace_of(job: JobSpec) -> Key | None:
    return (job.namespace, "") if job.namespace else None


def _template_of(job: JobSpec) -> Key | None:
    return (job.namespace, job.template) if job.template else None


def _waits(schedule: Schedule) -> Floats:
    times = zip(schedule.arrivals, schedule.starts, strict=True)
    return np.array([(start - arrival) / SECOND for arrival, start in times if start is not None])
