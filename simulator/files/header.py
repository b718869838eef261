"""Refuses a header that is not understood, and says how the others were taken."""

from collections.abc import Collection

from policies.core.amounts import CPU, MEMORY
from simulator.files import cells, proposal, usual_names
from simulator.files.layout import arrives_at_start, by_usual_name, is_ours, with_start_as_arrival
from simulator.files.sheet import Sheet, key_of
from simulator.files.sources import END, Layout, as_flag, is_request
from simulator.files.time_units import likely_unit
from snugfit_common.columns import ARRIVAL, DURATION, SIZE, STARTED
from snugfit_common.wording import notice, some

_FORM = "a jobs file has name,arrival,duration and then size, or resources such as memory,cpu"


def completed(sheet: Sheet, layout: Layout, stated: Collection[str]) -> Layout:
    """The layout to read by, or an error with the flag that it needs.

    A start can stand in for an arrival, and an arrival for a start, unless some column looks
    like the real thing.
    """
    if is_ours(sheet) and not stated:
        return layout
    guesses = proposal.likely_columns(sheet, layout)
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
    """For a program's own table, to which somebody may have added a column of memory."""
    if MEMORY in stated or not (guess := proposal.likely_columns(sheet, layout).get(MEMORY)):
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
    """A title such as `mem_gb`. To go on without it would be to simulate other jobs."""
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
    guesses |= proposal.last_resorts(sheet, layout | guesses)
    if _faults(layout | guesses, {}) or guesses.keys() & set(stated):
        return f"{_FORM}, and --column ours=theirs names its columns otherwise"
    run = layout.get(DURATION)
    if run and run.is_plain and (likely := likely_unit(sheet, layout | guesses, run.title)):
        guesses[DURATION] = run._replace(unit=likely[0])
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
    if unread := _worth_reading(sheet, layout, stated):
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
    guesses = proposal.likely_columns(sheet, layout) if wanted else {}
    return {ours: guesses[ours] for ours in wanted if ours in guesses}
