"""This times each step that holds `filter`'s lock, for a gang of 1,000 among 5,000 busy nodes.

The extender runs in this process, so that each step can be timed. `filter` waits for at most one
step, and then takes its own time.
"""

import logging
import random
import time
from collections.abc import Callable, Iterator
from functools import partial

import msgspec
from msgspec.structs import replace

from benchmarks.rows import Row
from extender.fake import objects
from extender.kube.log import log
from extender.kube.objects.nodes import read_node
from extender.kube.objects.pods import Pod, read_pod
from extender.kube.schema import NodeObject, PodObject
from extender.scheduling.extender import LOCK_TIMEOUT, Extender
from extender.scheduling.filter import FilterArgs
from extender.scheduling.settings import Settings
from extender.serve.collector import short_pauses
from policies.core.amounts import SECOND

PODS_A_NODE = 30
SAMPLE = 100  # An offer has this many nodes.
BATCH = 100  # The watch delivers this many events at once.
MEAN = 600 * SECOND


def gang_at_size(policy: str, scale: float) -> Iterator[Row]:
    log.setLevel(logging.WARNING)
    nodes = max(600, int(5000 * scale))
    trial = _Trial(policy, nodes)
    size = f"a gang of {len(trial.members):,} pods among {nodes:,} nodes"
    with short_pauses(trial.extender):  # `snugfit serve` runs under this too.
        trial.load()
        for stage, play in (
            ("arrives", trial.arrive),
            ("waits and gets room", trial.make_room),
            ("passes `filter`", trial.bind),
        ):
            trial.steps.clear()
            play()
            what, longest = f"longest step while {size} {stage}", 1000 * max(trial.steps)
            yield Row(what, policy, longest, "ms", 1000 * LOCK_TIMEOUT, at_most=0.5)
    assert not trial.extender.metrics.registry.get_sample_value("snugfit_errors_total")


class _Trial:
    """Every node is half full. The gang's workers need whole nodes, and its launcher a little."""

    def __init__(self, policy: str, nodes: int) -> None:
        self.now, self.random, self.steps = 10**6 * SECOND, random.Random(0), list[float]()
        self.names = [f"node-{number:05}" for number in range(nodes)]
        self.extender = Extender(Settings(policy), clock=lambda: self.now)
        capacity = {"memory": "64Gi", "cpu": "64"}
        found = (msgspec.convert(objects.node(name, capacity), NodeObject) for name in self.names)
        self.extender.replace_nodes(list(map(read_node, found)))
        small = _pod("1")
        self.running = {
            name: [self._started(small, f"{name}-{n}", name) for n in range(PODS_A_NODE)]
            for name in self.names
        }
        past = [self._started(small, f"past-{n}", self.names[0]) for n in range(1000)]
        self.past = [replace(pod, finished=True, ended=self.now) for pod in past]
        marks = {"snugfit/pod-group": "training", "snugfit/min-count": str(nodes // 5)}
        roles = [_pod("1", marks), *[_pod("64", marks)] * (nodes // 5 - 1)]
        self.members = [_named(pod, f"member-{n}") for n, pod in enumerate(roles)]
        self.emptied = self.random.sample(self.names, len(self.members) - 1)

    def load(self) -> None:
        running = (pod for pods in self.running.values() for pod in pods)
        self.extender.replace_pods([*self.past, *running])

    def arrive(self) -> None:
        for first in range(0, len(self.members), BATCH):
            events = [(False, pod) for pod in self.members[first : first + BATCH]]
            self._step(partial(self.extender.observe_pods, events))

    def make_room(self) -> None:
        for name in self.emptied:
            assert not self._offer(self.members[-1], self.names[:SAMPLE]), "it passed too soon"
            events = [(True, pod) for pod in self.running.pop(name)]
            self._step(partial(self.extender.observe_pods, events))

    def bind(self) -> None:
        """Offer each member a sample of the nodes that it fits, as kube-scheduler would."""
        empty = list(self.emptied)
        for pod in reversed(self.members):
            fitting = empty or list(self.running)
            [node] = self._offer(pod, self.random.sample(fitting, min(SAMPLE, len(fitting))))
            if empty:
                empty.remove(node)
            self._step(partial(self.extender.observe_pods, [(False, replace(pod, node=node))]))

    def _offer(self, pod: Pod, names: list[str]) -> list[str]:
        passed: list[str] = []
        self._step(lambda: passed.extend(self.extender.filter(FilterArgs(pod, names)).nodes))
        return passed

    def _step(self, act: Callable[[], None]) -> None:
        self.now += SECOND // 100
        began = time.perf_counter()
        act()
        self.steps.append(time.perf_counter() - began)

    def _started(self, pod: Pod, name: str, node: str) -> Pod:
        started = self.now - self.random.randrange(1, 2 * MEAN)
        return replace(_named(pod, name), node=node, started=started)


def _pod(gibibytes: str, annotations: dict[str, str] | None = None) -> Pod:
    pod = objects.pod("model", {"memory": f"{gibibytes}Gi", "cpu": gibibytes})
    pod["metadata"] |= {"uid": "model", "annotations": annotations}
    return read_pod(msgspec.convert(pod, PodObject))


def _named(pod: Pod, name: str) -> Pod:
    return replace(pod, name=name, uid=name)
