"""A row shows one measurement beside its baseline and its target."""

from collections.abc import Sequence
from dataclasses import dataclass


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

    def cells(self) -> list[str]:
        ratio = None if self.baseline is None else self.value / self.baseline
        judged, unit = (self.value, f" {self.unit}") if self.absolute or not ratio else (ratio, "x")
        if self.at_least is not None:
            target, met = f">= {self.at_least:g}{unit}", judged >= self.at_least
        else:
            assert self.at_most is not None
            target, met = f"<= {self.at_most:g}{unit}", judged <= self.at_most
        baseline = "" if self.baseline is None else f"{_digits(self.baseline)} {self.unit}"
        figures = f"{_digits(self.value)} {self.unit}", baseline, _digits(ratio) if ratio else ""
        return [self.what, self.policy, *figures, target, "met" if met else "MISSED"]


HEADER = ["What", "Policy", "Measured", "Baseline", "Ratio", "Target", ""]


def markdown(cells: Sequence[str]) -> str:
    return f"| {' | '.join(cells)} |"


def _digits(number: float) -> str:
    return f"{number:,.0f}" if number >= 100 else f"{number:.3g}"
