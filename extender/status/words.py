"""These functions word amounts, times and lists for an operator: rounded, in kubectl's units."""

from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from math import ceil

from policies.core.amounts import CPU, PODS, SECOND, is_bytes, resource_order
from policies.core.partition import LARGE, Configuration, upper_edge
from snugfit_common.quantity import format_amount
from snugfit_common.units import BINARY_UNITS, NANOS_IN
from snugfit_common.wording import counted

NAMED = 3  # A longer list ends in "and 12 more".


def amount(resource: str, value: int) -> str:
    if resource == CPU and value >= 1000:
        return _rounded(value / 1000)
    if is_bytes(resource):
        for unit, size in reversed(BINARY_UNITS.items()):
            if value >= size:
                return _rounded(value / size) + unit
    return format_amount(resource, value)


def amounts(values: Mapping[str, int]) -> str:
    parts = [
        counted(values[r], "pod slot") if r == PODS else f"{amount(r, values[r])} {r}"
        for r in resource_order(values)
    ]
    return listing(parts, len(parts))


def age(nanos: int) -> str:
    for unit, subunit in "dh", "hm", "ms":
        if nanos >= NANOS_IN[unit]:
            whole, left = divmod(nanos, NANOS_IN[unit])
            return f"{whole}{unit}{left // NANOS_IN[subunit]}{subunit}"
    return f"{max(0, nanos // SECOND)}s"


def about(nanos: int) -> str:
    """Format an estimated time, with no more digits than it deserves."""
    return _coarse(nanos, round)


def within(nanos: int) -> str:
    """Format an upper bound on a time, which is never rounded down."""
    return _coarse(nanos, ceil)


def seconds(nanos: int) -> int:
    return max(0, round(nanos / SECOND))


def percent(share: float) -> str:
    return f"{share:.1%}" if 0 < share < 0.095 else f"{share:.0%}"


def listing(names: Sequence[str], named: int = NAMED) -> str:
    shown = [*names[:named], f"{len(names) - named:,} more"] if len(names) > named else names
    return " and ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))


def configuration(active: Configuration) -> str:
    """Say how many pods of up to which share a node serves, as in `1 x 2/3 + 2 x 1/6`."""
    parts = [(active.large, LARGE), (active.jobs, active.type)]
    return " + ".join(f"{jobs} x {edge(type_)}" for jobs, type_ in parts if jobs)


def edge(type_: int) -> Fraction:
    """Return the largest share of a node in a virtual queue."""
    return Fraction(*upper_edge(type_))


def _coarse(nanos: int, whole: Callable[[float], int]) -> str:
    unit = next((unit for unit in "dhm" if nanos >= 2 * NANOS_IN[unit]), "s")
    return f"{max(1, whole(nanos / NANOS_IN[unit])):,}{unit}"


def _rounded(value: float) -> str:
    return f"{value:.2f}".rstrip("0").rstrip(".")
