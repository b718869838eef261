"""These parts replay the real logs with the clues that they have, and with better and worse."""

from collections.abc import Callable, Iterable
from statistics import geometric_mean

import click

from benchmarks.waits import logs
from benchmarks.waits.bench import BASELINE, LENGTHS, SNUG, Bench, WaitCase
from benchmarks.waits.figures import MEAN, WEIGHTED, Ratio, over_pools, table, target
from benchmarks.waits.logs import AS_LOGGED, LEFT_OUT, POOLS, RIGHT_ESTIMATES
from benchmarks.waits.targets import FULL, Verdicts
from snugfit_common.wording import notice

BACKFILL = "backfill"
P99, LONGEST = "p99_wait", "max_wait"
FIGURES = {WEIGHTED: "Size-weighted", MEAN: "Plain mean", P99: "p99", LONGEST: "Longest"}
MISLEADING = {  # Each maps to the clues whose waits it must stay close to.
    "shuffled estimates": AS_LOGGED,
    "a tenth claim 1 s": AS_LOGGED,
    "shuffled templates": "no templates",
}


class OnLogs:
    """This gives one policy's ratios to the baseline, as geometric means over pools, then logs."""

    def __init__(self, bench: Bench, policy: str = SNUG, clues: str = AS_LOGGED) -> None:
        self._bench = bench
        jobs = None if bench.jobs >= FULL else bench.jobs
        self._pairs = {
            name: [
                (
                    WaitCase((logs.log, name, nodes, clues, jobs), policy),
                    WaitCase(
                        (logs.log, name, nodes, AS_LOGGED, jobs), BASELINE
                    ),  # It reads no clue.
                )
                for nodes in pools
            ]
            for name, (_, pools) in POOLS.items()
        }
        bench.run(case for pairs in self._pairs.values() for pair in pairs for case in pair)

    def ratio(self, figure: str, names: Iterable[str] = POOLS) -> float:
        return self._ratio(lambda case: getattr(self._bench.summary(case), figure), names)

    def by_length(self, length: str) -> float:
        """Return the ratio for the mean wait of the jobs of one length."""
        return self._ratio(lambda case: self._bench.waits_by_length(case)[length], POOLS)

    def _ratio(self, wait: Callable[[WaitCase], float], names: Iterable[str]) -> float:
        return geometric_mean(
            over_pools((wait(ours), wait(theirs)) for ours, theirs in self._pairs[name])
            for name in names
        )


def as_logged(bench: Bench) -> Verdicts:
    if _is_skipped("the real logs"):
        return []
    snug, backfill = OnLogs(bench), OnLogs(bench, BACKFILL)
    rows: dict[str, Iterable[str]] = {name: [name] for name in POOLS}
    rows["Those tuned on"] = [name for name in POOLS if name not in LEFT_OUT]
    rows |= {"Those left out": LEFT_OUT, "All": POOLS}
    lines = [
        [row, *_cells(snug, FIGURES, names), *_cells(backfill, [WEIGHTED, MEAN], names)]
        for row, names in rows.items()
    ]
    header = ["Log", *FIGURES.values(), "backfill, size-weighted", "backfill, plain mean"]
    click.echo(table(header, lines))
    by_length = [[length, f"{snug.by_length(length):.2f}"] for length in LENGTHS]
    click.echo(table(["Jobs, by duration", "Mean wait"], by_length))
    worst = max(POOLS, key=lambda name: snug.ratio(WEIGHTED, [name]))
    return [
        _target("Logs: size-weighted wait", snug.ratio(WEIGHTED), 0.65),
        _target("Logs: plain mean wait", snug.ratio(MEAN), 0.67),
        _target("Logs: p99", snug.ratio(P99), 0.85),
        _target("Logs: longest wait", snug.ratio(LONGEST), 1.3),
        _target(f"Worst log ({worst}): size-weighted wait", snug.ratio(WEIGHTED, [worst]), 1.0),
    ]


def other_clues(bench: Bench) -> Verdicts:
    if _is_skipped("other clues on the real logs"):
        return []
    by_clues = {clues: OnLogs(bench, SNUG, clues) for clues in logs.CLUES}
    lines = [[clues, *_cells(ratios, FIGURES, POOLS)] for clues, ratios in by_clues.items()]
    click.echo(table(["Clues", *FIGURES.values()], lines))
    verdicts = [_target("Logs, right estimates", by_clues[RIGHT_ESTIMATES].ratio(WEIGHTED), 0.52)]
    for clues, without in MISLEADING.items():
        harm = by_clues[clues].ratio(WEIGHTED) / by_clues[without].ratio(WEIGHTED)
        verdicts.append(_target(f"Logs, {clues}, to {without}", harm, 1.05))
    return verdicts


def _is_skipped(what: str) -> bool:
    if not logs.folder():
        notice(f"skipped {what}: SNUGFIT_LOGS does not name their folder")
    return not logs.folder()


def _cells(ratios: OnLogs, figures: Iterable[str], names: Iterable[str]) -> list[str]:
    return [f"{ratios.ratio(figure, names):.2f}" for figure in figures]


def _target(what: str, measured: float, at_most: float) -> list[str]:
    return target(what, Ratio([measured]), at_most)
