"""Says when a file's durations disagree with its starts and ends, and how to choose the others."""

from simulator.files import samples, spans
from simulator.files.clock import Clock
from simulator.files.layout import arrives_at_start, by_usual_name
from simulator.files.sheet import Sheet
from simulator.files.sources import END, Layout, Source, as_flag
from snugfit_common.columns import ARRIVAL, DURATION, STARTED
from snugfit_common.duration import parse_duration
from snugfit_common.wording import notice, some


def can_check(layout: Layout) -> bool:
    return {DURATION, END} <= layout.keys() and (STARTED in layout or arrives_at_start(layout))


def note_overruled(sheet: Sheet, layout: Layout, duration: Source) -> None:
    notice(
        f"{_disagreement(sheet, layout, duration)}, so that is used instead; "
        f"to keep the column, add {as_flag({DURATION: duration})}"
    )


def note_if_contradicted(sheet: Sheet, layout: Layout) -> None:
    """For a duration that holds whatever the other columns say, even those that are not read."""
    found = {o: layout.get(o) or by_usual_name(sheet, o, layout) for o in (STARTED, END)}
    moments = {ours: source for ours, source in found.items() if source}
    if not can_check(known := layout | moments):
        return
    durations = samples.parsed(sheet, known[DURATION], parse_duration)
    starts, ends = (_settled(sheet, source) for source in (_start(known), known[END]))
    if spans.disagree(starts, ends, durations):
        notice(
            f"{_disagreement(sheet, known, known[DURATION])}, but is used as it is; "
            f"to go by those, use {as_flag({**moments, DURATION: None})}"
        )


def _start(layout: Layout) -> Source:
    return layout.get(STARTED) or layout[ARRIVAL]


def _disagreement(sheet: Sheet, layout: Layout, duration: Source) -> str:
    run, end, start = (some([source.title]) for source in (duration, layout[END], _start(layout)))
    return f"{sheet.path}: {run} disagrees with {end} minus {start}"


def _settled(sheet: Sheet, source: Source) -> list[int | None]:
    """Less "never", and the dates whose day and month could be swapped."""
    moments = samples.parsed(sheet, source, Clock().parse)
    return [moment if isinstance(moment, int) and moment > 0 else None for moment in moments]
