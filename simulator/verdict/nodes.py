"""How many nodes the same jobs need, found by running them on other pools."""

from collections.abc import Callable
from typing import NamedTuple

from policies.core.amounts import SECOND
from simulator.compare import Comparison, progress_bar
from simulator.engine import simulate
from simulator.figures import Summary
from simulator.files.listing import MAX_NODES
from simulator.resize import resized
from simulator.statistics import summarise
from simulator.verdict.gain import DECIDING, Yardstick
from simulator.verdict.pace import Pace

PRECISION = 100  # A search ends within one node in so many.
FIRST_STEP = 16  # It looks upwards by one node in so many, and then by twice that.


class Pool(NamedTuple):
    nodes: int
    run: Summary


def enough_nodes(comparison: Comparison, run: Summary, yardstick: Yardstick, pace: Pace) -> Pool:
    """The fewest on which this run's mean wait halves and, unless in a burst, the queue settles."""
    too_few, goal = len(comparison.workload.nodes), run.mean_wait / 2
    if pace.keeps_coming:
        too_few = max(too_few, pace.fewest_nodes - 1)
        goal = min(goal, yardstick.mean_duration)
    goal = max(goal, comparison.slot / SECOND)

    def suffices(new: Summary) -> bool:
        return new.mean_wait <= goal and not (pace.keeps_coming and new.unstable)

    step = max(1, too_few // FIRST_STEP)
    pool = _run_on(comparison, run.policy, min(too_few + step, MAX_NODES))
    while not suffices(pool.run) and pool.nodes < MAX_NODES:
        too_few, step = pool.nodes, 2 * step
        pool = _run_on(comparison, run.policy, min(too_few + step, MAX_NODES))
    return _narrow(comparison, too_few, pool, suffices)


def fewest_nodes(comparison: Comparison, run: Summary, to_match: Pool, pace: Pace) -> Pool | None:
    """The fewest on which this run's policy waits no longer. None: not even as many will do."""

    def suffices(new: Summary) -> bool:
        is_sound = new.unplaceable <= run.unplaceable and new.unstable <= to_match.run.unstable
        return is_sound and all(getattr(new, f) <= getattr(to_match.run, f) for f in DECIDING)

    pool = Pool(len(comparison.workload.nodes), run)
    if pool.nodes != to_match.nodes:
        pool = _run_on(comparison, run.policy, to_match.nodes)
    if not suffices(pool.run):
        return None
    # A short run may get by on fewer nodes than its pace needs in the long run.
    return _narrow(comparison, pace.fewest_nodes - 1, pool, suffices)


def _narrow(
    comparison: Comparison, too_few: int, enough: Pool, suffices: Callable[[Summary], bool]
) -> Pool:
    while enough.nodes - too_few > max(1, enough.nodes // PRECISION):
        pool = _run_on(comparison, enough.run.policy, (too_few + enough.nodes) // 2)
        if suffices(pool.run):
            enough = pool
        else:
            too_few = pool.nodes
    return enough


def _run_on(comparison: Comparison, name: str, nodes: int) -> Pool:
    policy = comparison.policies[list(comparison.runs).index(name)]
    workload = resized(comparison.workload, nodes)
    with progress_bar(len(workload.jobs), f"{name} on {nodes:,} nodes") as bar:
        run = simulate(workload, policy, comparison.options, comparison.slot, bar.update)
    return Pool(nodes, summarise(workload, run))
