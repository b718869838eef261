"""This part asks whether the replay of a recording predicts what `snug` would really save.

A log is simulated under the baseline, with its true order of steps. The result is dumped as the
pods of Argo workflows, and the recorder reads the dump. It has to infer which pod followed which.
"""

import json
from collections.abc import Callable
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from statistics import fmean
from tempfile import TemporaryDirectory

import click

from benchmarks.waits.bench import BASELINE, SNUG, Bench, Recipe, WaitCase
from benchmarks.waits.figures import table
from benchmarks.waits.on_runs import Choice, case
from benchmarks.waits.targets import Verdicts
from extender.fake import objects
from extender.kube.marks.names import TEMPLATE
from extender.recording.dumps.reader import read_dumps
from extender.recording.folder import Folder
from extender.recording.notes import Skipped
from extender.recording.timeline import Timeline
from extender.recording.workload import workload_of
from policies.core.amounts import PODS, SECOND, Amounts
from simulator.engine import Schedule, simulate
from simulator.files.load import load_workload
from simulator.workload import Workload
from snugfit_common.quantity import format_amount

WITH_STEPS = "iree-ci", "nf-core"
MOST_ERROR = 0.2
WORKFLOW = "workflows.argoproj.io/workflow"
NOON = 1_700_000_000  # The dump's times count from here, in seconds since 1970.


def replays(bench: Bench, choice: Choice) -> Verdicts:
    lines, verdicts = [], []
    for log in choice.logs(bench, WITH_STEPS):
        truths = [case(log, nodes, BASELINE).recipe for nodes in log.pools]
        recordings: list[Recipe] = [(recording_of, *recipe) for recipe in truths]
        bench.compare([*truths, *recordings], [BASELINE, SNUG])
        true, predicted = ([_saving(bench, r) for r in each] for each in (truths, recordings))
        for nodes, *savings in zip(log.pools, true, predicted, strict=True):
            lines.append([log.name, nodes, *(f"{saving:,.0f} s" for saving in savings)])
        is_met = abs(fmean(predicted) - fmean(true)) <= MOST_ERROR * abs(fmean(true))
        verdicts.append(
            [
                f"Replay of {log.name}: predicted saving",
                f"{fmean(predicted):,.0f} s",
                f"Within a fifth of {fmean(true):,.0f} s",
                "met" if is_met else "MISSED",
            ]
        )
    if lines:
        click.echo(table(["Log", "Nodes", "snug saves a run", "A replay predicts"], lines))
    return verdicts


def _saving(bench: Bench, recipe: Recipe) -> float:
    before, after = (bench.summary(WaitCase(recipe, policy)) for policy in (BASELINE, SNUG))
    return before.run_time - after.run_time


def recording_of(make: Callable[..., Workload], *arguments: object) -> Workload:
    """Return what `record` makes of a cluster that ran a workload under the baseline."""
    workload = make(*arguments)
    with TemporaryDirectory() as name:
        dump, folder = Path(name, "dump.json"), Folder(Path(name), overwrite=False)
        dump.write_text(json.dumps(dump_of(workload, simulate(workload, BASELINE))))
        timeline = Timeline()
        read_dumps([str(dump)], timeline, Skipped(), set())
        folder.write(workload_of(timeline))
        return replace(load_workload(folder.jobs, folder.nodes), files=())


def dump_of(workload: Workload, schedule: Schedule) -> objects.Json:
    """Return what kubectl would print once every job has ended. Its times are whole seconds."""

    def quantities(amounts: Amounts) -> dict[str, str]:
        pairs = zip(workload.resources, amounts, strict=True)
        return {resource: format_amount(resource, amount) for resource, amount in pairs}

    no_limit = {PODS: str(len(workload.jobs))}
    items = [objects.node(name, no_limit | quantities(has)) for name, has in workload.nodes.items()]
    for at in sorted(range(len(workload.jobs)), key=schedule.arrivals.__getitem__):
        job, start = workload.jobs[at], schedule.starts[at]
        if start is None:
            continue
        requests = {r: amount for r, amount in quantities(job.request).items() if r != PODS}
        pod = objects.pod(f"pod-{at}", requests, nodeName=schedule.nodes[at])
        pod["metadata"] |= {
            "uid": str(at),
            "namespace": job.namespace or "default",
            "creationTimestamp": _stamp(schedule.arrivals[at]),
            "labels": {WORKFLOW: job.run_name} if job.run_name else {},
            "annotations": {TEMPLATE: job.template},
        }
        ended = {"terminated": {"finishedAt": _stamp(start + job.duration)}}
        pod["status"] = {
            "phase": "Succeeded",
            "startTime": _stamp(start),
            "containerStatuses": [{"name": "main", "state": ended}],
        }
        items.append(pod)
    return {"apiVersion": "v1", "kind": "List", "items": items}


def _stamp(time: int) -> str:
    return f"{datetime.fromtimestamp(NOON + time // SECOND, UTC):%Y-%m-%dT%H:%M:%SZ}"
