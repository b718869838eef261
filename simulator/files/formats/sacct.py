"""Read Slurm's accounting, as `sacct --parsable2` or `--parsable` prints it.

A job has one row, and one more for each of its steps. Its cpus, memory and GPUs are totals over its
nodes. What it was given counts, or else what it asked for. The tasks of an array are a run.
"""

import re
from collections import Counter
from collections.abc import Iterator
from functools import lru_cache
from itertools import repeat
from typing import Any

from policies.core.amounts import CPU, MEMORY
from policies.core.errors import InputError
from simulator.files.columns import cells, header
from simulator.files.columns.job_table import JobTable, read_table
from simulator.files.columns.layout import layout_of, with_start_as_arrival
from simulator.files.columns.sources import END, Dialect, Layout, Source
from simulator.files.columns.times import NEVER_STARTED, NOT_ENDED
from simulator.files.listing import JobList
from simulator.files.table.sheet import Column, Sheet
from snugfit_common.columns import (
    ARRIVAL,
    DURATION,
    NAME,
    NAMESPACE,
    PRIORITY,
    RUN,
    SIZE,
    STARTED,
    TEMPLATE,
    TIME_LIMIT,
)
from snugfit_common.quantity import CORE

COMMAND = (
    "sacct --allusers --parsable2 --starttime now-7days "
    "--format JobID,JobName,User,State,Submit,Start,End,Timelimit,AllocTRES"
)
_ID = "id"  # It is read apart from the name, which `--column` may take from another column.
_NODE = "node"  # Slurm counts nodes among a job's resources.
_TRES = {"cpu": CPU, "mem": MEMORY, "gres/gpu": cells.GPU, "node": _NODE}
_AMOUNTS = {MEMORY: ("ReqMem",), CPU: ("AllocCPUS", "NCPUS", "ReqCPUS")}
_WITH_MEMORY = {"reqmem", "reqtres", "alloctres"}
_WITH_AN_ID = {"reqcpus", "alloccpus", "nnodes", "elapsedraw", "timelimitraw"}
_NODE_COUNTS = ("NNodes", "AllocNodes", "ReqNodes")
_FREE_TEXTS = ("JobName", "Constraints", "Comment", "SubmitLine", "WorkDir")
_STEP = re.compile(r"\d+([_+]\d+)?\.\S+")
_ARRAY_TASK = re.compile(r"(\d+)_\d+")
_AMOUNT = re.compile(
    r"(\d{1,20}(?:\.\d{1,20})?) ?(?:([KMGTP])(?:i?B?)|\?)?([cn]?)", re.I | re.ASCII
)
_MINUTES_AND_SECONDS = re.compile(r"\d\d?:\d\d(\.\d+)?")
_NO_TIME = ("unlimited", "partition_limit", "invalid")
_STATES = {"PENDING": NEVER_STARTED, "RUNNING": NOT_ENDED, "SUSPENDED": NOT_ENDED}

Request = dict[str, int]


def _time(text: str) -> str:
    if _MINUTES_AND_SECONDS.fullmatch(text):
        return f"0:{text:0>5}"
    return "" if text.lower() in _NO_TIME else text


_DIALECT: Dialect = {
    NAME: [Source("JobID"), Source("JobIDRaw"), Source("JobName")],
    ARRIVAL: [Source("Submit"), Source("Eligible")],
    STARTED: [Source("Start")],
    END: [Source("End")],
    DURATION: [Source("ElapsedRaw", "s"), Source("Elapsed", "s", _time)],
    TIME_LIMIT: [Source("TimelimitRaw", "min", _time), Source("Timelimit", "min", _time)],
    TEMPLATE: [Source("JobName")],
    NAMESPACE: [Source("User"), Source("UID"), Source("Account")],
    PRIORITY: [],  # Slurm's grows as a job waits, and it is not a class.
}


