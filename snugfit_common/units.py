"""These are the units of time and of bytes, which every parser and formatter uses."""

from policies.core.amounts import SECOND

MINUTE, HOUR, DAY = 60 * SECOND, 3600 * SECOND, 86_400 * SECOND

# Each unit of time has its length in nanoseconds, and the other ways to spell it.
_TIME = {
    "ns": (1, "nanos nanoseconds"),
    "us": (10**3, "\u00b5s \u03bcs usec micros microseconds"),
    "ms": (10**6, "msec millis milliseconds"),
    "s": (SECOND, "sec secs second seconds"),
    "min": (MINUTE, "m mins minute minutes"),
    "h": (HOUR, "hr hrs hour hours"),
    "d": (DAY, "day days"),
}
TIME_UNITS = {word: unit for unit, (_, words) in _TIME.items() for word in (unit, *words.split())}
NANOS_IN = {word: _TIME[unit][0] for word, unit in TIME_UNITS.items()}

# These are Kubernetes' suffixes, from the smallest up.
BINARY_UNITS: dict[str, int] = {
    f"{letter}i": 1024**power for power, letter in enumerate("KMGTPE", 1)
}
DECIMAL_UNITS: dict[str, int] = {letter: 1000**power for power, letter in enumerate("kMGTPE", 1)}
KI, MI, GI, TI = (BINARY_UNITS[unit] for unit in ("Ki", "Mi", "Gi", "Ti"))
