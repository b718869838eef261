"""This scores forecasts on the real logs. Each is made as its job arrives under `snug`."""

from bisect import bisect_right
from contextlib import nullcontext
from random import Random
from statistics import fmean, geometric_mean, median
from typing import NamedTuple, cast

import click

from benchmarks.ratios import Ratio
from benchmarks.waits import logs
from benchmarks.waits.bench import Bench
from benchmarks.waits.figures import table, target
from benchmarks.waits.targets import FULL, Verdicts
from extender.forecast.calibration import Forecast
from extender.forecast.forecaster import Forecaster, NoForecast
from policies.core.amounts import SECOND
from policies.core.cluster import Cluster
from policies.core.model import Job
from policies.core.options import Options
from policies.core.policy import Policy
from policies.core.policy_cluster import PolicyCluster
from policies.snug.policy import Snug
from simulator.engine import Schedule, simulate
from simulator.workload import Workload
from snugfit_common.wording import notice

ASKED = 2500  # This many jobs of a log are drawn. Any that starts at once needs no forecast.
MINUTE = 60 * SECOND
RECENT = 100  # The guess to beat is the mean of this many recent waits.
LEAST_HELD, MOST_HELD, MOST_ERROR = 0.80, 0.95, 0.75

Answers = dict[int, Forecast | NoForecast]  # The key is the job's place in the workload.


class Score(NamedTuple):
    jobs: int  # This many were asked about, and waited over a minute.
    untold: int  # This many of them got no time. The fields below are about the others.
    held: float  # This share started by the upper time.
    error: float  # This is the median error of the likely time.
    guess_error: float
    width: float  # This is the median of the upper time over the likely one.

    @property
    def ratio(self) -> float:
        return max(self.error, SECOND) / max(self.guess_error, SECOND)


def forecasts(bench: Bench) -> Verdicts:
    if not logs.folder():
        notice("skipped the forecasts: SNUGFIT_LOGS does not name the folder of the logs")
        return []
    jobs = None if bench.jobs >= FULL else bench.jobs
    workloads = {}
    for name, (_, pools) in logs.POOLS.items():
        nodes = pools[(len(pools) - 1) // 2]
        workloads[f"{name}, {nodes} nodes"] = logs.log(name, nodes, jobs=jobs)
    found = zip(workloads, bench.map(score, [*workloads.values()]), strict=True)
    scores = {name: each for name, each in found if each}
    if not scores:
        notice("skipped the forecasts: no job that waited over a minute had one")
        return []
    header = ["Log", "Jobs", "Given no time", "Upper time held", "Upper / likely"]
    header += ["Median error", "Of the guess", "Ratio"]
    click.echo(table(header, [[name, *_cells(each)] for name, each in scores.items()]))

    shares = [each.held for each in scores.values()]
    held, ratios = fmean(shares), [each.ratio for each in scores.values()]
    return [
        [
            "Forecasts: the upper time holds, mean over the logs",
            f"{held:.1%} ({min(shares):.0%} to {max(shares):.0%})",
            f"{LEAST_HELD:.0%} to {MOST_HELD:.0%}",
            "met" if LEAST_HELD <= held <= MOST_HELD else "MISSED",
        ],
        target("Forecasts: error, to the guess's", Ratio([geometric_mean(ratios)]), MOST_ERROR),
    ]


def score(workload: Workload, policy: type[Policy] = Snug) -> Score | None:
    answers, schedule = ask_on_arrival(workload, policy)
    arrivals, starts = schedule.arrivals, schedule.starts
    waits = {at: start - arrivals[at] for at, start in enumerate(starts) if start is not None}
    asked = {at: answer for at, answer in answers.items() if waits.get(at, 0) > MINUTE}
    told = {at: answer for at, answer in asked.items() if isinstance(answer, Forecast)}
    if not told:
        return None

    def guess_error(over: int) -> float:
        """Return the median error of guessing the mean of the latest known waits above `over`."""
        past = sorted((arrivals[at] + wait, wait) for at, wait in waits.items() if wait > over)
        errors = []
        for at in told:
            known = bisect_right(past, arrivals[at], key=lambda each: each[0])
            recent = [wait for _, wait in past[max(0, known - RECENT) : known]]
            errors.append(abs(fmean(recent or [0]) - waits[at]))
        return median(errors)

    return Score(
        jobs=len(asked),
        untold=len(asked) - len(told),
        held=fmean(waits[at] <= each.upper for at, each in told.items()),
        error=median(abs(each.likely - waits[at]) for at, each in told.items()),
        # The guess uses all waits, or only those over a minute, whichever does better here.
        guess_error=min(guess_error(-1), guess_error(MINUTE)),
        width=median(each.upper / max(1, each.likely) for each in told.values()),
    )


def ask_on_arrival(workload: Workload, policy: type[Policy]) -> tuple[Answers, Schedule]:
    """Make forecasts inside a simulation, from what a policy sees, so that they know no future."""
    answers: Answers = {}
    draw, share = Random(0), ASKED / len(workload.jobs)

    class Asking(policy):  # type: ignore[valid-type,misc]
        def __init__(self, cluster: PolicyCluster, options: Options) -> None:
            super().__init__(cluster, options)
            whole = cast(Cluster, cluster)
            whole.durations  # noqa: B018  As in the extender, they are learnt under any policy.
            self._forecaster = Forecaster(lambda: nullcontext((whole, self)))
            self._drawn: list[Job] = []

        def job_arrived(self, job: Job) -> None:
            super().job_arrived(job)
            if draw.random() < share:
                self._drawn.append(job)

        def next_deadline(self) -> int | None:
            """Make the forecasts. This is called after each decision that leaves jobs waiting."""
            self._forecaster.learn()
            waiting, self._drawn = [job for job in self._drawn if job.shape], []
            if waiting:
                for job, answer in self._forecaster.forecast(waiting).items():
                    answers[job.order] = answer
            return cast(int | None, super().next_deadline())

    schedule = simulate(workload, Asking)
    by_age = sorted(range(len(workload.jobs)), key=schedule.arrivals.__getitem__)
    return {by_age[order]: answer for order, answer in answers.items()}, schedule


def _cells(score: Score) -> list[str]:
    return [
        f"{score.jobs:,}",
        f"{score.untold:,}",
        f"{score.held:.0%}",
        f"{score.width:.1f}",
        f"{score.error / SECOND:,.0f} s",
        f"{score.guess_error / SECOND:,.0f} s",
        f"{score.ratio:.2f}",
    ]
