"""This compares two policies on real logs, with 95% intervals that need no further simulation.

A replay has no seed to vary, and jobs that queue together share their luck. So one log's interval
comes from its stretches, as the verdict's does: each stretch is left out in turn, under both
policies and on all pools at once. It says what the ratio might be over a longer time of that
workload. The interval of a mean over logs takes each log as one sample, and so says what the mean
might be over many more logs like these.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from math import inf, log

import numpy as np

from benchmarks.ratios import Ratio, with_interval
from benchmarks.waits.bench import BASELINE, DEFAULT, SNUG, Bench, WaitCase, workload_of
from benchmarks.waits.figures import over_pools, table
from simulator.statistics import Floats
from simulator.verdict.changes import Changes
from simulator.verdict.purchases import node_hours_between
from simulator.verdict.stretches import FEWEST_STRETCHES, jackknife_margin

# Each column of a main table is a ratio of one policy's figure to another's.
BESIDE_STOCK = {
    "Default": (DEFAULT, BASELINE),
    "`snug`": (SNUG, BASELINE),
    "`snug` to the default": (SNUG, DEFAULT),
}
OVER_LOGS = "Geometric mean"

Cases = Mapping[str, Sequence[WaitCase]]  # A policy has a case for each pool, the smallest first.
Figure = str | Callable[[WaitCase], float]  # A string names a figure of the summary.


class Paired:
    """This replays each log's cases, and gives ratios as geometric means over pools, then logs."""

    def __init__(self, bench: Bench, logs: Mapping[str, Cases]) -> None:
        self._bench, self.logs = bench, logs
        cases = (case for policies in logs.values() for each in policies.values() for case in each)
        bench.run(cases, keep_schedules=True)

    def on_log(self, name: str, figure: Figure, ours: str = SNUG, theirs: str = BASELINE) -> float:
        pairs = self._pairs(name, ours, theirs)
        return over_pools((self._of(one, figure), self._of(other, figure)) for one, other in pairs)

    def mean(self, figure: Figure, ours: str = SNUG, theirs: str = BASELINE) -> Ratio:
        return Ratio([self.on_log(name, figure, ours, theirs) for name in self.logs])

    def only(self, names: Iterable[str]) -> "Paired":
        return Paired(self._bench, {name: self.logs[name] for name in names})

    def cell(self, name: str, figure: str, ours: str = SNUG, theirs: str = BASELINE) -> str:
        """Return a log's ratio with its interval. The figure is a mean or a sum, and not a tail."""
        schedule = self._bench.schedule
        pools = [
            Changes(workload_of(other.recipe), schedule(other), schedule(one))
            for one, other in self._pairs(name, ours, theirs)
        ]
        ratio = self.on_log(name, figure, ours, theirs)
        return with_interval(ratio, margin_over_pools(pools, figure))

    def by_log(self, title: str, columns: Mapping[str, tuple[str, str, str]]) -> str:
        """Return a table with intervals. Each column has a figure, our policy and theirs."""
        rows: list[list[object]] = [
            [name, *(self.cell(name, *column) for column in columns.values())] for name in self.logs
        ]
        if len(self.logs) > 1:
            rows.append([OVER_LOGS, *(self.mean(*column) for column in columns.values())])
        return table([title, *columns], rows)

    def by_figure(self, title: str, figures: Mapping[str, Figure]) -> str:
        """Return a table of the means over the logs, beside both stock schedulers."""
        rows = [
            [name, *(self.mean(figure, *pair) for pair in BESIDE_STOCK.values())]
            for name, figure in figures.items()
        ]
        return table([title, *BESIDE_STOCK], rows)

    def in_detail(self, policies: Sequence[str], figures: Mapping[str, str]) -> str:
        """Return a table of each log's ratios to the baseline, with no intervals."""
        rows = [
            [name, policy, *(f"{self.on_log(name, f, policy):.2f}" for f in figures.values())]
            for name in self.logs
            for policy in policies
        ]
        return table(["Log", "Policy", *figures], rows)

    def by_pool(self, title: str, figure: str, policies: Sequence[str]) -> str:
        """Return a table of the seconds behind the ratios, and of the size of each log."""
        rows = []
        for name, cases in self.logs.items():
            for pool in zip(*(cases[policy] for policy in policies), strict=True):
                first, nodes = self._bench.summary(pool[0]), workload_of(pool[0].recipe).nodes
                seconds = (f"{self._of(case, figure):,.0f} s" for case in pool)
                rows.append([name, len(nodes), f"{first.jobs:,}", f"{first.runs:,}", *seconds])
        return table([title, "Nodes", "Jobs", "Runs", *policies], rows)

    def _pairs(self, name: str, ours: str, theirs: str) -> Iterable[tuple[WaitCase, WaitCase]]:
        return zip(self.logs[name][ours], self.logs[name][theirs], strict=True)

    def _of(self, case: WaitCase, figure: Figure) -> float:
        return figure(case) if callable(figure) else getattr(self._bench.summary(case), figure)


def beside_stock(figure: str) -> dict[str, tuple[str, str, str]]:
    """Return the columns of a main table, for `Paired.by_log`."""
    return {title: (figure, *pair) for title, pair in BESIDE_STOCK.items()}


def margin_over_pools(pools: Sequence[Changes], figure: str) -> float:
    """Return the margin of a ratio's logarithm, which is infinite if there are too few stretches.

    The smallest pool comes first. Its queue is the last to drain, so it says where to cut.
    """
    return min(
        widening * _margin([_totals(pool, figure, cuts) for pool in pools])
        for cuts, widening in pools[0].ways_to_cut
    )


def _totals(pool: Changes, figure: str, cuts: Floats) -> list[Floats]:
    """Return what each stretch adds to the figure, under our policy and then under theirs."""
    if figure == "node_hours":
        return [node_hours_between(pool.workload, each, cuts) for each in (pool.after, pool.before)]
    return [terms.totals(cuts) for terms in reversed(pool.terms(figure))]


def _margin(totals: Sequence[Sequence[Floats]]) -> float:
    stretches = np.array(totals)  # Its axes are the pool, the policy and the stretch.
    larger = stretches.max(axis=1)
    # Each pool counts alike in the ratio, however short its waits are.
    at_stake = sum((pool / pool.sum() for pool in larger if pool.any()), np.zeros(larger.shape[1]))
    if np.count_nonzero(at_stake) < FEWEST_STRETCHES:
        return inf
    rests = stretches.sum(axis=2, keepdims=True) - stretches
    left_out = [log(over_pools(rest)) for rest in np.moveaxis(rests, 2, 0)]
    return jackknife_margin(np.array(left_out), at_stake)
