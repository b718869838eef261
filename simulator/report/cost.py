"""Lay out the chart of node-hours against run time. Both axes show the change from the baseline.

The plot is in the units of its SVG, with y downwards.
"""

from collections.abc import Iterator, Sequence
from math import ceil, floor, log10
from typing import NamedTuple

from simulator.report.charts import Tick
from simulator.table import format_node_hours
from simulator.verdict.curves import CurvePoint
from simulator.verdict.tradeoff import Tradeoff
from snugfit_common.duration import format_exactly, format_time

LEFT, RIGHT, TOP, BOTTOM = 56, 386, 22, 232
LEAST_SPAN = 0.05  # On a shorter axis, chance would look like a trend.
ROOM_BELOW = 1.08  # The lowest points have labels below them.
LETTER, LINE = 9.5, 15  # A label's letters are about so wide and so high.


class Dot(NamedTuple):
    x: float
    y: float
    title: str
    is_chosen: bool


class Label(NamedTuple):
    x: float  # This is its middle.
    y: float
    text: str

    def overlaps(self, other: "Label") -> bool:
        reach = LETTER * (len(self.text) + len(other.text)) / 2
        return abs(self.x - other.x) < reach and abs(self.y - other.y) < LINE


class Curve(NamedTuple):
    paint: str
    dots: list[Dot]
    labels: list[Label]  # A dot has none if there is no room.

    @property
    def line(self) -> str:
        return "M" + "L".join(f"{dot.x} {dot.y}" for dot in self.dots)


class CostChart(NamedTuple):
    x: list[Tick]
    y: list[Tick]
    curves: list[Curve]


class _Scale(NamedTuple):
    low: float
    high: float
    step: float
    begin: float  # The low end is drawn here.
    end: float

    @classmethod
    def around(cls, shares: Sequence[float], begin: float, end: float) -> "_Scale":
        low, high = min(shares), max(shares)
        span = max(high - low, LEAST_SPAN)
        power = 10.0 ** floor(log10(span / 5))
        step = next(m * power for m in (1, 2, 5, 10) if 5 * m * power >= span)
        low = floor(round(low / step, 1)) * step
        return cls(low, max(ceil(round(high / step, 1)) * step, low + LEAST_SPAN), step, begin, end)

    def place(self, share: float) -> float:
        part = (share - self.low) / (self.high - self.low)
        return round(self.begin + part * (self.end - self.begin), 1)

    def ticks(self) -> list[Tick]:
        marks = range(round(self.low / self.step), round(self.high / self.step) + 1)
        shares = [mark * self.step for mark in marks]
        return [Tick(self.place(share), f"{share:+,.0%}" if share else "0") for share in shares]


def cost_chart(tradeoff: Tradeoff, chosen: CurvePoint | None) -> CostChart:
    shown = {"against": _delays_in_view(tradeoff), "own": tradeoff.curves.ours}
    points = [point for curve in shown.values() for point in curve]
    x = _Scale.around([tradeoff.slowing(point.run_time) for point in points], LEFT, RIGHT)
    costs = [-tradeoff.saving(point.node_hours) for point in points]
    y = _Scale.around([*costs, min(costs) * ROOM_BELOW], BOTTOM, TOP)

    def place(point: CurvePoint) -> tuple[float, float]:
        slowing, saving = tradeoff.slowing(point.run_time), tradeoff.saving(point.node_hours)
        return x.place(slowing), y.place(-saving)

    taken = [Label(across, down + 4, "o") for across, down in map(place, points)]
    labels = {}
    for point in sorted(points, key=lambda point: (point is not chosen, not point.setting.is_ours)):
        spots = _spots(point, *place(point))
        if spot := next((s for s in spots if not any(map(s.overlaps, taken))), None):
            taken.append(spot)
            labels[point.setting] = spot
    curves = [
        Curve(
            paint,
            [Dot(*place(point), _title(point), point is chosen) for point in curve],
            [labels[point.setting] for point in curve if point.setting in labels],
        )
        for paint, curve in shown.items()
        if curve
    ]
    return CostChart(x.ticks(), y.ticks(), curves)


def _delays_in_view(tradeoff: Tradeoff) -> Sequence[CurvePoint]:
    """Leave out the longest delays, which would squeeze all the other points into a corner."""
    delays, ours = tradeoff.curves.delays, tradeoff.curves.ours
    slowest = max(point.run_time for point in (tradeoff.today, tradeoff.delay, *ours))
    last = max(at for at, point in enumerate(delays) if point.run_time <= slowest)
    return delays[: last + 2]


def _spots(point: CurvePoint, x: float, y: float) -> Iterator[Label]:
    """Yield the places for a label, the best first. Ours go below, as their curve mostly lies."""
    text = format_exactly(point.setting.wait)
    aside, below, above = 8 + LETTER * len(text) / 2, y + 20, y - 12
    near, far = (below, above) if point.setting.is_ours else (above, below)
    for across, down in ((x, near), (x, far), (x + aside, y + 4), (x - aside, y + 4)):
        if across > LEFT - LETTER and down < BOTTOM + 6:
            yield Label(round(across, 1), round(down, 1), text)


def _title(point: CurvePoint) -> str:
    hours, time = format_node_hours(point.node_hours), format_time(point.run_time)
    return f"{point.setting.policy}, {point.setting}: {hours} node-hours, run time {time}"
