"""This part replays the logs that name their runs, and measures the delay of those runs."""

from collections.abc import Sequence
from statistics import geometric_mean
from typing import NamedTuple

import click

from benchmarks.waits import run_logs
from benchmarks.waits.bench import BASELINE, SNUG, Bench, WaitCase
from benchmarks.waits.figures import MEAN, Ratio, over_pools, table, target
from benchmarks.waits.logs import AS_LOGGED, RIGHT_ESTIMATES
from benchmarks.waits.run_logs import POOLS, RunLog
from benchmarks.waits.targets import FULL, Verdicts
from snugfit_common.registry import policy_named
from snugfit_common.wording import notice

DELAY, P95, LONGEST = "run_delay", "p95_run_delay", "max_run_delay"
FIGURES = {DELAY: "Mean", P95: "p95", LONGEST: "Longest", "run_time": "Run time", MEAN: "Pod wait"}
TOLD = "snug+estimates"  # This is `snug` with every job's estimate right.
FAIR_SHARE = "fair-share"
POLICIES = SNUG, FAIR_SHARE, TOLD


class Choice(NamedTuple):
    """A choice has what the flags asked for. Whatever is empty is left as usual."""

    names: Sequence[str] = ()
    capacity: str | None = None
    nodes: Sequence[int] = ()
    policies: Sequence[str] = ()

    def logs(self, bench: Bench, usual: Sequence[str] = tuple(POOLS)) -> list[RunLog]:
        """Return the chosen logs with their pools, or else the usual ones that are there."""
        chosen = []
        for name in self.names or _present(usual):
            log = run_logs.named(name, self.capacity)
            log = log._replace(jobs=None if bench.jobs >= FULL else bench.jobs)
            pools = tuple(self.nodes) or log.pools or run_logs.find_pools(bench, log)
            chosen.append(log._replace(pools=pools))
        return chosen


class OnRuns:
    """This gives policies' ratios to the baseline, as geometric means over pools, then logs."""

    def __init__(self, bench: Bench, logs: Sequence[RunLog], policies: Sequence[str]) -> None:
        self._bench, self._logs = bench, logs
        pools = [(log, nodes) for log in logs for nodes in log.pools]
        bench.run(case(*pool, policy) for pool in pools for policy in (BASELINE, *policies))

    def ratio(self, policy: str, figure: str) -> float:
        return geometric_mean(self.on_log(log, policy, figure) for log in self._logs)

    def on_log(self, log: RunLog, policy: str, figure: str) -> float:
        def measured(nodes: int, policy: str) -> float:
            return float(getattr(self._bench.summary(case(log, nodes, policy)), figure))

        return over_pools((measured(n, policy), measured(n, BASELINE)) for n in log.pools)


def case(log: RunLog, nodes: int, policy: str) -> WaitCase:
    clues, policy = (RIGHT_ESTIMATES, SNUG) if policy == TOLD else (AS_LOGGED, policy)
    return WaitCase((run_logs.workload, log._replace(pools=()), nodes, clues), policy)


def runs(bench: Bench, choice: Choice) -> Verdicts:
    policies = choice.policies or POLICIES
    for policy in set(policies) - {TOLD}:
        policy_named(policy)  # A slip is refused before any time is spent.
    if not (logs := choice.logs(bench)):
        return []
    ratios = OnRuns(bench, logs, policies)
    lines = [
        [
            policy,
            *(f"{ratios.on_log(log, policy, DELAY):.2f}" for log in logs),
            *(f"{ratios.ratio(policy, figure):.2f}" for figure in FIGURES),
        ]
        for policy in policies
    ]
    click.echo(table(["Delay of runs", *(log.name for log in logs), *FIGURES.values()], lines))
    lines = [
        [
            log.name,
            ", ".join(map(str, log.pools)),
            policy,
            *(f"{ratios.on_log(log, policy, figure):.2f}" for figure in FIGURES),
        ]
        for log in logs
        for policy in policies
    ]
    click.echo(table(["Log", "Nodes", "Policy", *FIGURES.values()], lines))
    return _verdicts(ratios, logs, policies)


def _verdicts(ratios: OnRuns, logs: Sequence[RunLog], policies: Sequence[str]) -> Verdicts:
    """Judge the worst log. The other targets are for means over all the known logs and pools."""
    is_whole = {log.name: (log.capacity, log.pools) for log in logs} == POOLS
    targets = []
    if SNUG in policies:
        worst = max(logs, key=lambda log: ratios.on_log(log, SNUG, DELAY))
        targets.append((f"worst log ({worst.name})", ratios.on_log(worst, SNUG, DELAY), 0.85))
    if SNUG in policies and is_whole:
        targets.insert(0, ("mean delay", ratios.ratio(SNUG, DELAY), 0.45))
        targets.append(("p95 of the delay", ratios.ratio(SNUG, P95), 0.45))
        targets.append(("longest delay", ratios.ratio(SNUG, LONGEST), 1.0))
    if TOLD in policies and is_whole:
        targets.append(("mean delay, right estimates", ratios.ratio(TOLD, DELAY), 0.30))
    return [target(f"Runs: {what}", Ratio([value]), most) for what, value, most in targets]


def _present(names: Sequence[str]) -> list[str]:
    if not (folder := run_logs.folder()):
        notice("skipped the logs with runs: SNUGFIT_RUNS does not name their folder")
        return []
    present = [name for name in names if (folder / f"{name}.csv.gz").exists()]
    if missing := [name for name in names if name not in present]:
        notice(f"skipped the logs that {folder} lacks: {', '.join(missing)}")
    return present
