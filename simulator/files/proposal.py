"""Guesses the `--column` that a file needs, from its titles and its first rows."""

import re
from collections.abc import Callable
from functools import partial

from policies.core.amounts import CPU, MEMORY
from simulator.files import cells, samples, time_units, usual_names
from simulator.files.clock import Clock
from simulator.files.notation import IN_EITHER_BASE
from simulator.files.sheet import Sheet, key_of
from simulator.files.sources import END, MOMENTS, Layout, Source, is_request
from simulator.files.units import likely_byte_unit
from snugfit_common.columns import ARRIVAL, DURATION, NAME, SIZE, STARTED
from snugfit_common.duration import parse_duration
from snugfit_common.units import GI

_HINTS = {  # Parts of a title.
    ARRIVAL: "subm|arriv|creat|queued|enq|receiv|accept",
    STARTED: "start|beg[ai]n|launch|dispatch",
    END: "(?<![a-z])end|end$|finish|complet|stop|done",
    MEMORY: "mem(?!ber)|(?<![a-z])ram|rss",
    cells.GPU: "gpu|accel",
    CPU: "cpu|(?<!s)core|procs|processor|thread|slot",
    DURATION: "dur|elaps|run|wall|real|took|length|spent|exec|sec|minute|hour|milli|[^a-z]ms$",
}
_FORMS = (  # Of all a column's cells.
    (MEMORY, r".*\d ?[KMGT]i?B?"),
    (ARRIVAL, r".*"),
    (DURATION, r".*[a-z:].*"),
    (DURATION, r".*"),
    (SIZE, r"0?\.\d+|1"),
    (NAME, r"[^\W\d].*"),
)
_PARSERS: dict[str, Callable[[str], object]] = {
    **dict.fromkeys(MOMENTS, lambda text: Clock().parse(text)),
    DURATION: parse_duration,
    SIZE: cells.parse_size,
    NAME: cells.parse_name,
}
_SOMETHING_ELSE = re.compile(
    r"%|percent|pct|util|wait|limit|exit|(cpu|gpu|core).?(time|sec|hour)|(?<![a-z])id$|index"
)
_MOST_REQUESTED = 256 * GI  # Bytes. So a bare 48 is Gi, and a bare 512 is Mi.
_MOST_CORES = 96  # Of a usual job. Above it, the numbers are millicores.


def likely_columns(sheet: Sheet, layout: Layout) -> Layout:
    """For our columns that `layout` lacks, those that a title or a date speaks for."""
    guesses: Layout = {}
    for ours, hint in _HINTS.items():
        if ours not in layout and not (SIZE in layout and is_request(ours)):
            free = _free(sheet, layout | guesses)
            named = usual_names.titles_for(ours, free)
            named += [title for title in free if re.search(hint, title.lower())]
            guesses |= _first_that_fits(sheet, layout | guesses, ours, named)
    return guesses | _by_order_of_dates(sheet, layout | guesses)


def last_resorts(sheet: Sheet, layout: Layout) -> Layout:
    """For what no job can do without, any column of the right form, from left to right."""
    guesses: Layout = {}
    for ours, form in _FORMS:
        known = layout | guesses
        is_settled = any(map(is_request, known)) if is_request(ours) else ours in known
        if not is_settled and not (ours == DURATION and END in known):
            titles = [
                title
                for title in _free(sheet, known)
                if all(re.fullmatch(form, text) for text in samples.texts(sheet, title))
                if not _counts_rows(samples.numbers(sheet, title))
            ]
            guesses |= _first_that_fits(sheet, known, ours, titles)
    if not any(map(is_request, layout | guesses)):
        guesses[SIZE] = Source("1", is_constant=True)
    return guesses


def _free(sheet: Sheet, layout: Layout) -> list[str]:
    taken = {"", *(key_of(source.title) for source in layout.values())}
    return [
        title
        for title in sheet.titles
        if key_of(title) not in taken and "=" not in title and sheet.has_one(title)
        if not _SOMETHING_ELSE.search(title.lower()) and samples.texts(sheet, title)
    ]


def _counts_rows(numbers: list[float]) -> bool:
    return len(numbers) > 2 and numbers == [numbers[0] + row for row in range(len(numbers))]


def _first_that_fits(sheet: Sheet, layout: Layout, ours: str, titles: list[str]) -> Layout:
    parse = _PARSERS.get(ours) or partial(cells.parse_request, ours)
    # The moments are all dates, or none is.
    dated = {bool(samples.usual_date(sheet, layout[o])) for o in MOMENTS if o in layout}
    for title in titles:
        source = Source(title, _likely_unit(sheet, layout, ours, title))
        is_date = bool(samples.usual_date(sheet, source))
        if (ours in MOMENTS and dated - {is_date}) or (ours == DURATION and is_date):
            continue
        good = sum(value is not None for value in samples.parsed(sheet, source, parse))
        if good == len(samples.texts(sheet, title)):
            return {ours: source}
    return {}


def _likely_unit(sheet: Sheet, layout: Layout, ours: str, title: str) -> str | None:
    numbers = samples.numbers(sheet, title)
    if unit := usual_names.unit_in(title, ours):
        return unit.replace("B", "i") if usual_names.is_in_either_base(unit) else unit
    if ours == MEMORY and numbers:
        return likely_byte_unit(max(numbers), _MOST_REQUESTED)
    if ours == MEMORY and any(map(IN_EITHER_BASE.fullmatch, samples.texts(sheet, title))):
        return "Gi"
    if ours == CPU and min(filter(None, numbers), default=0) > _MOST_CORES:
        return "m"
    if ours == DURATION and (likely := time_units.likely_unit(sheet, layout, title)):
        return likely[0]
    return None


def _by_order_of_dates(sheet: Sheet, layout: Layout) -> Layout:
    """A job arrives, starts and ends in that order, in any language."""
    dates = {title: samples.usual_date(sheet, Source(title)) or 0 for title in _free(sheet, layout)}
    known = {o: samples.usual_date(sheet, layout[o]) or 0 for o in MOMENTS if o in layout}
    free = sorted(filter(dates.__getitem__, dates), key=dates.__getitem__)
    if not all(known.values()):
        return {}
    guesses = {}
    if free and ARRIVAL not in known and all(dates[free[0]] <= date for date in known.values()):
        guesses[ARRIVAL] = Source(free.pop(0))
    free = [title for title in free if dates[title] >= known.get(ARRIVAL, 0)]
    wants_end = END not in known and (DURATION not in layout or len(free) > 1)
    if free and wants_end and dates[free[-1]] >= known.get(STARTED, 0):
        guesses[END] = Source(free.pop())
    has_end = END in known or END in guesses
    if (
        free
        and STARTED not in known
        and has_end
        and dates[free[0]] <= known.get(END, dates[free[0]])
    ):
        guesses[STARTED] = Source(free[0])
    return guesses
