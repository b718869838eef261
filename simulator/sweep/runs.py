"""One run of a sweep. This is all that a Dask worker executes."""

from dataclasses import dataclass
from hashlib import sha256
from pathlib import Path
from statistics import fmean

import policies
import simulator
from policies.core.amounts import SECOND
from policies.core.options import Options
from simulator.engine import simulate
from simulator.statistics import Summary, summarise
from simulator.sweep.pool import resized
from simulator.synthetic import Resampled, Synthetic
from simulator.workload import Workload

_DECIDING = ("engine.py", "statistics.py", "synthetic.py", "sweep/pool.py", "sweep/runs.py")


@dataclass(frozen=True)
class Setup:
    """What all the runs of a sweep share."""

    workload: Workload
    options: Options
    slot: int = 0


@dataclass(frozen=True)
class Draw:
    """Jobs drawn from the workload at random, with Poisson arrivals."""

    offered: float  # The paper's rho.
    count: int
    seed: int


@dataclass(frozen=True)
class Point:
    policy: str
    nodes: int
    draw: Draw | None  # None replays the jobs as they are.


def run_point(setup: Setup, point: Point) -> Summary:
    workload = resized(setup.workload, point.nodes)
    if draw := point.draw:
        rate = draw.offered * SECOND / fmean(job.duration for job in workload.jobs)
        drawn = Synthetic(Resampled(workload.jobs), count=draw.count, rate=rate, seed=draw.seed)
        workload = drawn.generate(workload.resources, workload.nodes)
    return summarise(workload, simulate(workload, point.policy, setup.options, setup.slot))


def code_digest() -> str:
    """Names the code that decides a result. A version number would miss an edited policy."""
    sources = sorted(Path(policies.__path__[0]).rglob("*.py"))
    sources += [Path(simulator.__path__[0], name) for name in _DECIDING]
    return sha256("".join(path.read_text("utf-8") for path in sources).encode()).hexdigest()
