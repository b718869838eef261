"""Reads a jobs file, in our format or a trace's."""

from itertools import chain, islice
from pathlib import Path

from policies.core.amounts import PODS
from policies.core.errors import InputError
from simulator.files import alibaba, cells, clues, google, swf
from simulator.files.clock import Clock
from simulator.files.listing import NODE_SET, SIZE, JobList
from simulator.files.rows import Rows
from simulator.files.sheet import Column, Sheet
from simulator.files.text import read_lines
from snugfit_common.duration import parse_duration
from snugfit_common.wording import counted, notice, some

HEADER = ("name", "arrival", "duration")
POD_GROUP, MIN_COUNT = "pod_group", "min_count"
_FORM = "a jobs file has name,arrival,duration and then size, or resources such as memory,cpu"


def read_jobs(path: Path | Rows, titles: dict[str, str] | None = None) -> JobList:
    if isinstance(path, Path) and path.is_dir():
        return google.read_tasks(google.parts_in(path))
    lines = None
    if isinstance(path, Path):
        rest = read_lines(path)  # Once, since it may be a pipe.
        top = list(islice(rest, swf.COMMENTS_AT_MOST))
        lines = chain(top, rest)
        if swf.is_swf(path, top):
            return swf.read_log(path, lines)
    sheet = Sheet(path, [HEADER, alibaba.POD_HEADER], lines=lines)
    if isinstance(path, Path) and google.is_event(sheet.titles):
        return google.read_tasks([path])
    if sheet.has(*alibaba.POD_HEADER[1:3]):
        return alibaba.read_pods(sheet)
    sheet.retitle(titles or {})
    return _read(sheet)


def _read(sheet: Sheet) -> JobList:
    sheet.require(HEADER, _FORM)
    titles = _amount_titles(sheet)
    clock = Clock()
    optional = {
        "priority": Column(cells.parse_priority, is_optional=True),
        "nodes": cells.NAMES,
        "started": Column(cells.or_blank(clock.parse), is_optional=True),
        SIZE: Column(cells.parse_size),
    }
    columns = {"name": cells.NAME, "arrival": Column(clock.parse)}
    columns["duration"] = Column(parse_duration)
    columns |= {title: cells.amount_column(resource) for resource, title in titles.items()}
    columns |= {title: column for title, column in optional.items() if sheet.has(title)}
    hints = {POD_GROUP: cells.GROUP, NODE_SET: cells.GROUP} | clues.COLUMNS
    if sheet.has_one(POD_GROUP):
        hints[MIN_COUNT] = Column(cells.parse_min_count, is_optional=True)
    columns |= {title: column for title, column in hints.items() if sheet.has_one(title)}
    values = sheet.read(columns)
    names, arrivals, started = values["name"], values["arrival"], values.get("started", [])
    clock.settle(sheet, arrivals, started)
    for arrival, start, line in zip(arrivals, started, sheet.lines, strict=False):
        if start is not None and start < arrival:
            raise sheet.error(line, "it started before it arrived; put both on one clock")
    sheet.report_unread(columns)
    minimums = zip(values.get(MIN_COUNT, ()), values.get(POD_GROUP, ()), strict=False)
    if lone := sum(minimum > 1 and group is None for minimum, group in minimums):
        notice(f"{sheet.path}: ignoring {MIN_COUNT} in {counted(lone, 'row')} with no {POD_GROUP}")
    if repeats := len(names) - len(set(names)):
        notice(f"{sheet.path}: a name is repeated in {counted(repeats, 'row')}; each is a job")
    return JobList(
        names,
        arrivals,
        values["duration"],
        {resource: values[title] for resource, title in titles.items()},
        priorities=values.get("priority"),
        allowed_nodes=values.get("nodes"),
        node_sets=values.get(NODE_SET),
        started=started or None,
        groups=values.get(POD_GROUP),
        min_counts=values.get(MIN_COUNT),
        templates=values.get(clues.TEMPLATE),
        namespaces=values.get(clues.NAMESPACE),
        estimates=clues.times_in(sheet, clues.ESTIMATE, values.get(clues.ESTIMATE)),
        time_limits=clues.times_in(sheet, clues.TIME_LIMIT, values.get(clues.TIME_LIMIT)),
    )


def _amount_titles(sheet: Sheet) -> dict[str, str]:
    try:
        titles = cells.resources_among(sheet.titles)
    except InputError as error:
        raise sheet.error(sheet.header_line, str(error)) from None
    titles.pop(PODS, None)  # Every job is one pod.
    if titles and sheet.has(SIZE):
        both = some(list(titles.values()))
        raise sheet.error(
            sheet.header_line, f"it has both 'size' and {both}; keep one or the other"
        )
    if not titles and not sheet.has(SIZE):
        raise sheet.error(sheet.header_line, f"no column says what a job requests; {_FORM}")
    return titles or {SIZE: SIZE}
