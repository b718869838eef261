"""This part replays the logs that name their runs on a pool that grows from nothing."""

from dataclasses import replace
from typing import NamedTuple

import click

from benchmarks.ratios import Ratio
from benchmarks.waits import run_logs
from benchmarks.waits.bench import BASELINE, DEFAULT, SNUG, Bench, WaitCase
from benchmarks.waits.figures import table, target
from benchmarks.waits.on_runs import Choice
from benchmarks.waits.paired import OVER_LOGS, Cases, Paired, beside_stock
from benchmarks.waits.run_logs import RunLog
from benchmarks.waits.targets import Verdicts
from policies.core.amounts import SECOND
from simulator.workload import Autoscale, Workload
from snugfit_common.units import MINUTE

JUDGED = "bitcoin-ci", "vllm-ci", "iree-ci", "nf-core"  # The targets are for these logs.
MOST_NODES, BOOT = 1000, 90 * SECOND
HOURS, TIME = "node_hours", "run_time"


class Variant(NamedTuple):
    policy: str
    idle: int = 10 * MINUTE
    delay: int = 0


BRIEF, BRIEF_BASELINE = "snug, idle=1m", "most-allocated, idle=1m"
VARIANTS = {
    BASELINE: Variant(BASELINE),
    DEFAULT: Variant(DEFAULT),
    SNUG: Variant(SNUG),
    BRIEF: Variant(SNUG, idle=MINUTE),
    BRIEF_BASELINE: Variant(BASELINE, idle=MINUTE),
    "delay=3m": Variant(BASELINE, delay=3 * MINUTE),
    "delay=10m": Variant(BASELINE, delay=10 * MINUTE),
}
OTHERS = {BRIEF: BRIEF_BASELINE, "delay=3m": BASELINE, "delay=10m": BASELINE}


def autoscaled(bench: Bench, choice: Choice) -> Verdicts:
    if choice.nodes or choice.policies:
        raise click.UsageError("the part autoscale takes only --log and --capacity")
    logs = choice._replace(nodes=(MOST_NODES,)).logs(bench)
    paired = Paired(bench, {log.name: _cases(log) for log in logs})
    judged = paired.only(name for name in paired.logs if name in JUDGED)
    for group in judged, paired.only(name for name in paired.logs if name not in JUDGED):
        if group.logs:
            _print_tables(group)
    if len(judged.logs) < len(JUDGED):
        return []
    verdicts = []
    for name, pair, most_hours in (
        ("", (SNUG, BASELINE), 0.80),
        (", idle=1m", (BRIEF, BRIEF_BASELINE), 0.85),
    ):
        times = judged.mean(TIME, *pair)
        verdicts += [
            (f"node-hours{name}", judged.mean(HOURS, *pair), most_hours),
            (f"run time{name}", times, 1.05),
            (f"run time on the worst log{name}", Ratio([max(times.samples)]), 1.10),
        ]
    return [target(f"Autoscaled: {what}", ratio, most) for what, ratio, most in verdicts]


def _print_tables(paired: Paired) -> None:
    times = {"Run time under `snug`": (TIME, SNUG, BASELINE)}
    click.echo(paired.by_log("Node-hours", beside_stock(HOURS) | times))

    def cells(logs: Paired) -> list[str]:
        pairs = {DEFAULT: BASELINE, **OTHERS}.items()
        return [" / ".join(f"{logs.mean(f, *p).value:.2f}" for f in (HOURS, TIME)) for p in pairs]

    lines = [[name, *cells(paired.only([name]))] for name in paired.logs]
    header = ["Node-hours / run time", "Default", *OTHERS]
    click.echo(table(header, [*lines, [OVER_LOGS, *cells(paired)]]))


def workload(log: RunLog, idle: int, delay: int) -> Workload:
    return replace(run_logs.workload(log, MOST_NODES), autoscale=Autoscale(0, BOOT, idle, delay))


def _cases(log: RunLog) -> Cases:
    return {
        name: [WaitCase((workload, log, idle, delay), policy)]
        for name, (policy, idle, delay) in VARIANTS.items()
    }
