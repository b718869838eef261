"""This is the command `snugfit record`, for which read access to the cluster is enough."""

import os
import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from extender.kube.client.flags import cluster_flags
from extender.recording.prometheus.flags import PrometheusFlags, prometheus_flags
from policies.core.errors import InputError
from snugfit_common.flags import parse_list, parse_time
from snugfit_common.wording import counted, notice, some

if TYPE_CHECKING:
    from extender.kube.objects.constraints import Selector
    from extender.recording.folder import Folder
    from extender.recording.notes import Skipped
    from extender.recording.timeline import Timeline
    from extender.recording.workload import RecordedWorkload

_SELECTS_NODES = "--node-selector (-l) selects nodes, not pods"


@click.command(
    options_metavar="--out DIR (--prometheus URL | --for SECONDS | --from DUMP...) [OPTIONS]"
)
@click.option("--out", metavar="DIR", required=True, help="Where to put the recording's files.")
@click.option("--for", "length", metavar="TIME", help="Watch the cluster this long: 600, or 8h.")
@click.option(
    "--from",
    "dumps",
    metavar="DUMP...",
    multiple=True,
    help="Read files or folders instead, as from `kubectl get pods,nodes -A -o json`. With DRA, "
    "dump deviceclasses,resourceslices,resourceclaims,resourceclaimtemplates too. - is standard "
    "input.",
)
@click.argument("more_dumps", nargs=-1, metavar="")
@cluster_flags
@click.option(
    "-l",
    "--selector",
    "--node-selector",
    "node_selector",
    metavar="LABELS",
    default="",
    help="Record the nodes with these labels alone, and the pods on them. By default, all but "
    "the control plane's.",
)
@click.option(
    "-n",
    "--namespace",
    "namespaces",
    metavar="NAME,NAME",
    multiple=True,
    help="Make jobs of these namespaces' pods alone. The rest shrink their nodes.",
)
@click.option("--overwrite", is_flag=True, help="Replace a recording that is already in DIR.")
@click.option(
    "--resume",
    is_flag=True,
    help="Continue the live recording in DIR, if there is one, with the same --selector and "
    "--namespace. The time between is a gap.",
)
@prometheus_flags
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
    resume: bool,
    **of_prometheus: Any,
) -> None:
    """Save a cluster's pods and nodes as files for `simulate`.

    A watch saves about once a minute, and when you press Ctrl-C. Reading from Prometheus writes
    nothing until it is done.

    A dump is JSON or YAML from `kubectl get`, which may be a saved `--watch --output-watch-events`.
    That has the deleted pods too. It may also be the output of `kubectl cluster-info dump
    --all-namespaces`, a troubleshoot.sh support bundle, any other folder, or an OpenShift
    must-gather, to which `oc adm inspect ns/NAME` adds your own namespaces. A file may be gzipped,
    and may have 4 GiB. Unpack archives first. YAML is far slower to read than JSON.
    """
    from extender.recording.checkpoint import checkpoint_of, restore
    from extender.recording.folder import Folder
    from extender.recording.notes import Skipped
    from extender.recording.timeline import Timeline
    from extender.recording.workload import workload_of
    from snugfit_common.recording import RecordedFrom

    if more_dumps and not dumps:
        raise InputError(
            f"unexpected {more_dumps[0]!r}; to read it as a dump, put --from before it"
        )
    flags = PrometheusFlags(**of_prometheus)
    if [length is not None, bool(dumps), flags.prometheus is not None].count(True) != 1:
        raise InputError(
            "give either --for SECONDS, to watch a cluster, or --from DUMP.json, "
            "or --prometheus URL with --since 10d"
        )
    if (past := flags.request()) and (kubeconfig or context):
        raise InputError("--prometheus reads no API server; leave out --kubeconfig and --context")
    if dumps and (kubeconfig or context):
        raise InputError("--from reads files and no cluster; leave out --kubeconfig and --context")
    if resume and (overwrite or length is None):
        raise InputError("--resume goes on watching a cluster; give it --for, and no --overwrite")
    nanos = None if length is None else _parse_length(length)
    chosen = set(parse_list(namespaces))
    source = RecordedFrom.PROMETHEUS if past else RecordedFrom.DUMPS if dumps else RecordedFrom.LIVE
    timeline, skipped = Timeline(_parse_selector(node_selector), source), Skipped()
    folder = Folder(Path(out), overwrite, resume)
    click.get_current_context().with_resource(folder.locked())
    if resume and folder.can_resume:
        restore(folder.checkpoint, timeline, chosen)

    def save() -> "RecordedWorkload":
        workload = workload_of(timeline, chosen)
        _check_not_empty(timeline, workload, skipped)
        if past:
            workload.recording = past.noted_in(workload.recording)
        # Only a watch can be resumed. The other sources know pods in ways of their own.
        folder.write(workload, checkpoint_of(timeline, workload.recording) if nanos else None)
        return workload

    if past:
        from extender.recording.prometheus.reader import Reader

        for line in Reader(past, timeline, skipped).read():
            notice(line)
        workload = save()
    elif nanos is None:
        from extender.recording.dumps.reader import read_dumps

        recording = {os.path.realpath(file) for file in folder.files}
        read_dumps([*dumps, *more_dumps], timeline, skipped, recording)
        workload = save()
    else:
        from extender.kube.client.api import Api
        from extender.recording.live import Recorder, stopped_by_signals

        api = Api(kubeconfig, context)
        notice(f"using {api.title}")
        recorder = Recorder(api, timeline, skipped)
        with stopped_by_signals() as stop:
            recorder.run(nanos, save, stop)
            workload = save()
        recorder.report()
    _report(timeline, workload, skipped, folder)


