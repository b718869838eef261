"""`snugfit serve --demo` runs a busy CI pool on the fake cluster, drawing pods from one seed."""

from heapq import heappop, heappush
from itertools import count
from random import Random
from statistics import fmean
from threading import Event
from typing import NamedTuple

import click

from extender.fake import objects
from extender.fake.cluster import FakeCluster
from extender.kube.marks.names import TEMPLATE
from extender.scheduling.settings import Settings
from extender.serve.server import Address, serve
from policies.core.amounts import SECOND


class Work(NamedTuple):
    template: str
    memory: int  # This is in Gi.
    cpu: str
    seconds: int  # This is the median. Most are short, so that the page soon has a history.
    burst: int  # This many pods arrive together.
    weight: int  # This says how often they do, relative to the others.


NODES = 20
NODE_MEMORY = 62  # A node has this many Gi, and 2 more for a DaemonSet.
MIX = (
    Work("lint", 2, "500m", 12, 1, 30),
    Work("unit-tests", 4, "1", 35, 4, 10),
    Work("build", 7, "2", 60, 1, 24),
    Work("render", 14, "3", 80, 3, 6),
    Work("spark-etl", 24, "5", 45, 2, 7),
    Work("train", 44, "8", 130, 1, 9),
)
SPREAD = 0.25  # This is the standard deviation of the logarithm of a template's durations.
LOAD = 1.0  # Pods ask for this share of the memory, so that there is always a queue to look at.
LONGEST_QUEUE = 30  # Arrivals pause at this length, so that the demo may run for ever.
WARM_UP = 300  # This many seconds have passed when the page is first seen.


class Traffic:
    def __init__(self, settings: Settings, seed: int = 1) -> None:
        self.cluster = FakeCluster(settings)
        self._random, self._serial = Random(seed), count(1)
        self._ends: list[tuple[int, str]] = []
        self._durations: dict[str, int] = {}  # Of the pods that wait, by name.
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
            api.delete(heappop(self._ends)[1])
        while self._next_arrival <= api.now:
            self._arrive()
        cluster.settle()
        cluster.advance(1)
        while cluster.bindings:
            name, _ = cluster.bindings.pop()
            heappush(self._ends, (api.now + self._durations.pop(name), name))

    def _arrive(self) -> None:
        weights = [work.weight for work in MIX]
        mean_work = fmean([work.burst * work.memory * work.seconds for work in MIX], weights)
        rate = LOAD * NODES * NODE_MEMORY / mean_work
        self._next_arrival += int(self._random.expovariate(rate) * SECOND)
        if len(self.cluster.api.pending) < LONGEST_QUEUE:
            work = self._random.choices(MIX, weights)[0]
            for _ in range(work.burst):
                self._create(work)

    def _create(self, work: Work) -> None:
        name = f"{work.template}-{next(self._serial)}"
        requests = {"memory": f"{work.memory}Gi", "cpu": work.cpu}
        pod = objects.pod(name, requests, schedulerName=self.cluster.settings.scheduler_name)
        pod["metadata"]["annotations"] = {TEMPLATE: work.template}
        self._durations[name] = int(work.seconds * self._random.lognormvariate(0, SPREAD) * SECOND)
        self.cluster.api.create(pod)


def serve_demo(settings: Settings, listen: Address, status: Address | None) -> None:
    """Serve the demo. It logs no decisions, since they would scroll the page's address away."""

    def announce(_: Event) -> None:
        host, port = status or listen
        host = f"[{host}]" if ":" in host else host
        click.echo(f"The status page is at http://{host}:{port}/ until Ctrl-C.", err=True)

    traffic = Traffic(settings)
    serve(traffic.cluster.extender, [announce, traffic.run], listen, status)