def is_sacct(sheet: Sheet) -> bool:
    """Return whether a table has Slurm's own spelling. `job_id` and `req_mem` are anybody's."""
    titles = {title.lower().replace(" ", "") for title in sheet.titles}
    ids = titles & {"jobid", "jobidraw"}
    if titles & _WITH_MEMORY or (ids and titles & _WITH_AN_ID):
        return True
    if not ids or "ncpus" not in titles:
        return False
    # Other systems say NCPUS too. Their memory gives them away, and its steps give Slurm away.
    has_steps = any(map(_STEP.fullmatch, sheet.sample(min(ids))))
    return has_steps or not any("mem" in title or title.startswith("ram") for title in titles)


def read_jobs(sheet: Sheet, stated: dict[str, str]) -> tuple[Layout, JobTable]:
    """Read a job from each row, by Slurm's rules. `stated` is what `--column` says."""
    sheet.take_literally(filter(sheet.has, _FREE_TEXTS))
    more = {title: column for title, column in _COLUMNS.items() if sheet.has(title)}
    # These titles are usual names too, but they take Slurm's rules to read.
    shunned: Dialect = {ours: [] for ours, titles in _AMOUNTS.items() if more.keys() & titles}
    layout = with_start_as_arrival(layout_of(sheet, stated, {**_DIALECT, **shunned}))
    if not any(map(sheet.has, _WITH_MEMORY)):
        header.offer_memory(sheet, layout, stated)
    has_request = any(map(cells.resource_named, layout)) or more.keys() - {"State", *_NODE_COUNTS}
    needs = {
        "Submit or Start": ARRIVAL in layout,
        "End or Elapsed": END in layout or DURATION in layout,
        "what jobs request": has_request,
    }
    if lacking := [need for need, is_met in needs.items() if not is_met]:
        raise sheet.error(sheet.header_line, f"it needs {', and '.join(lacking)}; run {COMMAND}")
    ids = next((title for title in ("JobID", "JobIDRaw") if sheet.has(title)), None)
    more |= {_ID: _TEXT._replace(title=ids)} if ids else {}
    jobs, flaws, values = read_table(sheet, layout, True, more)
    if not ids and {"batch", "extern"} & set(jobs.names):
        raise sheet.error(sheet.header_line, "without JobID, steps look like jobs; run sacct -X")
    header.note_missing_moments(sheet, layout, stated)
    sheet.report_unread([*(source.title for source in layout.values()), *more, ids or ""])
    requests = list(map(_request, _rows(values, [title for title in _COLUMNS if title in more])))
    if SIZE not in layout:
        for resource in (MEMORY, CPU, cells.GPU):
            if (
                resource not in stated
                and resource not in layout
                and any(amounts := [r.get(resource, 0) for r in requests])
            ):
                jobs.amounts[resource] = amounts
    if not jobs.amounts:
        jobs.amounts[CPU] = [0] * len(requests)
    jobs.widths = [request.get(_NODE, 0) for request in requests]
    jobs.spans_nodes = SIZE not in layout
    flaws = list(_flaws(jobs, flaws, values))
    if ids and jobs.groups is None:
        _gang_components(jobs, values[_ID], flaws)
    if ids and RUN not in stated:
        jobs.run_names = [
            task[1] if task else None for task in map(_ARRAY_TASK.fullmatch, values[_ID])
        ]
    return layout, JobTable(jobs, flaws, values)


def _rows(values: dict[str, list[Any]], titles: list[str]) -> Iterator[dict[str, Any]]:
    for at in range(len(values[ARRIVAL])):
        yield {title: values[title][at] for title in titles}


def _request(row: dict[str, Any]) -> Request:
    def first(*titles: str) -> int:
        return next(filter(None, map(row.get, titles)), 0)

    def nonzero(request: Request) -> Request:
        return {resource: amount for resource, amount in request.items() if amount}

    asked = nonzero({CPU: first("ReqCPUS"), _NODE: first("ReqNodes")}) | row.get("ReqTRES", {})
    given = nonzero({CPU: first("AllocCPUS", "NCPUS"), _NODE: first("NNodes", "AllocNodes")})
    request: Request = asked | given | row.get("AllocTRES", {})
    memory, per = row.get("ReqMem", (0, ""))
    if per == "c":
        memory = memory * request.get(CPU, CORE) // CORE
    elif per == "n":
        memory *= request.get(_NODE, 1)
    return {MEMORY: memory} | request


