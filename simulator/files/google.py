"""The `task_events` of Google's 2011 cluster trace, with the paper's preprocessing.

A task is kept if it was submitted, scheduled and finished within the trace, and nothing else
happened to it. Its size is the larger of its cpu and memory requests. Its template is its job,
and its namespace is its job's user.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from decimal import Decimal
from pathlib import Path
from sys import intern

from policies.core.errors import InputError
from simulator.files.cells import parse_size
from simulator.files.join import join
from simulator.files.listing import JobList, report_skipped
from simulator.files.nodes import equal_nodes
from simulator.files.sheet import read_rows
from simulator.files.text import read_lines
from simulator.workload import Workload
from snugfit_common.columns import SIZE
from snugfit_common.units import NANOS_IN

COLUMNS = 13
MICROSECOND = NANOS_IN["us"]
AFTER_THE_TRACE = 2**63 - 1
SUBMIT, SCHEDULE, FINISH = "0", "1", "4"
UPDATES = ("7", "8")
INTERRUPTIONS = {"2": "evicted", "3": "failed", "5": "killed", "6": "lost"}

# A task's history: its requests and then the times of its events, or why it cannot be used.
History = tuple[Decimal, *tuple[int, ...]] | str
_EXPECTED = {2: SCHEDULE, 3: FINISH}  # By the length of the history.


def read_google(path: Path, servers: int) -> Workload:
    """The tasks of a folder or of one part, on equal servers. It reports what it leaves out."""
    tasks = read_tasks(parts_in(path) if path.is_dir() else [path])
    report_skipped(path, tasks)
    return join(tasks, equal_nodes(servers, {}))


def is_event(row: Sequence[str]) -> bool:
    """The trace has no header, so it is known by the form of its rows."""
    return len(row) == COLUMNS and all(row[at].isdecimal() for at in (0, 2, 3, 5))


def find_parts(folder: Path) -> list[Path]:
    """The files of `task_events`, given that folder or the one above it."""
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
    histories, users = _histories(parts)
    for name, history in histories.items():
        if isinstance(history, str):
            skipped[history] += 1
        elif len(history) < 4 or history[3] == AFTER_THE_TRACE:
            skipped["unfinished when the trace ends"] += 1
        elif not history[0]:
            skipped["finished with a request missing or zero"] += 1
        else:
            finished.append((name, *history))
    finished.sort(key=lambda task: task[2])
    jobs = [intern(task[0].rpartition("-")[0]) for task in finished]
    return JobList(
        [task[0] for task in finished],
        [task[2] * MICROSECOND for task in finished],
        [(task[4] - task[3]) * MICROSECOND for task in finished],
        {SIZE: [task[1] for task in finished]},
        templates=jobs,
        namespaces=[users.get(job, "") for job in jobs],
        skipped=skipped,
    )


def _histories(parts: Sequence[Path]) -> tuple[dict[str, History], dict[str, str]]:
    """Each task's history, and each job's user."""
    histories: dict[str, History] = {}
    users: dict[str, str] = {}
    for job, name, user, time, event, size in _events(parts):
        if user:
            users.setdefault(job, user)
        history = histories.get(name)
        if isinstance(history, str):
            continue
        if history is None:
            is_seen_whole = event == SUBMIT and time > 0
            histories[name] = (size, time) if is_seen_whole else "submitted before the trace begins"
        elif event == _EXPECTED.get(len(history)) and time >= history[-1]:
            histories[name] = (*history, time)
        else:
            histories[name] = INTERRUPTIONS.get(event, "with events repeated or out of order")
    return histories, users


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
