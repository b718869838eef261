"""Waits are compared on these workloads. Reports use seeds from 0, so tune on others."""

import os
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

from benchmarks.waits.bench import Recipe
from policies.core.amounts import CPU, MEMORY, SECOND, Amounts, fits
from simulator.bound.limit import enclose
from simulator.files.load import load_workload
from simulator.reproduce.experiments import synthetic_experiments
from simulator.synthetic import DurationLaw, Resampled, Synthetic
from simulator.workload import JobSpec, Workload
from snugfit_common.units import HOUR, MINUTE

MEAN_DURATION = 10 * MINUTE
GPU_NODE = "memory=384Gi,cpu=96,nvidia.com/gpu=8"

# Each mix has a node's capacity, and says how often each size is drawn.
SIZES = {
    "small": (100, dict.fromkeys(range(1, 20), 1)),
    "wide": (100, dict.fromkeys(range(10, 91), 1)),
    "wide-distinct": (100_000, dict.fromkeys(range(10_000, 90_001), 1)),
    "mice": (62, {2: 35, 4: 30, 8: 20, 16: 10, 48: 3, 60: 2}),
    "ci": (60, {3: 2, 6: 2, 12: 2, 20: 2, 36: 1, 44: 1}),
}
FROM_ALIBABA = ("gpu", "gpu-memory")
SUITE = {  # Each row has a mix and a number of nodes.
    "small": ("small", 5),
    "wide-5": ("wide", 5),
    "wide-50": ("wide", 50),
    "mice": ("mice", 20),
    "ci": ("ci", 20),
    "gpu": ("gpu", 20),
    "gpu-memory": ("gpu-memory", 10),
}
LOADS = 0.90, 0.95


def traces() -> Path | None:
    folder = os.environ.get("SNUGFIT_TRACES")
    return Path(folder) if folder else None


def suite_mixes() -> dict[str, tuple[str, int]]:
    return {name: row for name, row in SUITE.items() if traces() or name not in FROM_ALIBABA}


def rows_at(loads: Sequence[float], jobs: int, seeds: int) -> dict[str, list[Recipe]]:
    return {
        f"{name}, {load:.2f}": [(steady, mix, nodes, load, jobs, seed) for seed in range(seeds)]
        for name, (mix, nodes) in suite_mixes().items()
        for load in loads
    }


def steady(mix: str, nodes: int, load: float, jobs: int, seed: int) -> Workload:
    """Draw Poisson arrivals that ask for a share of the busiest resource."""
    if mix in FROM_ALIBABA:
        trace = _alibaba()
        kept = 1 if mix == "gpu-memory" else len(trace.resources)
        [capacity] = trace.nodes.values()
        pods = [
            JobSpec(
                pod.name,
                0,
                _clipped(pod.duration),
                pod.request[:kept],
                pod.priority,
                pod.allowed_nodes,
            )
            for pod in trace.jobs
        ]
        drawn = Synthetic(Resampled(pods), None, jobs, load, seed=seed)
        return drawn.generate(trace.resources[:kept], _equal(nodes, capacity[:kept]))
    whole, weights = SIZES[mix]
    sizes = _sizes([(size,) for size in Counter(weights).elements()])
    drawn = Synthetic(sizes, DurationLaw("exponential", MEAN_DURATION), jobs, load, seed=seed)
    return drawn.generate((MEMORY,), _equal(nodes, (whole,)))


def unequal(mix: str, load: float, jobs: int, seed: int) -> Workload:
    """Spread the room of 20 nodes over nodes of a half, one and two times their size."""
    whole, _ = SIZES[mix]
    sizes = [whole // 2, whole // 2, whole, 2 * whole] * 5
    nodes: dict[str, Amounts] = {f"node-{at:03}": (size,) for at, size in enumerate(sizes)}
    return replace(steady(mix, 20, load, jobs, seed), nodes=nodes)


def with_services(mix: str, placed: bool, jobs: int, seed: int) -> Workload:
    """Fill a third of 20 nodes with services, and draw jobs that ask for 0.9 of the rest.

    Placed services take from none to two thirds of a node. Others arrive among the first jobs.
    """
    workload = steady(mix, 20, 0.9 * 2 / 3, jobs, seed)
    specs, (whole, _) = workload.jobs, SIZES[mix]
    homes = [name for at, name in enumerate(workload.nodes) for _ in range(at % 5)]
    services = [
        JobSpec(
            f"service-{at}",
            0,
            2 * specs[-1].arrival,
            (whole // 6,),
            allowed_nodes=frozenset([home]),
        )
        for at, home in enumerate(homes)
    ]
    if not placed:
        services = [
            service._replace(arrival=job.arrival, allowed_nodes=None)
            for service, job in zip(services, specs[::10], strict=False)
        ]
    return replace(workload, jobs=sorted([*services, *specs], key=lambda job: job.arrival))


def burst(mix: str, nodes: int, jobs: int, seed: int) -> Workload:
    """Draw jobs that all arrive at one instant."""
    workload = steady(mix, nodes, 1, jobs, seed)
    return replace(workload, jobs=[job._replace(arrival=0) for job in workload.jobs])


def random_mix(jobs: int, seed: int) -> Workload:
    """Draw a mix whose nodes, resources, sizes and law of durations the seed picks.

    The load is 0.90 to 0.97 of the most that any scheduler could carry, so that a queue forms.
    """
    random = np.random.default_rng([seed, 1])
    nodes = round(200 ** random.random())
    resources = (MEMORY, CPU, "ephemeral-storage")[: random.integers(1, 4)]
    largest, kinds = random.uniform(30, 95), random.choice([2, 3, 5, 8, 13, 40])
    sizes = random.uniform(3, largest, (kinds, 1)) * random.uniform(0.4, 1, (kinds, len(resources)))
    requests = [tuple(row) for row in np.ceil(sizes).astype(int).tolist()]
    mix = [request for request in requests for _ in range(random.integers(1, 10))]
    pool = _equal(nodes, (100,) * len(resources))
    running = enclose(Counter(mix), list(pool.values())).lower * random.uniform(0.90, 0.97)
    durations = DurationLaw(("exponential", "fixed", "lognormal")[seed % 3], MEAN_DURATION)
    rate = running * SECOND / MEAN_DURATION
    return Synthetic(_sizes(mix), durations, jobs, rate=rate, seed=seed).generate(resources, pool)


def instability_example(number: int, jobs: int, seed: int) -> Workload:
    """Return one of the paper's two examples, at its own length."""
    experiment = synthetic_experiments(quick=False)[number]
    workload = experiment.workload(experiment.settings[0], seed)
    return replace(workload, jobs=workload.jobs[:jobs])


@cache
def _alibaba() -> Workload:
    """Return the pods that ran and that fit our node."""
    pods = Path(os.environ["SNUGFIT_TRACES"], "alibaba-2023", "openb_pod_list_default.csv")
    trace = load_workload(pods, "1", GPU_NODE)
    [capacity] = trace.nodes.values()
    return replace(trace, jobs=[pod for pod in trace.jobs if fits(pod.request, capacity)])


def _clipped(duration: int) -> int:
    return min(max(duration, SECOND), 4 * HOUR)


def _sizes(requests: Sequence[Amounts]) -> Resampled:
    return Resampled([JobSpec("", 0, 0, request) for request in requests])


def _equal(count: int, capacity: Amounts) -> dict[str, Amounts]:
    return {f"node-{number:03}": capacity for number in range(count)}
