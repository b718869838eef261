"""One run of a sweep. This is all that a Dask worker executes."""

import sys
from collections.abc import Sequence
from dataclasses import dataclass
from hashlib import sha256
from pathlib import Path
from statistics import fmean

import simulator
from policies.core.amounts import SECOND
from policies.core.options import Options
from policies.core.policy import Policy
from simulator.engine import simulate
from simulator.figures import Summary
from simulator.statistics import summarise
from simulator.sweep.pool import resized
from simulator.synthetic import Resampled, Synthetic
from simulator.workload import Workload
from snugfit_common.registry import policy_named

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


def code_digest(policy: str) -> str:
    """Names the code that decides a policy's results. A version number would miss an edit."""
    classes = [base for base in policy_named(policy).mro() if issubclass(base, Policy)]
    packages = {each.__module__.partition(".")[0] for each in classes}
    sources = [path for package in sorted(packages) for path in _sources_of(package)]
    sources += [Path(simulator.__path__[0], name) for name in _DECIDING]
    # A checkout on Windows has other line endings.
    return sha256(b"".join(p.read_bytes().replace(b"\r\n", b"\n") for p in sources)).hexdigest()


def code_digests(policies: Sequence[str]) -> list[str]:
    return [code_digest(policy) for policy in policies]


def _sources_of(package: str) -> list[Path]:
    module = sys.modules[package]
    if folders := getattr(module, "__path__", None):
        return [path for folder in folders for path in sorted(Path(folder).rglob("*.py"))]
    return [Path(module.__file__)] if module.__file__ else []
