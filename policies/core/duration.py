"""Lengths of time as people write them (`90`, `90s`, `1h30m`), read exactly."""

import re
from fractions import Fraction

from policies.core.amounts import SECOND
from policies.core.errors import InputError

MAX_SECONDS = 4 * 10**9  # Some 126 years: an arrival plus a duration stays within 64 bits.

_UNITS = {"d": 86_400, "h": 3600, "m": 60, "s": 1}
_UNITS_IN_NANOS = {unit: seconds * SECOND for unit, seconds in _UNITS.items()}
_UNITS_IN_NANOS |= {"ms": 10**6, "us": 10**3, "ns": 1}
_NUMBER = r"(?:\d{1,30}(?:\.\d{0,30})?|\.\d{1,30})"
_SECONDS = re.compile(rf"\+?{_NUMBER}(?:[eE][+-]?\d{{1,2}})?", re.ASCII)
_PART = re.compile(rf"({_NUMBER}) ?(ms|us|ns|[dhms]) ?", re.ASCII)
_PARTS = re.compile(rf"(?:{_PART.pattern}){{1,7}}", re.ASCII)


def parse_duration(text: str) -> int:
    """Nanoseconds. A bare number is seconds."""
    if _SECONDS.fullmatch(text):
        nanos = round(Fraction(text) * SECOND)
    elif _PARTS.fullmatch(text):
        nanos = round(sum(Fraction(n) * _UNITS_IN_NANOS[unit] for n, unit in _PART.findall(text)))
    elif text.startswith("-"):
        raise InputError(f"{text[:40]!r} is negative; a time is zero or more")
    else:
        raise InputError(f"{text[:40]!r} is not a time; write seconds, or a form like 90s or 1h30m")
    if nanos > MAX_SECONDS * SECOND:
        raise InputError(f"{text!r} is more than {MAX_SECONDS:,} seconds; check its unit")
    return nanos
