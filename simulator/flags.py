"""The workload flags, declared once so that they mean the same to every command."""

from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from policies.core.errors import InputError
from snugfit_common.registry import policy_named, policy_names, working_names

if TYPE_CHECKING:
    from simulator.workload import Workload

Command = Callable[..., None]
RESAMPLE = "resample"

_FLAGS = [
    click.option(
        "--jobs",
        type=click.Path(path_type=Path, readable=False),
        metavar="FILE",
        help="A jobs file, Alibaba's pod list, or Google's task_events (a file or a folder).",
    ),
    click.option("--nodes", metavar="N|FILE", required=True, help="A count, or a nodes file."),
    click.option("--capacity", metavar="memory=64Gi,cpu=16", help="What each of N nodes has."),
    click.option(
        "--sizes",
        metavar="LAW",
        help=f"Make jobs up: uniform:0.1,0.9, discrete:0.2=2,0.5=1, or {RESAMPLE} from --jobs.",
    ),
    click.option(
        "--durations",
        metavar="LAW",
        help="Of made-up jobs: geometric:100 (the default; resampled jobs keep their own), "
        "fixed:100, exponential:100 or lognormal:100,1.5.",
    ),
    click.option(
        "--load", type=float, help="Made-up jobs offer this share of the nodes.  [default: 0.9]"
    ),
    click.option("--count", type=int, help="How many jobs to make up.  [default: 10000]"),
    click.option("--seed", type=int, help="The same seed makes up the same jobs.  [default: 0]"),
]


def workload_flags(command: Command) -> Command:
    """Add the flags to a click command, which receives them as one argument, `workload`."""

    @wraps(command)
    def with_workload(**given: Any) -> None:
        names = ("jobs", "nodes", "capacity", "sizes", "durations", "load", "count", "seed")
        workload = make_workload(**{name: given.pop(name) for name in names})
        command(workload=workload, **given)

    for flag in reversed(_FLAGS):
        flag(with_workload)
    return with_workload


def input_paths() -> list[Path]:
    """The files that the running command's workload came from, which it must not overwrite."""
    given = click.get_current_context().params
    return [Path(given[name]) for name in ("jobs", "nodes") if given[name] is not None]


def parse_policies(text: str | None) -> list[str]:
    """The value of `--policy P,P`. None or `all` is every policy."""
    if text is None or text.strip().lower() == "all":
        return working_names()
    typed = [name.strip() for name in text.strip(", ").split(",")]
    names = [name if name in policy_names() else name.lower() for name in typed]
    for name in names:
        policy_named(name)  # So that a wrong one is refused before any run.
    return list(dict.fromkeys(names))


def make_workload(
    jobs: Path | None,
    nodes: str,
    capacity: str | None = None,
    sizes: str | None = None,
    durations: str | None = None,
    **pace: Any,
) -> "Workload":
    """`pace` is the load, count and seed of made-up jobs; None leaves one at its default."""
    from simulator.files.join import pool_of
    from simulator.files.load import load_workload
    from simulator.files.nodes import read_nodes
    from simulator.synthetic import Resampled, Synthetic, parse_durations, parse_sizes
    from simulator.workload import without_unplaceable

    pace = {name: value for name, value in pace.items() if value is not None}
    if sizes is None:
        if jobs is None:
            raise InputError("give --jobs FILE, or make jobs up, as with --sizes uniform:0.1,0.9")
        if unused := [*pace, *(["durations"] if durations else [])]:
            raise InputError(f"--{unused[0]} is for made-up jobs; add --sizes {RESAMPLE}")
        return load_workload(jobs, nodes, capacity)

    law = None if durations is None else parse_durations(durations)
    if sizes == RESAMPLE:
        if jobs is None:
            raise InputError(f"--sizes {RESAMPLE} draws from a file; add --jobs FILE")
        # Jobs that never run would count toward --load.
        real = without_unplaceable(load_workload(jobs, nodes, capacity))
        return Synthetic(Resampled(real.jobs), law, **pace).on_nodes_of(real)
    if jobs is not None:
        raise InputError(f"--sizes makes its own jobs; leave out --jobs, or use --sizes {RESAMPLE}")
    return Synthetic(parse_sizes(sizes), law, **pace).generate(
        *pool_of(read_nodes(nodes, capacity))
    )
