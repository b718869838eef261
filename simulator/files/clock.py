"""Moments in a jobs file: seconds, epoch times or timestamps, all on one clock."""

import re
from datetime import UTC, datetime, timedelta
from fractions import Fraction
from typing import Any

from policies.core.amounts import SECOND
from policies.core.errors import InputError
from simulator.files.sheet import Sheet
from snugfit_common.duration import MAX_SECONDS, parse_duration
from snugfit_common.units import NANOS_IN

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_DATE = re.compile(r"(\d{4}|\d\d?)([-/.])(\d\d?)\2(\d{4}|\d\d?)(?:,?[T ]++(.+))?", re.ASCII | re.I)
_TIME = re.compile(
    r"(\d\d?)(:\d\d(?::\d\d)?)(?:[.,](\d{1,12}))?\s?([AP]M)? ?(Z|[+-][\d:]{2,5})? ?(UTC|GMT)?",
    re.ASCII,
)
_COMPACT = re.compile(r"(\d{4})(\d\d)(\d\d)T(\d\d)(\d\d)(\d\d.*)", re.ASCII)  # Also ISO 8601.
_MONTH = re.compile("jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec", re.I)
_ISO = "write it as 2024-01-31T09:30:00Z"
# With an exponent, only if its digits reach down to the second.
_LONG_NUMBER = re.compile(r"\d{12,19}(\.\d{0,9})?|\d\.\d{9,20}[eE]\+?1\d", re.ASCII)
_EARLIEST = 631_152_000  # 1990 in epoch seconds. No log that counts from its own start gets there.
_EPOCH_UNITS = ("s", "ms", "us", "ns")


def is_epoch(nanos: float) -> bool:
    return _EARLIEST * SECOND <= nanos <= MAX_SECONDS * SECOND


def epoch_unit(number: float) -> str | None:
    """The one unit in which a number is a date of our time."""
    return next((unit for unit in _EPOCH_UNITS if is_epoch(number * NANOS_IN[unit])), None)


class Clock:
    """Parses cells as they come. `settle` then finishes what takes the whole file to know."""

    def __init__(self, day_first: bool | None = None) -> None:
        self.has_dates = False  # Timestamps, or numbers that are too long to be seconds.
        self._kind = ""
        self._day_first = day_first

    @property
    def has_numbers(self) -> bool:
        return self._kind == "seconds"

    def parse(self, text: str) -> int | str:
        """Nanoseconds, or the text itself while the order of its day and month is unknown."""
        date = _DATE.fullmatch(text)
        if not date:
            try:
                nanos = parse_duration(text)
            except InputError:
                if _LONG_NUMBER.fullmatch(text) and (unit := epoch_unit(float(text))):
                    self._expect("seconds", text)
                    self.has_dates = True
                    return round(Fraction(text) * NANOS_IN[unit])
                if compact := _COMPACT.fullmatch(text):
                    return self.parse(compact.expand(r"\1-\2-\3T\4:\5:\6"))
                if _MONTH.search(text):
                    raise InputError(f"{text[:40]!r} spells its month out; {_ISO}") from None
                raise
            if self._kind != "seconds":
                self._expect("seconds", text)
            return nanos
        first, _, second, last, time = date.groups()
        if len(first) == 4:
            return self._timestamp(text, (first, second, last), time)
        if len(last) != 4:
            raise InputError(f"the year, month and day of {text[:40]!r} could be swapped; {_ISO}")
        if self._day_first is None and max(int(first), int(second)) > 12:
            self._day_first = int(first) > 12
        if self._day_first is None:
            return text
        day, month = (first, second) if self._day_first else (second, first)
        return self._timestamp(text, (last, month, day), time)

    def settle(self, sheet: Sheet, columns: list[list[Any]]) -> None:
        """Read the dates that were put off."""
        for column in columns:
            if str in set(map(type, column)):
                column[:] = map(lambda c, line: self._again(sheet, c, line), column, sheet.lines)

    def _again(self, sheet: Sheet, moment: int | str | None, line: int) -> int | str | None:
        if not isinstance(moment, str):
            return moment
        if self._day_first is None:
            raise sheet.error(
                line, f"the day and month of {moment[:40]!r} could be swapped; {_ISO}"
            )
        try:
            return self.parse(moment)
        except InputError as error:
            raise sheet.error(line, str(error)) from None

    def _timestamp(self, text: str, date: tuple[str, str, str], time: str | None) -> int:
        try:
            moment, nanos = _combine(date, time or "0:00")
        except ValueError:
            raise InputError(f"{text[:40]!r} is not a date and time; {_ISO}") from None
        self._expect(f"a timestamp with{'' if moment.tzinfo else 'out'} a time zone", text)
        self.has_dates = True
        since = moment.replace(tzinfo=moment.tzinfo or UTC) - _EPOCH
        return since // timedelta(seconds=1) * SECOND + nanos

    def _expect(self, kind: str, text: str) -> None:
        if self._kind not in ("", kind):
            raise InputError(
                f"{text[:40]!r} is {kind}, but an earlier time is {self._kind}; use one form"
            )
        self._kind = kind


def _combine(date: tuple[str, str, str], time: str) -> tuple[datetime, int]:
    """The moment to the second, and the nanoseconds that a datetime has no room for."""
    match = _TIME.fullmatch(" ".join(time.upper().split()))
    if not match or (match[4] and int(match[1]) > 12):
        raise ValueError(time)
    hour, rest, fraction, half, offset, utc = match.groups()
    if half:
        hour = str(int(hour) % 12 + 12 * (half == "PM"))
    year, month, day = date
    zone = offset or ("Z" if utc else "")
    moment = datetime.fromisoformat(f"{year}-{month:0>2}-{day:0>2}T{hour:0>2}{rest}{zone}")
    return moment, int((fraction or "").ljust(9, "0")[:9])
