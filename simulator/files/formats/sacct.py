"""Read Slurm's accounting as `sacct` prints it, whether aligned or with a delimiter.

A job has one row, and one more for each of its steps. The tasks of an array are a run.

`--delimiter` may be any punctuation that the times do not hold. The aligned form cuts long cells
short, and a file is refused if that loses the request, or what tells a job from its steps.
"""

import re
from collections import Counter
from collections.abc import Iterator
from functools import partial
from itertools import repeat

from policies.core.amounts import CPU, MEMORY
from policies.core.errors import InputError
from simulator.files.columns import header, samples
from simulator.files.columns.job_table import JobTable, read_table
from simulator.files.columns.layout import layout_of, with_start_as_arrival
from simulator.files.columns.sources import END, Dialect, Layout, Source, is_request
from simulator.files.columns.times import Values
from simulator.files.formats import slurm
from simulator.files.listing import JobList
from simulator.files.table.printed import ALIGNED
from simulator.files.table.sheet import Column, Sheet
from snugfit_common.columns import (
    ARRIVAL,
    DURATION,
    NAME,
    NAMESPACE,
    PRIORITY,
    RUN,
    STARTED,
    TEMPLATE,
    TIME_LIMIT,
)
from snugfit_common.wording import notice, some

COMMAND = (
    "sacct --allusers --parsable2 --starttime now-7days "
    "--format JobID,JobName,User,State,Submit,Eligible,Start,End,Timelimit,AllocTRES"
)
_ID = "id"  # It is read apart from the name, which `--column` may take from another column.
_OF_JOBS = "of jobs"  # This column is blank for a step.
_AMOUNTS = {MEMORY: ("ReqMem",), CPU: slurm.CPUS}
_WITH_MEMORY = {"reqmem", "reqtres", "alloctres"}
_WITH_AN_ID = {"reqcpus", "alloccpus", "nnodes", "elapsedraw", "timelimitraw"}
_FREE_TEXTS = ("JobName", "Constraints", "Comment", "SubmitLine", "WorkDir")
_RARER_TEXTS = ("AdminComment", "SystemComment", "Extra", "StdOut", "StdErr", "WCKey", "Licenses")
_FORMS = {  # A row that had to be mended must have these.
    **dict.fromkeys(["JobID", "JobIDRaw"], r"\d\S*"),
    **dict.fromkeys(["Submit", "Start", "End"], r"Unknown|None|\d[-+\d/:. TZAPM]{7,}"),
    **dict.fromkeys([*slurm.CPUS, *slurm.NODE_COUNTS, "ReqMem", "Elapsed"], r"(\d\S*)?"),
    **dict.fromkeys(slurm.TRES, r"(\S+[=+]\S*)?"),
}
_STEP = re.compile(r"\d+([_+]\d+)?\.\S+")
_SLURMS_STEP = re.compile(r".*\.(batch|extern|interactive|\d+|\w*\+)")
_OTHERS_ID = re.compile(r"\d+(-\d+)?[.\[].*")
_CUT_ID = re.compile(r"[\d_+]+\+")
_ARRAY_TASK = re.compile(r"(\d+)_(\d+|\d*\+)")
_HETEROGENEOUS = re.compile(r"\d+\+\d+")
_MINUTES_AND_SECONDS = re.compile(r"\d\d?:\d\d(\.\d+)?")
_NO_TIME = ("unlimited", "partition_limit", "invalid")
_CUT = "+"  # The aligned form ends a cell with this if it is too long.


def _time(text: str) -> str:
    if _MINUTES_AND_SECONDS.fullmatch(text):
        return f"0:{text:0>5}"
    return "" if text.lower() in _NO_TIME or text.endswith(_CUT) else text


_DIALECT: Dialect = {
    NAME: [Source("JobID"), Source("JobIDRaw"), Source("JobName")],
    ARRIVAL: [Source("Submit"), Source("Eligible")],
    STARTED: [Source("Start")],
    END: [Source("End")],
    DURATION: [Source("ElapsedRaw", "s"), Source("Elapsed", "s", _time)],
    TIME_LIMIT: [
        Source(title, "min", _time) for title in ("TimelimitRaw", "TimelimitR", "Timelimit")
    ],
    TEMPLATE: [Source("JobName")],
    NAMESPACE: [Source("User"), Source("UID"), Source("Account")],
    PRIORITY: [],  # Slurm's grows as a job waits, and it is not a class.
}


