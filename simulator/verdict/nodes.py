"""How many nodes the same jobs need, found by running them on other pools."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from math import ceil
from typing import NamedTuple

from policies.core.amounts import SECOND
from simulator.compare import Comparison, progress_bar
from simulator.engine import simulate
from simulator.figures import Summary
from simulator.files.listing import MAX_NODES
from simulator.resize import resized
from simulator.statistics import summarise
from simulator.table import STOCK
from simulator.verdict.gain import DECIDING, Yardstick, rank
from simulator.verdict.pace import Pace
from simulator.verdict.scarce import scarce_nodes

PRECISION = 100  # A search ends within one node in so many.
FIRST_STEP = 16  # It looks upwards by one node in so many, and then by twice that.

Test = Callable[[Summary], bool]


class Pool(NamedTuple):
    nodes: int
    run: Summary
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

    def run(self, name: str, nodes: int) -> Pool:
        comparison = self.comparison
        policy = comparison.policies[list(comparison.runs).index(name)]
        workload = resized(comparison.workload, nodes, self.like)
        with progress_bar(len(workload.jobs), f"{name} on {nodes:,} nodes") as bar:
            run = simulate(workload, policy, comparison.options, comparison.slot, bar.update)
        return Pool(nodes, summarise(workload, run), self.like)

    def grow(self, name: str, too_few: int, suffices: Test) -> Pool:
        step = max(1, too_few // FIRST_STEP)
        pool = self.run(name, min(too_few + step, MAX_NODES))
        while not suffices(pool.run) and pool.nodes < MAX_NODES:
            too_few, step = pool.nodes, 2 * step
            pool = self.run(name, min(too_few + step, MAX_NODES))
        return self.narrow(too_few, pool, suffices)

    def narrow(self, too_few: int, enough: Pool, suffices: Test) -> Pool:
        while enough.nodes - too_few > max(1, enough.nodes // PRECISION):
            pool = self.run(enough.run.policy, (too_few + enough.nodes) // 2)
            if suffices(pool.run):
                enough = pool
            else:
                too_few = pool.nodes
        return enough


def enough_nodes(comparison: Comparison, yardstick: Yardstick, pace: Pace) -> Pool:
    """The fewest on which stock's mean wait halves and, unless in a burst, the queue settles."""
    stock = [name for name in STOCK if name in comparison.runs]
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
    if scarce := scarce_nodes(comparison.workload, comparison.runs[stock[0]]):
        alike = replace(pools, like=scarce)
        if suffices((pool := alike.run(stock[0], enough.nodes)).run):
            pools, enough = alike, alike.narrow(too_few(alike), pool, suffices)
    # 3. Under kube-scheduler's default, if that will do.
    for default in stock[1:]:
        if suffices((pool := pools.run(default, enough.nodes)).run):
            enough = pool
    return enough


def fewest_nodes(comparison: Comparison, run: Summary, to_match: Pool, pace: Pace) -> Pool | None:
    """The fewest on which this run's policy waits no longer. None: not even as many will do."""

    def suffices(new: Summary) -> bool:
        is_sound = new.unplaceable <= run.unplaceable and new.unstable <= to_match.run.unstable
        return is_sound and all(getattr(new, f) <= getattr(to_match.run, f) for f in DECIDING)

    pools, pool = _Pools(comparison, to_match.like), Pool(len(comparison.workload.nodes), run)
    if pool.nodes != to_match.nodes:
        pool = pools.run(run.policy, to_match.nodes)
    return pools.narrow(pools.too_few_for(pace), pool, suffices) if suffices(pool.run) else None
