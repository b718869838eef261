"""This sends a million pods through one extender, whose memory must not grow with them."""

import random
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from heapq import heappop, heappush
from multiprocessing import get_context

import msgspec
from msgspec.structs import replace

from benchmarks.memory import peak_megabytes
from benchmarks.rows import Row
from extender.fake import objects
from extender.kube.objects.nodes import read_node
from extender.kube.objects.pods import Pod, read_pod
from extender.kube.schema import NodeObject, PodObject
from extender.scheduling.extender import Extender
from extender.scheduling.filter import FilterArgs
from extender.scheduling.settings import Settings
from extender.serve.collector import short_pauses
from policies.core.amounts import SECOND
from policies.core.options import Options
from snugfit_common.flags import LIVE_MAX_HOLD, parse_max_hold

NODES = [f"node-{number:02}" for number in range(50)]
CAPACITY, LARGEST, DURATION, LOAD = 64_000, 32_000, 600 * SECOND, 0.9


class Soak:
    """Here nearly all sizes differ, one pod in ten has its own toleration, and some give up."""

    def __init__(self, policy: str) -> None:
        self.now, self.random = 0, random.Random(0)
        options = Options(max_hold=parse_max_hold(LIVE_MAX_HOLD))
        self.extender = Extender(Settings(policy, options), lambda: self.now)
        nodes = (objects.node(name, {"memory": str(CAPACITY)}) for name in NODES)
        self.extender.replace_nodes([read_node(msgspec.convert(n, NodeObject)) for n in nodes])
        self.extender.replace_pods([])
        self.ends: list[tuple[int, str, Pod]] = []

    def arrive(self, number: int) -> None:
        rate = LOAD * len(NODES) * CAPACITY / (LARGEST / 2) / DURATION
        arrival = self.now + int(self.random.expovariate(rate))
        while self.ends and self.ends[0][0] <= arrival:
            self.now, _, pod = heappop(self.ends)
            self._observe(True, pod)
        self.now = arrival
        requests = {"memory": str(self.random.randint(1, LARGEST))}
        tolerations = [] if number % 10 else [{"key": f"key-{number}", "operator": "Exists"}]
        gates = [{"name": "snugfit/queue"}]  # A gate makes every assignment show in the outbox.
        spec = objects.pod(
            f"pod-{number}", requests, tolerations=tolerations, schedulingGates=gates
        )
        spec["metadata"]["uid"] = f"uid-{number}"
        pod = read_pod(msgspec.convert(spec, PodObject))
        self._observe(False, pod)
        if number % 50 == 0:
            heappush(self.ends, (self.now + SECOND, f"early-{number}", pod))
            self.extender.tick()

    def _observe(self, deleted: bool, pod: Pod) -> None:
        self.extender.observe_pods([(deleted, pod)])
        while wake := self.extender.outbox.take(timeout=0):
            self.extender.outbox.done(wake)
            woken = replace(wake.pod, gates=(), woken_at=wake.mark)
            if wake.node and (nodes := self.extender.filter(FilterArgs(woken, [wake.node])).nodes):
                self.extender.observe_pods([(False, bound := replace(woken, node=nodes[0]))])
                end = self.now + int(self.random.expovariate(1 / DURATION))
                heappush(self.ends, (end, bound.uid, bound))


def _peaks(policy: str, pods: int) -> list[float]:
    soak, peaks = Soak(policy), []
    with short_pauses(soak.extender):  # `snugfit serve` runs under this too.
        for number in range(1, pods + 1):
            soak.arrive(number)
            if number in (pods // 5, pods):
                peaks.append(peak_megabytes())
    bound = soak.extender.metrics.registry.get_sample_value("snugfit_pod_wait_seconds_count")
    assert bound is not None and bound > 0.9 * pods, "the pods did not run"  # noqa: PT018
    return peaks


def soak(policy: str, scale: float) -> Iterator[Row]:
    pods = int(1_000_000 * scale)
    with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
        early, late = fresh.submit(_peaks, policy, pods).result()
    what = f"memory after {pods:,} pods, against {pods // 5:,}"
    yield Row(what, policy, late, "MB", early, at_most=1.05)
