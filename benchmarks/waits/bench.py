"""The bench simulates many cases, each once, on as many cores as asked."""

import signal
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import lru_cache, partial
from math import ceil, floor
from multiprocessing import get_context
from operator import itemgetter
from statistics import fmean
from typing import NamedTuple, TypeVar
from unittest.mock import patch

from tqdm import tqdm

from policies.core.amounts import SECOND
from policies.core.options import Options
from policies.snug import constants
from simulator.engine import Schedule, simulate
from simulator.figures import Summary
from simulator.statistics import summarise
from simulator.workload import Workload
from snugfit_common.wording import counted

SNUG, BASELINE, DEFAULT, BEST_FIT = "snug", "most-allocated", "least-allocated", "bf-js"
POLICIES = BASELINE, BEST_FIT, SNUG
LENGTHS = {  # Each class of jobs lies between two quantiles of duration.
    "Shortest half": (0, 0.5),
    "Next 40%": (0.5, 0.9),
    "Next 9%": (0.9, 0.99),
    "Longest 1%": (0.99, 1),
}

Task = TypeVar("Task")
Result = TypeVar("Result")
Recipe = tuple[Callable[..., Workload], *tuple[object, ...]]  # It is a function and its arguments.


class WaitCase(NamedTuple):
    recipe: Recipe
    policy: str
    max_hold: int | None = None
    changed: tuple[tuple[str, float], ...] = ()  # These constants of `snug` get other values.


class Measured(NamedTuple):
    summary: Summary
    waits_by_length: dict[str, float]  # These are means, in seconds.
    schedule: Schedule | None  # It is large, so the bench keeps it only if it is asked to.


@dataclass
class Bench:
    jobs: int  # A simulation of the suite has this many. Others take a stated fraction of that.
    seeds: int
    workers: int
    _done: dict[WaitCase, Measured] = field(default_factory=dict)

    @property
    def size(self) -> str:
        return f"{self.jobs:,} jobs a simulation, {counted(self.seeds, 'seed')}"

    def run(self, cases: Iterable[WaitCase], keep_schedules: bool = False) -> None:
        """Simulate the cases that are new, to have them ready for `summary` and `schedule`."""
        new = [case for case in dict.fromkeys(cases) if case not in self._done]
        for case, measured in zip(new, self.map(measure, new), strict=True):
            self._done[case] = measured if keep_schedules else measured._replace(schedule=None)

    def map(self, work: Callable[[Task], Result], tasks: Sequence[Task]) -> Iterator[Result]:
        """Do the tasks on the workers, and yield their results in order."""
        bar = partial(tqdm, total=len(tasks), leave=False, unit=" simulations", disable=None)
        if self.workers == 1 or len(tasks) < 2:
            yield from bar(map(work, tasks))
            return
        # Ctrl-C is left to this process, which ends the others.
        ignore = signal.SIGINT, signal.SIG_IGN
        with get_context("spawn").Pool(self.workers, signal.signal, ignore) as pool:
            yield from bar(pool.imap(work, tasks))

    def compare(self, recipes: Iterable[Recipe], policies: Sequence[str] = POLICIES) -> None:
        self.run(WaitCase(recipe, policy) for recipe in recipes for policy in policies)

    def summary(self, case: WaitCase) -> Summary:
        return self._measured(case).summary

    def waits_by_length(self, case: WaitCase) -> dict[str, float]:
        return self._measured(case).waits_by_length

    def schedule(self, case: WaitCase) -> Schedule:
        return self._measured(case).schedule or _simulate(case)

    def _measured(self, case: WaitCase) -> Measured:
        if case not in self._done:
            self._done[case] = measure(case)
        return self._done[case]


def measure(case: WaitCase) -> Measured:
    workload, schedule = workload_of(case.recipe), _simulate(case)
    return Measured(summarise(workload, schedule), _waits_by_length(workload, schedule), schedule)


def _simulate(case: WaitCase) -> Schedule:
    workload = workload_of(case.recipe)
    with patch.dict(vars(constants), case.changed):
        return simulate(workload, case.policy, Options(max_hold=case.max_hold))


def _waits_by_length(workload: Workload, schedule: Schedule) -> dict[str, float]:
    jobs = zip(workload.jobs, schedule.arrivals, schedule.starts, strict=True)
    started = [(job.duration, start - came) for job, came, start in jobs if start is not None]
    waits = [wait / SECOND for _, wait in sorted(started, key=itemgetter(0))]
    return {
        length: fmean(waits[floor(low * len(waits)) : ceil(high * len(waits))])
        for length, (low, high) in LENGTHS.items()
    }


@lru_cache(maxsize=3)  # A log has up to three pools.
def workload_of(recipe: Recipe) -> Workload:
    return recipe[0](*recipe[1:])
