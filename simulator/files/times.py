"""Works out each job's arrival, duration and start from the columns of times that a file has."""

from itertools import repeat
from typing import Any, NamedTuple

from policies.core.amounts import SECOND
from simulator.files import spans
from simulator.files.clock import Clock, is_epoch
from simulator.files.sheet import Sheet
from simulator.files.sources import END, MOMENTS
from snugfit_common.columns import ARRIVAL, DURATION, STARTED
from snugfit_common.duration import MAX_SECONDS

NEVER_STARTED, NOT_ENDED = "that never started", "that had not ended"
NO_ARRIVAL = "with no arrival time"
ROUNDING = SECOND  # Some programs note a submission to the millisecond, and a start to the second.

Values = dict[str, list[Any]]


class Times(NamedTuple):
    """Columns. The times of a row that has a flaw mean nothing."""

    arrivals: list[int]
    durations: list[int]
    starts: list[int | None]  # Empty if the file has none.
    flaws: list[str]  # Why each row cannot be used. Empty if all can.


def of_our_file(sheet: Sheet, clock: Clock, values: Values) -> Times:
    """Every row is a job, so a flaw is a mistake."""
    arrivals, starts = values[ARRIVAL], values.get(STARTED, [])
    clock.settle(sheet, [arrivals, starts])
    for arrival, start, line in zip(arrivals, starts, sheet.lines, strict=False):
        if start is not None and start < arrival:
            raise sheet.error(line, "it started before it arrived; put both on one clock")
    times = Times(arrivals, values[DURATION], starts, [])
    return _from_first_arrival(sheet, clock, times) if clock.has_dates else times


def of_export(sheet: Sheet, clock: Clock, values: Values, checks_duration: bool) -> Times:
    """An export also has rows for jobs that wait, run or were cancelled.

    Durations that fail the check against the starts and ends are taken out of `values`.
    """
    moments = [values[ours] for ours in MOMENTS if ours in values]
    clock.settle(sheet, moments)
    arrivals = [arrival for arrival in values[ARRIVAL] if arrival is not None]
    has_dates = clock.has_dates or 2 * sum(map(is_epoch, arrivals)) > len(arrivals)
    if has_dates:
        for column in moments:  # "Never" is often the zero of the epoch, or the year 1.
            column[:] = (None if moment is None or moment <= 0 else moment for moment in column)
    starts = values.get(STARTED, values[ARRIVAL])
    if checks_duration and spans.disagree(starts, values[END], values[DURATION]):
        del values[DURATION]
    times = Times([], [], [], [])
    others = (values.get(ours) or repeat(None) for ours in (STARTED, END, DURATION))
    for arrival, start, end, duration in zip(values[ARRIVAL], *others, strict=False):
        began = start if STARTED in values else arrival
        if duration is None and began is not None and end is not None:
            duration = end - began
        has_ended = end is not None or END not in values
        flaw = _flaw(arrival, began, duration, has_ended)
        times.flaws.append(flaw)
        times.arrivals.append(arrival or 0)
        times.durations.append(duration or 0)
        if STARTED in values:
            times.starts.append(None if flaw or start is None else max(start, arrival))
    return _from_first_arrival(sheet, clock, times) if has_dates else times


def _flaw(arrival: int | None, start: int | None, duration: int | None, has_ended: bool) -> str:
    if arrival is None:
        return NO_ARRIVAL
    if start is None and not (duration and has_ended):
        return NEVER_STARTED
    if start is not None and start < arrival - ROUNDING:
        return "that started before arriving"
    if not has_ended:
        return NOT_ENDED
    if duration is None:
        return "with no duration"
    return "that ended before starting" if duration < 0 else ""


def _from_first_arrival(sheet: Sheet, clock: Clock, times: Times) -> Times:
    rows = zip(times.arrivals, sheet.lines, times.flaws or repeat(""), strict=False)
    usable = ((arrival, line) for arrival, line, flaw in rows if not flaw)
    first, earliest = min(usable, default=(0, 0))
    if earliest and clock.has_numbers and not is_epoch(first):
        raise sheet.error(earliest, "its arrival is not an epoch time, as others are; use one form")
    arrivals = [arrival - first for arrival in times.arrivals]
    starts = [None if start is None else start - first for start in times.starts]
    for column in (arrivals, starts, times.durations):
        if (longest := max(filter(None, column), default=0)) > MAX_SECONDS * SECOND:
            line = sheet.lines[column.index(longest)]
            raise sheet.error(line, f"it is over a century after line {earliest}; fix one")
    return times._replace(arrivals=arrivals, starts=starts)
