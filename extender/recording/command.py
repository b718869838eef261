"""`snugfit record`: the dry run, for which read access is enough."""

import shlex
from pathlib import Path
from typing import TYPE_CHECKING

import click

from extender.kube.flags import cluster_flags
from policies.core.errors import InputError
from snugfit_common.flags import parse_time
from snugfit_common.wording import counted, notice

if TYPE_CHECKING:
    from extender.recording.folder import Folder
    from extender.recording.history import History
    from extender.recording.workload import Workload


@click.command(options_metavar="--out DIR (--for SECONDS | --from DUMP...) [OPTIONS]")
@click.option("--out", metavar="DIR", required=True, help="Where to put jobs.csv and nodes.csv.")
@click.option("--for", "length", metavar="SECONDS", help="Watch the cluster this long: 600, or 8h.")
@click.option(
    "--from",
    "dumps",
    metavar="DUMP...",
    multiple=True,
    help="Read saved `kubectl get pods,nodes -A -o json` or YAML output; - is standard input.",
)
@click.argument("more_dumps", nargs=-1, metavar="")
@cluster_flags
@click.option("--node-selector", metavar="LABELS", default="", help="Record these nodes alone.")
@click.option(
    "--namespace",
    "namespaces",
    metavar="NAME,NAME",
    multiple=True,
    help="Make jobs of these namespaces' pods alone. The rest shrink their nodes.",
)
@click.option("--overwrite", is_flag=True, help="Replace a recording that is already in DIR.")
def record(
    out: str,
    length: str | None,
    dumps: tuple[str, ...],
    more_dumps: tuple[str, ...],
    kubeconfig: str | None,
    context: str | None,
    node_selector: str,
    namespaces: tuple[str, ...],
    overwrite: bool,
) -> None:
    """Save a cluster's pods and nodes as files for `simulate`."""
    from extender.kube.constraints import parse_selector
    from extender.recording.folder import Folder
    from extender.recording.history import History
    from extender.recording.notes import Skipped
    from extender.recording.workload import workload_of

    if more_dumps and not dumps:
        raise InputError(
            f"unexpected {more_dumps[0]!r}; to read it as a dump, put --from before it"
        )
    if (length is None) == (not dumps):
        raise InputError("give either --for SECONDS, to watch a cluster, or --from DUMP.json")
    if dumps and (kubeconfig or context):
        raise InputError("--from reads files and no cluster; leave out --kubeconfig and --context")
    nanos = None if length is None else _parse_length(length)
    chosen = {name for names in namespaces for name in names.replace(",", " ").split()}
    history, skipped = History(parse_selector(node_selector)), Skipped()
    folder = Folder(Path(out), overwrite)

    def save() -> "Workload":
        workload = workload_of(history, chosen)
        _check_not_empty(history, workload)
        folder.write(workload)
        return workload

    if nanos is None:
        from extender.recording.dumps import read_dumps

        read_dumps([*dumps, *more_dumps], history, skipped)
        workload = save()
    else:
        from extender.kube.client import Api
        from extender.recording.live import Recorder, stopped_by_signals

        api = Api(kubeconfig, context)
        notice(f"using {api.title}")
        recorder = Recorder(api, history, skipped)
        with stopped_by_signals() as stop:
            recorder.run(nanos, save, stop)
            workload = save()
        recorder.report()
    skipped.report()
    _report(history, workload, folder)


def _parse_length(text: str) -> int:
    if nanos := parse_time("--for", text):
        return nanos
    raise InputError("--for: no time at all records nothing; write seconds, or a form like 8h")


def _check_not_empty(history: "History", workload: "Workload") -> None:
    if history.selector and not history.nodes:
        raise InputError(
            "--node-selector matches no node, so nothing was written; "
            "compare it with `kubectl get nodes --show-labels`"
        )
    if not (workload.jobs or workload.nodes):
        raise InputError(
            "there is no pod to make a job of, and no node, so nothing was written; "
            "check what `kubectl get pods,nodes -A` shows"
        )


def _report(history: "History", workload: "Workload", folder: "Folder") -> None:
    from extender.recording.notes import report

    report(workload.tally)
    if history.pool_changed:
        notice("nodes came, went or were cordoned; the simulated pool is always at its largest")
    if history.began is None and workload.jobs:
        notice("a dump lacks the pods that were deleted, so simulated waits may be too short")
    jobs, nodes = counted(len(workload.jobs), "job"), counted(len(workload.nodes), "node")
    click.echo(f"Wrote {jobs} to {folder.jobs} and {nodes} to {folder.nodes}.")
    if not workload.jobs:
        notice("there is no job to simulate; record while pods run, and check --namespace")
        return
    pool = ["--nodes", str(folder.nodes)]
    if not workload.nodes:
        notice("there are no nodes; add `kubectl get nodes -o json` to --from, or state your own")
        pool = ["--nodes", "10", "--capacity", "memory=64Gi,cpu=16"]
    click.echo("Next: " + shlex.join(["snugfit", "simulate", "--jobs", str(folder.jobs), *pool]))
