"""Make the workloads of the paper's five experiments. One synthetic time slot is one second."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial
from itertools import islice

import numpy as np

from policies.core.amounts import SECOND
from simulator.synthetic import DurationLaw, Synthetic, Uniform, parse_sizes
from simulator.workload import Workload

POLICIES = ("fifo-ff", "bf-js", "vqs", "vqs-bf")
SERVICE = 100  # This is the paper's 1/mu, in slots.
UNIFORM_SERVERS = 5
TRACE_SLOT = SECOND // 10
QUICK_THINNING = 10


@dataclass(frozen=True)
class Experiment:
    name: str
    title: str
    varies: str  # This names the setting. With only one, the figure shows the queue over time.
    settings: tuple[float, ...]
    workload: Callable[[float, int], Workload]  # It takes a setting and a seed.
    slot: int = SECOND


def synthetic_experiments(quick: bool) -> list[Experiment]:
    alphas = (0.85, 0.97) if quick else (0.85, 0.90, 0.95, 0.97, 0.99)
    return [
        Experiment(
            "vqs-unstable",
            "Sizes 0.4 and 0.6, one server",
            "jobs per slot",
            (0.014,),
            partial(_example, "discrete:0.4,0.6", "geometric", 20_000 if quick else 28_000),
        ),
        Experiment(
            "bf-unstable",
            "Sizes 2 and 5, one server of 10",
            "jobs per slot",
            (0.0306,),
            partial(_example, "discrete:0.2=2,0.5=1", "fixed", 40_000 if quick else 61_200),
        ),
        *(
            Experiment(
                f"uniform-{name}",
                f"Sizes uniform on [{low}, {high}], {UNIFORM_SERVERS} servers",
                "alpha",
                alphas,
                partial(_uniform, Fraction(low), Fraction(high), 5000 if quick else 40_000),
            )
            for name, low, high in (("small", "0.01", "0.19"), ("large", "0.1", "0.9"))
        ),
    ]


def trace_experiment(trace: Workload, quick: bool) -> Experiment:
    if quick:
        servers = islice(trace.nodes.items(), 0, None, QUICK_THINNING)
        trace = replace(trace, nodes=dict(servers), jobs=trace.jobs[::QUICK_THINNING])
    return Experiment(
        "google",
        f"Google 2011, {len(trace.jobs):,} tasks, {len(trace.nodes):,} servers",
        "traffic scaling",
        (1.0, 1.6) if quick else (1.0, 1.2, 1.4, 1.6),
        partial(_scaled, trace),
        TRACE_SLOT,
    )


def _example(sizes: str, law: str, count: int, rate: float, seed: int) -> Workload:
    jobs = Synthetic(parse_sizes(sizes), DurationLaw(law, SERVICE * SECOND), count, rate=rate)
    return replace(jobs, seed=seed).on_equal_nodes(1)


def _uniform(low: Fraction, high: Fraction, count: int, alpha: float, seed: int) -> Workload:
    # The paper's formula for the rate leaves alpha out, though its rho has it.
    rate = alpha * UNIFORM_SERVERS / SERVICE / float((low + high) / 2)
    durations = DurationLaw("geometric", SERVICE * SECOND)
    jobs = Synthetic(Uniform(low, high), durations, count, rate=rate, seed=seed)
    return jobs.on_equal_nodes(UNIFORM_SERVERS)


def _scaled(trace: Workload, scaling: float, seed: int) -> Workload:
    """Speed a trace up. A seed only moves it against the slots, to show what is mere luck."""
    shift = int(np.random.default_rng(seed).integers(TRACE_SLOT))
    jobs = [job._replace(arrival=round(job.arrival / scaling) + shift) for job in trace.jobs]
    return replace(trace, jobs=jobs)
