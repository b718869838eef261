"""Find what changes between two schedules, for jobs, runs, templates and namespaces."""

from collections import defaultdict
from collections.abc import Callable, Container, Iterable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from statistics import fmean
from typing import NamedTuple, TypeVar

import numpy as np

from policies.core.amounts import SECOND
from simulator.engine import Schedule
from simulator.figures import Interval
from simulator.runs import RunTimes, has_runs
from simulator.statistics import Floats, StartedJobs, counted_jobs
from simulator.verdict.stretches import DRIFT, Terms, even_cuts, find_cuts, interval_of
from simulator.verdict.yardstick import NOTICEABLE
from simulator.workload import JobSpec, Workload, namespace_in
from snugfit_common.units import DAY

FIGURES = ("run_delay", "mean_wait", "size_weighted_wait")  # These are means, and get intervals.
USUAL = 20  # With fewer jobs, a template's mean wait owes much to chance.

Key = tuple[str, str]  # It is a namespace and a template.
K = TypeVar("K")
Totals = Callable[[Floats], Floats]  # It takes the cuts, and gives what each stretch adds.


class Party(NamedTuple):
    """A party is the jobs of one template. It has their mean waits, and their mean duration."""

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


class Team(NamedTuple):
    """A team is a namespace, with its means before and after. The names are public, as JSON."""

    namespace: str
    jobs: int
    wait_before: float
    wait_after: float
    runs: int  # A run counts in the namespace of its first job.
    delay_before: float
    delay_after: float
    saved: float  # This is the total over its runs, or over its jobs if it begins no run.
    outcome: str  # It is "gains", "pays" or "same".


