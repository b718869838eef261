"""This program uses all of the released docs/python.md, and prints what it gets as JSON."""

import json
from collections import namedtuple
from dataclasses import asdict
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pandas

import snugfit

RECORDING = Path(__file__).with_name("recording")


class ShortestFirst(snugfit.Policy):
    uses_durations = True

    def __init__(self, cluster: snugfit.PolicyCluster, options: snugfit.Options) -> None:
        super().__init__(cluster, options)

    def schedule(self, queue: snugfit.Queue) -> None:
        durations, now = self.cluster.durations, self.cluster.now
        shapes = sorted(queue.shapes.values(), key=lambda s: durations.estimate(s.oldest, now) or 0)
        for shape in shapes:
            while shape.jobs and (node := self.sizing.tightest.best(shape)):
                assert isinstance(shape, snugfit.Shape)
                assert isinstance(shape.oldest, snugfit.Job)
                assert isinstance(node, snugfit.Node)
                assert isinstance(node.scale, snugfit.Scale)
                self.cluster.place(shape.oldest, node)


class Overfills(snugfit.Policy):
    def schedule(self, queue: snugfit.Queue) -> None:
        for shape in list(queue.shapes.values()):
            self.cluster.place(shape.oldest, next(iter(self.cluster.nodes.values())))


def raises(error, function, *arguments):
    try:
        function(*arguments)
    except error:
        return True
    return False


recording = snugfit.load_workload(RECORDING / "jobs.csv", str(RECORDING / "nodes.csv"))
results = [snugfit.simulate(recording, each) for each in ("most-allocated", ShortestFirst)]
default = snugfit.simulate(recording)
snugfit.report([*results, default], "report.html")
options = {"size_by": "dominant", "levels": "auto", "stall": True, "max_hold": "2m", "slot": 5}
results.append(snugfit.simulate(recording, "vqs-bf", **options))
bound = snugfit.bound(recording)

noon, minute = datetime(2024, 1, 31, 12, tzinfo=UTC), timedelta(minutes=1)
rows = [
    {"name": "a", "arrival": noon, "duration": minute, "memory": "6Gi", "nodes": ["n2"]},
    {"name": "b", "arrival": noon + minute / 2, "duration": 90, "memory": "7Gi", "nodes": None},
    {"name": "c", "arrival": noon + minute / 2, "duration": "1m", "memory": "5Gi", "nodes": None},
    {"name": "d", "arrival": noon + minute, "duration": 1, "memory": "1Ti", "nodes": None},
]
Host = namedtuple("Host", "name memory")
export = pandas.DataFrame(
    {"name": ["x", "y"], "t0": [0, 1500], "duration": [9, 9], "mem": [3, 2], "cpu": [1, None]}
)
small = [
    snugfit.load_workload(rows, [Host("n1", "8Gi"), Host("n2", "8Gi")]),
    snugfit.load_workload(export, 1, "memory=4Gi,cpu=2", columns="arrival=t0:ms,memory=mem:Gi"),
    snugfit.load_workload(
        export,
        nodes=2,
        capacity={"memory": "4Gi", "cpu": 2},
        columns={"arrival": "t0:s", "memory": "mem:Gi"},
    ),
]
jobs: list[list[snugfit.JobRow]] = [
    snugfit.simulate(each, policy="bf-js", levels=3, max_hold=60, slot="1s").jobs for each in small
]

assert isinstance(recording, snugfit.Workload)
assert isinstance(default, snugfit.Result)
assert isinstance(default.summary, snugfit.Summary)
assert isinstance(bound, snugfit.Bound)
assert "shortest-first" in Path("report.html").read_text(encoding="utf-8")
assert issubclass(snugfit.InputError, ValueError)
assert raises(snugfit.InputError, snugfit.simulate, recording, "no-such-policy")
assert raises(snugfit.PolicyError, snugfit.simulate, recording, Overfills)

found = {
    "second": snugfit.SECOND,
    "default_policy": default.summary.policy,
    "summaries": [asdict(result.summary) for result in results],
    "bound": asdict(bound),
    "jobs": jobs,
}
print(json.dumps(found, indent=2))
