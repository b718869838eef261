"""The units that a column can have, and how its bare numbers get them."""

import re
from decimal import Decimal

from snugfit_common.units import BINARY_UNITS, DECIMAL_UNITS

BARE = re.compile(r"\+?(\d{1,30}\.?\d{0,30}|\.\d{1,30})([eE][+-]?\d{1,2})?", re.ASCII)
IN_EITHER_BASE = re.compile(r"([\d.]{1,40}) ?([kmgtp])b", re.ASCII | re.IGNORECASE)  # 4 GB.

# These give the unit for each lower-case word that a title or `--column` may name it by.
BYTE_WORDS = dict.fromkeys(["b", "byte", "bytes"], "B")
BYTE_WORDS |= {unit.lower() + ending: unit for unit in BINARY_UNITS for ending in ("", "b")}
CPU_WORDS = dict.fromkeys(["m", "milli", "millis", "millicores", "millicpu"], "m")
CPU_WORDS |= dict.fromkeys(["core", "cores", "cpus"], "")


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
