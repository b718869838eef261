"""This part switches each of snug's mechanisms off, to show what it earns.

A mechanism is switched off by changing `policies/snug/constants.py` for one simulation. Figures are
ratios to the whole of snug on the same jobs, so one above 1 means that the mechanism helps.
"""

from math import inf
from pathlib import Path
from statistics import geometric_mean

import click

from benchmarks.waits import gangs, logs, on_runs, run_logs, workloads
from benchmarks.waits.bench import SNUG, Bench, Recipe, WaitCase
from benchmarks.waits.figures import LARGE, MEAN, NO_WAIT, WEIGHTED, table
from benchmarks.waits.targets import Verdicts
from policies.core.amounts import CPU
from policies.snug import constants
from snugfit_common.wording import notice

Changes = dict[str, float]
Column = tuple[list[Recipe], str]  # It has some workloads, and the figure that is compared on them.

# These switch nothing off. They show how far a figure moves by chance.
NOISE: dict[str, Changes] = {
    f"Nothing, but brevity is {name}": {"BREVITY": factor * constants.BREVITY}
    for name, factor in {"2% weaker": 0.98, "2% stronger": 1.02}.items()
}
FOR_JOBS: dict[str, Changes] = {
    "Keeping room": {"TARGETS": 0},
    "Head": {"HEAD": 0},
    "More head with trust": {"TRUSTED_HEAD": 0},
    "Convexity": {"CONVEXITY": 0},
    "Urgency": {"URGENCY": 0},
    "Brevity": {"BREVITY": 0},
    "Caution": {"CAUTION": 0},
    "Stubbornness": {"STUBBORNNESS": 0},
    "The cap on stubbornness": {"MOST_STUBBORNNESS": inf},
    "Waste": {"WASTE": 0},
    "The second and third batch": {"BATCHES": 1},
    "The batch by density": {"DENSE_BATCHES": 0},
    "The timed outlook": {"TRUSTED": inf},
    "All scenarios but one": {"BLIND_SCENARIOS": 1, "TIMED_SCENARIOS": 1},
    "The oldest as targets": {"OLDEST_TARGETS": 0},
    "Reranking": {"RERANKED": 0},
    "The search past kept nodes": {"NODES_SEARCHED": 0},
    "The turn": {"BLIND_TURN": inf, "TIMED_TURN": inf},
    "A shorter turn when timed": {"TIMED_TURN": constants.BLIND_TURN},
}
FOR_GANGS: dict[str, Changes] = {
    "The price of a gang's room": {"GANG_DISCOUNT": 1e-9},
    "More head beside a gang": {"POOL_HEAD": 1},
    "Less brevity beside a gang": {"POOL_BREVITY": 1},
    "The early claim": {"NEAR": -inf},
    "The gang's turn": {"GANG_TURN": inf},
}
FOR_RUNS: dict[str, Changes] = {
    "Small runs first": {"RUN_BREVITY": 0},
    "Giving way with slack": {"SLACK": inf},
    "The namespace's share": {"CROWDING": 0, "FLOOD": 0},
    "Gathering": {"LONGEST_GATHER": 0},
}
SLOWEST = "wagap"  # As gangs, this log takes longer than the others together, so it is left out.
LONGEST, QUEUE, END = "max_wait", "mean_queue", "makespan"


def mechanisms(bench: Bench) -> Verdicts:
    _print_table(bench, NOISE | FOR_JOBS, _on_logs(bench.jobs) | _on_synthetic(bench.jobs))
    if with_gangs := _with_gangs(4 * bench.jobs):  # A gang is many pods.
        _print_table(bench, NOISE | FOR_GANGS, with_gangs)
    if with_runs := _with_runs(bench):
        _print_table(bench, NOISE | FOR_RUNS, with_runs)
    return []


