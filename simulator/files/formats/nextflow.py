"""Read Nextflow's trace file, whether it is written raw or for people.

Raw, its times are milliseconds and its memory is bytes. For people, its GB are powers of 1024.

A trace is one run, and each try of a task is a job. It runs for its `realtime`, and its process is
its template. Cached tasks are left out, and so are those that ended with no run time. If the trace
has no request, `--column memory=peak_rss` goes by what the tasks used.
"""

import re
import sys

from policies.core.amounts import MEMORY
from simulator.files import inferred_order
from simulator.files.columns import header, samples, usual_names
from simulator.files.columns.job_table import JobTable, read_table
from simulator.files.columns.layout import layout_of
from simulator.files.columns.sources import (
    END,
    Dialect,
    Layout,
    Source,
    as_binary,
    as_flag,
    is_request,
)
from simulator.files.columns.times import Values, epoch_unit
from simulator.files.table.sheet import Column, Sheet, key_of
from snugfit_common.columns import AFTER, DURATION, RUN, STARTED, TEMPLATE, TIME_LIMIT
from snugfit_common.units import MI
from snugfit_common.wording import notice

RUN_NAME = "trace"  # A trace is of one run, and does not name it.
_WITH_THE_WAIT = Source("duration", "ms")  # It lasts from the submission to the end.
_TELLING = ("native_id", "hash", "%cpu", "peak_rss", "peak_vmem", "rchar", "workdir")
_USED = ("peak_rss", "rss", "peak_vmem", "vmem")
_FORMS = {"submit": r"-|\d[-\d:. ]{9,}", "task_id": r"\d+", "status": "[A-Z]+", "hash": r"\S+"}
_TEXT = Column(str, is_number=False, is_optional=True)
_STATUS, _TASK = "status", "task"
_TAG = re.compile(r"\s\(.*")
_DATE = re.compile(r"\d{4}-\d\d-\d\d \d\d:\d\d:\d\d\.\d{3}")


def is_trace(sheet: Sheet) -> bool:
    """Return whether a table is surely Nextflow's.

    Anybody may have a `realtime`, and a wrong yes makes its seconds milliseconds.
    """
    if not sheet.has("submit"):
        return False
    unit = epoch_unit(max(samples.numbers(sheet, "submit"), default=0))
    if sum(map(sheet.has, _TELLING)) > 1:
        return unit in ("ms", None)
    ends = set(map(key_of, usual_names.titles_for(END, sheet.titles)))
    if not sheet.has("realtime") or ends - {"complete"}:
        return False
    if durations := samples.numbers(sheet, "realtime"):
        return unit == "ms" and all(duration.is_integer() for duration in durations)
    return unit == "ms" or any(map(_DATE.fullmatch, sheet.sample("submit")))


def read_jobs(sheet: Sheet, stated: dict[str, str]) -> tuple[Layout, JobTable]:
    """Read a job from each task that ran. `stated` is what `--column` says."""
    texts = list(filter(sheet.has, ("script", "env"))) or list(filter(sheet.has, ("name", "tag")))
    sheet.expect_no_quoting(texts, _FORMS)
    layout = _with_memory(sheet, layout_of(sheet, stated, _dialect(sheet)))
    layout = header.completed(sheet, layout, stated)
    more = {_STATUS: _TEXT} if sheet.has_one(_STATUS) else {}
    if TEMPLATE not in layout and TEMPLATE not in stated and sheet.has_one("name"):
        more[_TASK] = _TEXT._replace(title="name")
    jobs, flaws, values = read_table(sheet, layout, True, more, no_jobs=_cached)
    header.report(sheet, layout, stated, [_STATUS] * (_STATUS in more))
    if _TASK in more:
        # A task is named after its process, and then its tag or its number in brackets.
        jobs.templates = [sys.intern(_TAG.sub("", name)) for name in values[_TASK]]
        notice(f"{sheet.path}: each task's template is its process, which begins its 'name'")
    for at, status in enumerate(values.get(_STATUS, ())):
        if flaws[at] and status in ("ABORTED", "FAILED"):
            flaws[at] = f"{status} task{{s}} with no run time"
    _note_wait_in_duration(sheet, layout)
    if AFTER not in stated:
        _note_fixed_arrivals(sheet, layout)
    if RUN not in stated:
        jobs.run_names = [RUN_NAME] * len(jobs.names)
    return layout, JobTable(jobs, flaws, values)


def _cached(values: Values) -> list[str]:
    """Mark the tasks that did not run. Their rows repeat the times of an earlier launch."""
    return ["CACHED task{s}" * (status == "CACHED") for status in values.get(_STATUS, ())]


def _with_memory(sheet: Sheet, layout: Layout) -> Layout:
    """Ask for a request if there is none, and read what tasks used in Nextflow's own units."""
    if not any(map(is_request, layout)) and sheet.has(_USED[0]):
        raise sheet.error(
            sheet.header_line,
            "no column says what a task requests; add cpus and memory to trace.fields, or to go by "
            f"the most that each used, add {as_flag({MEMORY: Source(_USED[0])})}",
        )
    if not (source := layout.get(MEMORY)) or source.is_constant:
        return layout
    if source.unit == "Gi" and max(samples.numbers(sheet, source.title), default=0) > MI:
        source = source._replace(
            unit="B"
        )  # The trace is raw, and has no GB for the unit to settle.
    is_used = key_of(source.title) in map(key_of, _USED) and source.unit is None
    return layout | {MEMORY: source._replace(rewrite=as_binary) if is_used else source}


def _dialect(sheet: Sheet) -> Dialect:
    can_subtract = sheet.has("start", "complete") and not sheet.has("realtime")
    return {
        DURATION: [] if can_subtract else [Source("realtime", "ms"), _WITH_THE_WAIT],
        TIME_LIMIT: [Source("time", "ms")],
        TEMPLATE: [Source("process")],
        MEMORY: [Source("memory", rewrite=as_binary)],
    }


def _note_fixed_arrivals(sheet: Sheet, layout: Layout) -> None:
    first = "" if STARTED in layout else "trace 'start' too, and "
    notice(
        f"{sheet.path}: each task arrives when it really did, which hides the run's delay; "
        f"to have tasks follow one another, {first}add {inferred_order.FLAG}"
    )


def _note_wait_in_duration(sheet: Sheet, layout: Layout) -> None:
    if DURATION in layout and key_of(layout[DURATION].title) == _WITH_THE_WAIT.title:
        cure = "use --column duration=realtime" if sheet.has("realtime") else "trace 'realtime' too"
        notice(f"{sheet.path}: Nextflow's 'duration' includes the wait; {cure}")
