"""How many nodes the same jobs need, found by running them on other pools."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from math import ceil
from typing import NamedTuple

from policies.core.amounts import SECOND, Amounts, fits
from policies.core.model import AllowedNodes
from simulator.bound.capacity import Pace
from simulator.compare import Comparison, progress_bar
from simulator.engine import Schedule, simulate
from simulator.figures import Summary
from simulator.files.listing import MAX_NODES
from simulator.resize import resized
from simulator.statistics import summarise
from simulator.table import STOCK
from simulator.verdict.choice import DECIDING, Yardstick, rank
from simulator.workload import Workload

PRECISION = 100  # A search ends within one node in so many.
FIRST_STEP = 16  # It looks upwards by one node in so many, and then by twice that.
SHAPES_HEEDED = 200  # Those that waited longest in all.

Test = Callable[[Summary], bool]


class SimulatedPool(NamedTuple):
    nodes: int
    summary: Summary
    like: Sequence[str] = ()  # If only these of today's nodes were multiplied.


@dataclass(frozen=True)
class _Pools:
    """Today's pool at other sizes: in its present mix, or with more or fewer nodes of one kind."""

    comparison: Comparison
    like: Sequence[str] = ()

    def too_few_for(self, pace: Pace) -> int:
        """A short run may get by on fewer nodes than its pace needs in the long run."""
        nodes = len(self.comparison.workload.nodes)
        varied = len(self.like) or nodes
        return nodes - varied + ceil(varied * pace.fewest_nodes / nodes) - 1

    def run(self, name: str, nodes: int) -> SimulatedPool:
        comparison = self.comparison
        policy = comparison.policies[list(comparison.schedules).index(name)]
        workload = resized(comparison.workload, nodes, self.like)
        with progress_bar(len(workload.jobs), f"{name} on {nodes:,} nodes") as bar:
            run = simulate(workload, policy, comparison.options, comparison.slot, bar.update)
        return SimulatedPool(nodes, summarise(workload, run), self.like)

    def grow(self, name: str, too_few: int, suffices: Test) -> SimulatedPool:
        step = max(1, too_few // FIRST_STEP)
        pool = self.run(name, min(too_few + step, MAX_NODES))
        while not suffices(pool.summary) and pool.nodes < MAX_NODES:
            too_few, step = pool.nodes, 2 * step
            pool = self.run(name, min(too_few + step, MAX_NODES))
        return self.narrow(too_few, pool, suffices)

    def narrow(self, too_few: int, enough: SimulatedPool, suffices: Test) -> SimulatedPool:
        while enough.nodes - too_few > max(1, enough.nodes // PRECISION):
            pool = self.run(enough.summary.policy, (too_few + enough.nodes) // 2)
            if suffices(pool.summary):
                enough = pool
            else:
                too_few = pool.nodes
        return enough


def enough_nodes(comparison: Comparison, yardstick: Yardstick, pace: Pace) -> SimulatedPool:
    """The fewest on which stock's mean wait halves and, unless in a burst, the queue settles."""
    stock = [name for name in STOCK if name in comparison.schedules]
    today = min((comparison.summaries[name] for name in stock), key=rank)
    goal = today.mean_wait / 2
    if pace.keeps_coming and (pace.is_beyond_any_scheduler or today.unstable):
        goal = min(goal, yardstick.mean_duration)  # Half of a wait that has no end is no goal.
    goal = max(goal, comparison.slot / SECOND)

    def suffices(new: Summary) -> bool:
        return new.mean_wait <= goal and not (pace.keeps_coming and new.unstable)

    def too_few(pools: _Pools) -> int:
        nodes = len(comparison.workload.nodes)
        return max(nodes, pools.too_few_for(pace)) if pace.keeps_coming else nodes

    # 1. More of all kinds, under the stock policy that packs.
    pools = _Pools(comparison)
    enough = pools.grow(stock[0], too_few(pools), suffices)
    # 2. As many or fewer of just the kind that jobs wait for.
    if scarce := _scarce_nodes(comparison.workload, comparison.schedules[stock[0]]):
        alike = replace(pools, like=scarce)
        if suffices((pool := alike.run(stock[0], enough.nodes)).summary):
            pools, enough = alike, alike.narrow(too_few(alike), pool, suffices)
    # 3. Under kube-scheduler's default, if that will do.
    for default in stock[1:]:
        if suffices((pool := pools.run(default, enough.nodes)).summary):
            enough = pool
    return enough


def fewest_nodes(
    comparison: Comparison, run: Summary, to_match: SimulatedPool, pace: Pace
) -> SimulatedPool | None:
    """The fewest on which this run's policy waits no longer. None: not even as many will do."""

    def suffices(new: Summary) -> bool:
        is_sound = new.unplaceable <= run.unplaceable and new.unstable <= to_match.summary.unstable
        return is_sound and all(getattr(new, f) <= getattr(to_match.summary, f) for f in DECIDING)

    pools, pool = (
        _Pools(comparison, to_match.like),
        SimulatedPool(len(comparison.workload.nodes), run),
    )
    if pool.nodes != to_match.nodes:
        pool = pools.run(run.policy, to_match.nodes)
    return pools.narrow(pools.too_few_for(pace), pool, suffices) if suffices(pool.summary) else None


def _scarce_nodes(workload: Workload, run: Schedule) -> list[str]:
    """The equal nodes that the most waiting was for. Empty: that is all of them."""
    waited = Counter[tuple[Amounts, AllowedNodes]]()
    for job, start in zip(workload.jobs, run.starts, strict=True):
        if start is not None:
            waited[job.request, job.allowed_nodes] += start - job.arrival
    wanted = dict.fromkeys(workload.nodes, 0)
    for (request, allowed), wait in waited.most_common(SHAPES_HEEDED):
        usable = [
            name
            for name, capacity in workload.nodes.items()
            if (allowed is None or name in allowed) and fits(request, capacity)
        ]
        for name in usable:
            wanted[name] += wait // len(usable)
    kinds = {name: (wanted[name], capacity) for name, capacity in workload.nodes.items()}
    most_wanted = max(kinds.values())
    scarce = [name for name, kind in kinds.items() if kind == most_wanted]
    return scarce if len(scarce) < len(kinds) else []
