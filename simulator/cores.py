"""Do simulations side by side, each in a process of its own, and show their progress."""

import multiprocessing
import os
import signal
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from typing import Any, NoReturn, TypeVar

from tqdm import tqdm

from snugfit_common.interrupts import starting_workers

QUIET_SECONDS = 2  # Work that ends sooner shows no progress bar.

T = TypeVar("T")
Progress = Callable[[int], object]  # A task calls it with the amount done since its last call.
Task = Callable[[Progress], T]


def usable_cores() -> int:
    if sys.platform == "linux":
        return len(os.sched_getaffinity(0))  # This way, `taskset` limits a command.
    return os.cpu_count() or 1


def progress_bar(total: int, title: str = "", unit: str = "jobs") -> "tqdm[NoReturn]":
    tqdm.monitor_interval = 0  # It would start a thread, and threads do not survive a fork.
    # `disable=None` keeps the bar out of logs: it shows only on a terminal.
    return tqdm(
        desc=title,
        total=total,
        unit=f" {unit}",
        unit_scale=unit == "jobs",
        delay=QUIET_SECONDS,
        leave=False,
        disable=None,
    )


def run_on_cores(tasks: Sequence[Task[T]], progress: Progress, cores: int) -> list[T]:
    """Begin the tasks in the order given, and return their results in that order too."""
    if cores == 1:
        return [task(progress) for task in tasks]
    results: dict[int, T] = {}
    running: dict[Connection, tuple[int, BaseProcess]] = {}
    coming = list(range(len(tasks)))
    try:
        while coming or running:
            while coming and len(running) < cores:
                at = coming.pop(0)
                pipe, process = _start(tasks[at])
                running[pipe] = at, process
            for ready in wait(list(running)):
                assert isinstance(ready, Connection)
                message = _receive(ready)
                if isinstance(message, int):
                    progress(message)
                    continue
                at, process = running.pop(ready)
                process.join()
                # A task that failed is done again here, where its error keeps its traceback.
                results[at] = message[0] if message else tasks[at](progress)
    finally:
        for _, process in running.values():
            process.kill()
            process.join()
    return [results[at] for at in sorted(results)]


def _start(task: Task[T]) -> tuple[Connection, BaseProcess]:
    ours, theirs = multiprocessing.Pipe(duplex=False)
    # A fork shares the workload without a copy, but is safe on Linux alone.
    if sys.platform == "linux":
        context = multiprocessing.get_context("fork")
    else:
        context = multiprocessing.get_context("spawn")
    process = context.Process(target=_work, args=(task, ours, theirs), daemon=True)
    with theirs, starting_workers():
        process.start()
    return ours, process


def _work(task: Task[T], parents_end: Connection, pipe: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # `starting_workers` cannot set a mask everywhere.
    parents_end.close()  # If the parent is killed, a send then fails, and this process ends.
    with suppress(Exception):
        pipe.send([task(pipe.send)])


def _receive(pipe: Connection) -> int | list[Any]:
    """Return an amount of progress, or a list with the result. It is empty if the task failed."""
    try:
        message: int | list[Any] = pipe.recv()
    except (EOFError, OSError):
        return []
    return message
