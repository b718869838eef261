"""`snugfit serve --demo` runs a busy CI pool on the fake cluster, drawing pods from one seed."""

from dataclasses import dataclass
from heapq import heappop, heappush
from itertools import count
from random import Random
from statistics import fmean
from threading import Event
from typing import NamedTuple

import click

from extender.fake import objects
from extender.fake.cluster import FakeCluster
from extender.kube.marks.names import RUN, TEMPLATE
from extender.scheduling.settings import Settings
from extender.serve.server import Address, serve
from policies.core.amounts import SECOND


class Work(NamedTuple):
    template: str
    memory: int  # This is in Gi.
    cpu: str
    seconds: int  # This is the median. Most are short, so that the page soon has a history.
    pods: int = 1


Stage = tuple[Work, ...]  # A stage's pods arrive together, once those of the one before have ended.


class Pipeline(NamedTuple):
    name: str  # Its runs are named after it. With no name, it is a bare pod.
    weight: int  # This says how often it begins, relative to the others.
    stages: tuple[Stage, ...]


NODES = 20
NODE_MEMORY = 62  # A node has this many Gi, and 2 more for a DaemonSet.
TESTS = (
    Work("lint", 2, "500m", 12),
    Work("unit-tests", 4, "1", 25, pods=4),
    Work("e2e-tests", 14, "3", 60),
)
MIX = (
    Pipeline("ci", 14, ((Work("build", 7, "2", 30),), TESTS, (Work("publish", 2, "500m", 10),))),
    Pipeline("film", 5, ((Work("render", 14, "3", 70, pods=3),), (Work("encode", 7, "2", 20),))),
    Pipeline("etl", 7, ((Work("spark-etl", 24, "5", 45, pods=2),),)),
    Pipeline("", 9, ((Work("train", 44, "8", 130),),)),
)
SPREAD = 0.25  # This is the standard deviation of the logarithm of a template's durations.
LOAD = 1.0  # Pods ask for this share of the memory, so that there is always a queue to look at.
LONGEST_QUEUE = 30  # Arrivals pause at this length, so that the demo may run for ever.
WARM_UP = 300  # This many seconds have passed when the page is first seen.


@dataclass
class Begun:
    """This is a run that has begun."""

    name: str
    stages: list[Stage]  # These are yet to come.
    pods: int = 0  # This many wait or run.


class Traffic:
    def __init__(self, settings: Settings, seed: int = 1) -> None:
        self.cluster = FakeCluster(settings)
        self._random, self._serial = Random(seed), count(1)
        self._ends: list[tuple[int, str]] = []
        self._durations: dict[str, int] = {}  # Of the pods that wait, by name.
        self._run_of: dict[str, Begun] = {}  # Of the pods that wait or run, by name.
        self._next_arrival = self.cluster.api.now
        for number in range(1, NODES + 1):
            name, memory = f"node-{number:02}", f"{NODE_MEMORY + 2}Gi"
            self.cluster.api.put_node(objects.node(name, {"memory": memory, "cpu": "16"}))
            agent = {"memory": "2Gi", "cpu": "200m"}
            self.cluster.api.create(
                objects.pod(f"logs-{number}", agent, owner="DaemonSet", nodeName=name)
            )
        for _ in range(WARM_UP):
            self.step()

    def run(self, stop: Event) -> None:
        while not stop.wait(1):
            self.step()

    def step(self) -> None:
        """Advance the cluster by one second."""
        cluster, api = self.cluster, self.cluster.api
        while self._ends and self._ends[0][0] <= api.now:
            self._end(heappop(self._ends)[1])
        while self._next_arrival <= api.now:
            self._arrive()
        cluster.settle()
        cluster.advance(1)
        while cluster.bindings:
            name, _ = cluster.bindings.pop()
            heappush(self._ends, (api.now + self._durations.pop(name), name))

    def _arrive(self) -> None:
        weights = [pipeline.weight for pipeline in MIX]
        rate = LOAD * NODES * NODE_MEMORY / fmean(map(_memory_seconds, MIX), weights)
        self._next_arrival += int(self._random.expovariate(rate) * SECOND)
        if len(self.cluster.api.pending) < LONGEST_QUEUE:
            [pipeline] = self._random.choices(MIX, weights)
            name = pipeline.name and f"{pipeline.name}-{next(self._serial)}"
            self._begin_a_stage(Begun(name, list(pipeline.stages)))

    def _end(self, name: str) -> None:
        self.cluster.api.delete(name)
        run = self._run_of.pop(name)
        run.pods -= 1
        if run.stages and not run.pods:
            self._begin_a_stage(run)

    def _begin_a_stage(self, run: Begun) -> None:
        for work in run.stages.pop(0):
            for _ in range(work.pods):
                self._create(work, run)

    def _create(self, work: Work, run: Begun) -> None:
        name = f"{work.template}-{next(self._serial)}"
        requests = {"memory": f"{work.memory}Gi", "cpu": work.cpu}
        pod = objects.pod(name, requests, schedulerName=self.cluster.settings.scheduler_name)
        pod["metadata"]["annotations"] = {TEMPLATE: work.template, RUN: run.name}
        self._durations[name] = int(work.seconds * self._random.lognormvariate(0, SPREAD) * SECOND)
        self._run_of[name] = run
        run.pods += 1
        self.cluster.api.create(pod)


def _memory_seconds(pipeline: Pipeline) -> int:
    return sum(w.pods * w.memory * w.seconds for stage in pipeline.stages for w in stage)


def serve_demo(settings: Settings, listen: Address, status: Address | None) -> None:
    """Serve the demo. It logs no decisions, since they would scroll the page's address away."""

    def announce(_: Event) -> None:
        host, port = status or listen
        host = f"[{host}]" if ":" in host else host
        click.echo(f"The status page is at http://{host}:{port}/ until Ctrl-C.", err=True)

    traffic = Traffic(settings)
    serve(traffic.cluster.extender, [announce, traffic.run], listen, status)
