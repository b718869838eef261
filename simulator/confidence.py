"""A mean over seeds, and how far to trust it."""

from collections.abc import Sequence
from math import pi, sqrt, tan
from statistics import stdev

import numpy as np

CONFIDENCE = 0.95


def margin(values: Sequence[float]) -> float | None:
    """Half the width of Student's confidence interval for the mean. One value has none."""
    if len(values) < 2:
        return None
    return _student(len(values) - 1) * stdev(values) / sqrt(len(values))


def _student(freedom: int) -> float:
    # With t = sqrt(freedom) * tan(angle), the density of the angle is a power of its cosine.
    edges = np.linspace(0, pi / 2, 10_001)
    mass = np.cumsum(np.cos((edges[1:] + edges[:-1]) / 2) ** (freedom - 1))
    return sqrt(freedom) * tan(np.interp(CONFIDENCE, mass / mass[-1], edges[1:]))


def with_margin(mean: float, margin: float | None) -> str:
    digits = 1 if mean < 100 else 0
    return f"{mean:,.{digits}f}" + ("" if margin is None else f" +/- {margin:,.{digits}f}")
