"""This module works out ratios of waits, and puts them in tables."""

from collections.abc import Iterable, Sequence
from statistics import geometric_mean

from benchmarks.ratios import Ratio
from benchmarks.rows import markdown
from benchmarks.waits.bench import BASELINE, BEST_FIT, SNUG, Bench, Recipe, WaitCase

WEIGHTED, MEAN, LARGE = "size_weighted_wait", "mean_wait", "large_p99_wait"
NO_WAIT = 0.01  # Both sides get this many seconds, so no wait against no wait is a ratio of 1.
LEAST = 0.05  # No pool's ratio counts as less, or one with no wait left would decide the mean.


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


def target(what: str, measured: Ratio, at_most: float) -> list[str]:
    verdict = "met" if measured.value <= at_most else "MISSED"
    return [what, f"{measured:.3f}", f"{at_most:.2f} or less", verdict]


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *([f"{cell}" for cell in row] for row in rows)]
    return "\n".join(map(markdown, lines)) + "\n"
