"""Simulate several policies on one workload, and say what the user should know of the results."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property, partial
from math import isnan
from typing import Any, NamedTuple

from policies.core.errors import InputError
from policies.core.options import Options
from simulator.arrivals import parents_of
from simulator.cores import progress_bar, run_on_cores, usable_cores
from simulator.engine import Schedule, simulate
from simulator.figures import RECORDED, Summary
from simulator.statistics import summarise
from simulator.workload import (
    Workload,
    gangs_of,
    nodes_for_sale,
    note_unpacked,
    unpacked,
)
from snugfit_common.autoscale import EXAMPLE
from snugfit_common.duration import format_exactly
from snugfit_common.flags import LIVE_MAX_HOLD, parse_max_hold
from snugfit_common.registry import PolicyLike, choose, is_stock
from snugfit_common.wording import counted, notice, some

JOBS_WORTH_A_PROCESS = 500


@dataclass(frozen=True)
class Comparison:
    """A comparison has one workload's schedules, and all that it takes to simulate it again."""

    workload: Workload
    policies: Sequence[PolicyLike]
    options: Options
    slot: int
    simulated: Sequence[Schedule]  # It has one for each policy.
    recorded: Schedule | None

    @cached_property
    def schedules(self) -> dict[str, Schedule]:
        """Return the schedules by name, with the recorded one last."""
        return {
            schedule.policy: schedule for schedule in (*self.simulated, self.recorded) if schedule
        }

    @cached_property
    def summaries(self) -> dict[str, Summary]:
        return {
            name: summarise(self.workload, schedule) for name, schedule in self.schedules.items()
        }

    @property
    def simulated_summaries(self) -> list[Summary]:
        return [self.summaries[schedule.policy] for schedule in self.simulated]

    @property
    def nothing_fits(self) -> bool:
        return all(start is None for start in self.simulated[0].starts)


def with_default_max_hold(options: Options, workload: Workload, quietly: bool = False) -> Options:
    """Give a recording the `--max-hold` of `serve`, since it asks what `serve` would have done."""
    if workload.recorded is None:
        return options
    if not quietly:
        notice(f"these jobs were recorded, so --max-hold is {LIVE_MAX_HOLD}, as in `snugfit serve`")
    return replace(options, max_hold=parse_max_hold(LIVE_MAX_HOLD))


def compare(
    workload: Workload, policies: Sequence[PolicyLike], options: Options, slot: int = 0
) -> Comparison:
    schedules = simulate_policies(workload, policies, options, slot)
    return Comparison(workload, policies, options, slot, schedules, recorded_schedule(workload))


def simulate_policies(
    workload: Workload, policies: Sequence[PolicyLike], options: Options, slot: int = 0
) -> list[Schedule]:
    _check_scale_up_after(workload, policies, options)
    # Policies that use durations take longest, so they begin first.
    in_turn = sorted(policies, key=lambda policy: not choose(policy).policy_class.uses_durations)
    simulations = [partial(simulate, workload, policy, options, slot) for policy in in_turn]
    cores = min(usable_cores(), len(policies)) if len(workload.jobs) >= JOBS_WORTH_A_PROCESS else 1
    with progress_bar(len(policies) * len(workload.jobs)) as bar:
        schedules = run_on_cores(simulations, bar.update, cores)
    _note_left_out(workload, schedules[0])
    return [schedules[in_turn.index(policy)] for policy in policies]


def _check_scale_up_after(
    workload: Workload, policies: Sequence[PolicyLike], options: Options
) -> None:
    if options.scale_up_after is None:
        return
    if workload.autoscale is None:
        raise InputError(f"--scale-up-after is for a pool that grows; add --autoscale {EXAMPLE}")
    if not nodes_for_sale(workload):
        notice("--scale-up-after has no effect, since the pool starts at its max")
    elif all(map(is_stock, policies)):
        notice(
            "--scale-up-after has no effect, since under kube-scheduler a job asks for a node at "
            "once; to delay that, add delay=TIME to --autoscale"
        )


def _note_left_out(workload: Workload, schedule: Schedule) -> None:
    starts = zip(workload.jobs, schedule.starts, strict=True)
    never, gangs = [job for job, start in starts if start is None], gangs_of(workload)
    if names := [job.name for job in never if job.group not in gangs]:
        notice(
            f"no node could ever hold {counted(len(names), 'job')} of {len(workload.jobs):,}, "
            f"left out of the figures as unplaceable: {some(names)}"
        )
    unproved = unpacked(workload) if never and gangs else set()
    note_unpacked(workload, unproved)
    may_fit = {workload.jobs[at].group for at in unproved}
    if names := [job.name for job in never if job.group in gangs and job.group not in may_fit]:
        notice(
            f"left out {counted(len(names), 'job')} of gangs, for lack of members or of nodes that "
            f"could ever hold them: {some(names)}"
        )


def recorded_schedule(workload: Workload) -> Schedule | None:
    """Return when the jobs really started, if their file says so. It does not say where."""
    if workload.recorded is None:
        return None
    never = workload.recorded.count(None)
    if never == len(workload.jobs):
        notice(f"no job has a start in the file, so there is no row {RECORDED!r}")
        return None
    if never:
        notice(f"the row {RECORDED!r} leaves out {counted(never, 'job')} that never started")
    starts = list(workload.recorded)
    return Schedule(RECORDED, starts, [None] * len(starts), _recorded_arrivals(workload, starts))


def _recorded_arrivals(workload: Workload, starts: Sequence[int | None]) -> list[int]:
    """Return when each job was really created, going by when its parents really ended."""
    jobs = workload.jobs
    arrivals = [job.arrival for job in jobs]
    for at, parents in parents_of(jobs).items():
        ends = [start + jobs[p].duration for p in parents if (start := starts[p]) is not None]
        if ends:
            arrivals[at] = max(arrivals[at], max(ends) + jobs[at].lag)
        if (own_start := starts[at]) is not None:
            arrivals[at] = min(arrivals[at], own_start)  # A stated lag may be longer than it was.
    return arrivals


def as_json(comparison: Comparison) -> dict[str, Any]:
    figures = {name: asdict(summary) for name, summary in comparison.summaries.items()}
    recorded = figures.pop(RECORDED, None)
    document: dict[str, Any] = {"format": 1, "results": list(figures.values())}
    if recorded:
        del recorded["policy"]
        recorded["never_started"] = recorded.pop("unplaceable")
        document[RECORDED] = {name: None if isnan(x) else x for name, x in recorded.items()}
    return document


class Origin(NamedTuple):
    """An origin says where a workload came from."""

    title: str
    arguments: Sequence[str] = ("DIR",)  # A command needs these to load it again.
    is_made_up: bool = False


def settings_as_flags(options: Options, slot: int) -> list[str]:
    """Return the flags of the settings that are not at their defaults."""
    wait = options.scale_up_after
    is_set = {
        f"--size-by {options.size_by}": options.size_by != Options.size_by,
        f"--levels {options.levels or 'auto'}": options.levels != Options.levels,
        "--stall": options.stall,
        f"--max-hold {format_exactly(options.max_hold or 0)}": options.max_hold is not None,
        f"--scale-up-after {format_exactly(wait or 0)}": wait is not None,
        f"--slot {format_exactly(slot)}": slot > 0,
    }
    return [word for flag in is_set if is_set[flag] for word in flag.split()]
