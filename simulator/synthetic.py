"""Make workloads up, with Poisson arrivals, and sizes and durations drawn from a stated law.

A `Synthetic` is small and picklable, and always gives the same jobs. Sizes, durations and arrivals
have a random stream each, so two loads with one seed differ in nothing but their pace.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cache
from math import isfinite, log

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from policies.core.amounts import MEMORY, PODS, SECOND, Amounts, most
from policies.core.errors import InputError
from simulator.workload import JobSpec, Workload
from snugfit_common.duration import MAX_SECONDS, parse_duration

# Where only shares matter, a node has this capacity, and sizes are whole steps of it.
WHOLE = 10**9
MAX_JOBS = 50_000_000
MAX_SIGMA = 5
SIZE_FORMS = "uniform:0.1,0.9 or discrete:0.2=2,0.5=1"
DURATION_FORMS = "fixed:100, exponential:100, geometric:100 or lognormal:100,1.5"

_DECIMAL = re.compile(r"\d{1,9}(\.\d{0,9})?|\.\d{1,9}", re.ASCII)


@dataclass(frozen=True)
class Uniform:
    """Sizes are shares of the largest node, the same share of each of its resources."""

    low: Fraction
    high: Fraction

    def draw(self, random: Generator, count: int) -> NDArray[np.int64]:
        low, high = int(self.low * WHOLE), int(self.high * WHOLE)
        return random.integers(max(low, 1), high, count, endpoint=True)


@dataclass(frozen=True)
class Discrete:
    shares: tuple[Fraction, ...]
    weights: tuple[Fraction, ...]

    def draw(self, random: Generator, count: int) -> NDArray[np.int64]:
        chances = [float(weight / sum(self.weights)) for weight in self.weights]
        return random.choice([int(share * WHOLE) for share in self.shares], count, p=chances)


@dataclass(frozen=True)
class Resampled:
    """Jobs are drawn one by one, with replacement, and so without their runs, groups or order.

    Their requests are in the order of the pool's. They keep their templates and namespaces, and
    their estimates and time limits as long as they keep their durations.
    """

    jobs: Sequence[JobSpec]


Sizes = Uniform | Discrete | Resampled


@dataclass(frozen=True)
class DurationLaw:
    # It is fixed, exponential, lognormal or geometric, which is in the paper's one-second slots.
    law: str
    mean: int
    sigma: float = 1.0  # This is the standard deviation of a lognormal duration's logarithm.

    def draw(self, random: Generator, count: int) -> list[int]:
        match self.law:
            case "fixed":
                return [self.mean] * count
            case "geometric":
                nanos = random.geometric(SECOND / self.mean, count) * float(SECOND)
            case "exponential":
                nanos = random.exponential(self.mean, count)
            case _:
                nanos = random.lognormal(log(self.mean) - self.sigma**2 / 2, self.sigma, count)
        return list(map(int, np.clip(nanos, 1, MAX_SECONDS * SECOND).tolist()))


@dataclass(frozen=True)
class Synthetic:
    sizes: Sizes
    # With None, resampled jobs keep their own, and others take 100 s on average.
    durations: DurationLaw | None = None
    count: int = 10_000
    load: float = 0.9  # The jobs offer this share of the pool's busiest resource.
    rate: float | None = None  # So many jobs arrive a second. It overrides `load`.
    seed: int = 0

    def __post_init__(self) -> None:
        if not 1 <= self.count <= MAX_JOBS:
            raise InputError(f"the number of jobs is from 1 to {MAX_JOBS:,}, not {self.count}")
        for name, pace in (("load", self.load), ("rate", self.rate)):
            if pace is not None and not (isfinite(pace) and pace > 0):
                raise InputError(f"the {name} is a number above zero, such as 0.9, not {pace}")
        if self.seed < 0:
            raise InputError(f"a seed is zero or more, not {self.seed}")

    def generate(self, resources: tuple[str, ...], nodes: Mapping[str, Amounts]) -> Workload:
        sizes, durations, arrivals = np.random.default_rng(self.seed).spawn(3)
        jobs = self._draw(sizes, resources, most(*nodes.values()))
        law = self.durations
        if law is None and not isinstance(self.sizes, Resampled):
            law = DurationLaw("geometric", 100 * SECOND)
        lengths = law.draw(durations, self.count) if law else [job.duration for job in jobs]
        rate = self.rate or self.load / _pool_seconds_per_job(jobs, lengths, resources, nodes)
        times = np.cumsum(arrivals.exponential(1 / rate, self.count))
        if times[-1] > MAX_SECONDS:
            raise InputError("these jobs would take over a century to arrive; raise the load")
        rows = zip(jobs, (times * SECOND).astype(np.int64).tolist(), lengths, strict=True)
        specs = [
            JobSpec(
                f"job-{at}",
                arrival,
                length,
                job.request,
                job.priority,
                job.allowed_nodes,
                template=job.template,
                namespace=job.namespace,
                estimate=None if law else job.estimate,
                time_limit=None if law else job.time_limit,
            )
            for at, (job, arrival, length) in enumerate(rows)
        ]
        return Workload(resources, nodes, specs)

    def on_nodes_of(self, workload: Workload) -> Workload:
        made = self.generate(workload.resources, workload.nodes)
        return replace(made, idle_devices=workload.idle_devices, autoscale=workload.autoscale)

    def on_equal_nodes(self, count: int) -> Workload:
        """Make the jobs for the paper's setting: one resource, and nodes of one size."""
        width = len(str(count))
        return self.generate((MEMORY,), {f"node-{n:0{width}}": (WHOLE,) for n in range(count)})

    def _draw(self, random: Generator, resources: Sequence[str], node: Amounts) -> list[JobSpec]:
        if isinstance(self.sizes, Resampled):
            jobs = self.sizes.jobs
            return [jobs[at] for at in random.integers(len(jobs), size=self.count).tolist()]

        @cache
        def job_of(size: int) -> JobSpec:
            # Amounts are rounded down, so that shares which add up to one fit any capacity.
            amounts = zip(resources, node, strict=True)
            return JobSpec(
                "", 0, 0, tuple(1 if r == PODS else c * size // WHOLE for r, c in amounts)
            )

        return list(map(job_of, self.sizes.draw(random, self.count).tolist()))


def _pool_seconds_per_job(
    jobs: list[JobSpec], lengths: list[int], resources: Sequence[str], nodes: Mapping[str, Amounts]
) -> float:
    """Return how long the average job would keep all of the pool's busiest resource in use."""
    work = np.array(lengths, dtype=float) @ np.array([job.request for job in jobs], dtype=float)
    pool = np.array(list(nodes.values()), dtype=float).sum(axis=0)
    busiest = float(np.max(work[pool > 0] / pool[pool > 0], initial=0))
    if not busiest:
        raise InputError(f"these jobs use no {' or '.join(resources)}, so they make no load")
    return busiest / SECOND / len(jobs)


def parse_sizes(text: str) -> Uniform | Discrete:
    """Parse `uniform:LOW,HIGH` or `discrete:SIZE[=WEIGHT],...`, in shares of a node."""
    law, arguments = _split(text)
    if law == "uniform" and len(arguments) == 2:
        low, high = map(_decimal, arguments)
        if not (low <= high <= 1 and high):
            raise InputError(f"{text!r} is not a range of shares; write LOW,HIGH within 0 to 1")
        return Uniform(low, high)
    if law == "discrete" and arguments:
        pairs = [argument.partition("=") for argument in arguments]
        shares = tuple(_decimal(share) for share, _, _ in pairs)
        weights = tuple(_decimal(weight if given else "1") for _, given, weight in pairs)
        if not all(0 < share <= 1 for share in shares) or not all(weights):
            raise InputError(f"in {text!r}, write sizes above 0 and up to 1, and weights above 0")
        return Discrete(shares, weights)
    raise InputError(f"{text[:40]!r} is not a law of sizes; write {SIZE_FORMS}")


def parse_durations(text: str) -> DurationLaw:
    """Parse `LAW:MEAN`, or `lognormal:MEAN[,SIGMA]`."""
    law, arguments = _split(text)
    most_arguments = {"fixed": 1, "exponential": 1, "geometric": 1, "lognormal": 2}.get(law, 0)
    if not 1 <= len(arguments) <= most_arguments:
        raise InputError(f"{text[:40]!r} is not a law of durations; write {DURATION_FORMS}")
    durations = DurationLaw(
        law, parse_duration(arguments[0]), *map(float, map(_decimal, arguments[1:]))
    )
    if not durations.mean:
        raise InputError(f"{text!r} has a mean of zero; give jobs some time, as in {law}:100")
    if law == "geometric" and durations.mean < SECOND:
        raise InputError("geometric durations are whole seconds; below 1s, use exponential")
    if durations.sigma > MAX_SIGMA:
        raise InputError(f"the sigma in {text!r} is beyond {MAX_SIGMA}; 1 to 2 is a heavy tail")
    return durations


def _split(text: str) -> tuple[str, list[str]]:
    law, _, arguments = text.partition(":")
    return law.strip().lower(), [part.strip() for part in arguments.split(",") if arguments]


def _decimal(text: str) -> Fraction:
    if not _DECIMAL.fullmatch(text.strip()):
        raise InputError(f"{text[:40]!r} is not a decimal of up to nine places, such as 0.25")
    return Fraction(text.strip())
