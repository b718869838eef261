"""A point is one simulation of a sweep. This module is all that a Dask worker executes."""

from dataclasses import dataclass
from statistics import fmean

from policies.core.amounts import SECOND
from policies.core.options import Options
from simulator.engine import simulate
from simulator.figures import Summary
from simulator.resize import resized
from simulator.statistics import summarise
from simulator.synthetic import Resampled, Synthetic
from simulator.workload import Workload


@dataclass(frozen=True)
class Setup:
    """A setup is what all the points of a sweep share."""

    workload: Workload
    options: Options
    slot: int = 0


@dataclass(frozen=True)
class Draw:
    """A draw takes jobs from the workload at random, with Poisson arrivals."""

    offered: float  # This is the paper's rho.
    count: int
    seed: int


@dataclass(frozen=True)
class Point:
    policy: str
    nodes: int
    draw: Draw | None  # None replays the jobs as they are.


def simulate_point(setup: Setup, point: Point) -> Summary:
    workload = resized(setup.workload, point.nodes)
    if draw := point.draw:
        rate = draw.offered * SECOND / fmean(job.duration for job in workload.jobs)
        drawn = Synthetic(Resampled(workload.jobs), count=draw.count, rate=rate, seed=draw.seed)
        workload = drawn.on_nodes_of(workload)
    return summarise(workload, simulate(workload, point.policy, setup.options, setup.slot))
