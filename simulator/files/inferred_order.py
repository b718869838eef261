"""Give jobs the `after` and `lag` that their real times suggest, as `record` does.

That changes what every policy does with a file, so it is done only for `--column after=inferred`.
"""

from collections import Counter
from dataclasses import replace
from itertools import repeat
from pathlib import Path

from policies.core.errors import InputError
from simulator.files.listing import JobList
from simulator.files.table.lines import Rows
from snugfit_common.columns import AFTER
from snugfit_common.following import LoggedJob, followings, infer_parents
from snugfit_common.wording import counted, notice

INFERRED = "inferred"
FLAG = f"--column {AFTER}={INFERRED}"


def with_inferred_order(path: Path | Rows, jobs: JobList) -> JobList:
    if not jobs.started or not any([*(jobs.run_names or ()), *(jobs.groups or ())]):
        raise InputError(
            f"{FLAG} needs each job's run and real start, and {path} lacks one of them; "
            "name their columns too, as in run=pipeline,started=start"
        )
    logged = _logged(jobs, jobs.started)
    found = followings(logged, infer_parents(logged))
    names = _distinct(jobs.names)
    notice(f"{path}: inferred a parent for {counted(sum(bool(f.after) for f in found), 'job')}")
    return replace(
        jobs,
        names=names,
        arrivals=[following.arrival for following in found],
        afters=[tuple(names[parent] for parent in following.after) for following in found],
        lags=[following.lag for following in found],
    )


def _logged(jobs: JobList, starts: list[int | None]) -> list[LoggedJob]:
    runs, groups = jobs.run_names or repeat(None), jobs.groups or repeat(None)
    minimums = zip(jobs.groups or (), jobs.min_counts or (), strict=False)
    gangs = {group: group for group, minimum in minimums if group and minimum > 1}
    rows = zip(runs, groups, jobs.arrivals, starts, jobs.durations, strict=False)
    return [
        LoggedJob(
            run=run or group or "",
            created=arrival,
            started=start,
            ended=None if start is None else start + duration,
            gang=gangs.get(group or "", ""),
        )
        for run, group, arrival, start, duration in rows
    ]


def _distinct(names: list[str]) -> list[str]:
    """Number the names that are repeated, as a retried task's is, so that `after` can tell them."""
    taken, uses, distinct = set(names), Counter[str](), []
    for name in names:
        uses[name] += 1
        while uses[name] > 1 and f"{name}#{uses[name]}" in taken:
            uses[name] += 1
        distinct.append(f"{name}#{uses[name]}" if uses[name] > 1 else name)
    return distinct
