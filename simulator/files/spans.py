"""Checks a column of durations against the time from each job's start to its end."""

from collections.abc import Sequence

from policies.core.amounts import SECOND
from snugfit_common.units import DAY, HOUR, MINUTE

_ROUNDING = 2 * SECOND  # Of two moments and a duration, each to the second.

Nanos = Sequence[int | None]


def disagree(starts: Nanos, ends: Nanos, durations: Nanos) -> bool:
    """One row is enough: a duration that includes the wait is right for all that did not wait."""
    rows = [
        (start, end, duration)
        for start, end, duration in zip(starts, ends, durations, strict=True)
        if start is not None and end is not None and duration is not None and start <= end
    ]
    # A spreadsheet drops the seconds, or the whole time of day.
    coarse = (u for u in (DAY, MINUTE) if not any(start % u or end % u for start, end, _ in rows))
    slack = next(coarse, _ROUNDING)
    gaps = [gap for start, end, run in rows if (gap := abs(end - start - run)) >= slack]
    is_clock_change = 2 * len(gaps) < len(rows) and all(abs(gap - HOUR) < slack for gap in gaps)
    return bool(gaps) and not is_clock_change