def _flaws(jobs: JobList, flaws: list[str], values: dict[str, list[Any]]) -> Iterator[str]:
    seen = set()
    ids, states = (values.get(title) or repeat("") for title in (_ID, "State"))
    rows = zip(ids, states, flaws, jobs.arrivals, jobs.durations, strict=False)
    for job_id, state, flaw, arrival, duration in rows:
        state = state.upper().partition(" ")[0]  # It may be "CANCELLED by 1000".
        if _STEP.fullmatch(job_id):
            yield "job step{s}"
        elif state.startswith("CANCELLED") and not duration:
            yield NEVER_STARTED  # Older versions give it a start, the same as its end.
        elif flaw := _STATES.get(state, flaw):
            yield flaw
        elif job_id and (job_id, arrival, duration) in seen:
            yield "repeated row{s}"  # A requeued job's rows differ in their submit time.
        else:
            seen.add((job_id, arrival, duration))
            yield ""


def _gang_components(jobs: JobList, ids: list[str], flaws: list[str]) -> None:
    """Make a gang of the components of each heterogeneous job, such as 71+0 and 71+1."""
    rows = zip(ids, jobs.started or jobs.arrivals, flaws, strict=True)
    groups = [
        f"{job_id.partition('+')[0]}+@{start}" if "+" in job_id and not flaw else None
        for job_id, start, flaw in rows
    ]
    if sizes := Counter(filter(None, groups)):
        jobs.groups, jobs.min_counts = groups, [sizes[group] if group else 0 for group in groups]


@lru_cache(maxsize=1 << 16)
def _parse_memory(text: str) -> tuple[int, str]:
    """Return the bytes, and the `c` or `n` that means per cpu or per node before Slurm 21.08."""
    written = _AMOUNT.fullmatch("0" if cells.is_missing(text) else text)
    if not written:
        raise InputError(f"{text[:40]!r} is not an amount of memory; write it as 4G or 500Mc")
    number, unit, per = written.groups("")
    return cells.parse_request(MEMORY, f"{number}{unit.upper() or 'M'}i"), per.lower()


@lru_cache(maxsize=1 << 16)
def _parse_count(text: str) -> int:
    """Parse a count, which Slurm may write as 2K for 2048."""
    if cells.is_missing(text):
        return 0
    return cells.parse_request("count", re.sub(r"(?<=\d)([KM])$", r"\1i", text))


def _parse_cpus(text: str) -> int:
    return _parse_count(text) * CORE


@lru_cache(maxsize=1 << 16)
def _parse_tres(text: str) -> Request:
    """Parse a list such as `cpu=4,gres/gpu=2,gres/gpu:a100=2`, which names the same GPUs twice."""
    request, typed = {}, 0
    for name, _, amount in (part.strip().partition("=") for part in text.lower().split(",")):
        if name.startswith("gres/gpu:"):
            typed += _parse_count(amount)
        elif name == "mem":
            request[MEMORY] = _parse_memory(amount)[0]
        elif name in _TRES:
            request[_TRES[name]] = (_parse_cpus if name == CPU else _parse_count)(amount.upper())
    return {key: amount for key, amount in ({cells.GPU: typed} | request).items() if amount}


_TEXT = Column(str, is_number=False, is_optional=True)
_COLUMNS = {
    "State": _TEXT,
    "ReqMem": Column(_parse_memory, is_optional=True),
    **dict.fromkeys(["AllocTRES", "ReqTRES"], _TEXT._replace(parse=_parse_tres)),
    **dict.fromkeys(_AMOUNTS[CPU], Column(_parse_cpus, is_optional=True)),
    **dict.fromkeys(_NODE_COUNTS, Column(_parse_count, is_optional=True)),
}
