"""This part cuts each log into days and weeks, and asks whether their verdicts mislead.

A verdict is flat if it gives advice with no condition. It misleads if the whole log's is another.
"""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import chain, islice
from math import isinf
from typing import NamedTuple

import click

from benchmarks.waits import run_logs
from benchmarks.waits.bench import SNUG, Bench
from benchmarks.waits.figures import table
from benchmarks.waits.on_runs import Choice
from benchmarks.waits.targets import Verdicts
from policies.core.options import Options
from simulator.compare import Comparison, Origin
from simulator.engine import simulate
from simulator.figures import Interval
from simulator.runs import members_of_runs
from simulator.table import STOCK
from simulator.verdict.changes import Changes
from simulator.verdict.choice import Action, choose
from simulator.verdict.judge import judge
from simulator.workload import Workload
from snugfit_common.units import DAY

OVER_A_WEEK = "bitcoin-ci", "iree-ci", "vllm-ci", "wagap"
LENGTHS = {"Days": DAY, "Weeks": 7 * DAY}
COLUMNS = "Pieces", "Figures differ", "Too little data", "Flat", "Misleads", "Intervals", "Cover"


class Judged(NamedTuple):
    by_figures: Action  # This is what the figures alone say, with no interval.
    action: Action
    is_flat: bool
    interval: Interval  # It is snug's over most-allocated, so that all pieces measure one thing.


def on_pieces(bench: Bench, choice: Choice) -> Verdicts:
    lines, totals = [], {name: Counter[str]() for name in LENGTHS}
    for log in choice.logs(bench, OVER_A_WEEK):
        nodes = log.pools[len(log.pools) // 2]
        workload = run_logs.workload(log, nodes)
        cut = {name: pieces_of(workload, length) for name, length in LENGTHS.items()}
        whole, *rest = bench.map(judged, [workload, *chain(*cut.values())])
        in_order = iter(rest)
        for name, pieces in cut.items():
            counts = tally(whole, [*islice(in_order, len(pieces))])
            gain = f"{whole.action.value}, {_share(whole.interval):.2f}"
            lines.append([f"{log.name}, {nodes}", gain, name, *counts.values()])
            totals[name].update(counts)
    if lines:
        lines += [["All", "", name, *counts.values()] for name, counts in totals.items()]
        click.echo(table(["Log and nodes", "Whole log, and gain", "Cut into", *COLUMNS], lines))
    return []


def pieces_of(workload: Workload, length: int) -> list[Workload]:
    """Cut a workload by the times at which its runs began."""
    jobs, pieces = workload.jobs, defaultdict[int, list[int]](list)
    for members in members_of_runs(workload):
        pieces[(jobs[members[0]].arrival - jobs[0].arrival) // length] += members
    return [replace(workload, jobs=[jobs[at] for at in sorted(each)]) for each in pieces.values()]


def judged(workload: Workload) -> Judged:
    policies = SNUG, *STOCK
    schedules = [simulate(workload, policy) for policy in policies]
    comparison = Comparison(workload, policies, Options(), 0, schedules, None)
    verdict = judge(comparison, Origin("log"))
    evidence = verdict.evidence
    assert evidence
    yardstick, pairs = (
        evidence.yardstick,
        zip(schedules, comparison.summaries.values(), strict=True),
    )
    outcomes = [yardstick.outcome(workload, *pair) for pair in pairs]
    by_figures = choose(outcomes, yardstick, evidence.pace, evidence.bursts.hide_the_runs).action
    is_advice = verdict.action not in (Action.TOO_LITTLE_DATA, Action.NAME_RUNS)
    interval = Changes(workload, schedules[1], schedules[0]).interval("run_delay")
    return Judged(by_figures, verdict.action, is_advice and not verdict.conditions, interval)


def tally(whole: Judged, pieces: Sequence[Judged]) -> dict[str, int]:
    """Count the pieces. An interval covers if it has the whole log's gain, as a share."""
    intervals = [p.interval for p in pieces if p.interval.before and not isinf(p.interval.low)]
    counts = (
        len(pieces),
        sum(piece.by_figures != whole.by_figures for piece in pieces),
        sum(piece.action == Action.TOO_LITTLE_DATA for piece in pieces),
        sum(piece.is_flat for piece in pieces),
        sum(piece.is_flat and piece.action != whole.action for piece in pieces),
        len(intervals),
        sum(each.low <= _share(whole.interval) * each.before <= each.high for each in intervals),
    )
    return dict(zip(COLUMNS, counts, strict=True))


def _share(interval: Interval) -> float:
    return interval.saved / interval.before if interval.before else 0.0
