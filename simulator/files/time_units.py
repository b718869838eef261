"""Finds bare times that are not seconds, where the rest of the file shows it."""

from statistics import median_low

from policies.core.amounts import SECOND
from simulator.files import samples
from simulator.files.clock import epoch_unit
from simulator.files.durations import note_if_contradicted
from simulator.files.layout import by_usual_name
from simulator.files.notation import BARE
from simulator.files.sheet import Sheet
from simulator.files.sources import END, Layout, as_flag
from snugfit_common.columns import ARRIVAL, DURATION, STARTED, TIME_LIMIT
from snugfit_common.duration import parse_duration
from snugfit_common.units import DAY, NANOS_IN, TIME_UNITS
from snugfit_common.wording import notice, some

_MONTH = 30 * DAY // SECOND  # Seconds. Few jobs run so long, and 43 minutes in ms look so.
_SPREADSHEET_DAYS = range(40_000, 50_000)  # From 2009 to 2036.
_FAR_PAST_THE_LIMIT = 100  # A limit in minutes explains 60 times, and no more.


def note_doubtful_times(sheet: Sheet, layout: Layout, may_be_contradicted: bool) -> None:
    """`may_be_contradicted` if nothing has yet vouched for the durations."""
    arrival = layout[ARRIVAL]
    if has_spreadsheet_dates(sheet, layout):
        notice(
            f"{sheet.path}: {some([arrival.title])} is read as seconds, but looks like a "
            "spreadsheet's count of days; if so, format the cells as dates and save it again"
        )
    source = layout.get(DURATION)
    if source and source.is_plain and (likely := likely_unit(sheet, layout, source.title)):
        unit, evidence = likely
        notice(
            f"{sheet.path}: {some([source.title])} is read as seconds, but {evidence}; "
            f"if it is in {unit}, add {as_flag({DURATION: source._replace(unit=unit)})}"
        )
    elif may_be_contradicted:
        note_if_contradicted(sheet, layout)


def has_spreadsheet_dates(sheet: Sheet, layout: Layout) -> bool:
    numbers = samples.numbers(sheet, layout[ARRIVAL].title) if layout[ARRIVAL].is_plain else []
    in_range = all(int(number) in _SPREADSHEET_DAYS for number in numbers)
    return in_range and not all(number.is_integer() for number in numbers)


def likely_unit(sheet: Sheet, layout: Layout, title: str) -> tuple[str, str] | None:
    """The unit and what speaks for it. None if nothing speaks against seconds."""
    if not any(numbers := samples.numbers(sheet, title)):
        return None
    durations = [float(text) if BARE.fullmatch(text) else 0 for text in sheet.sample(title)]
    if unit := _by_start_and_end(sheet, layout, durations):
        return None if unit == "s" else (unit, "the times of the same rows say otherwise")
    if arrival := layout.get(ARRIVAL):
        unit = arrival.unit or epoch_unit(max(samples.numbers(sheet, arrival.title), default=0))
        if unit and unit != "s" and all(number.is_integer() for number in numbers):
            return unit, f"{some([arrival.title])} is in {unit}"
    if limit := layout.get(TIME_LIMIT):
        pairs = zip(durations, samples.parsed(sheet, limit, parse_duration), strict=True)
        overruns = [duration * SECOND / most for duration, most in pairs if duration and most]
        if overruns and median_low(overruns) > _FAR_PAST_THE_LIMIT:
            return "ms", "then most jobs run far past their time limit"
    return ("ms", "then most jobs run for over a month") if median_low(numbers) > _MONTH else None


def _by_start_and_end(sheet: Sheet, layout: Layout, durations: list[float]) -> str | None:
    """Also from columns that are not read."""
    start, end = (layout.get(o) or by_usual_name(sheet, o, layout) for o in (STARTED, END))
    if not (start := start or layout.get(ARRIVAL)) or not end:
        return None
    if not (samples.usual_date(sheet, start) and samples.usual_date(sheet, end)):
        return None  # Their own unit would be in doubt.
    rows = zip(samples.moments(sheet, start), samples.moments(sheet, end), durations, strict=True)
    each = [
        (last - first) / duration for first, last, duration in rows if first and last and duration
    ]
    nanos = median_low(each) if each else 0
    return next(
        (TIME_UNITS[u] for u, size in NANOS_IN.items() if size / 2 < nanos < size * 2), None
    )
