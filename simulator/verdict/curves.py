"""Simulate an autoscaled pool under several values of `--scale-up-after`, and under several delays.

Each simulation is a point on one of two curves of node-hours against run time.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

from simulator.autoscaler import LOOK, scale_up_after_on
from simulator.compare import JOBS_WORTH_A_PROCESS, Comparison
from simulator.cores import Progress, progress_bar, run_on_cores, usable_cores
from simulator.engine import Schedule, simulate
from simulator.figures import Summary
from simulator.statistics import summarise
from simulator.table import STOCK
from snugfit_common.duration import format_exactly
from snugfit_common.flags import DEFAULT_POLICY

# These are multiples of the boot time.
STEPS = (0, 1 / 3, 1, 2, 4)
LONGEST_STEP = 64
LEAST_BOOT = 3 * LOOK  # An autoscaler could not tell the steps of a shorter one apart.


class Setting(NamedTuple):
    """This is `--scale-up-after` for one of our policies, or the autoscaler's delay for stock."""

    policy: str
    wait: int

    @property
    def is_ours(self) -> bool:
        return self.policy not in STOCK

    def __str__(self) -> str:
        return f"{'scaleUpAfter' if self.is_ours else 'delay'} {format_exactly(self.wait)}"


class CurvePoint(NamedTuple):
    setting: Setting
    schedule: Schedule
    summary: Summary

    @property
    def node_hours(self) -> float:
        return self.summary.node_hours

    @property
    def run_time(self) -> float:
        return self.summary.run_time


@dataclass(frozen=True)
class Curves:
    """Each curve has its shortest wait first."""

    today: CurvePoint  # This is the cheaper stock policy, with the delay that the user gave.
    ours: Sequence[CurvePoint]  # It is empty if only stock policies were compared.
    delays: Sequence[CurvePoint]

    @classmethod
    def of(cls, comparison: Comparison) -> "Curves":
        """Draw the curves for a comparison that has a stock policy."""
        by_cost = sorted(comparison.simulated_summaries, key=lambda each: each.node_hours)
        stock = min(
            (name for name in STOCK if name in comparison.schedules),
            key=lambda name: comparison.summaries[name].node_hours,
        )
        ours = [each.policy for each in by_cost if each.policy not in STOCK]
        ours = [DEFAULT_POLICY] if DEFAULT_POLICY in ours else ours[:1]
        today, *given = (_given(comparison, name) for name in (stock, *ours))
        settings = [Setting(name, wait) for name in (*ours, stock) for wait in _waits(comparison)]
        return cls(today, given, [today]).with_points(comparison, settings)

    @property
    def points(self) -> list[CurvePoint]:
        return [*self.ours, *self.delays]

    def with_points(self, comparison: Comparison, settings: Iterable[Setting]) -> "Curves":
        """Simulate the settings that are not on the curves yet, side by side."""
        known = {point.setting for point in self.points}
        tasks = [partial(_simulate, comparison, each) for each in settings if each not in known]
        jobs = len(comparison.workload.jobs)
        cores = usable_cores() if jobs >= JOBS_WORTH_A_PROCESS else 1
        with progress_bar(len(tasks) * jobs, "cost against run time") as bar:
            points = [*self.points, *run_on_cores(tasks, bar.update, cores)]
        points.sort(key=lambda point: point.setting.wait)
        return replace(
            self,
            ours=[point for point in points if point.setting.is_ours],
            delays=[point for point in points if not point.setting.is_ours],
        )


def _given(comparison: Comparison, policy: str) -> CurvePoint:
    autoscale = comparison.workload.autoscale
    assert autoscale
    wait = autoscale.delay if policy in STOCK else scale_up_after_on(autoscale, comparison.options)
    return CurvePoint(
        Setting(policy, wait), comparison.schedules[policy], comparison.summaries[policy]
    )


def longest_wait(comparison: Comparison) -> int:
    """Return the longest setting that is worth a try."""
    return LONGEST_STEP * _boot(comparison)


def _waits(comparison: Comparison) -> list[int]:
    boot = _boot(comparison)
    return [boot if step == 1 else round(step * boot / LOOK) * LOOK for step in STEPS]


def _boot(comparison: Comparison) -> int:
    assert comparison.workload.autoscale
    return max(comparison.workload.autoscale.boot, LEAST_BOOT)


def _simulate(comparison: Comparison, setting: Setting, progress: Progress) -> CurvePoint:
    workload, options = comparison.workload, comparison.options
    assert workload.autoscale
    if setting.is_ours:
        options = replace(options, scale_up_after=setting.wait)
    else:
        workload = replace(workload, autoscale=workload.autoscale._replace(delay=setting.wait))
    policy = comparison.policies[list(comparison.schedules).index(setting.policy)]
    schedule = simulate(workload, policy, options, comparison.slot, progress)
    return CurvePoint(setting, schedule, summarise(workload, schedule))
