"""Declare the workload's flags once, so that they mean the same to every command."""

import shlex
from collections.abc import Sequence
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from policies.core.errors import InputError
from snugfit_common.autoscale import EXAMPLE, parse_autoscale
from snugfit_common.flags import TAKES_PARAMETERS, Command, complete_policies, listing_policies
from snugfit_common.registry import choose, policy_names, split_name, working_names
from snugfit_common.wording import notice

if TYPE_CHECKING:
    from simulator.compare import Origin
    from simulator.files.paths import Inputs
    from simulator.workload import Workload

RESAMPLE = "resample"
ALL = "all"

_NO_JOBS = (
    "name a recording's folder, give --jobs FILE, or make jobs up, as with --sizes uniform:0.1,0.9"
)
_NAMES = (
    *("jobs", "column", "nodes", "capacity", "autoscale"),
    *("sizes", "durations", "load", "count", "seed"),
)
_FLAGS = [
    click.argument("sources", metavar="[DIR|FILE]...", nargs=-1),
    click.option(
        "--jobs",
        metavar="DIR|FILE",
        help="The same as the argument: a recording's folder, a table or log of jobs, "
        "Google's task_events, or - for standard input, which is copied to TMPDIR.",
    ),
    click.option(
        "--column",
        metavar="arrival=submit:ms",
        multiple=True,
        callback=lambda context, flag, texts: ",".join(t.strip(", ") for t in texts) or None,
        help="Which of the jobs' columns holds what, and in which unit. Repeatable. Times take "
        "ns, us, ms, s, min, h or d. Memory takes B, Ki to Ti, or k to T, and cpu takes m.",
    ),
    click.option(
        "--nodes",
        metavar="N|FILE",
        help="A count, or a nodes file.  [default: the recording's]",
    ),
    click.option("--capacity", metavar="memory=64Gi,cpu=16", help="What each of N nodes has."),
    click.option(
        "--sizes",
        metavar="LAW",
        help="Make up jobs that arrive at random, with these shares of the largest node: "
        f"uniform:0.1,0.9 or discrete:0.2=2,0.5=1. Or {RESAMPLE} them from --jobs, without their "
        "runs and pod groups.",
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
    click.option(
        "--count",
        type=int,
        help="How many jobs to make up.  [default: 10000; a sweep takes as many as it needs]",
    ),
    click.option("--seed", type=int, help="The same seed makes up the same jobs.  [default: 0]"),
]


autoscale_flag = click.option(
    "--autoscale",
    metavar="max=N,...",
    help=f"Let the pool grow from --nodes, which may be 0: {EXAMPLE}. A new node is ready after "
    "boot, and goes once it has been empty for idle. With delay=TIME, the autoscaler ignores "
    "younger jobs.  [default: a fixed pool; boot=90s, idle=10m]",
)


def workload_flags(command: Command) -> Command:
    """Add the flags to a click command, which receives them as one argument, `workload`.

    A command whose pool may grow has `autoscale_flag` too.
    """

    @wraps(command)
    def with_workload(sources: tuple[str, ...], **given: Any) -> None:
        flags, (first, *more) = {name: given.pop(name, None) for name in _NAMES}, _inputs()
        if more or (flags["autoscale"] is not None and first.jobs):
            paths = [each.jobs if each.folder is None else each.folder for each in (first, *more)]
            flags.update(jobs=paths, nodes=flags["nodes"] and first.nodes)
        else:
            flags.update(jobs=first.jobs, nodes=first.nodes)
        command(workload=make_workload(**flags), **given)

    for flag in reversed(_FLAGS):
        flag(with_workload)
    return with_workload


def input_paths() -> list[Path]:
    """Return the files of the running command's workload, which it must not overwrite."""
    from simulator.files.paths import description_of

    return [
        path
        for jobs, nodes, recorded_nodes, _ in _inputs()
        for path in (jobs, Path(nodes), recorded_nodes, jobs and description_of(jobs))
        if path
    ]


def workload_origin() -> "Origin":
    """Return the running command's workload as a report names it, and as a user would type it."""
    from simulator.compare import Origin

    given = click.get_current_context().params
    words = list(given["sources"])
    for name in _NAMES:
        if given.get(name) is not None:
            words += [f"--{name}", str(given[name])]
    typed, title = set(map(Path, words)), shlex.join(words)
    read = [path for each in _inputs() for path in (each.jobs, Path(each.nodes)) if path]
    if in_folders := [path.name for path in read if path not in typed and path.parent in typed]:
        title += f" ({', '.join(dict.fromkeys(in_folders))})"
    return Origin(title, words, is_made_up=given["sizes"] is not None)


def policies_flag(command: Command) -> Command:
    """Add `--policy P,P` to a click command, which receives the names as `policies`."""
    return click.option(
        "--policy",
        "policies",
        metavar="P,P",
        multiple=True,
        # While the shell completes a word, no other package's policy is loaded.
        callback=lambda context, flag, texts: context.resilient_parsing or parse_policies(texts),
        shell_complete=complete_policies,
        help=listing_policies(
            f"Which to compare; repeatable.  [default: {ALL}]\n{TAKES_PARAMETERS}"
        ),
    )(command)


def parse_policies(texts: Sequence[str]) -> list[str]:
    """Return the policies that each `--policy P,P` names. No flag, or `all`, means every policy."""
    names = []
    for typed in (name.strip() for text in texts or [ALL] for name in text.strip(", ").split(",")):
        name, parameters = split_name(typed)
        name = name if name in policy_names() else name.lower()
        if name == ALL and not parameters:
            names += working_names()
        else:
            names.append(choose(name + parameters).name)  # It refuses a slip before any simulation.
    return list(dict.fromkeys(names))


def _inputs() -> list["Inputs"]:
    from simulator.files.paths import find_inputs

    given = click.get_current_context().params
    sources, jobs = given["sources"], given["jobs"]
    if sources and jobs is not None:
        raise InputError(f"both {sources[0]} and --jobs {jobs} name the jobs; give one of them")
    if not sources and jobs is None and given["sizes"] is None:
        raise InputError(_NO_JOBS)
    return [find_inputs(each, given["nodes"], given["capacity"]) for each in sources or [jobs]]


def make_workload(
    jobs: Path | list[Path] | None,
    nodes: str | None,
    capacity: str | None = None,
    sizes: str | None = None,
    durations: str | None = None,
    column: str | None = None,
    autoscale: str | None = None,
    **pace: Any,
) -> "Workload":
    """Load or make up the workload that the flags describe.

    Several `jobs` are joined, and need no `nodes` if they are recordings.
    `pace` is the load, count and seed of made-up jobs, and None leaves one at its default.
    """
    from simulator.files.join import pool_of
    from simulator.files.load import fixed_count, load_autoscaled, load_several, load_workload
    from simulator.files.nodes import read_nodes
    from simulator.files.paths import rereadable
    from simulator.growing import growing
    from simulator.runs import has_runs
    from simulator.synthetic import Resampled, Synthetic, parse_durations, parse_sizes
    from simulator.workload import Workload, without_unplaceable

    flag = None if autoscale is None else parse_autoscale(autoscale)

    def load(source: Path | list[Path]) -> "Workload":
        if flag:
            sources = source if isinstance(source, list) else [source]
            return load_autoscaled(sources, nodes, capacity, column, flag)
        if isinstance(source, list):
            return load_several(source, nodes, capacity, column)
        assert nodes is not None
        with rereadable(source) as file:
            return load_workload(file, nodes, capacity, column)

    def make_up(synthetic: Synthetic, pool: "Workload") -> "Workload":
        if flag and "load" not in pace:
            notice(
                f"the jobs offer {synthetic.load:.0%} of the pool at its max, so it will hardly "
                "shrink; --load sets that share"
            )
        return synthetic.on_nodes_of(pool)

    pace = {name: value for name, value in pace.items() if value is not None}
    if sizes is None:
        if jobs is None:
            raise InputError(_NO_JOBS)
        if unused := [*pace, *(["durations"] if durations else [])]:
            raise InputError(f"--{unused[0]} is for made-up jobs; add --sizes {RESAMPLE}")
        return load(jobs)

    law = None if durations is None else parse_durations(durations)
    if sizes == RESAMPLE:
        if jobs is None:
            raise InputError(f"--sizes {RESAMPLE} draws from a file; add --jobs FILE")
        # Jobs that never run would count toward --load.
        real = without_unplaceable(load(jobs))
        if has_runs(real):
            notice(f"--sizes {RESAMPLE} draws jobs one by one, so each is a run of its own")
        return make_up(Synthetic(Resampled(real.jobs), law, **pace), real)
    if jobs is not None:
        raise InputError(
            f"--sizes makes its own jobs; leave out --jobs, DIR or FILE, or use --sizes {RESAMPLE}"
        )
    if column:
        raise InputError("--column is for a file of jobs, and --sizes reads none; leave it out")
    assert nodes is not None
    synthetic, fixed = Synthetic(parse_sizes(sizes), law, **pace), flag and fixed_count(nodes, flag)
    pool = Workload(*pool_of(read_nodes("1" if fixed == 0 else nodes, capacity)), jobs=[])
    return make_up(synthetic, growing(pool, flag, fixed) if flag else pool)
