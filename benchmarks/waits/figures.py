"""This module works out ratios of waits with confidence intervals, and puts them in tables."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from math import exp, log
from statistics import fmean, geometric_mean

from benchmarks.rows import markdown
from benchmarks.waits.bench import BASELINE, BEST_FIT, SNUG, Bench, Recipe, WaitCase
from simulator.statistics import margin

WEIGHTED, MEAN, LARGE = "size_weighted_wait", "mean_wait", "large_p99_wait"
WAITS = WEIGHTED, MEAN, LARGE
NO_WAIT = 0.01  # Both sides get this many seconds, so no wait against no wait is a ratio of 1.
LEAST = 0.05  # No pool's ratio counts as less, or one with no wait left would decide the mean.


@dataclass(frozen=True)
class Ratio:
    """This is the geometric mean of one ratio a seed. Both sides of each ran the same jobs."""

    samples: Sequence[float]

    @classmethod
    def over(cls, rows: Iterable["Ratio"]) -> "Ratio":
        by_seed = zip(*(row.samples for row in rows), strict=True)
        return cls([geometric_mean(samples) for samples in by_seed])

    @property
    def value(self) -> float:
        return geometric_mean(self.samples)

    @property
    def interval(self) -> tuple[float, float]:
        spread = exp(margin([log(sample) for sample in self.samples]) or 0)
        return self.value / spread, self.value * spread

    def __format__(self, form: str) -> str:
        form, (low, high) = form or ".2f", self.interval
        interval = f" ({low:{form}}-{high:{form}})" if len(self.samples) > 1 else ""
        return f"{self.value:{form}}{interval}"


def ratio(bench: Bench, cases: Iterable[WaitCase], figure: str, against: str = BASELINE) -> Ratio:
    def of(case: WaitCase) -> float:
        return float(getattr(bench.summary(case), figure)) + NO_WAIT

    return Ratio([of(case) / of(WaitCase(case.recipe, against)) for case in cases])


def over_pools(pairs: Iterable[tuple[float, float]]) -> float:
    """Return a log's ratio. Each of its pools has a policy's figure, and the baseline's."""
    return geometric_mean(max(LEAST, (ours + NO_WAIT) / (base + NO_WAIT)) for ours, base in pairs)


def cases_of(recipes: Iterable[Recipe], policy: str = SNUG) -> list[WaitCase]:
    return [WaitCase(recipe, policy) for recipe in recipes]


def against_better(bench: Bench, recipes: Sequence[Recipe]) -> Ratio:
    ratios = (ratio(bench, cases_of(recipes), WEIGHTED, other) for other in (BASELINE, BEST_FIT))
    return max(ratios, key=lambda each: each.value)


def mean_of(bench: Bench, cases: Iterable[WaitCase], figure: str) -> float:
    return fmean(getattr(bench.summary(case), figure) for case in cases)


def target(what: str, measured: Ratio, at_most: float) -> list[str]:
    verdict = "met" if measured.value <= at_most else "MISSED"
    return [what, f"{measured:.3f}", f"{at_most:.2f} or less", verdict]


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *([f"{cell}" for cell in row] for row in rows)]
    return "\n".join(map(markdown, lines)) + "\n"
