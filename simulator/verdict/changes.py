"""Find whose waits change between two schedules: job by job, and by template and namespace."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from simulator.engine import Schedule
from simulator.statistics import Floats, StartedJobs
from simulator.verdict.choice import NOTICEABLE
from simulator.workload import JobSpec, Workload


class Party(NamedTuple):
    """A party is the jobs of one template or namespace, with their mean wait in each schedule."""

    namespace: str
    template: str
    jobs: int
    before: float
    after: float

    @property
    def saved(self) -> float:
        return self.jobs * (self.before - self.after)


class Parties(NamedTuple):
    """These parties gain or pay. Each list begins with the one whose total wait changes most."""

    gaining: list[Party]
    paying: list[Party]
    total: int  # It includes those whose wait stays the same.


@dataclass(frozen=True)
class Changes:
    """These are the waits in seconds, before and after, of the jobs that some node could hold."""

    jobs: list[JobSpec]
    sizes: Floats
    before: Floats
    after: Floats

    @classmethod
    def between(cls, workload: Workload, before: Schedule, after: Schedule) -> "Changes":
        starts = zip(workload.jobs, before.starts, strict=True)
        old, new = StartedJobs.of(workload, before), StartedJobs.of(workload, after)
        jobs = [job for job, start in starts if start is not None]
        return cls(jobs, old.sizes, old.waits, new.waits)

    def share_paying(self) -> float:
        return float(np.mean(self.after > (1 + NOTICEABLE) * self.before))

    def by_template(self) -> Parties:
        return self._parties(lambda job: (job.namespace, job.template) if job.template else None)

    def by_namespace(self) -> Parties:
        return self._parties(lambda job: (job.namespace, "") if job.namespace else None)

    def _parties(self, key_of: Callable[[JobSpec], tuple[str, str] | None]) -> Parties:
        rows = defaultdict(list)
        for at, job in enumerate(self.jobs):
            if key := key_of(job):
                rows[key].append(at)
        parties = [
            Party(*key, len(at), float(self.before[at].mean()), float(self.after[at].mean()))
            for key, at in rows.items()
        ]
        parties.sort(key=lambda party: -abs(party.saved))
        return Parties(
            [party for party in parties if party.after < (1 - NOTICEABLE) * party.before],
            [party for party in parties if party.after > (1 + NOTICEABLE) * party.before],
            len(parties),
        )
