"""These parts have targets. Each prints its table, and returns its targets with a verdict."""

from collections.abc import Callable, Iterable
from typing import cast

import click

from benchmarks.ratios import Ratio
from benchmarks.waits import workloads
from benchmarks.waits.bench import (
    BASELINE,
    BEST_FIT,
    DEFAULT,
    POLICIES,
    SNUG,
    Bench,
    Recipe,
)
from benchmarks.waits.figures import (
    LARGE,
    MEAN,
    WEIGHTED,
    against_better,
    cases_of,
    ratio,
    table,
    target,
)
from benchmarks.waits.paired import OVER_LOGS, beside_stock
from benchmarks.waits.workloads import LOADS, rows_at, suite_mixes
from simulator.workload import Workload

Verdicts = list[list[str]]

MIXES = 40
BURST = 4000
BURST_SEEDS = 10  # One long job that starts late moves the end of a burst by several per cent.
FULL = 50_000  # From this `--jobs`, the real logs have their whole length.


def suite(bench: Bench) -> Verdicts:
    rows = rows_at(LOADS, bench.jobs, bench.seeds)
    bench.compare((r for recipes in rows.values() for r in recipes), [DEFAULT, *POLICIES])

    def over(names: Iterable[str], figure: str, ours: str = SNUG, theirs: str = BASELINE) -> Ratio:
        return Ratio.over(ratio(bench, cases_of(rows[n], ours), figure, theirs) for n in names)

    def print_table(groups: dict[str, list[str]], columns: dict[str, tuple[str, str, str]]) -> None:
        lines = [
            [title, *(over(names, *column) for column in columns.values())]
            for title, names in (groups | {OVER_LOGS: [*rows]}).items()
        ]
        click.echo(table(["Mean wait", *columns], lines))

    columns = beside_stock(MEAN) | {"Size-weighted, `snug`": (WEIGHTED, SNUG, BASELINE)}
    by_mix = {mix: [n for n in rows if n.startswith(f"{mix},")] for mix in suite_mixes()}
    print_table(by_mix, columns)
    columns["Size-weighted, `bf-js`"] = WEIGHTED, BEST_FIT, BASELINE
    print_table({name: [name] for name in rows}, columns)
    worst = max(rows, key=lambda name: against_better(bench, rows[name]).value)
    return [
        target(f"Size-weighted wait, {len(rows)} rows", over(rows, WEIGHTED), 0.50),
        target("Plain mean wait", over(rows, MEAN), 0.80),
        target("Large jobs' p99", over(rows, LARGE), 0.40),
        target(
            f"Worst row ({worst}), to the better baseline", against_better(bench, rows[worst]), 1.05
        ),
    ]


def mixes(bench: Bench) -> Verdicts:
    recipes: list[Recipe] = [(workloads.random_mix, bench.jobs // 5, seed) for seed in range(MIXES)]
    bench.compare(recipes)
    worse = sorted(against_better(bench, [recipe]).value for recipe in recipes)
    click.echo(
        f"Random mixes: bf-js has {ratio(bench, cases_of(recipes, BEST_FIT), WEIGHTED)}. Snug is "
        f"above 1.05 of the better baseline on {sum(each > 1.05 for each in worse)}, and at "
        f"{worse[-1]:.2f} on the worst.\n"
    )
    return [target(f"{MIXES} random mixes", ratio(bench, cases_of(recipes), WEIGHTED), 0.75)]


def services(bench: Bench) -> Verdicts:
    return [
        _no_worse(bench, f"{mix} beside {kind}", workloads.with_services, mix, placed)
        for mix in ("ci", "mice")
        for kind, placed in (("placed services", True), ("services", False))
    ]


def unequal_nodes(bench: Bench) -> Verdicts:
    return [
        _no_worse(bench, f"{mix} on unequal nodes", workloads.unequal, mix, 0.95)
        for mix in ("ci", "mice")
    ]


def _no_worse(bench: Bench, what: str, make: Callable[..., Workload], *given: object) -> list[str]:
    recipes = [cast(Recipe, (make, *given, bench.jobs // 5, seed)) for seed in range(bench.seeds)]
    bench.compare(recipes)
    return target(f"{what}, to the better baseline", against_better(bench, recipes), 1.05)


def bursts(bench: Bench) -> Verdicts:
    verdicts, jobs = [], min(BURST, bench.jobs // 2)
    for name, (mix, nodes) in suite_mixes().items():
        recipes: list[Recipe] = [(workloads.burst, mix, nodes, jobs, s) for s in range(BURST_SEEDS)]
        bench.compare(recipes, [BASELINE, SNUG])
        ends = ratio(bench, cases_of(recipes), "makespan")
        verdicts.append(target(f"End of a burst of {jobs:,} jobs, {name}", ends, 1.02))
    return verdicts
