"""Reads a jobs file: ours, an export, or a public trace."""

from itertools import chain, islice
from pathlib import Path

from policies.core.amounts import CPU, MEMORY
from policies.core.errors import InputError
from simulator.files import alibaba, column_flag, google, header, nextflow, sacct, swf
from simulator.files.folders import jobs_in
from simulator.files.job_table import read_table
from simulator.files.layout import is_ours, layout_of
from simulator.files.listing import JobList
from simulator.files.notation import BARE
from simulator.files.rows import Rows
from simulator.files.sheet import Sheet, key_of
from simulator.files.sources import HEADER, OWN_TITLES, is_request
from simulator.files.text import read_lines
from simulator.files.time_units import note_doubtful_times
from simulator.files.usual_names import is_usual
from snugfit_common.wording import counted, notice


def read_jobs(path: Path | Rows, columns: str | None = None) -> JobList:
    """`columns` is the text of `--column`."""
    stated = column_flag.parse_columns(columns) if columns else {}

    def refuse_columns(kind: str) -> None:
        if stated:
            raise InputError(f"{path} is {kind}, whose columns are fixed; leave out --column")

    if isinstance(path, Path) and path.is_dir():
        path = jobs_in(path)
        if path.is_dir():
            refuse_columns("Google's task_events")
            return google.read_tasks(google.parts_in(path))
    lines = None
    if isinstance(path, Path):
        rest = read_lines(path)  # Once, since it may be a pipe.
        top = list(islice(rest, swf.COMMENTS_AT_MOST))
        lines = chain(top, rest)
        if swf.is_swf(path, top):
            refuse_columns("in the Standard Workload Format")
            return swf.read_log(path, lines)
    known = {key_of(title) for title in (*OWN_TITLES, *column_flag.titles_in(stated)) if title}
    sheet = Sheet(
        path,
        [HEADER, alibaba.POD_HEADER],
        lines=lines,
        is_familiar=lambda title: key_of(title) in known or is_usual(title),
    )
    if isinstance(path, Path) and google.is_event(sheet.titles):
        refuse_columns("Google's task_events")
        return google.read_tasks([path])
    if sheet.has(*alibaba.POD_HEADER[:4]) and not stated:
        return alibaba.read_pods(sheet)
    return _read(sheet, stated)


def _read(sheet: Sheet, stated: dict[str, str]) -> JobList:
    is_export = not is_ours(sheet)
    if is_export and sacct.is_sacct(sheet):
        layout, (jobs, flaws, _) = sacct.read_jobs(sheet, stated)
    else:
        is_trace = is_export and nextflow.is_trace(sheet)
        layout = layout_of(sheet, stated, nextflow.dialect_of(sheet) if is_trace else {})
        layout = header.completed(sheet, layout, stated)
        jobs, flaws, _ = read_table(sheet, layout, is_export or bool(stated))
        header.report(sheet, layout, stated)
        if is_trace:
            nextflow.note_wait_in_duration(sheet, layout)
    note_doubtful_times(sheet, layout)
    jobs = jobs.without(flaws)
    if repeats := len(jobs.names) - len(set(jobs.names)):
        notice(f"{sheet.path}: a name is repeated in {counted(repeats, 'row')}; each is a job")
    jobs.optional = (MEMORY, CPU) if is_export else ()
    jobs.unitless = {
        ours: source.title
        for ours, source in layout.items()
        if is_request(ours) and source.unit is None and not source.is_constant
        if any(map(BARE.fullmatch, sheet.sample(source.title)))
    }
    return jobs
