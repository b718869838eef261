"""These parts replay the real logs with the clues that they have, and with better and worse."""

from collections.abc import Mapping
from functools import partial

import click

from benchmarks.ratios import Ratio
from benchmarks.waits import logs
from benchmarks.waits.bench import BASELINE, DEFAULT, LENGTHS, SNUG, Bench, WaitCase
from benchmarks.waits.figures import MEAN, WEIGHTED, table, target
from benchmarks.waits.logs import AS_LOGGED, POOLS, RIGHT_ESTIMATES
from benchmarks.waits.paired import Figure, Paired, beside_stock
from benchmarks.waits.targets import FULL, Verdicts
from snugfit_common.wording import notice

BACKFILL = "backfill"
P99, LONGEST = "p99_wait", "max_wait"
FIGURES = {"Mean wait": MEAN, "Size-weighted": WEIGHTED, "p99": P99, "Longest wait": LONGEST}
MISLEADING = {  # Each maps to the clues whose waits it must stay close to.
    "shuffled estimates": AS_LOGGED,
    "a tenth claim 1 s": AS_LOGGED,
    "shuffled templates": "no templates",
}


def replayed(bench: Bench, variants: Mapping[str, tuple[str, str]] | None = None) -> Paired:
    """Replay the logs under stock, `snug` and the variants, which each have a policy and clues."""
    jobs = None if bench.jobs >= FULL else bench.jobs
    usual = {policy: (policy, AS_LOGGED) for policy in (BASELINE, DEFAULT, SNUG)}
    variants = {**usual, **(variants or {})}

    def cases(name: str) -> dict[str, list[WaitCase]]:
        return {
            title: [WaitCase((logs.log, name, n, clues, jobs), policy) for n in POOLS[name][1]]
            for title, (policy, clues) in variants.items()
        }

    return Paired(bench, {name: cases(name) for name in POOLS})


def by_length(bench: Bench) -> dict[str, Figure]:
    """Return the mean wait of the jobs of each length, as figures."""

    def wait(length: str, case: WaitCase) -> float:
        return bench.waits_by_length(case)[length]

    return {length: partial(wait, length) for length in LENGTHS}


def as_logged(bench: Bench) -> Verdicts:
    if _is_skipped("the real logs"):
        return []
    paired = replayed(bench, {BACKFILL: (BACKFILL, AS_LOGGED)})
    click.echo(paired.by_log("Mean wait", beside_stock(MEAN)))
    click.echo(paired.by_figure("Over all logs", {**FIGURES, **by_length(bench)}))
    backfill = {title: (FIGURES[title], BACKFILL, BASELINE) for title in [*FIGURES][:2]}
    click.echo(paired.by_log("Under `backfill`", backfill))
    click.echo(paired.in_detail([DEFAULT, SNUG], FIGURES))
    click.echo(paired.by_pool("Mean wait", MEAN, [BASELINE, DEFAULT, SNUG]))
    worst = max(POOLS, key=lambda name: paired.on_log(name, WEIGHTED))
    return [
        target("Logs: size-weighted wait", paired.mean(WEIGHTED), 0.65),
        target("Logs: plain mean wait", paired.mean(MEAN), 0.67),
        target("Logs: p99", paired.mean(P99), 0.85),
        target("Logs: longest wait", paired.mean(LONGEST), 1.3),
        target(f"Worst log ({worst}): size-weighted wait", paired.only([worst]).mean(WEIGHTED), 1),
    ]


def other_clues(bench: Bench) -> Verdicts:
    if _is_skipped("other clues on the real logs"):
        return []
    paired = replayed(bench, {clues: (SNUG, clues) for clues in logs.CLUES})
    lines = [[each, paired.mean(MEAN, each), paired.mean(WEIGHTED, each)] for each in logs.CLUES]
    click.echo(table(["What `snug` is told", "Mean wait", "Size-weighted"], lines))
    verdicts = [target("Logs, right estimates", paired.mean(WEIGHTED, RIGHT_ESTIMATES), 0.52)]
    for clues, without in MISLEADING.items():
        harm = paired.mean(WEIGHTED, clues).value / paired.mean(WEIGHTED, without).value
        verdicts.append(target(f"Logs, {clues}, to {without}", Ratio([harm]), 1.05))
    return verdicts


def _is_skipped(what: str) -> bool:
    if not logs.folder():
        notice(f"skipped {what}: SNUGFIT_LOGS does not name their folder")
    return not logs.folder()
