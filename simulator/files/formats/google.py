"""Read the `task_events` of Google's 2011 cluster trace, with the paper's preprocessing.

A task is kept if it was submitted, scheduled and finished within the trace, and nothing else
happened to it. Its size is the larger of its cpu and memory requests. Its job is its run and
its template, and its namespace is its job's user.

Give the folder as `task_events/ --nodes 400`.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from decimal import Decimal
from pathlib import Path
from sys import intern

from policies.core.errors import InputError
from simulator.files.columns.cells import parse_size
from simulator.files.listing import JobList
from simulator.files.table.lines import read_lines
from simulator.files.table.sheet import read_rows
from snugfit_common.columns import SIZE
from snugfit_common.units import NANOS_IN

COLUMNS = 13
MICROSECOND = NANOS_IN["us"]
AFTER_THE_TRACE = 2**63 - 1
SUBMIT, SCHEDULE, FINISH = "0", "1", "4"
UPDATES = ("7", "8")
INTERRUPTIONS = {"2": "evicted", "3": "failed", "5": "killed", "6": "lost"}

# A task has its size and then the times of its events so far, or the reason why it is unusable.
TaskEvents = tuple[Decimal, *tuple[int, ...]] | str
_EXPECTED = {2: SCHEDULE, 3: FINISH}  # The length of that tuple tells which event is next.


def is_event(row: Sequence[str]) -> bool:
    """Return whether a row has the form of an event, since the trace has no header to go by."""
    return len(row) == COLUMNS and all(row[at].isdecimal() for at in (0, 2, 3, 5))


def find_parts(folder: Path) -> list[Path]:
    """Return the files of `task_events`, given that folder or the one above it."""
    events = folder / "task_events" if (folder / "task_events").is_dir() else folder
    # A part that was unpacked beside its archive counts once.
    parts = {part.name.removesuffix(".gz"): part for part in events.glob("part-*.csv.gz")}
    parts |= {part.name: part for part in events.glob("part-*.csv")}
    return [parts[name] for name in sorted(parts)]


def parts_in(folder: Path) -> list[Path]:
    if not (parts := find_parts(folder)):
        raise InputError(
            f"{folder} is a folder with no part-*.csv.gz; "
            "name a jobs file, or the task_events folder of Google's 2011 trace"
        )
    return parts


def read_tasks(parts: Sequence[Path]) -> JobList:
    skipped = Counter[str]()
    finished = []
    tasks, users = _tasks(parts)
    for name, task in tasks.items():
        if isinstance(task, str):
            skipped[task] += 1
        elif len(task) < 4 or task[3] == AFTER_THE_TRACE:
            skipped["unfinished when the trace ends"] += 1
        elif not task[0]:
            skipped["finished with a request missing or zero"] += 1
        else:
            finished.append((name, *task))
    finished.sort(key=lambda task: task[2])
    jobs = [intern(task[0].rpartition("-")[0]) for task in finished]
    return JobList(
        [task[0] for task in finished],
        [task[2] * MICROSECOND for task in finished],
        [(task[4] - task[3]) * MICROSECOND for task in finished],
        {SIZE: [task[1] for task in finished]},
        templates=jobs,
        run_names=list(jobs),
        namespaces=[users.get(job, "") for job in jobs],
        skipped=skipped,
    )


def _tasks(parts: Sequence[Path]) -> tuple[dict[str, TaskEvents], dict[str, str]]:
    """Return each task's events, and each job's user."""
    tasks: dict[str, TaskEvents] = {}
    users: dict[str, str] = {}
    for job, name, user, time, event, size in _events(parts):
        if user:
            users.setdefault(job, user)
        task = tasks.get(name)
        if isinstance(task, str):
            continue
        if task is None:
            is_seen_whole = event == SUBMIT and time > 0
            tasks[name] = (size, time) if is_seen_whole else "submitted before the trace begins"
        elif event == _EXPECTED.get(len(task)) and time >= task[-1]:
            tasks[name] = (*task, time)
        else:
            tasks[name] = INTERRUPTIONS.get(event, "with events repeated or out of order")
    return tasks, users


def _events(parts: Sequence[Path]) -> Iterator[tuple[str, str, str, int, str, Decimal]]:
    sizes = {("", ""): Decimal(0)}
    for part in parts:
        for line, row in read_rows(part, read_lines(part)):
            try:
                time, _, job, index, _, event, user, _, _, cpu, memory, _, _ = row
                if (cpu, memory) not in sizes:
                    requests = parse_size(cpu or "0"), parse_size(memory or "0")
                    sizes[cpu, memory] = max(requests) if all(requests) else Decimal(0)
                if not 0 <= (moment := int(time)) <= AFTER_THE_TRACE:
                    raise ValueError(time)
                if event not in UPDATES:
                    yield job, f"{job}-{index}", user, moment, event, sizes[cpu, memory]
            except ValueError:
                raise InputError(
                    f"{part}, line {line}: it is not a row of task_events, which has {COLUMNS} "
                    "cells with numbers for its time and requests; copy the file again"
                ) from None
