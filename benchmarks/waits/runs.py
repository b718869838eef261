"""Runs the simulator on many cases, each once, on as many cores as asked."""

import signal
from collections.abc import Callable, Iterable, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field
from functools import lru_cache
from multiprocessing import get_context
from typing import NamedTuple
from unittest.mock import patch

from tqdm import tqdm

from policies.core.options import Options
from simulator.engine import simulate
from simulator.figures import Summary
from simulator.statistics import summarise
from simulator.workload import Workload
from snugfit_common.wording import counted

SNUG, BASELINE, BEST_FIT = "snug", "most-allocated", "bf-js"
POLICIES = BASELINE, BEST_FIT, SNUG

Recipe = tuple[Callable[..., Workload], *tuple[object, ...]]  # A function and its arguments.


class Case(NamedTuple):
    recipe: Recipe
    policy: str
    max_hold: int | None = None
    changed: tuple[str, float] | None = None  # A constant of `snug`, and another value for it.


@dataclass
class Bench:
    jobs: int  # In a run of the suite. Other runs take a stated fraction of it.
    seeds: int
    workers: int
    _done: dict[Case, Summary] = field(default_factory=dict)

    @property
    def size(self) -> str:
        return f"{self.jobs:,} jobs a run, {counted(self.seeds, 'seed')}"

    def run(self, cases: Iterable[Case]) -> None:
        """Have these ready for `summary`."""
        new = [case for case in dict.fromkeys(cases) if case not in self._done]
        if self.workers == 1 or len(new) < 2:
            self._collect(new, map(measure, new))
            return
        # Ctrl-C is left to this process, which ends the others.
        ignore = signal.SIGINT, signal.SIG_IGN
        with get_context("spawn").Pool(self.workers, signal.signal, ignore) as pool:
            self._collect(new, pool.imap(measure, new))

    def compare(self, recipes: Iterable[Recipe], policies: Sequence[str] = POLICIES) -> None:
        self.run(Case(recipe, policy) for recipe in recipes for policy in policies)

    def summary(self, case: Case) -> Summary:
        if case not in self._done:
            self._done[case] = measure(case)
        return self._done[case]

    def _collect(self, cases: list[Case], summaries: Iterable[Summary]) -> None:
        bar = tqdm(summaries, total=len(cases), leave=False, unit=" runs", disable=None)
        self._done.update(zip(cases, bar, strict=True))


def measure(case: Case) -> Summary:
    workload = _workload(case.recipe)
    with patch(*case.changed) if case.changed else nullcontext():
        run = simulate(workload, case.policy, Options(max_hold=case.max_hold))
    return summarise(workload, run)


@lru_cache(maxsize=1)
def _workload(recipe: Recipe) -> Workload:
    return recipe[0](*recipe[1:])
