"""Find how many nodes the same jobs need, by simulating them on other pools."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from math import ceil
from typing import NamedTuple

from policies.core.amounts import SECOND, Amounts, fits
from policies.core.model import AllowedNodes
from simulator.bound.capacity import Pace
from simulator.compare import Comparison
from simulator.cores import progress_bar
from simulator.engine import Schedule, simulate
from simulator.figures import Summary
from simulator.resize import doubling_steps, resized, search_node_counts
from simulator.statistics import summarise
from simulator.table import STOCK
from simulator.verdict.purchases import share_waited_at_limit
from simulator.verdict.yardstick import Yardstick
from simulator.workload import Workload
from snugfit_common.autoscale import MAX_NODES

PRECISION = 100  # A search ends within one node in so many.
FIRST_STEP = 16  # It looks upwards by one node in so many, and then by twice that.
SHAPES_HEEDED = 200  # Only so many shapes count: those that waited longest in all.

Test = Callable[[Summary], bool]


class SimulatedPool(NamedTuple):
    nodes: int
    summary: Summary
    like: Sequence[str] = ()  # If any are named, only these of today's nodes were multiplied.
    is_ample: bool = False  # The pool autoscales, and no job waited at this limit.


@dataclass(frozen=True)
class _Pools:
    """This is today's pool at other sizes, in its present mix or with one kind of node varied."""

    comparison: Comparison
    yardstick: Yardstick
    like: Sequence[str] = ()

    def too_few_for(self, pace: Pace) -> int:
        """Return the most nodes that are too few for the jobs' pace in the long run.

        A short workload may get by on so few.
        """
        nodes = len(self.comparison.workload.nodes)
        varied = len(self.like) or nodes
        return nodes - varied + ceil(varied * pace.fewest_nodes / nodes) - 1

    def simulate(self, name: str, nodes: int) -> SimulatedPool:
        comparison = self.comparison
        if nodes == len(comparison.workload.nodes):
            today = comparison.workload, comparison.schedules[name], comparison.summaries[name]
            return SimulatedPool(nodes, self.yardstick.outcome(*today))
        policy = comparison.policies[list(comparison.schedules).index(name)]
        workload = resized(comparison.workload, nodes, self.like)
        with progress_bar(len(workload.jobs), f"{name} on {nodes:,} nodes") as bar:
            schedule = simulate(workload, policy, comparison.options, comparison.slot, bar.update)
        outcome = self.yardstick.outcome(workload, schedule, summarise(workload, schedule))
        is_ample = bool(workload.autoscale) and not share_waited_at_limit(workload, schedule)
        return SimulatedPool(nodes, outcome, self.like, is_ample)

    def fewest(
        self, name: str, too_few: int, rising: Iterable[int], suffices: Test
    ) -> SimulatedPool:
        """Return the smallest pool that suffices, or the last of `rising` if none does."""
        tried: dict[int, SimulatedPool] = {}

        def is_enough(nodes: int) -> bool:
            return tried[nodes].is_ample or suffices(tried[nodes].summary)

        for nodes in search_node_counts(too_few, rising, is_enough, PRECISION):
            tried[nodes] = self.simulate(name, nodes)
        return tried[min(filter(is_enough, tried), default=max(tried))]


def enough_nodes(comparison: Comparison, yardstick: Yardstick, pace: Pace) -> SimulatedPool:
    """Return the smallest pool on which the mean delay of runs, or else wait, halves under stock.

    Unless the jobs all come at once, the queue must settle too.
    """
    stock = [name for name in STOCK if name in comparison.schedules]
    today = min((comparison.summaries[name] for name in stock), key=yardstick.rank)
    goal = yardstick.time_lost(today) / 2
    if pace.keeps_coming and (pace.is_beyond_any_scheduler or today.unstable):
        goal = min(goal, yardstick.time_needed(today))  # Half of an endless wait is no goal.
    goal = max(goal, comparison.slot / SECOND)

    def suffices(new: Summary) -> bool:
        return yardstick.time_lost(new) <= goal and not (pace.keeps_coming and new.unstable)

    def too_few(pools: _Pools) -> int:
        nodes = len(comparison.workload.nodes)
        return max(nodes, pools.too_few_for(pace)) if pace.keeps_coming else nodes

    # 1. Add nodes of all kinds, under the stock policy that packs.
    pools = _Pools(comparison, yardstick)
    start = too_few(pools)
    rising = doubling_steps(start, max(1, start // FIRST_STEP), MAX_NODES)
    enough = pools.fewest(stock[0], start, rising, suffices)
    # 2. Try as many or fewer of just the kind that jobs wait for.
    if scarce := _scarce_nodes(comparison.workload, comparison.schedules[stock[0]]):
        alike = replace(pools, like=scarce)
        pool = alike.fewest(stock[0], too_few(alike), [enough.nodes], suffices)
        if suffices(pool.summary):
            pools, enough = alike, pool
    # 3. Keep kube-scheduler's default, if that will do.
    for default in stock[1:]:
        if suffices((pool := pools.simulate(default, enough.nodes)).summary):
            enough = pool
    return enough


def fewest_nodes(
    comparison: Comparison,
    yardstick: Yardstick,
    today: Summary,
    to_match: SimulatedPool,
    pace: Pace,
) -> SimulatedPool | None:
    """Return the smallest pool on which `today`'s policy does no worse than `to_match`.

    Return None if not even as many nodes will do.
    """
    figures = *yardstick.measure.deciding, *yardstick.measure.guarded

    def suffices(new: Summary) -> bool:
        is_sound = (
            new.unplaceable <= today.unplaceable and new.unstable <= to_match.summary.unstable
        )
        return is_sound and all(getattr(new, f) <= getattr(to_match.summary, f) for f in figures)

    pools = _Pools(comparison, yardstick, to_match.like)
    pool = pools.fewest(today.policy, pools.too_few_for(pace), [to_match.nodes], suffices)
    return pool if suffices(pool.summary) else None


def _scarce_nodes(workload: Workload, schedule: Schedule) -> list[str]:
    """Return the equal nodes that the most waiting was for, or nothing if that is all of them."""
    waited = Counter[tuple[Amounts, AllowedNodes]]()
    for job, arrival, start in zip(workload.jobs, schedule.arrivals, schedule.starts, strict=True):
        if start is not None:
            waited[job.request, job.allowed_nodes] += start - arrival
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
