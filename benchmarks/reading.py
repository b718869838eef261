"""This measures what a scrape, an `explain` and a page load cost `filter`, at the largest size.

Run `python -m benchmarks.reading [POLICY]`. Times are the thread's own, so other work on the
machine does not count. The baseline is the extender's timer, which takes the lock twice a second.
"""

import random
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from statistics import median

import msgspec
from msgspec.structs import replace

from benchmarks.rows import HEADER, Row, markdown
from extender.fake import objects
from extender.kube.objects.nodes import NodeInfo
from extender.kube.objects.pods import Pod, read_pod
from extender.kube.schema import PodObject
from extender.scheduling.cache.cache import Cache
from extender.scheduling.extender import Extender
from extender.scheduling.settings import Settings
from extender.serve.app import create_app
from policies.core.amounts import SECOND
from policies.core.model import Job
from snugfit_common.flags import DEFAULT_POLICY
from snugfit_common.units import MI

PODS_A_NODE = 30
RUNS = 999  # Half of the pods are spread over these, and the rest are bare.
ROUNDS = 9
READS = {
    "scrape": "/metrics",
    "`explain`, waiting pod": "/explain/default/waiting-9999",
    "`explain`, unknown pod": "/explain/default/unknown",
    "`explain`, the queue": "/explain/default",
    "`explain`, a run": "/explain/default?run=build-1",
    "page load": "/?sort=emptiest",
}


class Timed(Extender):
    longest_hold = 0.0

    @contextmanager
    def reading(self) -> Iterator[Cache]:
        with super().reading() as cache:
            began = time.thread_time()
            yield cache
            self.longest_hold = max(self.longest_hold, time.thread_time() - began)


def crowded(policy: str, nodes: int = 5000) -> Timed:
    """Return an extender with nearly full nodes and two waiting pods for each, few alike."""
    rng, infos, pods = random.Random(0), [], list[Pod]()
    template = objects.pod("", {}) | {"metadata": {"name": "template", "uid": "template"}}
    blank = read_pod(msgspec.convert(template, PodObject))

    def add(name: str, least: int, most: int, node: str) -> int:
        requests = {"memory": rng.randint(least, most) * MI, "cpu": rng.randint(1, 20) * 100}
        run = f"default/run/build-{len(pods) % RUNS}" if len(pods) % 2 else ""
        pods.append(replace(blank, uid=name, name=name, requests=requests, node=node, own_run=run))
        return requests["memory"]

    for number in range(nodes):
        name = f"node-{number:04}"
        used = sum(add(f"job-{len(pods)}", 256, 8192, name) for _ in range(PODS_A_NODE))
        allocatable = {"memory": used + rng.randint(0, 8191) * MI, "cpu": 64_000, "pods": 110}
        infos.append(NodeInfo(name, allocatable, {}, ()))
    for number in range(2 * nodes):
        add(f"waiting-{number}", 8192, 98_304, "")
    extender = Timed(Settings(policy))
    extender.replace_nodes(infos)
    extender.replace_pods(pods)
    return extender


def reading_costs(policy: str) -> Iterator[Row]:
    extender = crowded(policy)
    _give_history(extender)
    client = create_app(extender).test_client()
    tick = median(_milliseconds(extender.tick) for _ in range(ROUNDS))
    for what, path in READS.items():
        assert client.get(path).status_code == 200
        holds, totals = [], []
        for _ in range(ROUNDS):
            extender.longest_hold = 0
            totals.append(_milliseconds(partial(client.get, path)))
            holds.append(1000 * extender.longest_hold)
        yield Row(f"{what}: longest hold of the lock", policy, median(holds), "ms", tick, at_most=5)
        yield Row(f"{what}: in all", policy, median(totals), "ms", at_most=500)


def _give_history(extender: Extender) -> None:
    """Teach the estimator, so that there are forecasts to make and templates to choose from."""
    rng = random.Random(0)
    for number in range(8000):
        job = Job("", (1,), 0, 0, template=f"template-{number}", namespace=f"team-{number % 50}")
        extender.durations.note_earlier(job, rng.randint(1, 3600) * SECOND)


def _milliseconds(work: Callable[[], object]) -> float:
    began = time.thread_time()
    work()
    return 1000 * (time.thread_time() - began)


if __name__ == "__main__":
    print(markdown(HEADER), markdown(["---"] * len(HEADER)), sep="\n")
    for row in reading_costs(sys.argv[1] if sys.argv[1:] else DEFAULT_POLICY):
        print(markdown(row.cells()), flush=True)
