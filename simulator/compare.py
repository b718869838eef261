"""Runs several policies on one workload, and says what the user should know about the runs."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import Any

from tqdm import tqdm

from policies.core.options import Options
from policies.core.policy import Policy
from simulator.engine import Run, name_of, simulate
from simulator.figures import Summary
from simulator.table import RECORDED
from simulator.workload import Workload, gangs_of
from snugfit_common.duration import format_seconds
from snugfit_common.flags import LIVE_MAX_HOLD, parse_max_hold
from snugfit_common.wording import counted, notice, some

QUIET_SECONDS = 2  # A shorter run shows no progress bar.


def with_default_max_hold(options: Options, workload: Workload) -> Options:
    """A recording asks what `serve` would have done, so it gets the default of `serve`."""
    if workload.recorded is None:
        return options
    notice(f"these jobs were recorded, so --max-hold is {LIVE_MAX_HOLD}, as in `snugfit serve`")
    return replace(options, max_hold=parse_max_hold(LIVE_MAX_HOLD))


def settings_in_words(options: Options, slot: int) -> str:
    """The flags that are not at their defaults."""
    is_set = {
        f"--size-by {options.size_by}": options.size_by != Options.size_by,
        f"--levels {options.levels or 'auto'}": options.levels != Options.levels,
        "--stall": options.stall,
        f"--max-hold {format_seconds(options.max_hold or 0)}s": options.max_hold is not None,
        f"--slot {format_seconds(slot)}s": slot > 0,
    }
    flags = " ".join(flag for flag in is_set if is_set[flag])
    return flags and f"with {flags}"


def run_policies(
    workload: Workload, policies: Sequence[str | type[Policy]], options: Options, slot: int = 0
) -> list[Run]:
    runs = []
    total = len(policies) * len(workload.jobs)
    # `disable=None` keeps the bar out of logs: it shows only on a terminal.
    with tqdm(
        total=total, unit=" jobs", unit_scale=True, delay=QUIET_SECONDS, leave=False, disable=None
    ) as bar:
        for policy in policies:
            bar.set_description(name_of(policy), refresh=False)
            runs.append(simulate(workload, policy, options, slot, bar.update))
    starts = zip(workload.jobs, runs[0].starts, strict=True)
    never, gangs = [job for job, start in starts if start is None], gangs_of(workload)
    if names := [job.name for job in never if job.group not in gangs]:
        notice(
            f"no node could ever hold {counted(len(names), 'job')} of {len(workload.jobs):,}, "
            f"left out of the figures as unplaceable: {some(names)}"
        )
    if names := [job.name for job in never if job.group in gangs]:
        notice(
            f"left out {counted(len(names), 'job')} of gangs, for lack of members or of nodes that "
            f"could ever hold them: {some(names)}"
        )
    return runs


def recorded_run(workload: Workload) -> Run | None:
    """When the jobs really started, if their file says so. It does not say where."""
    if workload.recorded is None:
        return None
    never = workload.recorded.count(None)
    if never == len(workload.jobs):
        notice(f"no job has a start in the column 'started', so there is no row {RECORDED!r}")
        return None
    if never:
        notice(f"the row {RECORDED!r} leaves out {counted(never, 'job')} that never started")
    return Run(RECORDED, list(workload.recorded), [None] * len(workload.jobs))


def as_json(summaries: Sequence[Summary]) -> dict[str, Any]:
    figures = {summary.policy: asdict(summary) for summary in summaries}
    recorded = figures.pop(RECORDED, None)
    document: dict[str, Any] = {"format": 1, "results": list(figures.values())}
    if recorded:
        del recorded["policy"]
        recorded["never_started"] = recorded.pop("unplaceable")
        document[RECORDED] = recorded
    return document
