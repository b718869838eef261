"""`snugfit bound`: the most that any scheduler could carry, for the user's jobs and nodes."""

import json
from typing import TYPE_CHECKING

import click

from simulator.flags import workload_flags
from snugfit_common.flags import output_flag

if TYPE_CHECKING:
    from simulator.workload import Workload


@click.command()
@workload_flags
@output_flag("text")
def bound(workload: "Workload", wants_json: bool) -> None:
    """Find the most that any scheduler could carry, and the fewest nodes it would need.

    DIR is a folder that `snugfit record` wrote. FILE is a table or log of jobs, and needs --nodes.
    """
    from simulator.bound.capacity import capacity_of
    from simulator.bound.wording import as_json, describe, note_gangs
    from simulator.workload import has_equal_nodes, without_unplaceable

    kept = without_unplaceable(workload)
    note_gangs(kept)
    capacity = capacity_of(kept)
    if wants_json:
        click.echo(json.dumps(as_json(capacity, len(workload.jobs) - len(kept.jobs)), indent=2))
    else:
        click.echo(describe(capacity, has_equal_nodes(kept)))
