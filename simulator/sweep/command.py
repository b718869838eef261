"""`snugfit sweep` finds each policy's highest stable load, or the fewest nodes that keep a wait."""

import json
import re
from fractions import Fraction
from pathlib import Path
from typing import TYPE_CHECKING

import click

from policies.core.amounts import SECOND
from policies.core.errors import InputError
from policies.core.options import Options
from simulator.flags import input_paths, policies_flag, workload_flags
from snugfit_common.autoscale import MAX_NODES
from snugfit_common.flags import output_flag, parse_time, policy_flags
from snugfit_common.interrupts import INTERRUPTED
from snugfit_common.wording import counted, notice

if TYPE_CHECKING:
    from simulator.sweep.points import Setup
    from simulator.sweep.searches import Question
    from simulator.workload import Workload

MAX_VALUES = 1000
MAX_LOAD = 2
FIGURES = {
    "mean": "mean_wait",
    "size-weighted": "size_weighted_wait",
    "p99": "p99_wait",
    "large-p99": "large_p99_wait",
    "run-delay": "run_delay",
    "p95-run-delay": "p95_run_delay",
    "max-run-delay": "max_run_delay",
    "run-time": "run_time",
}

_NUMBER = re.compile(r"\d{1,9}(\.\d{1,9})?|\.\d{1,9}", re.ASCII)


def _refuse_autoscale(context: click.Context, flag: click.Parameter, text: str | None) -> None:
    if text is not None and not context.resilient_parsing:
        raise InputError(
            "a sweep tries pools of fixed sizes, so leave out --autoscale; "
            "for a pool that grows, use `snugfit simulate`"
        )


@click.command()
@workload_flags
@click.option("--autoscale", hidden=True, expose_value=False, callback=_refuse_autoscale)
@click.option(
    "--out",
    type=click.Path(path_type=Path, readable=False),
    metavar="DIR",
    required=True,
    help="Keeps the results. With the same folder, a sweep resumes or extends.",
)
@policies_flag
@click.option(
    "--wait",
    metavar="[FIGURE=]TIME",
    help=f"Find the fewest nodes that keep this wait. Figures: {', '.join(FIGURES)}.",
)
@click.option(
    "--loads", metavar="0.8,0.9|0.5:1:0.1", help="Try these shares of rho*, in place of a search."
)
@click.option("--node-counts", metavar="8,16|10:50:5", help="Try pools of these sizes.")
@click.option(
    "--seeds",
    type=click.IntRange(1, 1000),
    metavar="N",
    default=3,
    show_default=True,
    help="Simulations of each setting.",
)
@policy_flags()
@click.option("--slot", metavar="SECONDS", default="0", help="As in `snugfit simulate`.")
@click.option("--workers", type=click.IntRange(1), metavar="N", help="[default: one for each core]")
@click.option("--dask-address", metavar="tcp://HOST:PORT", help="Run on this Dask cluster.")
@output_flag("table")
def sweep(
    workload: "Workload",
    out: Path,
    policies: list[str],
    wait: str | None,
    loads: str | None,
    node_counts: str | None,
    seeds: int,
    options: Options,
    slot: str,
    workers: int | None,
    dask_address: str | None,
    wants_json: bool,
) -> None:
    """Find each policy's highest stable load, or the fewest nodes that keep a wait.

    DIR is a folder that `snugfit record` wrote. FILE is a table or log of jobs, and needs --nodes.
    Several are joined into one.

    With --wait, a recording is replayed as it is. Made-up jobs are drawn anew for each seed, and
    their waits are averaged. Unlike in `simulate`, --max-hold is off even for a recording.
    """
    from simulator.sweep.points import Setup
    from simulator.sweep.searches import Question, Wait
    from simulator.workload import without_unplaceable

    if workers and dask_address:
        raise InputError("a Dask cluster has its own workers; leave out --workers")
    given = click.get_current_context().params
    question = Question(
        policies,
        seeds,
        loads=() if loads is None else parse_loads(loads),
        node_counts=() if node_counts is None else parse_node_counts(node_counts),
        wait=None if wait is None else Wait(*parse_wait(wait)),
        count=given["count"],
        is_made_up=given["sizes"] is not None,
    )
    setup = Setup(without_unplaceable(workload), options, parse_time("--slot", slot))
    click.echo(_answer(question, setup, out, dask_address, workers, wants_json))


