"""Read the Standard Workload Format of the Parallel Workloads Archive.

A line that begins with `;` is a comment. Every other is a job, as 18 numbers, and -1 is "unknown".
A job's template is its user, its program and the time that it asked for. Its namespace is its user.
It requests the cpus that it got, but the memory that it asked for, where the log has those.

Give it as `log.swf.gz --nodes 25 --capacity cpu=4`. A job that is wider than a node becomes a gang
of whole nodes.
"""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from decimal import Decimal
from pathlib import Path
from typing import NamedTuple

from policies.core.amounts import CPU, MEMORY, SECOND
from policies.core.errors import InputError
from simulator.files.listing import JobList
from snugfit_common.duration import MAX_SECONDS
from snugfit_common.quantity import CORE
from snugfit_common.units import KI

FIELDS = 18
COMMENTS_AT_MOST = 1000  # A file is known by its form if its first job is within so many lines.
PARTS_OF_A_JOB = 2, 3, 4  # Lines with these statuses repeat a preempted job, stretch by stretch.

_NUMBER = re.compile(r"[+-]?(\d{1,20}\.?\d{0,20}|\.\d{1,20})([eE][+-]?\d{1,2})?", re.ASCII)
_BLANK = " \t\r\n\xa0\x1a\ufeff"


class Entry(NamedTuple):
    """An entry has the fields that we use. Times are nanoseconds, and negative if unknown."""

    number: str
    submit: int
    wait: int
    duration: int
    cpus: int
    memory: int  # It is in bytes for each cpu.
    time_limit: int
    status: int
    user: str
    program: str


def is_swf(path: Path, top: Iterable[str]) -> bool:
    """Return whether a file has this format's suffix, or its first job has this format's form."""
    first = next((fields for _, fields in _jobs_in(top)), [])
    if len(first) == FIELDS and all(map(_NUMBER.fullmatch, first)):
        return True
    return ".swf" in map(str.lower, path.suffixes[-2:]) and path.suffix.lower() != ".csv"


def read_log(path: Path, lines: Iterable[str]) -> JobList:
    entries, skipped = [], Counter[str]()
    for line, fields in _jobs_in(lines):
        try:
            entry = _entry(fields)
        except InputError as error:
            raise InputError(f"{path}, line {line}: {error}") from None
        if reason := _why_left_out(entry):
            skipped[reason] += 1
        else:
            entries.append(entry)
    if not (entries or skipped):
        raise InputError(f"{path} has no jobs, only comments")
    amounts = {CPU: [entry.cpus * CORE for entry in entries]}
    if any(entry.memory for entry in entries):
        amounts[MEMORY] = [entry.cpus * entry.memory for entry in entries]
    limits = [entry.time_limit if entry.time_limit > 0 else None for entry in entries]
    started = [entry.submit + entry.wait if entry.wait >= 0 else None for entry in entries]
    return JobList(
        [f"job-{entry.number}" for entry in entries],
        [entry.submit for entry in entries],
        [entry.duration for entry in entries],
        amounts,
        started=started if any(start is not None for start in started) else None,
        templates=list(map(_template, entries)),
        namespaces=[entry.user for entry in entries],
        time_limits=limits,
        spans_nodes=True,
        optional=(MEMORY,),
        skipped=skipped,
    )


def _jobs_in(lines: Iterable[str]) -> Iterator[tuple[int, list[str]]]:
    for number, line in enumerate(lines, 1):
        if fields := line.partition(";")[0].strip(_BLANK).split():
            yield number, fields


def _entry(fields: list[str]) -> Entry:
    if len(fields) < FIELDS:
        raise InputError(
            f"it has {len(fields)} of the {FIELDS} fields of the Standard Workload Format; "
            "complete it with -1, or remove it"
        )
    for at, field in enumerate(fields[:FIELDS], 1):
        if not _NUMBER.fullmatch(field):
            raise InputError(f"field {at}: {field[:40]!r} is not a number; write -1 if unknown")
    number, submit, wait, duration, cpus, _, used, asked, limit, memory = fields[:10]
    status, user, _, program = fields[10:14]
    return Entry(
        number,
        _time(submit),
        _time(wait),
        _time(duration),
        _whole(cpus) if _whole(cpus) > 0 else _whole(asked),
        _bytes(memory) or _bytes(used),
        _time(limit) if Decimal(limit) <= MAX_SECONDS else -1,  # Some logs write "none" so.
        _whole(status),
        f"user-{_whole(user)}" if _whole(user) >= 0 else "",
        f"program-{_whole(program)}" if _whole(program) >= 0 else "",
    )


def _why_left_out(entry: Entry) -> str:
    if entry.status in PARTS_OF_A_JOB:
        return "part{s} of another line's run"
    if entry.submit < 0:
        return "with no submit time"
    if entry.duration <= 0:
        return "with no run time"
    return "" if entry.cpus > 0 else "with no cpus"


def _template(entry: Entry) -> str:
    limit = f"{entry.time_limit // SECOND}s" if entry.time_limit > 0 else ""
    return "/".join(filter(None, (entry.user, entry.program, limit)))


def _time(text: str) -> int:
    if Decimal(text) > MAX_SECONDS:
        raise InputError(f"{text} seconds is over a century; times count from the log's start")
    return int(Decimal(text) * SECOND)


def _bytes(kilobytes: str) -> int:
    return max(0, int(Decimal(kilobytes) * KI))


def _whole(text: str) -> int:
    return int(Decimal(text))
