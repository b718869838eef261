"""Runs one workload under several schedulers at once, each on a real control plane of its own."""

import os
import subprocess
import sys
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from threading import Barrier
from typing import NamedTuple

from benchmarks.control_plane import fresh_cluster, start_stock
from benchmarks.pod_deleter import PodDeleter
from extender.kube.marks.names import GATE
from policies.core.amounts import CPU, SECOND
from simulator.engine import Run
from simulator.workload import Workload
from snugfit.demo.replay import pod_of, quantities
from tests.e2e.live import Live
from tests.e2e.processes import eventually

# It also ends if the benchmark is killed.
BURNER = "import os, sys\nwhile os.getppid() == int(sys.argv[1]): sum(range(100_000))"


class Scheduler(NamedTuple):
    title: str
    policy: str
    gates: bool = False


DEFAULT = Scheduler("stock default", "least-allocated")
PACKING = Scheduler("stock `MostAllocated`", "most-allocated")
UNGATED = Scheduler("`snug` without gates", "snug")
GATED = Scheduler("`snug` with gates", "snug", gates=True)


def run_live(workload: Workload, scheduler: Scheduler, together: Barrier) -> Run:
    """Pods carry their jobs' clues, and are deleted when they end."""
    jobs, names = workload.jobs, [f"pod-{at}" for at in range(len(workload.jobs))]
    durations = {name: job.duration / SECOND for name, job in zip(names, jobs, strict=True)}
    with fresh_cluster() as live:
        _prepare(live, workload, scheduler)
        together.wait(timeout=600)
        with PodDeleter(live.plane, durations) as deleter:
            began = time.monotonic()
            for name, job in zip(names, jobs, strict=True):
                pod = pod_of(job, name, workload.resources)
                if scheduler.gates:
                    pod["spec"]["schedulingGates"] = [{"name": GATE}]
                time.sleep(max(0, began + job.arrival / SECOND - time.monotonic()))
                namespace = pod["metadata"]["namespace"]
                live.plane.call("POST", f"/api/v1/namespaces/{namespace}/pods", pod)
            eventually(deleter.all_started, "the queue", 900, 0.5)
    starts = [int((deleter.started[name] - began) * SECOND) for name in names]
    return Run(scheduler.policy, [*starts], [deleter.nodes[name] for name in names])


def _prepare(live: Live, workload: Workload, scheduler: Scheduler) -> None:
    for name, capacity in workload.nodes.items():
        live.add_node(name, {CPU: "1000"} | quantities(workload.resources, capacity))
    for namespace in {job.namespace for job in workload.jobs} - {"", "default"}:
        live.plane.call("POST", "/api/v1/namespaces", {"metadata": {"name": namespace}})
    if scheduler in (DEFAULT, PACKING):
        start_stock(live, "MostAllocated" if scheduler is PACKING else None)
    else:
        live.start(scheduler.policy)


def run_together(
    workload: Workload, schedulers: Sequence[Scheduler], burners: int = 0
) -> dict[Scheduler, Run]:
    """The burners start once every control plane is up."""
    with ExitStack() as stack, ThreadPoolExecutor(len(schedulers)) as pool:

        def burn() -> None:
            command = [sys.executable, "-c", BURNER, str(os.getpid())]
            for _ in range(burners):
                stack.callback(stack.enter_context(subprocess.Popen(command)).kill)

        together = Barrier(len(schedulers), action=burn)
        runs = pool.map(lambda scheduler: run_live(workload, scheduler, together), schedulers)
        return dict(zip(schedulers, runs, strict=True))
