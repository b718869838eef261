"""Give what a sweep found in words, as JSON, and as a table of its simulations.

The JSON has two lists. Each entry of `loads` has a `policy`, its `nodes`, their `limit` (the upper
bound of rho*), and `highest_stable` and `lowest_unstable` as shares of that limit. Each entry of
`nodes` has a `policy` and its `fewest_nodes`, which is null if no pool kept the wait.
"""

import csv
from collections.abc import Sequence
from dataclasses import fields
from pathlib import Path
from statistics import fmean
from typing import Any

from simulator.figures import Summary
from simulator.statistics import margin
from simulator.sweep.searches import LoadSearch, NodeCountSearch, Search
from simulator.sweep.store import FORMAT, figures_in
from simulator.table import RUN_TIMES, WAITS
from snugfit_common.columns import escape_cell
from snugfit_common.duration import format_time
from snugfit_common.wording import aligned, counted
from snugfit_common.writing import replacing


def describe_loads(searches: Sequence[LoadSearch]) -> str:
    rows = [["policy", "nodes", "rho*", "stable at", "unstable at", "jobs in each"]]
    for each in searches:
        loads = map(_percent, (each.highest_stable, each.lowest_unstable))
        limit = f"{each.limit:,.2f}"
        rows.append([each.policy, f"{each.nodes:,}", limit, *loads, f"{each.count:,}"])
    seeds = counted(searches[0].seeds, "seed")
    return f"The highest load that is stable with {seeds}, as a share of rho*:\n\n{aligned(rows)}"


def describe_nodes(searches: Sequence[NodeCountSearch], bound: int | None) -> str:
    wait, draws = searches[0].wait, searches[0].draws
    figure = RUN_TIMES.get(wait.figure) or WAITS[wait.figure].removesuffix(" wait") + " wait"
    rows = [["policy", "nodes", figure, "the next smaller pool tried"]]
    for each in searches:
        fewest = each.fewest
        smaller = max((n for n in each.tried if fewest is None or n < fewest), default=None)
        found = ["none", "-"] if fewest is None else [f"{fewest:,}", _wait_text(each, fewest)]
        missed = "-" if smaller is None else f"{smaller:,}: {_wait_text(each, smaller)}"
        rows.append([each.policy, *found, missed])
    how = f"over {counted(len(draws), 'seed')}" if draws[0] else "replaying the jobs as they came"
    lines = [f"The fewest nodes that keep the {figure} within {format_time(wait.seconds)}, {how}:"]
    lines += ["", aligned(rows)]
    if bound:
        lines += ["", f"To keep up in the long run, any scheduler needs at least {bound:,}."]
    return "\n".join(lines)


def as_json(loads: Sequence[LoadSearch], nodes: Sequence[NodeCountSearch]) -> dict[str, Any]:
    return {
        "format": FORMAT,
        "loads": [
            {
                "policy": each.policy,
                "nodes": each.nodes,
                "limit": each.limit,
                "highest_stable": each.highest_stable,
                "lowest_unstable": each.lowest_unstable,
            }
            for each in loads
        ],
        "nodes": [{"policy": each.policy, "fewest_nodes": each.fewest} for each in nodes],
    }


def write_table(path: Path, searches: Sequence[Search]) -> None:
    columns = ["policy", "nodes", "load", "seed", *(field.name for field in fields(Summary)[1:])]
    with replacing(path) as file:
        writer = csv.DictWriter(file, columns, lineterminator="\n")
        writer.writeheader()
        for search in searches:
            for setting, summaries in sorted(search.tried.items()):
                load = setting if isinstance(search, LoadSearch) else None
                for point, summary in zip(search.points(setting), summaries, strict=True):
                    seed = point.draw.seed if point.draw else None
                    row = dict(figures_in(summary), nodes=point.nodes, load=load, seed=seed)
                    writer.writerow(row | {"policy": escape_cell(summary.policy)})


def _percent(share: float | None) -> str:
    return "-" if share is None else f"{100 * share:g}%"


def _wait_text(search: NodeCountSearch, nodes: float) -> str:
    summaries, waits = search.tried[nodes], search.waits(nodes)
    if any(summary.unplaceable for summary in summaries):
        return "some jobs fit no node"
    spread = margin(waits)
    return (
        format_time(fmean(waits))
        + ("" if spread is None else f" +/- {format_time(spread)}")
        + (" (unstable)" if any(summary.unstable for summary in summaries) else "")
    )
