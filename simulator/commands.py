"""Declare `simulate` and `bound`, and list the simulator's commands.

Each command imports its heavy parts only when it runs.
"""

import json
from pathlib import Path
from typing import TYPE_CHECKING

import click
from click.core import ParameterSource

from policies.core.options import Options
from simulator.flags import (
    autoscale_flag,
    input_paths,
    policies_flag,
    workload_flags,
    workload_origin,
)
from simulator.reproduce.command import reproduce
from simulator.sweep.command import sweep
from snugfit_common.flags import output_flag, parse_time, policy_flags, scale_up_flag

if TYPE_CHECKING:
    from simulator.workload import Workload

_OUTPUT = click.Path(path_type=Path, readable=False)


@click.command()
@workload_flags
@autoscale_flag
@policies_flag
@policy_flags()
@scale_up_flag("the boot time of --autoscale")
@click.option(
    "--slot",
    metavar="SECONDS",
    default="0",
    callback=lambda context, flag, text: parse_time("--slot", text),
    help="Delay each decision to the next multiple of this.",
)
@output_flag("table")
@click.option("--placements", type=_OUTPUT, metavar="FILE", help="Write each job's node and start.")
@click.option("--report", type=_OUTPUT, metavar="FILE.html", help="Write a page with charts.")
def simulate(
    workload: "Workload",
    policies: list[str],
    options: Options,
    slot: int,
    wants_json: bool,
    placements: Path | None,
    report: Path | None,
) -> None:
    """Replay jobs under each policy, and say what to do.

    DIR is a folder that `snugfit record` wrote. FILE is a table or log of jobs, and needs --nodes.
    Several are joined into one.

    If the jobs have real start times, --max-hold is on by default, as in `serve`. Policies run side
    by side, one on each core, and each needs its own memory.
    """
    from simulator.compare import as_json, compare, with_default_max_hold
    from simulator.files.formats.placements import write_placements
    from simulator.report.page import write_report
    from simulator.verdict.judge import judge
    from simulator.verdict.output import format_all, verdict_as_json
    from snugfit_common.writing import check_outputs

    check_outputs({"--placements": placements, "--report": report}, input_paths())
    origin = workload_origin()
    if click.get_current_context().get_parameter_source("max_hold") == ParameterSource.DEFAULT:
        options = with_default_max_hold(options, workload)
    comparison = compare(workload, policies, options, slot)
    verdict = judge(comparison, origin)
    try:
        # The files come first, since a closed pipe ends the command.
        if placements:
            write_placements(placements, workload, list(comparison.schedules.values()))
        if report:
            write_report(report, comparison, origin, verdict)
    finally:
        if wants_json:
            click.echo(json.dumps(as_json(comparison) | verdict_as_json(verdict), indent=2))
        else:
            click.echo(format_all(comparison, verdict))


@click.command()
@workload_flags
@autoscale_flag
@output_flag("text")
def bound(workload: "Workload", wants_json: bool) -> None:
    """Find the most that any scheduler could carry, and the fewest nodes it would need.

    DIR is a folder that `snugfit record` wrote. FILE is a table or log of jobs, and needs --nodes.
    Several are joined into one.
    """
    from simulator.bound.capacity import capacity_of
    from simulator.bound.wording import as_json, describe, note_what_is_ignored
    from simulator.workload import has_equal_nodes, without_unplaceable

    kept = without_unplaceable(workload)
    note_what_is_ignored(kept)
    capacity = capacity_of(kept)
    if wants_json:
        click.echo(json.dumps(as_json(capacity, len(workload.jobs) - len(kept.jobs)), indent=2))
    else:
        click.echo(describe(capacity, has_equal_nodes(kept)))


COMMANDS: list[click.Command] = [simulate, bound, sweep, reproduce]
