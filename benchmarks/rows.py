"""A row shows one measurement beside its baseline and its target."""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import geometric_mean

from benchmarks.ratios import Ratio


@dataclass(frozen=True)
class Row:
    """A row's target bounds the ratio to the baseline, unless it is `absolute` or there is none."""

    what: str
    policy: str
    value: float
    unit: str
    baseline: float | None = None
    at_most: float | None = None
    at_least: float | None = None
    absolute: bool = False
    rounds: Ratio | None = None  # A repeated measurement has a ratio for each round.

    @classmethod
    def of_rounds(
        cls, what: str, policy: str, values: Sequence[float], unit: str, baselines: Sequence[float]
    ) -> "Row":
        """Return a row of geometric means, whose ratio has an interval. It has no target yet."""
        rounds = Ratio([ours / theirs for ours, theirs in zip(values, baselines, strict=True)])
        value, baseline = geometric_mean(values), geometric_mean(baselines)
        return cls(what, policy, value, unit, baseline, rounds=rounds)

    def cells(self) -> list[str]:
        ratio = None if self.baseline is None else self.value / self.baseline
        judged, unit = (self.value, f" {self.unit}") if self.absolute or not ratio else (ratio, "x")
        if self.at_least is not None:
            target, met = f">= {self.at_least:g}{unit}", judged >= self.at_least
        else:
            assert self.at_most is not None
            target, met = f"<= {self.at_most:g}{unit}", judged <= self.at_most
        baseline = "" if self.baseline is None else f"{_digits(self.baseline)} {self.unit}"
        written = f"{self.rounds}" if self.rounds else _digits(ratio) if ratio else ""
        figures = f"{_digits(self.value)} {self.unit}", baseline, written
        return [self.what, self.policy, *figures, target, "met" if met else "MISSED"]


HEADER = ["What", "Policy", "Measured", "Baseline", "Ratio", "Target", ""]


def markdown(cells: Sequence[str]) -> str:
    return f"| {' | '.join(cells)} |"


def _digits(number: float) -> str:
    return f"{number:,.0f}" if number >= 100 else f"{number:.3g}"
