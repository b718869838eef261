"""These rows say what a job costs the simulator when the input grows, mostly tenfold."""

import random
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from statistics import fmean
from typing import NamedTuple

from benchmarks.rows import Row
from benchmarks.simulator_speed import RESOURCES, cpu_seconds
from policies.core.amounts import SECOND
from policies.core.model import AllowedNodes
from policies.core.options import Options
from simulator.synthetic import WHOLE, Synthetic, parse_sizes
from simulator.workload import JobSpec, Workload
from snugfit_common.flags import LIVE_MAX_HOLD, parse_max_hold
from snugfit_common.registry import policy_names

TARGET = 1.5
SIZES = parse_sizes("uniform:0.1,0.9")

Draw = Callable[[random.Random, list[str], int], Sequence[AllowedNodes]]  # The int counts jobs.


def any_node(rng: random.Random, names: list[str], jobs: int) -> Sequence[AllowedNodes]:
    return [None] * jobs


def shared_sets(rng: random.Random, names: list[str], jobs: int) -> Sequence[AllowedNodes]:
    """A tenth of the nodes are tainted, and there are three zones."""
    tainted = len(names) // 10
    sets = [names[tainted:], names[:tainted], *(names[zone::3] for zone in range(3))]
    return rng.choices([None, *map(frozenset, sets)], weights=[2, 10, 1, 2, 2, 2], k=jobs)


def pinned(rng: random.Random, names: list[str], jobs: int) -> Sequence[AllowedNodes]:
    return rng.choices([frozenset([name]) for name in names], k=jobs)


def random_halves(rng: random.Random, names: list[str], jobs: int) -> Sequence[AllowedNodes]:
    return [frozenset(rng.sample(names, len(names) // 2)) for _ in range(jobs)]


class Case(NamedTuple):
    load: float
    resources: int = 1
    allowed_nodes: Draw = any_node
    nodes_grow: bool = False
    has_max_hold: bool = False
    in_whole_seconds: bool = False  # Then many arrivals and ends share an instant.
    jobs: int = 2000  # The smaller input has so many jobs and nodes.
    nodes: int = 20

    def workload(self, scale: float, times: int) -> Workload:
        jobs, nodes = int(self.jobs * scale) * times, self.nodes * (times if self.nodes_grow else 1)
        draws = [
            Synthetic(SIZES, count=jobs, load=self.load, seed=seed).on_equal_nodes(nodes)
            for seed in range(self.resources)
        ]
        names = list(draws[0].nodes)
        sets = self.allowed_nodes(random.Random(0), names, jobs)
        specs = [
            alike[0]._replace(request=tuple(job.request[0] for job in alike), allowed_nodes=allowed)
            for allowed, *alike in zip(sets, *(draw.jobs for draw in draws), strict=True)
        ]
        if self.in_whole_seconds:
            specs = list(map(_in_whole_seconds, specs))
        pool = dict.fromkeys(names, (WHOLE,) * self.resources)
        return Workload(RESOURCES[: self.resources], pool, specs)

    def row(self, policies: Sequence[str], scale: float) -> Row:
        """Each policy runs the small input before and after the large, since speed drifts."""
        options = Options(max_hold=parse_max_hold(LIVE_MAX_HOLD) if self.has_max_hold else None)

        def cost(policy: str, times: int) -> float:
            # It is made afresh, or the large input would burden the small.
            workload = self.workload(scale, times)
            return cpu_seconds(workload, policy, options) / len(workload.jobs) * 1e6

        small = large = 0.0
        for policy in policies:
            turns = [cost(policy, times) for times in (1, 1, 10, 1, 1)]
            large += turns.pop(2)
            small += fmean(turns)
        policy = policies[0] if len(policies) == 1 else "all"
        return Row(self._title(scale), policy, large, "µs", small, at_most=TARGET)

    def _title(self, scale: float) -> str:
        jobs = int(self.jobs * scale)
        nodes = f"{10 * self.nodes:,} nodes against " if self.nodes_grow else "nodes: "
        return (
            f"cost per job, {10 * jobs:,} jobs against {jobs:,}, {nodes}{self.nodes}, "
            f"{self.allowed_nodes.__name__.replace('_', ' ')}, load {self.load}, "
            f"resources: {self.resources}{', --max-hold' * self.has_max_hold}"
            f"{', in whole seconds' * self.in_whole_seconds}"
        )


def _in_whole_seconds(job: JobSpec) -> JobSpec:
    duration = max(1, round(job.duration / SECOND)) * SECOND
    return job._replace(arrival=job.arrival // SECOND * SECOND, duration=duration)


COMPARISONS = (
    Case(1.05, has_max_hold=True),
    Case(2, resources=2),
    Case(0.7, 2, shared_sets, nodes_grow=True, has_max_hold=True),
    Case(1.2, 1, shared_sets, has_max_hold=True),
    Case(0.5, 2, pinned, nodes_grow=True),
    Case(0.9, 1, pinned),
    Case(0.7, 1, random_halves, nodes_grow=True),
    Case(1.2, 2, random_halves),
)


def tenfold_comparison(scale: float) -> Iterator[Row]:
    """Measure all the policies together, as `snugfit simulate` runs them."""
    return (case.row(policy_names(), scale) for case in COMPARISONS)


def tenfold_cluster(policy: str, scale: float) -> Iterator[Row]:
    yield Case(1.02, nodes_grow=True, jobs=50_000, nodes=100).row([policy], scale)


def shared_instants(policy: str, scale: float) -> Iterator[Row]:
    """Measure a pool that grows until some twenty jobs arrive in each instant."""
    case = Case(1.02, nodes_grow=True, in_whole_seconds=True, jobs=50_000, nodes=100)
    yield case.row([policy], scale)


def many_priorities(policy: str, scale: float) -> Iterator[Row]:
    """Measure jobs that each have their own priority, against the same jobs with one priority."""
    alike = Case(1.05).workload(scale, 1)
    jobs = len(alike.jobs)
    ranked = zip(alike.jobs, random.Random(0).sample(range(jobs), jobs), strict=True)
    distinct = replace(alike, jobs=[job._replace(priority=rank) for job, rank in ranked])
    before, cost, after = (cpu_seconds(w, policy) / jobs * 1e6 for w in (alike, distinct, alike))
    what = f"cost per job, {jobs:,} jobs with distinct priorities against one priority"
    yield Row(what, policy, cost, "µs", fmean([before, after]), at_most=TARGET)
