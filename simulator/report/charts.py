"""Lay out the small charts. Each shows one policy before the reference, on a shared scale.

A plot is 100 by 100, with y upwards; the template stretches it to its panel.
"""

from collections.abc import Callable, Mapping, Sequence
from math import ceil, floor, log10
from typing import NamedTuple

from policies.core.amounts import SECOND
from simulator.statistics import Floats
from snugfit_common.units import NANOS_IN

# A policy beyond this multiple of the leaders gets its own scale, or it would flatten the others.
HEADROOM = 2
_SLACK = 1.001  # Sums of floats overshoot a round number by a hair.
# An axis takes the first unit of which it spans so many, so that its labels fit their margin.
_LEAST_SPAN = {"d": 3, "h": 3, "min": 3, "s": 0.1, "ms": 0}


class Leaders(NamedTuple):
    """The leaders are the policies that the verdict is about."""

    best: str
    reference: str | None


class Tick(NamedTuple):
    at: float
    label: str


class Axis(NamedTuple):
    end: float
    ticks: list[Tick]

    def place(self, values: Floats) -> list[float]:
        return [round(min(100.0, 100 * value / self.end), 1) for value in values.tolist()]


class Plot(NamedTuple):
    policy: str
    heights: list[float]
    labels: list[str]  # They give each value in words.

    @property
    def line(self) -> str:
        """Return an SVG path with a level stretch for each value."""
        step = 100 / len(self.heights)
        path = "".join(f"V{100 - y:.4g}H{(x + 1) * step:.4g}" for x, y in enumerate(self.heights))
        return f"M0 {100 - self.heights[0]:.4g}{path}"


class Panel(NamedTuple):
    y: list[Tick]
    plots: list[Plot]  # The policy's own comes first, and then the reference's.
    peak: str
    has_own_scale: bool


class Chart(NamedTuple):
    x: list[Tick]
    panels: dict[str, Panel]  # Each policy has one.


def chart(
    values: Mapping[str, Floats],
    leaders: Leaders,
    x: list[Tick],
    axis_to: Callable[[float], Axis],
    in_words: Callable[[float], str],
) -> Chart:
    peaks = {policy: float(series.max()) for policy, series in values.items()}
    reach = HEADROOM * max(peaks[policy] for policy in leaders if policy)
    shared = axis_to(max(peak for peak in peaks.values() if peak <= reach) or 1.0)
    panels = {}
    for policy, peak in peaks.items():
        y = shared if peak <= shared.end * _SLACK else axis_to(peak)
        shown = dict.fromkeys(filter(None, (policy, leaders.reference)))
        plots = [Plot(p, y.place(values[p]), list(map(in_words, values[p]))) for p in shown]
        panels[policy] = Panel(y.ticks, plots, in_words(peak), y is not shared)
    return Chart(x, panels)


def count_axis(top: float, unit: str = "", length: float = 1, exact: bool = False) -> Axis:
    """Return an axis with round ticks. It ends on one, unless it is to end `exact`ly at the top."""
    least = top / length / _SLACK
    power = 10.0 ** floor(log10(least / 4))
    step = next(m * power for m in (1, 2, 2.5, 5, 10, 20) if 4 * m * power >= least)
    end = top / length if exact else ceil(least / step) * step
    marks = [n * step for n in range(5) if n * step <= end * _SLACK]
    ticks = [Tick(100 * mark / end, f"{mark:,.7g}{unit}" if mark else "0") for mark in marks]
    return Axis(end * length, ticks)


def time_axis(top: float, exact: bool = False) -> Axis:
    unit = next(u for u, least in _LEAST_SPAN.items() if top >= least * NANOS_IN[u] / SECOND)
    return count_axis(top, f" {unit}", NANOS_IN[unit] / SECOND, exact)


def category_ticks(labels: Sequence[str]) -> list[Tick]:
    return [Tick(100 * (at + 0.5) / len(labels), label) for at, label in enumerate(labels)]
