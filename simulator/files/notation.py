"""The units that a column can have, and how its bare numbers get them."""

import re
from decimal import Decimal

BARE = re.compile(r"\+?(\d{1,30}\.?\d{0,30}|\.\d{1,30})([eE][+-]?\d{1,2})?", re.ASCII)
IN_EITHER_BASE = re.compile(r"([\d.]{1,40}) ?([kmgtp])b", re.ASCII | re.IGNORECASE)  # 4 GB.


def _by_spelling(spellings: dict[str, str]) -> dict[str, str]:
    return {word: unit for unit, words in spellings.items() for word in words.split()}


TIME_UNITS = _by_spelling(
    {
        "ns": "ns nanos nanoseconds",
        "us": "us \u00b5s \u03bcs usec micros microseconds",
        "ms": "ms msec millis milliseconds",
        "s": "s sec secs second seconds",
        "min": "m min mins minute minutes",
        "h": "h hr hrs hour hours",
        "d": "d day days",
    }
)
BINARY_UNITS = _by_spelling(
    {"B": "b byte bytes", "Ki": "ki kib", "Mi": "mi mib", "Gi": "gi gib", "Ti": "ti tib"}
)
DECIMAL_UNITS = ("k", "M", "G", "T")
CPU_UNITS = _by_spelling({"m": "m milli millis millicores millicpu", "": "core cores cpus"})


def add_unit(text: str, unit: str) -> str:
    """A cell that states its own unit keeps it. But `unit` tells which of the two a GB is."""
    if BARE.fullmatch(text):
        return f"{Decimal(text):f}{unit}"
    if unit in DECIMAL_UNITS and (written := IN_EITHER_BASE.fullmatch(text)):
        return written[1] + written[2].upper().replace("K", "k")
    return as_binary(text) if unit.endswith("i") else text


def as_binary(text: str) -> str:
    written = IN_EITHER_BASE.fullmatch(text)
    return f"{written[1]}{written[2].upper()}i" if written else text
