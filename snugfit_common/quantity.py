"""Kubernetes quantities (`1.5Gi`, `250m`, `25e7`), read exactly."""

import re
from fractions import Fraction
from functools import lru_cache

from policies.core.amounts import CPU, is_bytes
from policies.core.errors import InputError

MAX_LENGTH = 64
MAX_EXPONENT = 30
MAX_AMOUNT = 2**63 - 1  # Kubernetes counts in 64 bits.
NANO = 10**9
CORE = 1000  # The scheduler counts cpu in millicores.

_BINARY = {unit: 1024**power for power, unit in enumerate(["Ki", "Mi", "Gi", "Ti", "Pi", "Ei"], 1)}
_DECIMAL = {"n": -9, "u": -6, "m": -3, "": 0, "k": 3, "M": 6, "G": 9, "T": 12, "P": 15, "E": 18}
_QUANTITY = re.compile(
    r"([+-]?(?:\d+\.?\d*|\.\d+))(?:[eE]([+-]?\d+)|([KMGTPE]i|[numkMGTPE]?))", re.ASCII
)


@lru_cache(maxsize=4096)
def parse_nanos(text: str) -> int:
    """A quantity in billionths, the precision at which Kubernetes adds quantities up."""
    if len(text) > MAX_LENGTH:
        raise InputError(f"a quantity has at most {MAX_LENGTH} characters, not {len(text)}")
    match = _QUANTITY.fullmatch(text)
    if not match:
        raise InputError(f"{text!r} is not a Kubernetes quantity; write it as 4Gi, 500m or 2")
    number, exponent, suffix = match.groups()
    if exponent and abs(int(exponent)) > MAX_EXPONENT:
        raise InputError(f"the exponent of {text!r} is beyond {MAX_EXPONENT}; use a smaller one")
    unit = _BINARY.get(suffix) or Fraction(10) ** (int(exponent) if exponent else _DECIMAL[suffix])
    value = Fraction(number) * unit
    if value < 0:
        raise InputError(f"{text!r} is negative; an amount is zero or more")
    if value > MAX_AMOUNT:
        raise InputError(f"{text!r} is more than Kubernetes can count (8Ei); check its unit")
    return -(-value.numerator * NANO // value.denominator)


def round_up(resource: str, nanos: int) -> int:
    """The scheduler's integer for an amount: millicores for cpu, whole units for the rest."""
    return -(-nanos // (NANO // CORE if resource == CPU else NANO))


def parse_amount(resource: str, text: str) -> int:
    return round_up(resource, parse_nanos(text))


def format_amount(resource: str, amount: int) -> str:
    """The shortest exact quantity, which `parse_amount` reads back unchanged."""
    if resource == CPU:
        return f"{amount}m" if amount % CORE else str(amount // CORE)
    if amount and is_bytes(resource):
        for suffix, unit in reversed(_BINARY.items()):
            if amount % unit == 0:
                return f"{amount // unit}{suffix}"
    return str(amount)