def _parse_length(text: str) -> int:
    if nanos := parse_time("--for", text):
        return nanos
    raise InputError("--for: no time at all records nothing; write seconds, or a form like 8h")


def _parse_selector(text: str) -> "Selector":
    from extender.kube.objects.constraints import parse_selector

    try:
        return parse_selector(text)
    except InputError as error:
        raise InputError(f"{_SELECTS_NODES}: {error}") from None


def _check_not_empty(
    timeline: "Timeline", workload: "RecordedWorkload", skipped: "Skipped"
) -> None:
    from extender.recording.notes import told

    if timeline.selector and not timeline.nodes:
        cause = f"{_SELECTS_NODES}, and matches no node"
        cure = "compare it with `kubectl get nodes --show-labels`, or let an empty pool grow first"
        if not timeline.outside:
            cure = "there is no node at all"
    elif not (workload.jobs or workload.nodes):
        cause = "there is no pod to make a job of, and no node"
        cure = "check what `kubectl get pods,nodes -A` shows"
        if taints := {taint.key for node in timeline.nodes.values() for taint in node.taints}:
            cure = f"the nodes are tainted with {some(sorted(taints))}"
        elif timeline.outside:
            cure = "to record the control plane's nodes, select them with --node-selector"
    else:
        return
    left_out = "".join(f"\n  {line}" for line in (*skipped.told(), *told(workload.tally)))
    raise InputError(f"{cause}, so nothing was written; {cure}{left_out}")


def _report(
    timeline: "Timeline", workload: "RecordedWorkload", skipped: "Skipped", folder: "Folder"
) -> None:
    from extender.recording.notes import told
    from snugfit_common.recording import RecordedFrom, told_of_gaps

    for line in (*skipped.told(), *told(workload.tally)):
        notice(line)
    if gaps := workload.recording.gaps:
        notice(told_of_gaps(gaps))
    for line in workload.resizing.told():
        notice(line)
    if timeline.began is None and workload.jobs:
        notice("a dump lacks the pods that were deleted, so simulated waits may be too short")
    jobs, nodes = counted(len(workload.jobs), "job"), counted(len(workload.nodes), "node")
    click.echo(f"Wrote {jobs} to {folder.jobs} and {nodes} to {folder.nodes}.")
    if not workload.jobs:
        notice("there is no job to simulate; record while pods run, and check --namespace")
        return
    growth = workload.recording.growth
    pool = growth.flags() if growth else []
    if not workload.nodes:
        cure = "add `kubectl get nodes -o json` to --from"
        if growth:
            cure = "take a dump while the pool has some"
        elif timeline.source == RecordedFrom.PROMETHEUS:
            cure = "let Prometheus keep kube_node_status_allocatable, and check --match"
        notice(f"there are no nodes; {cure}, or state your own")
        pool = [*(pool or ["--nodes", "10"]), "--capacity", "memory=64Gi,cpu=16"]
    click.echo("Next: " + shlex.join(["snugfit", "simulate", str(folder.path), *pool]))
