"""Real job logs keep their own order and pace. benchmarks/README.md has their sources."""

import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from random import Random

from policies.core.amounts import SECOND
from simulator.files.load import load_workload
from simulator.workload import JobSpec, Workload

# Each log has a kind of node, and the fewest of them at which most-allocated's mean wait is under
# 1, 1/2 and 1/4 of the mean duration.
POOLS: dict[str, tuple[str, tuple[int, ...]]] = {
    "alibaba-2023": ("memory=384Gi,cpu=96,nvidia.com/gpu=8", (4, 5)),
    "kth": ("cpu=16", (4, 5)),
    "nextflow": ("memory=128Gi,cpu=32", (26, 32, 36)),
    "philly": ("nvidia.com/gpu=8", (66, 74)),
    "vllm-ci": ("amd.com/gpu=8", (11, 18, 24)),
    "wagap": ("memory=517018Mi,cpu=80", (20, 21, 23)),
    "bitcoin-ci": ("cpu=16", (5, 6)),
    "google": ("memory=5000Mi,cpu=5", (58, 69, 77)),
}
LEFT_OUT = "bitcoin-ci", "google"  # These were left out of the tuning. Keep it so.
AS_LOGGED, RIGHT_ESTIMATES = "as logged", "right estimates"

Jobs = Sequence[JobSpec]


def folder() -> Path | None:
    name = os.environ.get("SNUGFIT_LOGS")
    return Path(name) if name else None


def log(name: str, nodes: int, clues: str = AS_LOGGED, jobs: int | None = None) -> Workload:
    """Return a log's first jobs, or all. As logged, they state no estimate and no time limit."""
    workload = _read(name, nodes)
    logged = [job._replace(estimate=None, time_limit=None) for job in workload.jobs[:jobs]]
    return replace(workload, jobs=CLUES[clues](logged))


@lru_cache(maxsize=1)
def _read(name: str, nodes: int) -> Workload:
    path = Path(os.environ["SNUGFIT_LOGS"], f"{name}.csv.gz")
    return load_workload(path, str(nodes), POOLS[name][0])


def _right_estimates(jobs: Jobs) -> Jobs:
    return [job._replace(estimate=job.duration or None) for job in jobs]


def _shuffled_estimates(jobs: Jobs) -> Jobs:
    return [job._replace(estimate=other.duration or None) for job, other in _with_another(jobs)]


def _some_claim_a_second(jobs: Jobs) -> Jobs:
    liars = set(Random(0).sample(range(len(jobs)), len(jobs) // 10))
    return [job._replace(estimate=SECOND) if at in liars else job for at, job in enumerate(jobs)]


def _shuffled_templates(jobs: Jobs) -> Jobs:
    return [job._replace(template=other.template) for job, other in _with_another(jobs)]


def _no_templates(jobs: Jobs) -> Jobs:
    return [job._replace(template="") for job in jobs]


def _with_another(jobs: Jobs) -> list[tuple[JobSpec, JobSpec]]:
    return list(zip(jobs, Random(0).sample(jobs, len(jobs)), strict=True))


CLUES: dict[str, Callable[[Jobs], Jobs]] = {
    AS_LOGGED: list,
    RIGHT_ESTIMATES: _right_estimates,
    "shuffled estimates": _shuffled_estimates,
    "a tenth claim 1 s": _some_claim_a_second,
    "shuffled templates": _shuffled_templates,
    "no templates": _no_templates,
}
