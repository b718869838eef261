"""Runs policies on one workload side by side, each in a process of its own."""

import multiprocessing
import os
import signal
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess

from simulator.engine import Schedule
from snugfit_common.interrupts import starting_workers

Progress = Callable[[int], object]
Simulation = Callable[
    [Progress], Schedule
]  # It reports the jobs that have started since it last did.


def usable_cores() -> int:
    if sys.platform == "linux":
        return len(os.sched_getaffinity(0))  # So that `taskset` limits a run.
    return os.cpu_count() or 1


def run_on_cores(
    simulations: Sequence[Simulation], progress: Progress, cores: int
) -> list[Schedule]:
    """The runs, in the order given. They begin in that order too."""
    runs: dict[int, Schedule] = {}
    running: dict[Connection, tuple[int, BaseProcess]] = {}
    coming = list(range(len(simulations)))
    try:
        while coming or running:
            while coming and len(running) < cores:
                at = coming.pop(0)
                pipe, process = _start(simulations[at])
                running[pipe] = at, process
            for ready in wait(list(running)):
                assert isinstance(ready, Connection)
                message = _receive(ready)
                if isinstance(message, int):
                    progress(message)
                    continue
                at, process = running.pop(ready)
                process.join()
                # A run that failed is made again here, where its error keeps its traceback.
                runs[at] = message or simulations[at](progress)
    finally:
        for _, process in running.values():
            process.kill()
            process.join()
    return [runs[at] for at in sorted(runs)]


def _start(simulation: Simulation) -> tuple[Connection, BaseProcess]:
    ours, theirs = multiprocessing.Pipe(duplex=False)
    # A fork shares the workload without a copy, but is safe on Linux alone.
    if sys.platform == "linux":
        context = multiprocessing.get_context("fork")
    else:
        context = multiprocessing.get_context("spawn")
    process = context.Process(target=_work, args=(simulation, ours, theirs), daemon=True)
    with theirs, starting_workers():
        process.start()
    return ours, process


def _work(simulation: Simulation, parents_end: Connection, pipe: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Where `starting_workers` can set no mask.
    parents_end.close()  # So that a send fails, and we end, if the parent was killed.
    with suppress(Exception):
        pipe.send(simulation(pipe.send))


def _receive(pipe: Connection) -> int | Schedule | None:
    """None: the process ended without a run."""
    try:
        message: int | Schedule = pipe.recv()
    except (EOFError, OSError):
        return None
    return message
