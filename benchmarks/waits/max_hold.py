"""This part shows what a short `--max-hold` costs. It has no target."""

import click

from benchmarks.waits.bench import BASELINE, SNUG, Bench, WaitCase
from benchmarks.waits.figures import LARGE, MEAN, WEIGHTED, cases_of, ratio, table
from benchmarks.waits.targets import Verdicts
from benchmarks.waits.workloads import FROM_ALIBABA, MEAN_DURATION, rows_at

FIGURES = {"Size-weighted": WEIGHTED, "Plain mean": MEAN, "Large p99": LARGE}
HOLDS = 0.125, 0.5, 2, 8  # These are in mean durations.


def max_hold(bench: Bench) -> Verdicts:
    """Try several values of `--max-hold`, in mean durations, as snug has no other unit of time."""
    rows_of_suite = rows_at([0.95], bench.jobs // 5, seeds=1).items()
    recipes = [recipe for name, [recipe] in rows_of_suite if not name.startswith(FROM_ALIBABA)]
    holds = {f"{hold:g}": int(hold * MEAN_DURATION) for hold in HOLDS}
    rows = {
        name: [WaitCase(r, SNUG, hold) for r in recipes]
        for name, hold in {**holds, "off": None}.items()
    }
    bench.run([*cases_of(recipes, BASELINE), *(case for row in rows.values() for case in row)])
    lines = [
        [name, *(f"{ratio(bench, cases, figure).value:.2f}" for figure in FIGURES.values())]
        for name, cases in rows.items()
    ]
    click.echo(table(["--max-hold, in mean durations", *FIGURES], lines))
    return []
