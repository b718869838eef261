"""These parts have no target. They say where the gain comes from, and where it ends."""

import click

from benchmarks.waits.bench import BASELINE, SNUG, Bench, Recipe, WaitCase
from benchmarks.waits.figures import WAITS, cases_of, ratio, table
from benchmarks.waits.targets import Verdicts
from benchmarks.waits.workloads import FROM_ALIBABA, MEAN_DURATION, rows_at

HEADER = ["Size-weighted", "Plain mean", "Large p99"]
HOLDS = 0.125, 0.5, 2, 8  # These are in mean durations.


def loads(bench: Bench) -> Verdicts:
    """Try light load and overload. An overloaded queue grows, so that simulation is short."""
    lines = []
    for load, jobs in ((0.7, bench.jobs // 5), (0.8, bench.jobs // 5), (1.3, bench.jobs // 20)):
        recipes = _one_seed(load, jobs)
        bench.compare(recipes, [BASELINE, SNUG])
        lines.append([load, *_means(bench, cases_of(recipes))])
    click.echo(table(["Load", *HEADER], lines))
    return []


def max_hold(bench: Bench) -> Verdicts:
    """Try several values of `--max-hold`, in mean durations, as snug has no other unit of time."""
    rows_of_suite = rows_at([0.95], bench.jobs // 5, seeds=1).items()
    recipes = [recipe for name, [recipe] in rows_of_suite if not name.startswith(FROM_ALIBABA)]
    holds = {f"{hold:g}": int(hold * MEAN_DURATION) for hold in HOLDS}
    rows = {
        name: [WaitCase(r, SNUG, hold) for r in recipes]
        for name, hold in {**holds, "off": None}.items()
    }
    _print_variants(bench, "--max-hold, in mean durations", recipes, rows)
    return []


def _print_variants(
    bench: Bench, title: str, recipes: list[Recipe], rows: dict[str, list[WaitCase]]
) -> None:
    bench.run([*cases_of(recipes, BASELINE), *(case for row in rows.values() for case in row)])
    lines = [[name, *_means(bench, cases)] for name, cases in rows.items()]
    click.echo(table([title, *HEADER], lines))


def _one_seed(load: float, jobs: int) -> list[Recipe]:
    return [recipe for [recipe] in rows_at([load], jobs, seeds=1).values()]


def _means(bench: Bench, cases: list[WaitCase]) -> list[str]:
    return [f"{ratio(bench, cases, figure).value:.2f}" for figure in WAITS]
