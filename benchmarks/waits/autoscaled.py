"""This part replays the logs that name their runs on a pool that grows from nothing."""

from dataclasses import replace
from statistics import geometric_mean
from typing import NamedTuple

import click

from benchmarks.waits import run_logs
from benchmarks.waits.bench import BASELINE, SNUG, Bench, WaitCase
from benchmarks.waits.figures import Ratio, table, target
from benchmarks.waits.on_runs import Choice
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

    @property
    def baseline(self) -> "Variant":
        return Variant(BASELINE, self.idle)


USUAL, BRIEF = Variant(SNUG), Variant(SNUG, idle=MINUTE)
VARIANTS = {
    "snug": USUAL,
    "snug, idle=1m": BRIEF,
    "stock, delay=3m": Variant(BASELINE, delay=3 * MINUTE),
    "stock, delay=10m": Variant(BASELINE, delay=10 * MINUTE),
}


def autoscaled(bench: Bench, choice: Choice) -> Verdicts:
    if choice.nodes or choice.policies:
        raise click.UsageError("the part autoscale takes only --log and --capacity")
    logs = choice._replace(nodes=(MOST_NODES,)).logs(bench)
    variants = dict.fromkeys(s for each in VARIANTS.values() for s in (each.baseline, each))
    bench.run(_case(log, variant) for variant in variants for log in logs)

    def ratio(logs: list[RunLog], variant: Variant, figure: str) -> float:
        def of(log: RunLog, variant: Variant) -> float:
            return float(getattr(bench.summary(_case(log, variant)), figure))

        return geometric_mean(of(log, variant) / of(log, variant.baseline) for log in logs)

    def line(title: str, logs: list[RunLog]) -> list[str]:
        pairs = ((ratio(logs, s, HOURS), ratio(logs, s, TIME)) for s in VARIANTS.values())
        return [title, *(f"{hours:.2f} / {time:.2f}" for hours, time in pairs)]

    judged = [log for log in logs if log.name in JUDGED]
    is_whole = len(judged) == len(JUDGED)
    lines = [line(log.name, [log]) for log in logs]
    if is_whole:
        lines.append(line("The first four", judged))
    if lines:
        click.echo(table(["Node-hours / run time", *VARIANTS], lines))
    if not is_whole:
        return []
    verdicts = []
    for name, variant, most_hours in ("", USUAL, 0.80), (", idle=1m", BRIEF, 0.85):
        worst = max(ratio([log], variant, TIME) for log in judged)
        verdicts += [
            (f"node-hours{name}", ratio(judged, variant, HOURS), most_hours),
            (f"run time{name}", ratio(judged, variant, TIME), 1.05),
            (f"run time on the worst log{name}", worst, 1.10),
        ]
    return [target(f"Autoscaled: {what}", Ratio([value]), most) for what, value, most in verdicts]


def workload(log: RunLog, idle: int, delay: int) -> Workload:
    return replace(run_logs.workload(log, MOST_NODES), autoscale=Autoscale(0, BOOT, idle, delay))


def _case(log: RunLog, variant: Variant) -> WaitCase:
    return WaitCase((workload, log, variant.idle, variant.delay), variant.policy)
