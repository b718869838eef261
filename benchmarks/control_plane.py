"""This measures pods a second, and the time to fill a hole, through the real kube-scheduler."""

import signal
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.rows import Row
from tests.e2e.control_plane import ControlPlane
from tests.e2e.kubelet import Kubelet
from tests.e2e.live import Live
from tests.e2e.processes import eventually

FOR_EVER = 1e9
HOLES = 7
ROUNDS = 6
STOCK = {"the default": None, "`MostAllocated`": "MostAllocated"}  # Each has a scoring strategy.
DO_NOTHING = "a do-nothing extender"


@contextmanager
def fresh_cluster() -> Iterator[Live]:
    with TemporaryDirectory() as scratch:
        plane = ControlPlane(Path(scratch))
        live = Live(plane, Path(scratch))
        try:
            plane.wait_until_ready()
            yield live
        finally:
            for process in live.processes:
                process.stop()
            plane.stop()


def start_stock(live: Live, strategy: str | None = None) -> None:
    """Start stock kube-scheduler. As a baseline, it keeps its own backoff."""
    config = live.stock_config(strategy)
    del config["podInitialBackoffSeconds"], config["podMaxBackoffSeconds"]
    live.start_scheduler(config)


def throughput(policies: Sequence[str], scale: float) -> Iterator[Row]:
    """Measure pods bound a second. The do-nothing extender shows what the protocol alone costs."""
    extenders = [DO_NOTHING, *policies]
    for nodes in (int(500 * scale), int(5000 * scale)):
        rates = _pods_a_second([*STOCK, *extenders], nodes, max(100, int(1000 * scale)))
        for name, stock in product(extenders, STOCK):
            what = f"pods bound a second, {nodes:,} nodes, against {stock}"
            yield replace(Row.of_rounds(what, name, rates[name], "/s", rates[stock]), at_least=0.70)


def _pods_a_second(schedulers: list[str], nodes: int, pods: int) -> dict[str, list[float]]:
    """Return each scheduler's rates. They take turns on one cluster, as its speed drifts."""
    rates: dict[str, list[float]] = {name: [] for name in schedulers}
    with fresh_cluster() as live:
        live.keeps_nodes = True
        _in_parallel(
            lambda n: live.add_node(f"n{n}", {"memory": "64Gi", "cpu": "32"}), range(nodes)
        )
        for name in schedulers * ROUNDS:
            _start(live, name)
            rates[name].append(pods / _clear_a_backlog(live, pods))
            live.close()
            live.processes.clear()
    return rates


def _start(live: Live, name: str) -> None:
    if name in STOCK:
        start_stock(live, STOCK[name])
    elif name == DO_NOTHING:
        live.run("extender", sys.executable, "-m", "benchmarks.do_nothing", live.port)
        eventually(lambda: live.get("/"), name)
        config = live.scheduler_config("bf-js")
        del config["extenders"][0]["prioritizeVerb"]
        live.start_scheduler(config)
    else:
        live.start(name)


def _clear_a_backlog(live: Live, pods: int) -> float:
    """Return the seconds to bind pods that all fit. The programs are frozen as those are made."""
    programs = [process.popen for process in live.processes]
    with Kubelet(live.plane, {f"p{n}": FOR_EVER for n in range(pods)}) as kubelet:
        for program in programs:
            program.send_signal(signal.SIGSTOP)
        requests = [{"memory": f"{1 + n % 8}Gi", "cpu": "1"} for n in range(pods)]
        _in_parallel(lambda n: live.create(f"p{n}", requests[n]), range(pods))
        began = time.monotonic()
        for program in programs:
            program.send_signal(signal.SIGCONT)
        eventually(lambda: len(kubelet.started) == pods, "all pods to be bound", 900, 0.2)
    return float(max(kubelet.started.values()) - began)


def freed_hole(policy: str, scale: float) -> Iterator[Row]:
    waiting = max(20, int(1000 * scale))
    gated, held = (_times_to_fill(policy, waiting, gates) for gates in (["snugfit/queue"], []))
    what = f"a hole is filled, {waiting:,} gated against held"
    yield replace(Row.of_rounds(what, policy, gated, "s", held), at_most=0.2, absolute=True)


def _times_to_fill(policy: str, waiting: int, gates: list[str]) -> list[float]:
    """Return the times from deleting a node's one pod to the binding of the next."""
    with fresh_cluster() as live:
        live.add_node("a", 10)
        live.create("first", 10, nodeName="a")
        live.start(policy)
        spec = {"schedulingGates": [{"name": gate} for gate in gates]}
        _in_parallel(
            lambda n: live.create(f"p{n}", {"memory": f"{7000 + n * 37 % 3000}Mi"}, **spec),
            range(waiting),
        )
        live.wait_for_queue(waiting)
        running, times = "first", []
        with Kubelet(live.plane, {f"p{n}": FOR_EVER for n in range(waiting)}) as kubelet:
            for hole in range(1, HOLES + 1):
                _wait_until_idle(live)
                began = time.monotonic()
                live.delete(running)
                eventually(lambda n=hole: len(kubelet.started) == n, "the hole to be filled", 120)
                running, started = list(kubelet.started.items())[-1]
                times.append(started - began)
        return times


def _wait_until_idle(live: Live) -> None:
    def ticks() -> int:
        fields = Path(f"/proc/{live.scheduler.popen.pid}/stat").read_text().split()
        return int(fields[13]) + int(fields[14])

    def idle() -> bool:
        before = ticks()
        time.sleep(1.5)
        return ticks() - before <= 2

    eventually(idle, "kube-scheduler to fall idle", 300)


def _in_parallel(work: Callable[[int], object], numbers: Iterable[int]) -> None:
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(work, numbers))
