"""The paper parts the sizes into 2J types, and mixes those in 4J - 4 configurations.

    type 2m      (2/3 * 2^-m, 2^-m]
    type 2m + 1  (1/2 * 2^-m, 2/3 * 2^-m]        m = 0 .. J - 1

Sizes of 2^-J or less join the last type.
"""

from collections.abc import Sequence
from functools import cache, lru_cache
from typing import NamedTuple

from policies.core.options import MAX_LEVELS, MIN_LEVELS

LARGE = 1  # The type (1/2, 2/3] is the only one that shares a configuration with another.


class Configuration(NamedTuple):
    """A node in this configuration runs `large` jobs of type LARGE, and `jobs` jobs of `type`."""

    large: int  # This is the paper's k1, which is 0 or 1.
    type: int
    jobs: int

    @property
    def types(self) -> tuple[int, ...]:
        return (LARGE, self.type) if self.large else (self.type,)

    def weight(self, lengths: Sequence[int]) -> int:
        return self.large * lengths[LARGE] + self.jobs * lengths[self.type]


@cache
def configurations(levels: int) -> tuple[Configuration, ...]:
    """Return the configurations in the order of the paper's equation, which breaks ties."""
    return (
        *(Configuration(0, 2 * m, 2**m) for m in range(levels)),
        *(Configuration(0, 2 * m + 1, 3 * 2 ** (m - 1)) for m in range(1, levels)),
        *(Configuration(1, 2 * m, 2**m // 3) for m in range(2, levels)),
        *(Configuration(1, 2 * m + 1, 2 ** (m - 1)) for m in range(1, levels)),
    )


@lru_cache(maxsize=1024)  # Short queues have the same few lengths again and again.
def heaviest(lengths: tuple[int, ...]) -> Configuration | None:
    """Return the configuration of most weight for these virtual queues, unless all are empty."""
    if not any(lengths):
        return None
    return max(configurations(len(lengths) // 2), key=lambda k: k.weight(lengths))


def type_of(size: int, whole: int, levels: int) -> int:
    """Return the type of the size `size / whole`. One above 1 counts as type 0."""
    if size << levels <= whole:
        return 2 * levels - 1
    m = max(0, (whole // size).bit_length() - 1)
    return 2 * m if 3 * size << m > 2 * whole else 2 * m + 1


def upper_edge(type_: int) -> tuple[int, int]:
    """Return the largest size of a type, as numerator and denominator."""
    m, odd = divmod(type_, 2)
    return (2, 3 << m) if odd else (1, 1 << m)


class AutoLevels:
    """`--levels auto` takes the smallest J that leaves under 1% of the jobs at 2^-J or less."""

    def __init__(self) -> None:
        self._at_most = [0] * (MAX_LEVELS + 1)  # Entry j counts the sizes of 2^-j or less.
        self.levels = MIN_LEVELS

    def see(self, size: int, whole: int) -> None:
        if not 0 < size <= whole:
            return  # No J would give such a job a type of its own.
        for j in range(min(MAX_LEVELS + 1, (whole // size).bit_length())):
            self._at_most[j] += 1
        enough = (j for j in range(MIN_LEVELS, MAX_LEVELS) if self._is_enough(j))
        self.levels = next(enough, MAX_LEVELS)

    def _is_enough(self, levels: int) -> bool:
        return 100 * self._at_most[levels] < self._at_most[0]
