"""`snugfit sweep`: each policy's highest stable load, and the fewest nodes that keep a wait."""

import json
from pathlib import Path
from typing import TYPE_CHECKING

import click

from policies.core.errors import InputError
from policies.core.options import Options
from simulator.flags import input_paths, policies_flag, workload_flags
from simulator.sweep.values import FIGURES, parse_loads, parse_node_counts, parse_wait
from snugfit_common.flags import output_flag, parse_time, policy_flags
from snugfit_common.interrupts import INTERRUPTED
from snugfit_common.wording import counted, notice

if TYPE_CHECKING:
    from simulator.sweep.plan import Question
    from simulator.sweep.runs import Setup
    from simulator.workload import Workload


@click.command()
@workload_flags
@click.option(
    "--out",
    type=click.Path(path_type=Path, readable=False),
    metavar="DIR",
    required=True,
    help="Keeps the runs. With the same folder, a sweep resumes or extends.",
)
@policies_flag
@click.option(
    "--wait",
    metavar="[FIGURE=]TIME",
    help=f"Find the fewest nodes that keep this wait. Figures: {', '.join(FIGURES)}.",
)
@click.option(
    "--loads", metavar="0.8,0.9|0.5:1:0.1", help="Run these shares of rho*, in place of a search."
)
@click.option("--node-counts", metavar="8,16|10:50:5", help="Run pools of these sizes.")
@click.option(
    "--seeds",
    type=click.IntRange(1, 1000),
    metavar="N",
    default=3,
    show_default=True,
    help="Runs of each setting.",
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
    """
    from simulator.sweep.plan import Question
    from simulator.sweep.runs import Setup
    from simulator.sweep.searches import Wait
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
    from simulator.sweep.answers import as_json, describe_loads, describe_nodes, write_runs
    from simulator.sweep.plan import carry_out, load_searches, node_searches
    from simulator.sweep.recheck import recheck
    from simulator.sweep.store import Store
    from simulator.sweep.workers import Workers

    columns = click.get_current_context().params["column"]
    store = Store(out, setup, question.policies, input_paths(), columns)
    capacity = capacity_of(setup.workload) if question.wait else None
    loads = load_searches(setup.workload, question)
    nodes = node_searches(setup.workload, question, capacity) if capacity else []
    try:
        with Workers(setup, question.policies, address, processes) as workers:
            recheck(store, workers.run)
            if store.done:
                notice(f"resuming with {counted(len(store.done), 'finished run')} in {out}")
            carry_out([*loads, *nodes], store, workers.run)
    except KeyboardInterrupt:
        kept = counted(len(store.done), "finished run")
        notice(f"interrupted with {kept} in {out}; run the same command again to resume")
        raise SystemExit(INTERRUPTED) from None
    write_runs(store.table, [*loads, *nodes])
    notice(f"the figures of every run are in {store.table}")
    if wants_json:
        return json.dumps(as_json(loads, nodes), indent=2)
    parts = [describe_loads(loads)] if loads else []
    if capacity:
        parts.append(describe_nodes(nodes, capacity.nodes_for(capacity.bounds.upper)))
    return "\n\n".join(parts)
