"""The forecaster is the entry point to forecasts, for the extender and the benchmark alike."""

from collections.abc import Callable, Collection
from contextlib import AbstractContextManager
from enum import Enum, auto

from extender.forecast.calibration import Calibration, Forecast
from extender.forecast.cluster_copy import ClusterCopy, Population, Sample, spread
from extender.forecast.play import Played, play
from policies.core.amounts import SECOND
from policies.core.cluster import Cluster
from policies.core.model import Job
from policies.core.policy import Policy

ENOUGH = 10  # No forecast is made until this many jobs have ended.
PAUSE = 10 * SECOND  # Two rounds of trials are at least this far apart.
ROUNDS = 20  # At most this many rounds are played in the mean duration of a job.
TRIALS = 8  # A round tries this many new jobs.
OLD = 0.5  # A job counts as old once it has waited for this many mean durations.
SLACK, SLACK_OF_MEAN = 10 * SECOND, 0.02

# Entering this takes the lock that guards the cluster and the policy.
Reading = Callable[[], AbstractContextManager[tuple[Cluster, Policy]]]


class NoForecast(Enum):
    TOO_LITTLE_HISTORY = auto()
    NO_END_IN_SIGHT = auto()  # No job that is expected to end would leave it room.
    NOT_QUEUED = auto()
    GATHERING = auto()  # Its place in line depends on jobs of its run that are about to arrive.


class Forecaster:
    """The forecaster says when waiting jobs will start, and learns from how they did.

    It holds the lock only to copy. Any thread may call `forecast`, but only one may call `learn`.
    """

    def __init__(self, reading: Reading) -> None:
        self._reading = reading
        # Arrivals overtake the back of the line more than the front. And a job that has waited
        # long may well be one that the play is wrong about.
        self.calibrations = self._front, self._back, self._old = [Calibration() for _ in range(3)]
        self._last_round = 0
        self._rounds = 0

    def forecast(self, jobs: Collection[Job]) -> dict[Job, Forecast | NoForecast]:
        """Forecast the start of a few jobs. This takes about as long in a cluster of any size."""
        with self._reading() as (cluster, policy):
            if not _has_history(cluster):
                return dict.fromkeys(jobs, NoForecast.TOO_LITTLE_HISTORY)
            population = Population(cluster)
        queued = set(jobs).intersection(population.waiting)
        copy = self._copy(cluster, policy, population, [job for job in jobs if job in queued])
        played = play(copy, queued)
        return {job: self._answer(job, copy, played.get(job)) for job in jobs}

    def learn(self) -> None:
        """Score earlier trials and begin a few new ones, if a round is due. Call this often."""
        with self._reading() as (cluster, policy):
            pause = max(PAUSE, cluster.durations.mean // ROUNDS)
            if cluster.now < self._last_round + pause or not _has_history(cluster):
                return
            population = Population(cluster)
        since, self._last_round = self._last_round, population.now
        self._rounds += 1
        waiting = set(population.waiting)
        for calibration in self.calibrations:
            calibration.review(waiting, population.now)
        if jobs := self._next_trials(population, since):
            copy = self._copy(cluster, policy, population, jobs)
            for job, played in play(copy, set(jobs) - copy.gathering).items():
                calibration = self._calibration(job, copy, played)
                calibration.follow(job, _padded(played, copy), copy.now)

    def _next_trials(self, population: Population, since: int) -> list[Job]:
        """Return the jobs to try next: some new ones, and one of the older ones in turn."""
        new = [job for job in population.waiting if job.arrival > since]
        others = [job for job in population.waiting if job.arrival <= since]
        return spread(new, TRIALS) + ([others[self._rounds % len(others)]] if others else [])

    def _copy(
        self, cluster: Cluster, policy: Policy, population: Population, jobs: list[Job]
    ) -> ClusterCopy:
        return ClusterCopy(cluster, policy, Sample(population, jobs), jobs, self._reading)

    def _answer(self, job: Job, copy: ClusterCopy, played: Played | None) -> Forecast | NoForecast:
        if job not in copy.asked:
            return NoForecast.NOT_QUEUED
        if job in copy.gathering:
            return NoForecast.GATHERING
        latest = copy.due_in.get(job)
        if played is None:
            return NoForecast.NO_END_IN_SIGHT if latest is None else Forecast(latest, latest)
        calibration = self._calibration(job, copy, played)
        likely, upper = forecast = calibration.forecast(_padded(played, copy))
        return forecast if latest is None else Forecast(min(likely, latest), min(upper, latest))

    def _calibration(self, job: Job, copy: ClusterCopy, played: Played) -> Calibration:
        if copy.now - job.arrival > OLD * copy.mean:
            return self._old
        return self._front if played.place < 0.5 else self._back


def _padded(played: Played, copy: ClusterCopy) -> float:
    """Return the played wait plus some slack, since a wait near zero gives a wild ratio."""
    return played.wait + SLACK + SLACK_OF_MEAN * copy.mean


def _has_history(cluster: Cluster) -> bool:
    return len(cluster.durations.overall.ended) >= ENOUGH
