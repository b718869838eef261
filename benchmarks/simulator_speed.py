"""This measures the simulator's cost beside a bare heap loop, and its growth with the cluster."""

import time
import timeit
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from heapq import heappop, heappush
from multiprocessing import get_context

import numpy as np

from benchmarks.memory import peak_megabytes
from benchmarks.rows import Row
from policies.core.amounts import SECOND
from policies.core.options import Options
from simulator.engine import simulate
from simulator.workload import JobSpec, Workload
from snugfit_common.registry import policy_named

RESOURCES = "memory", "cpu", "example.com/disk"
WHOLE = 1000
ROUNDS = 3


def made_up(jobs: int, nodes: int, resources: int, load: float, backlog: int = 0) -> Workload:
    """Draw jobs of up to half a node in each resource. The backlog arrives at once."""
    random = np.random.default_rng(0)
    requests = random.integers(10, WHOLE // 2, (jobs, resources))
    gaps = random.exponential(requests.mean() / WHOLE / nodes / load * 100 * SECOND, jobs)
    gaps[:backlog] = 1
    durations = random.exponential(100 * SECOND, jobs)
    columns = (
        np.cumsum(gaps).astype(int).tolist(),
        durations.astype(int).tolist(),
        requests.tolist(),
    )
    specs = [
        JobSpec(str(at), a, d, tuple(r)) for at, (a, d, r) in enumerate(zip(*columns, strict=True))
    ]
    pool = {f"node-{number:05}": (WHOLE,) * resources for number in range(nodes)}
    return Workload(RESOURCES[:resources], pool, specs)


def bare_heap_loop(workload: Workload) -> None:
    """Pass each arrival and departure through one heap. Jobs start at once, and take no room."""
    jobs = workload.jobs
    events = [(jobs[0].arrival, True, 0)]
    while events:
        now, arrives, at = heappop(events)
        if arrives:
            heappush(events, (now + jobs[at].duration, False, at))
            if at + 1 < len(jobs):
                heappush(events, (jobs[at + 1].arrival, True, at + 1))


def _simulate_once(policy: str, jobs: int) -> tuple[float, float, float]:
    workload = made_up(jobs, 1000, 1, 0.9)
    bare = min(timeit.repeat(lambda: bare_heap_loop(workload), "", time.process_time, 3, 1))
    return bare, cpu_seconds(workload, policy), peak_megabytes()


def million_jobs(policy: str, scale: float) -> Iterator[Row]:
    jobs = int(1_000_000 * scale)
    with ProcessPoolExecutor(1, get_context("spawn")) as fresh:  # It has a peak of its own.
        bare, ours, peak = fresh.submit(_simulate_once, policy, jobs).result()
    what = f"simulator, {jobs:,} jobs on 1,000 nodes"
    at_most = 45 if policy_named(policy).uses_durations else 15
    yield Row(what, policy, ours, "s", bare, at_most=at_most)
    yield Row(f"{what}: memory", policy, peak, "MB", at_most=1000)


def growth(policy: str, scale: float) -> Iterator[Row]:
    """Compare two sizes of pool at full load. Each starts full, with two waiting jobs a node."""
    small = max(10, int(500 * scale))
    for resources, target in ((1, 1.5), (3, 3)):
        few, many = (made_up(20 * n, n, resources, 1.0, backlog=6 * n) for n in (small, 10 * small))
        # They take turns, since a machine's speed drifts.
        turns = [(_cost(few, policy, 3), _cost(many, policy, 1)) for _ in range(ROUNDS)]
        baselines, costs = zip(*turns, strict=True)
        what = f"cost per job, {10 * small:,} nodes against {small:,}, resources: {resources}"
        yield replace(Row.of_rounds(what, policy, costs, "µs", baselines), at_most=target)


def _cost(workload: Workload, policy: str, repeats: int) -> float:
    """Return the microseconds of CPU for each job."""
    seconds = sum(cpu_seconds(workload, policy) for _ in range(repeats))
    return seconds / repeats / len(workload.jobs) * 1e6


def cpu_seconds(workload: Workload, policy: str, options: Options | None = None) -> float:
    began = time.process_time()
    simulate(workload, policy, options)
    return time.process_time() - began
