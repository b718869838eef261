"""Enclose rho* between two programs, and refine their partitions until the two agree.

The partitions are the paper's, in any number of resources. A box stands for the requests or
capacities in it, rounded down to its `low` corner or up to its `high` one. Requests rounded up, on
capacities rounded down, give the lower bound. The reverse gives the upper.

Both bounds hold wherever the search stops, up to the solver's tolerance. It stops after a fixed
amount of work, never of time, so that a busy machine gives the same answer.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from math import ceil, floor, gcd
from operator import mod

import numpy as np

from policies.core.amounts import Amounts, minus, most
from policies.core.errors import InputError
from simulator.bound.program import PLENTY, Floats, Integers, Program

TOLERANCE = 0.02
FIRST_TYPES = 32
MAX_TYPES = 243
MAX_KINDS = 48  # The nodes fall into no more kinds than this.
EXACT_ROUNDS = 4
SOLVED = 1.003  # A program whose two bounds are this close is left alone.
GRID = 10**18  # Where amounts would not fit 64 bits, the largest node has so many steps.


@dataclass(frozen=True, eq=False)
class Box:
    amounts: Integers  # It has a row for each distinct request or capacity.
    weights: Floats  # Each row has so much of the work, or so many of the nodes.
    unit: Floats  # So much of each resource counts as a width of one.

    @cached_property
    def low(self) -> Integers:
        return np.array(self.amounts.min(axis=0))

    @cached_property
    def high(self) -> Integers:
        return np.array(self.amounts.max(axis=0))

    @cached_property
    def weight(self) -> float:
        return float(self.weights.sum())

    @cached_property
    def width(self) -> float:
        """Return the length of the widest side, which is zero if rounding changes nothing."""
        return float(np.max((self.high - self.low) / self.unit))

    def halves(self) -> list["Box"]:
        """Cut across the middle of the widest side."""
        spans = self.high - self.low
        side = np.argmax(spans / self.unit)
        lower = self.amounts[:, side] <= self.low[side] + spans[side] // 2
        return [Box(self.amounts[half], self.weights[half], self.unit) for half in (lower, ~lower)]


def first_boxes(weights: Mapping[Amounts, float], unit: Floats) -> list[Box]:
    """Return a box for each set of resources in use.

    To round "no GPU" up to "one GPU" would say too little.
    """
    groups = defaultdict(list)
    for amounts in sorted(weights):
        groups[tuple(map(bool, amounts))].append(amounts)
    return [
        Box(np.array(group, np.int64), np.array([weights[a] for a in group], float), unit)
        for group in groups.values()
    ]


def split_costliest(boxes: Sequence[Box], costs: Sequence[float], limit: int) -> list[Box]:
    """Halve the half of the boxes whose rounding costs most, up to `limit` boxes in all."""
    wide = sorted((at for at, box in enumerate(boxes) if box.width), key=lambda at: -costs[at])
    chosen = set(wide[: max(0, min((len(boxes) + 1) // 2, limit - len(boxes)))])
    return [
        part for at, box in enumerate(boxes) for part in (box.halves() if at in chosen else [box])
    ]


def split_until_all_fit(jobs: Sequence[Box], nodes: Sequence[Box]) -> tuple[list[Box], list[Box]]:
    """Refine until each request, rounded up, fits some capacity, rounded down."""
    fitting, pending, nodes = [], list(jobs), list(nodes)
    while pending:
        box = pending.pop()
        if any((box.high <= node.low).all() for node in nodes):
            fitting.append(box)
        elif box.width:
            pending += box.halves()
        else:
            node = next(node for node in nodes if (box.high <= node.amounts).all(axis=1).any())
            nodes.remove(node)
            nodes += node.halves()
            pending.append(box)
    return fitting, nodes


@dataclass(frozen=True)
class Bounds:
    """rho* lies between these, in jobs running at once."""

    lower: float
    upper: float

    @property
    def gap(self) -> float:
        return self.upper / self.lower - 1


def enclose(work: Mapping[Amounts, float], capacities: Sequence[Amounts]) -> Bounds:
    """Return bounds on rho*, given the total duration of the jobs by their request.

    Each request must fit some node, and not all may be zero.
    """
    if max(most(*capacities)) <= PLENTY:
        return _refine(work, capacities)
    # Sizes that a program wrote, such as 0.0012345678901234567, make amounts this large.
    lower = _refine(*_on_grid(work, capacities, ceil)).lower
    return Bounds(lower, max(lower, _refine(*_on_grid(work, capacities, floor)).upper))


def _on_grid(
    work: Mapping[Amounts, float], capacities: Sequence[Amounts], rounded: Callable[[Fraction], int]
) -> tuple[Mapping[Amounts, float], Sequence[Amounts]]:
    """Scale the amounts down to 64 bits.

    The largest node stays exact, and the others round as requests do, so every job still fits.
    """
    scales = [Fraction(GRID, top) if top > PLENTY else Fraction(1) for top in most(*capacities)]

    def scaled(amounts: Amounts) -> Amounts:
        return tuple(rounded(amount * scale) for amount, scale in zip(amounts, scales, strict=True))

    merged: dict[Amounts, float] = defaultdict(float)
    for request, time in work.items():
        merged[scaled(request)] += time
    if not any(time and any(request) for request, time in merged.items()):
        raise InputError(
            "every job is under 1e-18 of a node, so there is no limit; check the sizes"
        )
    return merged, list(map(scaled, capacities))


def _refine(work: Mapping[Amounts, float], capacities: Sequence[Amounts]) -> Bounds:
    # Room short of the requests' common step is no room, so most near-equal nodes become equal.
    steps = [gcd(*amounts) or 1 for amounts in zip(*work, strict=True)]
    capacities = [minus(capacity, tuple(map(mod, capacity, steps))) for capacity in capacities]
    total = sum(work.values())
    unit = np.maximum(np.array(capacities, float).max(axis=0), 1)
    jobs = first_boxes({r: time / total for r, time in work.items() if time and any(r)}, unit)
    jobs, nodes = split_until_all_fit(jobs, first_boxes(Counter(capacities), unit))
    while len(finer := _split(jobs, np.zeros(len(jobs)), FIRST_TYPES)) > len(jobs):
        jobs = finer

    lower, upper = 0.0, _by_volume(jobs, nodes)
    while True:
        cautious = _program(jobs, nodes, cautious=True)
        lower = max(lower, cautious.carried())
        exact = not any(box.width for box in jobs + nodes)
        if exact:
            upper = min(upper, _tighten(cautious))
            lower = max(lower, cautious.carried())
        if exact or upper <= lower * (1 + TOLERANCE):
            break

        hopeful = _program(jobs, nodes, cautious=False)
        finer_jobs = _split(
            jobs, np.abs(cautious.prices - hopeful.prices) * len(capacities) / lower, MAX_TYPES
        )
        lost = np.abs(hopeful.node_worth - cautious.node_worth) * [box.weight for box in nodes]
        finer_nodes = split_costliest(nodes, lost.tolist(), MAX_KINDS)
        finest = len(finer_jobs + finer_nodes) == len(jobs + nodes)
        # Proofs are slow, so they wait until one could end the search.
        if hopeful.carried() < (upper if finest else lower * (1 + TOLERANCE)):
            upper = min(upper, _tighten(hopeful))
            if upper > lower * (1 + TOLERANCE) and not finest:
                _tighten(cautious)
                lower = max(lower, cautious.carried())
        if finest or upper <= lower * (1 + TOLERANCE):
            break
        jobs, nodes = finer_jobs, finer_nodes
    return Bounds(_tidy(lower), _tidy(max(lower, upper)))


def _split(jobs: list[Box], price_gaps: Floats, limit: int) -> list[Box]:
    # The prices show where a narrow box straddles an edge that matters, such as half a node.
    costs = [box.weight * (box.width + gap) for box, gap in zip(jobs, price_gaps, strict=True)]
    return split_costliest(jobs, costs, limit)


def _program(jobs: list[Box], nodes: list[Box], cautious: bool) -> Program:
    program = Program(
        requests=np.array([box.high if cautious else box.low for box in jobs]),
        mix=np.array([box.weight for box in jobs]),
        capacities=np.array([box.low if cautious else box.high for box in nodes]),
        nodes=np.array([box.weight for box in nodes]),
    )
    program.improve()
    return program


def _tighten(program: Program) -> float:
    ceiling = program.ceiling()
    for _ in range(EXACT_ROUNDS):
        if ceiling <= program.carried() * SOLVED:
            break
        program.improve()
        ceiling = min(ceiling, program.ceiling())
    return ceiling


def _by_volume(jobs: list[Box], nodes: list[Box]) -> float:
    """Return the limit if jobs could be cut up at will.

    It needs no rounding, so suits small jobs.
    """
    wanted, pool = (
        np.sum([b.weights @ b.amounts for b in boxes], axis=0) for boxes in (jobs, nodes)
    )
    return float(np.min(pool[wanted > 0] / wanted[wanted > 0]))


def _tidy(rho: float) -> float:
    """Drop the last digits, which are the solver's noise."""
    return float(f"{rho:.10g}")
