"""Tell the user how a header was read, and guess the `--column` that it still needs."""

import re
from collections.abc import Callable, Collection
from functools import partial

from policies.core.amounts import CPU, MEMORY
from simulator.files.columns import cells, samples, usual_names
from simulator.files.columns.after import names_in
from simulator.files.columns.layout import is_ours, with_start_as_arrival
from simulator.files.columns.sources import (
    END,
    IN_EITHER_BASE,
    MOMENTS,
    OF_RUNS,
    Layout,
    Source,
    as_flag,
    is_request,
)
from simulator.files.columns.times import Clock, likely_time_unit, usual_date
from simulator.files.columns.units import likely_byte_unit
from simulator.files.columns.usual_names import arrives_at_start, by_usual_name
from simulator.files.table.sheet import Sheet, key_of
from snugfit_common.columns import AFTER, ARRIVAL, DURATION, NAME, RUN, SIZE, STARTED
from snugfit_common.duration import parse_duration
from snugfit_common.units import GI
from snugfit_common.wording import notice, some

_FORM = "a jobs file has name,arrival,duration and then size, or resources such as memory,cpu"

_HINTS = {  # A title that holds one of these may be that column.
    ARRIVAL: "subm|arriv|creat|queued|enq|receiv|accept",
    STARTED: "start|beg[ai]n|launch|dispatch",
    END: "(?<![a-z])end|end$|finish|complet|stop|done",
    MEMORY: "mem(?!ber)|(?<![a-z])ram|rss",
    cells.GPU: "gpu|accel",
    CPU: "cpu|(?<!s)core|procs|processor|thread|slot",
    DURATION: "dur|elaps|run|wall|real|took|length|spent|exec|sec|minute|hour|milli|[^a-z]ms$",
}
_FORMS = (  # A column may be ours if all its cells have this form.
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
_MOST_REQUESTED = 256 * GI  # Few jobs request more, so a bare 48 is Gi and a bare 512 is Mi.
_MOST_CORES = 96  # Few jobs request more, so larger numbers are millicores.


def completed(sheet: Sheet, layout: Layout, stated: Collection[str]) -> Layout:
    """Return the layout to read by, or raise an error that proposes the flag that it needs.

    A start can stand in for an arrival, and an arrival for a start, unless some column looks
    like the real thing.
    """
    if is_ours(sheet) and not stated:
        return layout
    guesses = _likely_columns(sheet, layout)
    settled = {*stated, DURATION} if END in stated and END in layout else stated
    guesses = {ours: source for ours, source in guesses.items() if ours not in settled}
    if STARTED in layout and ARRIVAL not in layout | guesses:
        layout = with_start_as_arrival(layout)
    elif STARTED in guesses and ARRIVAL not in layout | guesses:
        guesses[ARRIVAL] = guesses.pop(STARTED)
    faults = _faults(layout, guesses)
    if unclear := _in_either_base(sheet, layout, guesses):
        faults.append(unclear)
    elif not any(map(is_request, layout)):
        faults.append("no column says what a job requests")
    if faults:
        cure = _cure(sheet, layout, guesses, stated)
        raise sheet.error(sheet.header_line, f"{', and '.join(faults)}; {cure}")
    return layout


def offer_memory(sheet: Sheet, layout: Layout, stated: Collection[str]) -> None:
    """Propose a column of memory that somebody has added to a program's own table."""
    if MEMORY in stated or not (guess := _likely_columns(sheet, layout).get(MEMORY)):
        return
    if unclear := _in_either_base(sheet, layout, {MEMORY: guess}):
        flag = as_flag({ours: layout.get(ours) for ours in stated} | {MEMORY: guess})
        raise sheet.error(sheet.header_line, f"{unclear}; if this guess is right, add {flag}")
    if "rss" not in guess.title.lower():  # Slurm notes it for steps alone.
        _offer(sheet, {MEMORY: guess})


def _faults(layout: Layout, guesses: Layout) -> list[str]:
    lacking = [] if ARRIVAL in layout else [ARRIVAL]
    can_subtract = END in layout and (STARTED in layout or not {STARTED, DURATION} & guesses.keys())
    if DURATION not in layout and not can_subtract:
        lacking.append(DURATION)
    return [f"the header lacks {some(lacking)}"] if lacking else []


def _in_either_base(sheet: Sheet, layout: Layout, guesses: Layout) -> str | None:
    """Return a complaint if memory has a title such as `mem_gb`, whose unit is unclear.

    To go on without that column would be to simulate other jobs.
    """
    if (
        MEMORY in guesses
        and not is_ours(sheet)
        and (source := by_usual_name(sheet, MEMORY, layout))
        and usual_names.is_in_either_base(source.unit)
    ):
        return f"{some([source.title])} could count in powers of 1000 or of 1024"
    return None


def _cure(sheet: Sheet, layout: Layout, guesses: Layout, stated: Collection[str]) -> str:
    known = layout | guesses
    # One way to a duration is enough, and two moments need no unit.
    needless = DURATION if {STARTED, END} <= known.keys() and DURATION not in layout else END
    if DURATION in known:
        guesses = {ours: source for ours, source in guesses.items() if ours != needless}
    guesses |= _last_resorts(sheet, layout | guesses)
    if _faults(layout | guesses, {}) or guesses.keys() & set(stated):
        return f"{_FORM}, and --column ours=theirs names its columns otherwise"
    duration = layout.get(DURATION)
    if (
        duration
        and duration.is_plain
        and (likely := likely_time_unit(sheet, layout | guesses, duration.title))
    ):
        guesses[DURATION] = duration._replace(unit=likely[0])
    flag = as_flag({ours: layout.get(ours) for ours in stated} | guesses)
    if SIZE in guesses and guesses[SIZE].is_constant:
        return f"if each job takes a whole node, try {flag}"
    return f"if this guess is right, add {flag}"


def report(sheet: Sheet, layout: Layout, stated: Collection[str], explained: list[str]) -> None:
    """Say which columns were taken for ours, which are ignored, and how to have those read.

    `explained` are unread columns that have a notice of their own.
    """
    renamed = {
        ours: source
        for ours, source in layout.items()
        if ours not in stated and key_of(ours) != key_of(source.title)
        if cells.resource_named(source.title) != ours
    }
    if renamed:
        notice(f"{sheet.path}: reading it as with {as_flag(renamed)}")
    note_missing_moments(sheet, layout, stated)
    sheet.report_unread([*(source.title for source in layout.values()), *explained])
    if unread := _worth_reading(sheet, layout, stated) | _of_runs(sheet, layout, stated):
        _offer(sheet, unread)


def note_missing_moments(sheet: Sheet, layout: Layout, stated: Collection[str]) -> None:
    if ARRIVAL not in stated and arrives_at_start(layout):
        notice(f"{sheet.path}: it has no submit time, so each job arrives when it really started")
    elif DURATION not in layout and STARTED not in layout and not arrives_at_start(layout):
        notice(f"{sheet.path}: it has no start time, so any wait counts as part of a duration")


def _offer(sheet: Sheet, unread: Layout) -> None:
    titles = some([source.title for source in unread.values()])
    notice(f"{sheet.path}: to use {titles}, add {as_flag(unread)}")


def _worth_reading(sheet: Sheet, layout: Layout, stated: Collection[str]) -> Layout:
    wanted = [STARTED] if SIZE in layout else [STARTED, MEMORY, CPU, cells.GPU]
    wanted = [ours for ours in wanted if ours not in layout and ours not in stated]
    if is_ours(sheet):  # Its other columns are its own affair, unless their names are telling.
        wanted = [ours for ours in wanted if by_usual_name(sheet, ours, layout)]
    guesses = _likely_columns(sheet, layout) if wanted else {}
    return {ours: guesses[ours] for ours in wanted if ours in guesses}


def _of_runs(sheet: Sheet, layout: Layout, stated: Collection[str]) -> Layout:
    """Return the unread columns whose titles and cells both say that they hold runs or parents."""
    wanted = (ours for ours in (RUN, AFTER) if ours not in layout and ours not in stated)
    found = {ours: source for ours in wanted if (source := by_usual_name(sheet, ours, layout))}
    if parents := found.pop(AFTER, None):
        names = set(sheet.sample(layout[NAME].title)) if NAME in layout else set()
        texts = samples.texts(sheet, parents.title)
        if any(name in names for cell in texts for name in names_in(cell, names)):
            found[AFTER] = parents
    return found


def _likely_columns(sheet: Sheet, layout: Layout) -> Layout:
    """Guess the columns that `layout` lacks, from their titles and their dates."""
    guesses: Layout = {}
    for ours, hint in _HINTS.items():
        if ours not in layout and not (SIZE in layout and is_request(ours)):
            free = _free(sheet, layout | guesses)
            named = usual_names.titles_for(ours, free)
            named += [title for title in free if re.search(hint, title.lower())]
            guesses |= _first_that_fits(sheet, layout | guesses, ours, named)
    return guesses | _by_order_of_dates(sheet, layout | guesses)


def _last_resorts(sheet: Sheet, layout: Layout) -> Layout:
    """Guess the columns that every job needs, by taking the first that has the right form."""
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
    # A `run` may be how long a job ran.
    taken = {"", *(key_of(source.title) for ours, source in layout.items() if ours not in OF_RUNS)}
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
    dated = {bool(usual_date(sheet, layout[o])) for o in MOMENTS if o in layout}
    for title in titles:
        source = Source(title, _guess_unit(sheet, layout, ours, title))
        is_date = bool(usual_date(sheet, source))
        if (ours in MOMENTS and dated - {is_date}) or (ours == DURATION and is_date):
            continue
        good = sum(value is not None for value in samples.parsed(sheet, source, parse))
        if good == len(samples.texts(sheet, title)):
            return {ours: source}
    return {}


def _guess_unit(sheet: Sheet, layout: Layout, ours: str, title: str) -> str | None:
    numbers = samples.numbers(sheet, title)
    if unit := usual_names.unit_in(title, ours):
        return unit.replace("B", "i") if usual_names.is_in_either_base(unit) else unit
    if ours == MEMORY and numbers:
        return likely_byte_unit(max(numbers), _MOST_REQUESTED)
    if ours == MEMORY and any(map(IN_EITHER_BASE.fullmatch, samples.texts(sheet, title))):
        return "Gi"
    if ours == CPU and min(filter(None, numbers), default=0) > _MOST_CORES:
        return "m"
    if ours == DURATION and (likely := likely_time_unit(sheet, layout, title)):
        return likely[0]
    return None


def _by_order_of_dates(sheet: Sheet, layout: Layout) -> Layout:
    """Guess the moments from their order: a job arrives, starts and ends, in any language."""
    dates = {title: usual_date(sheet, Source(title)) or 0 for title in _free(sheet, layout)}
    known = {o: usual_date(sheet, layout[o]) or 0 for o in MOMENTS if o in layout}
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
