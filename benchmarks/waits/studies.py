"""These parts have no target. They say where the gain comes from, and where it ends."""

from itertools import count
from math import log
from statistics import fmean

import click

from benchmarks.waits import workloads
from benchmarks.waits.bench import BASELINE, SNUG, Bench, Recipe, WaitCase
from benchmarks.waits.figures import NO_WAIT, WAITS, cases_of, ratio, table
from benchmarks.waits.targets import Verdicts
from benchmarks.waits.workloads import FROM_ALIBABA, LOADS, MEAN_DURATION, rows_at, suite_mixes

HEADER = ["Size-weighted", "Plain mean", "Large p99"]
HOLDS = 0.125, 0.5, 2, 8  # These are in mean durations.
MANY_NODES = 20  # With fewer, one node is too coarse a step.


def loads(bench: Bench) -> Verdicts:
    """Try light load and overload. An overloaded queue grows, so that simulation is short."""
    lines = []
    for load, jobs in ((0.7, bench.jobs // 5), (0.8, bench.jobs // 5), (1.3, bench.jobs // 20)):
        recipes = _one_seed(load, jobs)
        bench.compare(recipes, [BASELINE, SNUG])
        lines.append([load, *_means(bench, cases_of(recipes))])
    click.echo(table(["Load", *HEADER], lines))
    return []


def fewer_nodes(bench: Bench) -> Verdicts:
    """Find how many nodes `most-allocated` needs for the wait that `snug` has on the same jobs."""
    lines, savings = [], []
    for name, (mix, nodes) in suite_mixes().items():
        for load in LOADS if nodes >= MANY_NODES else ():
            needed = _nodes_to_match(bench, mix, nodes, load)
            savings.append(1 - nodes / needed)
            lines.append([f"{name}, {load:.2f}", nodes, f"{needed:.1f}", f"{savings[-1]:.1%}"])
    mean = ["Mean", "", "", f"{fmean(savings):.1%}"]
    click.echo(table(["Workload, load", SNUG, BASELINE, "Fewer nodes"], [*lines, mean]))
    return []


def _nodes_to_match(bench: Bench, mix: str, nodes: int, load: float) -> float:
    """Return the nodes that the baseline needs, interpolating the logarithm of its wait."""

    def log_wait(policy: str, to: int) -> float:
        recipe: Recipe = workloads.steady, mix, nodes, load, bench.jobs, 0
        if to != nodes:
            recipe = workloads.resized, to, *recipe[1:]
        return log(bench.summary(WaitCase(recipe, policy)).size_weighted_wait + NO_WAIT)

    ours = log_wait(SNUG, nodes)
    if log_wait(BASELINE, nodes) <= ours:
        return nodes
    enough = next(to for to in count(nodes + 1) if log_wait(BASELINE, to) <= ours)
    above, below = log_wait(BASELINE, enough - 1), log_wait(BASELINE, enough)
    return enough - (ours - below) / (above - below)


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