def is_sacct(sheet: Sheet) -> bool:
    """Return whether a table has Slurm's own spelling. `job_id` and `req_mem` are anybody's."""
    titles = {title.lower().replace(" ", "") for title in sheet.titles}
    id_titles = titles & {"jobid", "jobidraw"}
    is_spelt = bool(titles & _WITH_MEMORY or (id_titles and titles & _WITH_AN_ID))
    ids = set(sheet.sample(min(id_titles))) if id_titles else set()
    steps = {step for job, _, step in (each.partition(".") for each in ids) if step and job in ids}
    if not (is_spelt or (id_titles and "ncpus" in titles)):
        return bool(steps & {"batch", "extern"})
    if steps:
        return True
    # Other systems say NCPUs too. Their ids, their times or their memory give them away.
    others = set(filter(_OTHERS_ID.fullmatch, ids))
    if is_spelt or sheet.delimiter in ("|", ALIGNED):
        # A step may have lost its job, and a row that a bar has split has anything for an id.
        others = {each for each in others if not _SLURMS_STEP.fullmatch(each)}
        others = others if 2 * len(others) > len(ids) else set()
    if (
        others
        or titles & {"jobsubmit", "jobstart"}
        or ("Req Mem" in sheet.titles and samples.numbers(sheet, "Req Mem"))
    ):
        return False
    return is_spelt or not any("mem" in title or title.startswith("ram") for title in titles)


def read_jobs(sheet: Sheet, stated: dict[str, str]) -> tuple[Layout, JobTable]:
    """Read a job from each row, by Slurm's rules. `stated` is what `--column` says."""
    sheet.expect_no_quoting(_free_texts(sheet), _FORMS)
    more = _whole_columns(sheet)
    # These titles are usual names too, but they take Slurm's rules to read.
    shunned: Dialect = {ours: [] for ours, titles in _AMOUNTS.items() if more.keys() & titles}
    layout = with_start_as_arrival(layout_of(sheet, stated, {**_DIALECT, **shunned}))
    if not any(map(sheet.has, _WITH_MEMORY)):
        header.offer_memory(sheet, layout, stated)
    requests = more.keys() - {"State", *slurm.NODE_COUNTS}
    needs = {
        "Submit or Start": ARRIVAL in layout,
        "End or Elapsed": END in layout or DURATION in layout,
        "what jobs request": requests or any(map(is_request, layout)),
    }
    if lacking := [need for need, is_met in needs.items() if not is_met]:
        raise sheet.error(sheet.header_line, f"it needs {', and '.join(lacking)}; run {COMMAND}")
    ids = next(filter(sheet.has, ("JobID", "JobIDRaw")), None)
    more |= {_ID: slurm.TEXT._replace(title=ids)} if ids else {}
    if of_jobs := next(filter(sheet.has_one, ("JobIDRaw", "User", "Partition", "Timelimit")), None):
        more[_OF_JOBS] = slurm.TEXT._replace(title=of_jobs)
    jobs, flaws, values = read_table(sheet, layout, True, more)
    if not ids and {"batch", "extern"} & set(jobs.names):
        raise sheet.error(sheet.header_line, "without JobID, steps look like jobs; run sacct -X")
    header.note_missing_moments(sheet, layout, stated)
    sheet.report_unread([*(source.title for source in layout.values()), *more, ids or ""])
    slurm.add_requests(jobs, values, layout, stated)
    flaws = list(_flaws(jobs, flaws, values, _steps(sheet, jobs, values, of_jobs)))
    if sheet.delimiter == ALIGNED:
        _note_cut_names(sheet, layout, values, flaws)
    if ids and jobs.groups is None:
        _gang_components(jobs, values[_ID], flaws)
    if ids and RUN not in stated:
        jobs.run_names = [
            task[1] if task else None for task in map(_ARRAY_TASK.fullmatch, values[_ID])
        ]
    return layout, JobTable(jobs, flaws, values)


