"""This part replays the logs that name their runs, and measures the delay of those runs."""

from collections.abc import Sequence
from typing import NamedTuple

import click

from benchmarks.waits import run_logs
from benchmarks.waits.bench import BASELINE, DEFAULT, SNUG, Bench, WaitCase
from benchmarks.waits.figures import MEAN, target
from benchmarks.waits.logs import AS_LOGGED, RIGHT_ESTIMATES
from benchmarks.waits.paired import Paired, beside_stock
from benchmarks.waits.run_logs import POOLS, RunLog
from benchmarks.waits.targets import FULL, Verdicts
from snugfit_common.registry import policy_named
from snugfit_common.wording import notice

DELAY, P95, LONGEST = "run_delay", "p95_run_delay", "max_run_delay"
FIGURES = {
    "Mean delay": DELAY,
    "p95 of the delay": P95,
    "Longest delay": LONGEST,
    "Run time": "run_time",
    "Pod wait": MEAN,
}
TOLD = "snug+estimates"  # This is `snug` with every job's estimate right.
FAIR_SHARE = "fair-share"
POLICIES = DEFAULT, SNUG, FAIR_SHARE, TOLD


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
            pools = tuple(sorted(self.nodes)) or log.pools or run_logs.find_pools(bench, log)
            chosen.append(log._replace(pools=pools))
        return chosen


def replayed(bench: Bench, logs: Sequence[RunLog], policies: Sequence[str]) -> Paired:
    def cases(log: RunLog) -> dict[str, list[WaitCase]]:
        return {each: [case(log, n, each) for n in log.pools] for each in (BASELINE, *policies)}

    return Paired(bench, {log.name: cases(log) for log in logs})


def case(log: RunLog, nodes: int, policy: str) -> WaitCase:
    clues, policy = (RIGHT_ESTIMATES, SNUG) if policy == TOLD else (AS_LOGGED, policy)
    return WaitCase((run_logs.workload, log._replace(pools=()), nodes, clues), policy)


def runs(bench: Bench, choice: Choice) -> Verdicts:
    policies = choice.policies or POLICIES
    for policy in set(policies) - {TOLD}:
        policy_named(policy)  # A slip is refused before any time is spent.
    if not (logs := choice.logs(bench)):
        return []
    paired = replayed(bench, logs, policies)
    if {DEFAULT, SNUG} <= set(policies):
        click.echo(paired.by_log("Mean delay", beside_stock(DELAY)))
        click.echo(paired.by_figure("Over all logs", FIGURES))
    if others := [each for each in policies if choice.policies or each not in (DEFAULT, SNUG)]:
        click.echo(paired.by_log("Mean delay", {each: (DELAY, each, BASELINE) for each in others}))
    click.echo(paired.in_detail(policies, FIGURES))
    click.echo(paired.by_pool("Mean delay", DELAY, [*dict.fromkeys((BASELINE, *policies))]))
    return _verdicts(paired, logs, policies)


def _verdicts(paired: Paired, logs: Sequence[RunLog], policies: Sequence[str]) -> Verdicts:
    """Judge the worst log. The other targets are for means over all the known logs and pools."""
    is_whole = {log.name: (log.capacity, log.pools) for log in logs} == POOLS
    targets = []
    if SNUG in policies:
        worst = max(paired.logs, key=lambda name: paired.on_log(name, DELAY))
        targets.append((f"worst log ({worst})", paired.only([worst]).mean(DELAY), 0.85))
    if SNUG in policies and is_whole:
        targets.insert(0, ("mean delay", paired.mean(DELAY), 0.45))
        targets.append(("p95 of the delay", paired.mean(P95), 0.45))
        targets.append(("longest delay", paired.mean(LONGEST), 1.0))
    if TOLD in policies and is_whole:
        targets.append(("mean delay, right estimates", paired.mean(DELAY, TOLD), 0.30))
    return [target(f"Runs: {what}", ratio, most) for what, ratio, most in targets]


def _present(names: Sequence[str]) -> list[str]:
    if not (folder := run_logs.folder()):
        notice("skipped the logs with runs: SNUGFIT_RUNS does not name their folder")
        return []
    present = [name for name in names if (folder / f"{name}.csv.gz").exists()]
    if missing := [name for name in names if name not in present]:
        notice(f"skipped the logs that {folder} lacks: {', '.join(missing)}")
    return present
