"""A ratio is written with its 95% interval, as in `0.75 (0.60-0.94)`."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from math import exp, isinf, log
from statistics import geometric_mean

from simulator.statistics import margin


@dataclass(frozen=True)
class Ratio:
    """This is the geometric mean of independent ratios: one for each seed, log or round."""

    samples: Sequence[float]

    @classmethod
    def over(cls, rows: Iterable["Ratio"]) -> "Ratio":
        by_seed = zip(*(row.samples for row in rows), strict=True)
        return cls([geometric_mean(samples) for samples in by_seed])

    @property
    def value(self) -> float:
        return geometric_mean(self.samples)

    def __format__(self, form: str) -> str:
        return with_interval(self.value, margin([log(each) for each in self.samples]), form)


def with_interval(ratio: float, margin: float | None, form: str = "") -> str:
    """Write a ratio, given the margin of its logarithm. An infinite one says too little data."""
    form = form or ".2f"
    if margin is None:
        return f"{ratio:{form}}"
    if isinf(margin):
        return f"{ratio:{form}} (?)"
    return f"{ratio:{form}} ({ratio / exp(margin):{form}}-{ratio * exp(margin):{form}})"
