"""What a job costs the simulator when the input is ten times as large."""

import random
from collections.abc import Callable, Iterator, Sequence
from statistics import fmean
from typing import NamedTuple

from benchmarks.rows import Row
from benchmarks.simulator_speed import RESOURCES, cpu_seconds
from policies.core.model import AllowedNodes
from policies.core.options import Options
from simulator.synthetic import WHOLE, Synthetic, parse_sizes
from simulator.workload import Workload
from snugfit_common.flags import LIVE_MAX_HOLD, parse_max_hold
from snugfit_common.registry import policy_names

TARGET = 1.5
SIZES = parse_sizes("uniform:0.1,0.9")

Draw = Callable[[random.Random, list[str], int], Sequence[AllowedNodes]]  # For so many jobs.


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
    jobs: int = 2000  # Of the smaller input, as are the nodes.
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
        pool = dict.fromkeys(names, (WHOLE,) * self.resources)
        return Workload(RESOURCES[: self.resources], pool, specs)

    def row(self, policies: Sequence[str], scale: float) -> Row:
        """Each policy runs the small input before and after the large, since speed drifts."""
        options = Options(max_hold=parse_max_hold(LIVE_MAX_HOLD) if self.has_max_hold else None)

        def cost(policy: str, times: int) -> float:
            workload = self.workload(scale, times)  # Afresh, or the large would burden the small.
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
        )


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
    """All the policies together, as `snugfit simulate` runs them."""
    return (case.row(policy_names(), scale) for case in COMPARISONS)


def tenfold_cluster(policy: str, scale: float) -> Iterator[Row]:
    yield Case(1.02, nodes_grow=True, jobs=50_000, nodes=100).row([policy], scale)