def _free_texts(sheet: Sheet) -> list[str]:
    """Return the columns that most likely hold the delimiter."""
    if sheet.delimiter == "," and (lists := list(filter(sheet.has, slurm.TRES))):
        return lists
    return list(filter(sheet.has, _FREE_TEXTS)) or list(filter(sheet.has, _RARER_TEXTS))


def _whole_columns(sheet: Sheet) -> dict[str, Column]:
    """Return Slurm's columns, without any list of resources that is cut short."""
    columns = {title: column for title, column in slurm.COLUMNS.items() if sheet.has(title)}
    for title in filter(sheet.has, slurm.TRES):
        cure = f"widen it, as with {title}%200, or add --parsable2"
        if not any(text.endswith(_CUT) for text in sheet.sample(title)):
            columns[title] = columns[title]._replace(parse=partial(_parse_whole_tres, cure))
        elif columns.keys() & {*slurm.CPUS, "ReqMem"}:
            del columns[title]
            notice(f"{sheet.path}: ignoring {title} and any GPUs in it, as it is cut short; {cure}")
        else:
            raise sheet.error(sheet.header_line, f"sacct has cut {title} short; {cure}")
    return columns


def _parse_whole_tres(cure: str, text: str) -> slurm.Request:
    if text.endswith(_CUT):
        raise InputError(f"sacct has cut it short; {cure}")
    return slurm.parse_tres(text)


def _steps(sheet: Sheet, jobs: JobList, values: Values, of_jobs: str | None) -> Iterator[bool]:
    """Yield whether each row is a step. An id that is cut short may have lost its dot."""
    has_none = jobs.templates and not {"batch", "extern"} & set(jobs.templates)
    ids, marks = (values.get(title) or repeat("") for title in (_ID, _OF_JOBS))
    for job_id, mark, line in zip(ids, marks, sheet.lines, strict=False):
        if not _CUT_ID.fullmatch(job_id):
            yield _STEP.fullmatch(job_id) is not None
        elif of_jobs:
            yield "." in mark if of_jobs == "JobIDRaw" else not mark
        elif has_none:
            yield False
        else:
            raise sheet.error(
                line,
                f"{job_id[:40]!r} is cut short, and may be a job or its step; "
                "widen it, as with JobID%30, or add --parsable2",
            )


def _flaws(jobs: JobList, flaws: list[str], values: Values, steps: Iterator[bool]) -> Iterator[str]:
    seen = set()
    ids, states = (values.get(title) or repeat("") for title in (_ID, "State"))
    rows = zip(steps, ids, states, flaws, jobs.arrivals, jobs.durations, strict=False)
    for is_step, job_id, state, flaw, arrival, duration in rows:
        if is_step:
            yield "job step{s}"
        elif flaw := slurm.flaw_by_state(state, duration) or flaw:
            yield flaw
        elif job_id and not job_id.endswith(_CUT) and (job_id, arrival, duration) in seen:
            yield "repeated row{s}"  # A requeued job's rows differ in their submit time.
        else:
            seen.add((job_id, arrival, duration))
            yield ""


def _note_cut_names(sheet: Sheet, layout: Layout, values: Values, flaws: list[str]) -> None:
    cut = [
        layout[ours].title
        for ours in (NAME, TEMPLATE, NAMESPACE)
        if any(
            not flaw and (text or "").endswith(_CUT)
            for text, flaw in zip(values.get(ours, ()), flaws, strict=False)
        )
    ]
    if cut:
        notice(
            f"{sheet.path}: sacct has cut {some(cut)} short, so names that begin alike look the "
            "same; add --parsable2 to keep them whole"
        )


def _gang_components(jobs: JobList, ids: list[str], flaws: list[str]) -> None:
    """Make a gang of the components of each heterogeneous job, such as 71+0 and 71+1."""
    rows = zip(ids, jobs.started or jobs.arrivals, flaws, strict=True)
    groups = [
        f"{job_id.partition('+')[0]}+@{start}"
        if _HETEROGENEOUS.fullmatch(job_id) and not flaw
        else None
        for job_id, start, flaw in rows
    ]
    if sizes := Counter(filter(None, groups)):
        jobs.groups, jobs.min_counts = groups, [sizes[group] if group else 0 for group in groups]