def _with_runs(bench: Bench) -> dict[str, Column]:
    """Return the columns for the first runs of each log that names them, on its smallest pool."""
    recipes: list[Recipe] = [
        (run_logs.workload, log._replace(jobs=bench.jobs), log.pools[0])
        for log in on_runs.Choice().logs(bench)
    ]
    figures = {"Runs: mean delay": on_runs.DELAY, "p95": on_runs.P95, "Longest": on_runs.LONGEST}
    return {title: (recipes, figure) for title, figure in figures.items() if recipes}


def _on_logs(jobs: int) -> dict[str, Column]:
    """Return the columns for the first jobs of each log, on its smallest pool."""
    if not logs.folder():
        notice("skipped the mechanisms on real logs: SNUGFIT_LOGS does not name their folder")
        return {}
    recipes: list[Recipe] = [
        (logs.log, name, pools[0], logs.AS_LOGGED, jobs) for name, (_, pools) in logs.POOLS.items()
    ]
    figures = {"Logs: mean": MEAN, "Size-weighted": WEIGHTED, "Longest": LONGEST}
    return {title: (recipes, figure) for title, figure in figures.items()}


def _on_synthetic(jobs: int) -> dict[str, Column]:
    """Return the columns for the suite, overload, bursts, and the sizes that defeat best fit."""
    suite = [recipe for [recipe] in workloads.rows_at([0.95], jobs // 2, seeds=1).values()]
    bursts: list[Recipe] = [(workloads.burst, mix, 10, jobs // 4, 0) for mix in ("ci", "wide")]
    overloads: list[Recipe] = [
        (workloads.steady, "wide-distinct", 20, 1.05, jobs // 4, 0),  # Many shapes wait.
        (workloads.steady, "ci", 2, 1.3, jobs // 2, 0),  # The backlog grows very deep.
    ]
    return {
        "Synthetic: mean": (suite, MEAN),
        "Synthetic: size-weighted": (suite, WEIGHTED),
        "Overload: size-weighted": (overloads, WEIGHTED),
        "End of a burst": (bursts, END),
        "Queue, sizes 2 and 5": ([(workloads.instability_example, 1, jobs // 2, 0)], QUEUE),
    }


def _with_gangs(pods: int) -> dict[str, Column]:
    """Return the columns for the first pods of the logs whose wide jobs are made gangs."""
    traces, folder = workloads.traces(), logs.folder()
    if not (traces and folder):
        notice("skipped the mechanisms for gangs: they need SNUGFIT_TRACES and SNUGFIT_LOGS")
        return {}
    recipes: list[Recipe] = [(gangs.on_whole_nodes, traces / gangs.KTH, CPU, 25, 4, pods)]
    for name, pool in gangs.OTHERS.items():
        if name != SLOWEST:
            recipes.append((gangs.on_whole_nodes, Path(folder, f"{name}.csv.gz"), *pool, pods))
    figures = {"Gangs: mean": MEAN, "Size-weighted": WEIGHTED, "Widest 5%, p99": LARGE}
    return {title: (recipes, figure) for title, figure in (figures | {"Longest": LONGEST}).items()}


def _print_table(bench: Bench, rows: dict[str, Changes], columns: dict[str, Column]) -> None:
    recipes = [recipe for each, _ in columns.values() for recipe in each]
    bench.run(_case(recipe, changes) for recipe in recipes for changes in [{}, *rows.values()])
    lines = [
        [name, *(f"{_ratio(bench, changes, column):.2f}" for column in columns.values())]
        for name, changes in rows.items()
    ]
    click.echo(table(["Without, to all of snug", *columns], lines))


def _ratio(bench: Bench, changes: Changes, column: Column) -> float:
    recipes, figure = column

    def measured(recipe: Recipe, changes: Changes) -> float:
        return float(getattr(bench.summary(_case(recipe, changes)), figure)) + NO_WAIT

    return geometric_mean(measured(recipe, changes) / measured(recipe, {}) for recipe in recipes)


def _case(recipe: Recipe, changes: Changes) -> WaitCase:
    return WaitCase(recipe, SNUG, changed=tuple(changes.items()))
