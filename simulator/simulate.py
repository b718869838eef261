"""`snugfit simulate`: replay a workload under each policy, and compare the waits."""

import json
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import click
from click.core import ParameterSource

from policies.core.duration import format_seconds
from policies.core.flags import LIVE_MAX_HOLD, parse_max_hold, parse_time, policy_flags
from policies.core.options import Options
from simulator.flags import input_paths, parse_policies, workload_flags
from simulator.notices import notice

if TYPE_CHECKING:
    from simulator.workload import Workload

_OUTPUT = click.Path(path_type=Path, readable=False)


@click.command()
@workload_flags
@click.option(
    "--policy",
    "policies",
    metavar="P,P",
    callback=lambda context, flag, text: parse_policies(text),
    help="The policies to compare.  [default: all]",
)
@policy_flags()
@click.option(
    "--slot",
    metavar="SECONDS",
    default="0",
    callback=lambda context, flag, text: parse_time("--slot", text),
    help="Delay each decision to the next multiple of this.",
)
@click.option("--json", "wants_json", is_flag=True, help="Print JSON in place of the table.")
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
    """Replay jobs under each policy, and compare the waits."""
    from simulator.compare import as_json, recorded_run, run_policies
    from simulator.files.output import check_outputs, write_placements
    from simulator.report.page import write_report
    from simulator.statistics import summarise
    from simulator.table import format_table

    check_outputs({"--placements": placements, "--report": report}, input_paths())
    if workload.recorded is not None:
        options = _as_served(options)
    runs = run_policies(workload, policies, options, slot)
    if recorded := recorded_run(workload):
        runs.append(recorded)
    summaries = [summarise(workload, run) for run in runs]
    click.echo(json.dumps(as_json(summaries), indent=2) if wants_json else format_table(summaries))
    if placements:
        write_placements(placements, workload, runs)
    if report:
        write_report(report, workload, runs, summaries, _settings(options, slot))


def _settings(options: Options, slot: int) -> str:
    """The flags that are not at their defaults."""
    is_set = {
        f"--size-by {options.size_by}": options.size_by != Options.size_by,
        f"--levels {options.levels or 'auto'}": options.levels != Options.levels,
        "--stall": options.stall,
        f"--max-hold {format_seconds(options.max_hold or 0)}s": options.max_hold is not None,
        f"--slot {format_seconds(slot)}s": slot > 0,
    }
    flags = " ".join(flag for flag in is_set if is_set[flag])
    return flags and f"with {flags}"


def _as_served(options: Options) -> Options:
    """A recording asks what `serve` would have done, so it gets the default of `serve`."""
    if click.get_current_context().get_parameter_source("max_hold") != ParameterSource.DEFAULT:
        return options
    notice(f"these jobs were recorded, so --max-hold is {LIVE_MAX_HOLD}, as in `snugfit serve`")
    return replace(options, max_hold=parse_max_hold(LIVE_MAX_HOLD))
