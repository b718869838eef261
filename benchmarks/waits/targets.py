"""These parts have targets. Each prints its table, and returns its targets with a verdict."""

from collections.abc import Callable
from statistics import fmean
from typing import cast

import click

from benchmarks.waits import workloads
from benchmarks.waits.bench import BASELINE, BEST_FIT, SNUG, Bench, Recipe, WaitCase
from benchmarks.waits.figures import (
    LARGE,
    MEAN,
    WAITS,
    WEIGHTED,
    Ratio,
    against_better,
    cases_of,
    mean_of,
    ratio,
    table,
    target,
)
from benchmarks.waits.workloads import LOADS, rows_at, suite_mixes, traces
from simulator.workload import Workload
from snugfit_common.wording import notice

Verdicts = list[list[str]]

MIXES = 40
EXAMPLE_SEEDS = 10
BURST = 4000
BURST_SEEDS = 10  # One long job that starts late moves the end of a burst by several per cent.
ALL = 10**9  # This stands for all jobs of a trace.
FULL = 50_000  # From this `--jobs`, traces and the paper's examples have their whole length.


def suite_rows(bench: Bench) -> dict[str, list[Recipe]]:
    return rows_at(LOADS, bench.jobs, bench.seeds)


def suite(bench: Bench) -> Verdicts:
    rows = suite_rows(bench)
    bench.compare(recipe for recipes in rows.values() for recipe in recipes)
    columns = [(BEST_FIT, WEIGHTED), *((SNUG, figure) for figure in WAITS)]
    ratios = {
        name: [ratio(bench, cases_of(recipes, policy), figure) for policy, figure in columns]
        for name, recipes in rows.items()
    }
    overall = [Ratio.over(column) for column in zip(*ratios.values(), strict=True)]
    lines = [
        [name, f"{mean_of(bench, cases_of(recipes, BASELINE), WEIGHTED):,.0f} s", *ratios[name]]
        for name, recipes in rows.items()
    ]
    header = ["Workload, load", BASELINE, BEST_FIT, SNUG, "snug, plain mean", "snug, large p99"]
    click.echo(table(header, [*lines, ["Geometric mean", "", *overall]]))
    means = dict(zip(WAITS, overall[1:], strict=True))
    worst = max(rows, key=lambda name: against_better(bench, rows[name]).value)
    return [
        target(f"Size-weighted wait, {len(rows)} rows", means[WEIGHTED], 0.50),
        target("Plain mean wait", means[MEAN], 0.80),
        target("Large jobs' p99", means[LARGE], 0.40),
        target(
            f"Worst row ({worst}), to the better baseline", against_better(bench, rows[worst]), 1.05
        ),
    ]


def examples(bench: Bench) -> Verdicts:
    verdicts = []
    for number, sizes in enumerate(["0.4 and 0.6", "2 and 5 of 10"]):
        recipe = workloads.instability_example, number, _length(bench)
        cases = cases_of((*recipe, seed) for seed in range(EXAMPLE_SEEDS))
        bench.run(cases)
        stable = sum(not bench.summary(case).unstable for case in cases)
        queue = fmean(bench.summary(case).mean_queue for case in cases)
        measured = f"{stable} of {len(cases)} stable, mean queue {queue:.1f}"
        verdict = "met" if stable == len(cases) else "MISSED"
        verdicts.append([f"The paper's example with sizes {sizes}", measured, "Stable", verdict])
    return verdicts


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


def real_traces(bench: Bench) -> Verdicts:
    if not traces():
        notice("skipped the Google and Alibaba traces: SNUGFIT_TRACES does not name their folder")
        return []
    jobs = _length(bench)
    rows: dict[str, Recipe] = {
        **{f"Google 2011, {n} servers": (workloads.google, n, jobs) for n in (300, 400)},
        **{f"Alibaba 2023, {n} nodes": (workloads.alibaba, n, jobs) for n in (3, 4, 5, 6)},
    }
    bench.compare(rows.values(), [BASELINE, SNUG])
    return [
        target(name, ratio(bench, [WaitCase(r, SNUG)], WEIGHTED), 1.05) for name, r in rows.items()
    ]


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


def _length(bench: Bench) -> int:
    return ALL if bench.jobs >= FULL else bench.jobs