@dataclass(frozen=True)
class Changes:
    """This compares two schedules in which the same jobs started. Times are seconds."""

    workload: Workload
    before: Schedule
    after: Schedule

    @classmethod
    def between(
        cls, workload: Workload, before: Schedule, after: Schedule, among: Container[int]
    ) -> "Changes | None":
        """Compare the jobs at these positions that started in both schedules, if there are any."""
        pairs = enumerate(zip(before.starts, after.starts, strict=True))
        counts = [at in among and None not in starts for at, starts in pairs]

        def paired(schedule: Schedule) -> Schedule:
            starts = zip(schedule.starts, counts, strict=True)
            return replace(schedule, starts=[start if kept else None for start, kept in starts])

        return cls(workload, paired(before), paired(after)) if any(counts) else None

    @cached_property
    def jobs(self) -> list[JobSpec]:
        starts = zip(self.workload.jobs, self.before.starts, strict=True)
        return [job for job, start in starts if start is not None]

    @cached_property
    def waits(self) -> tuple[Floats, Floats]:
        return _waits(self.before), _waits(self.after)

    @cached_property
    def runs(self) -> tuple[RunTimes, RunTimes]:
        return RunTimes.of(self.workload, self.before), RunTimes.of(self.workload, self.after)

    def interval(self, figure: str) -> Interval:
        """Return what is saved of one of the `FIGURES`, with its interval."""
        before, after = self.terms(figure)
        return self.interval_from(figure, before.totals, after.totals)

    def interval_from(self, figure: str, before: Totals, after: Totals) -> Interval:
        """Return what is saved of any figure that is a sum over the stretches."""
        intervals = (
            interval_of(figure, before(cuts), after(cuts), widening)
            for cuts, widening in self.ways_to_cut
        )
        return max(intervals, key=lambda interval: interval.low)

    @cached_property
    def ways_to_cut(self) -> list[tuple[Floats, float]]:
        """Return the ways to cut the time into stretches, each with the factor for its margin."""
        even = even_cuts(self._runs_began, self._usual_run_time, self._cuts)
        return [(self._cuts, 1), (even, DRIFT)]

    def by_day(self, figure: str, felt: float) -> list[str]:
        """Return the outcome of each day on which a run began. A change must be `felt` to count."""
        began = self._runs_began
        midnights = began.min() + np.unique((began - began.min()) // (DAY / SECOND)) * DAY / SECOND
        before, after = (terms.means(midnights[1:]) for terms in self.terms(figure))
        pairs = zip(before, after, strict=True)
        return [_outcome(old, new) if abs(old - new) > felt else "same" for old, new in pairs]

    def terms(self, figure: str) -> list[Terms]:
        """Return what each job or run adds to a mean, before and after."""
        began = self._runs_began
        if figure == "run_delay":
            return [Terms(began, runs.delays, np.ones(len(began))) for runs in self.runs]
        if figure == "run_time":
            return [Terms(began, runs.times, np.ones(len(began))) for runs in self.runs]
        run_of = np.zeros(len(self.workload.jobs), dtype=np.intp)
        for run, members in enumerate(self.runs[0].members):
            run_of[members] = run
        terms = []
        for jobs in self._counted_jobs:
            is_weighted = figure == "size_weighted_wait" and jobs.sizes.any()
            weights = jobs.sizes if is_weighted else np.ones(len(jobs.sizes))
            terms.append(Terms(began[run_of[jobs.positions]], jobs.waits, weights))
        return terms

    @cached_property
    def _counted_jobs(self) -> list[StartedJobs]:
        return [counted_jobs(self.workload, each) for each in (self.before, self.after)]

    @cached_property
    def _runs_began(self) -> Floats:
        arrival_of = list(map(min, self.before.arrivals, self.after.arrivals)).__getitem__
        return np.array([min(map(arrival_of, run)) / SECOND for run in self.runs[0].members])

    @cached_property
    def _cuts(self) -> Floats:
        stays = [
            (arrival / SECOND, start / SECOND)
            for schedule in (self.before, self.after)
            for arrival, start in zip(schedule.arrivals, schedule.starts, strict=True)
            if start is not None
        ]
        return find_cuts(self._runs_began, self._usual_run_time, *np.array(stays).T)

    @cached_property
    def _usual_run_time(self) -> float:
        """Return the mean time of a run, but for services, which just make the pool smaller."""
        before, after = self.runs
        is_lasting = np.minimum(before.times, after.times) > np.ptp(self._runs_began) / 2
        is_service = is_lasting & (np.minimum(before.delays, after.delays) == 0)
        counts = ~is_service if is_service.mean() < 0.5 else slice(None)
        return max(float(runs.times[counts].mean()) for runs in self.runs)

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

    def teams(self, leeway: float = 0) -> list[Team]:
        """Return every namespace, from the one that saves most to the one that pays most.

        A mean that rises by no more than the `leeway` counts as the same.
        """
        jobs, by_runs = self.workload.jobs, has_runs(self.workload)
        team_of = partial(namespace_in, self.workload)
        names = dict.fromkeys(map(team_of, jobs))
        if not any(names):
            return []
        jobs_of = _rows_by_key(map(team_of, self.jobs))
        runs_of = _rows_by_key(team_of(jobs[first]) for first, *_ in self.runs[0].members)
        teams = []
        for name in names:
            own_jobs, own_runs = jobs_of[name], runs_of[name]
            wait, new_wait = (_mean(waits[own_jobs]) for waits in self.waits)
            delay, new_delay = (_mean(runs.delays[own_runs]) for runs in self.runs)
            of_jobs, of_runs = (len(own_jobs), wait, new_wait), (len(own_runs), delay, new_delay)
            count, old, new = of_runs if by_runs and own_runs else of_jobs
            saved, outcome = count * (old - new), _outcome(old, new, leeway)
            teams.append(Team(name, *of_jobs, *of_runs, saved, outcome))
        return sorted(teams, key=lambda team: (-team.saved, team.namespace))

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
    parties = [
        Party(*key, len(at), *(float(column[at].mean()) for column in (before, after, needed)))
        for key, at in _rows_by_key(keys).items()
        if key
    ]
    parties.sort(key=lambda party: -abs(party.saved))
    return Parties(
        [party for party in parties if _outcome(party.before, party.after) == "gains"],
        [party for party in parties if _outcome(party.before, party.after) == "pays"],
        len(parties),
    )


def _outcome(before: float, after: float, leeway: float = 0) -> str:
    if after < (1 - NOTICEABLE) * before:
        return "gains"
    return "pays" if after > (1 + NOTICEABLE) * (before + leeway) else "same"


def _rows_by_key(keys: Iterable[K]) -> defaultdict[K, list[int]]:
    rows = defaultdict(list)
    for at, key in enumerate(keys):
        rows[key].append(at)
    return rows


def _mean(values: Floats) -> float:
    return float(values.mean()) if len(values) else 0.0


def _template_of(job: JobSpec) -> Key | None:
    return (job.namespace, job.template) if job.template else None


def _waits(schedule: Schedule) -> Floats:
    times = zip(schedule.arrivals, schedule.starts, strict=True)
    return np.array([(start - arrival) / SECOND for arrival, start in times if start is not None])