def _answer(
    question: "Question",
    setup: "Setup",
    out: Path,
    address: str | None,
    processes: int | None,
    wants_json: bool,
) -> str:
    from simulator.bound.capacity import capacity_of
    from simulator.sweep.answers import as_json, describe_loads, describe_nodes, write_table
    from simulator.sweep.recheck import recheck
    from simulator.sweep.searches import carry_out, load_searches, node_searches
    from simulator.sweep.store import Store
    from simulator.sweep.workers import Workers

    columns = click.get_current_context().params["column"]
    figure = question.wait.figure if question.wait else None
    store = Store(out, setup, question.policies, input_paths(), columns, figure)
    capacity = capacity_of(setup.workload) if question.wait else None
    loads = load_searches(setup.workload, question)
    nodes = node_searches(setup.workload, question, capacity) if capacity else []
    try:
        with Workers(setup, question.policies, address, processes) as workers:
            recheck(store, workers.execute)
            if store.done:
                notice(f"resuming with {counted(len(store.done), 'finished simulation')} in {out}")
            carry_out([*loads, *nodes], store, workers.execute)
    except KeyboardInterrupt:
        kept = counted(len(store.done), "finished simulation")
        notice(f"interrupted with {kept} in {out}; run the same command again to resume")
        raise SystemExit(INTERRUPTED) from None
    write_table(store.table, [*loads, *nodes])
    notice(f"the figures of every simulation are in {store.table}")
    if wants_json:
        return json.dumps(as_json(loads, nodes), indent=2)
    parts = [describe_loads(loads)] if loads else []
    if capacity:
        parts.append(describe_nodes(nodes, capacity.nodes_for(capacity.bounds.upper)))
    return "\n\n".join(parts)


def parse_loads(text: str) -> list[float]:
    loads = _series("--loads", text, "0.8,0.9 or 0.5:1:0.1", step=Fraction(1, 10))
    if not all(0 < load <= MAX_LOAD for load in loads):
        raise InputError(f"--loads are shares of rho* above 0 and up to {MAX_LOAD}, such as 0.9")
    return list(map(float, loads))


def parse_node_counts(text: str) -> list[int]:
    counts = _series("--node-counts", text, "8,16 or 10:50:5", step=Fraction(1))
    if not all(count.denominator == 1 and 1 <= count <= MAX_NODES for count in counts):
        raise InputError(f"--node-counts are whole numbers from 1 to {MAX_NODES:,}")
    return list(map(int, counts))


def parse_wait(text: str) -> tuple[str, float]:
    """Return the field of a summary that `--wait` limits, and its limit in seconds."""
    name, _, time = (part.strip() for part in text.rpartition("="))
    if (figure := FIGURES.get(name.lower().replace("_", "-") or "mean")) is None:
        raise InputError(f"--wait limits one of {', '.join(FIGURES)}, as in p99=10m")
    return figure, parse_time("--wait", time) / SECOND


def _series(flag: str, text: str, example: str, step: Fraction) -> list[Fraction]:
    """Parse numbers and FIRST:LAST[:STEP] ranges, with commas between them."""
    values = set()
    for part in text.split(","):
        words = [word.strip() for word in part.split(":")]
        if len(words) > 3 or not all(map(_NUMBER.fullmatch, words)):
            raise InputError(f"{flag}: cannot read {part[:40]!r}; write {example}")
        first, *rest = map(Fraction, words)
        last, by = [*rest, step][:2] if rest else (first, step)
        if not by or not 0 <= (steps := (last - first) // by) < MAX_VALUES:
            raise InputError(
                f"{flag}: {part!r} must rise, in under {MAX_VALUES:,} steps; write {example}"
            )
        values |= {first + by * at for at in range(steps + 1)}
    return sorted(values)
