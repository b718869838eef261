"""Reads the values of the sweep's own flags."""

import re
from fractions import Fraction

from policies.core.amounts import SECOND
from policies.core.errors import InputError
from simulator.files.listing import MAX_NODES
from snugfit_common.flags import parse_time

MAX_VALUES = 1000
MAX_LOAD = 2
FIGURES = {
    "mean": "mean_wait",
    "size-weighted": "size_weighted_wait",
    "p99": "p99_wait",
    "large-p99": "large_p99_wait",
}

_NUMBER = re.compile(r"\d{1,9}(\.\d{1,9})?|\.\d{1,9}", re.ASCII)


def parse_loads(text: str) -> list[float]:
    loads = _series("--loads", text, "0.8,0.9 or 0.5:1:0.1", step=Fraction(1, 10))
    if not all(0 < load <= MAX_LOAD for load in loads):
        raise InputError(f"--loads are shares of rho* above 0 and up to {MAX_LOAD}, such as 0.9")
    return list(map(float, loads))


def parse_node_counts(text: str) -> list[int]:
    counts = _series("--node-counts", text, "8,16 or 10:50:5", step=Fraction(1))
    if not all(count.denominator == 1 and 1 <= count <= MAX_NODES for count in counts):
        raise InputError(f"--node-counts are whole numbers from 1 to {MAX_NODES:,}")
    return list(map(int, counts))


def parse_wait(text: str) -> tuple[str, float]:
    """The field of a summary, and its limit in seconds."""
    name, _, time = (part.strip() for part in text.rpartition("="))
    if (figure := FIGURES.get(name.lower() or "mean")) is None:
        raise InputError(f"--wait limits one of {', '.join(FIGURES)}, as in p99=10m")
    return figure, parse_time("--wait", time) / SECOND


def _series(flag: str, text: str, example: str, step: Fraction) -> list[Fraction]:
    """Numbers and FIRST:LAST[:STEP] ranges, with commas between them."""
    values = set()
    for part in text.split(","):
        words = [word.strip() for word in part.split(":")]
        if len(words) > 3 or not all(map(_NUMBER.fullmatch, words)):
            raise InputError(f"{flag}: cannot read {part[:40]!r}; write {example}")
        first, *rest = map(Fraction, words)
        last, by = [*rest, step][:2] if rest else (first, step)
        if not by or not 0 <= (steps := (last - first) // by) < MAX_VALUES:
            raise InputError(
                f"{flag}: {part!r} must rise, in under {MAX_VALUES:,} steps; write {example}"
            )
        values |= {first + by * at for at in range(steps + 1)}
    return sorted(values)
