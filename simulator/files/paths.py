"""Finds the jobs and the nodes that a command line names: files, a folder, or standard input."""

import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path, PosixPath
from tempfile import NamedTemporaryFile
from typing import NamedTuple

from policies.core.errors import InputError
from simulator.files.formats.google import find_parts
from simulator.files.nodes import is_count
from simulator.files.table.lines import MAX_BYTES
from snugfit_common.wording import some

STANDARD_INPUT = Path("/dev/stdin")
_BLOCK = 1 << 20  # Bytes.
_OWN_NODES = "--nodes FILE, or --nodes 20 --capacity memory=64Gi,cpu=16"

_NOT_JOBS = (".", "readme", "license", "nodes.csv")


class Inputs(NamedTuple):
    jobs: Path | None
    nodes: str  # A count or a path.
    recorded_nodes: Path | None  # Even if others take their place.


def find_inputs(jobs: str | None, nodes: str | None, capacity: str | None) -> Inputs:
    """The arguments are as typed."""
    if "" in (jobs, nodes):  # As from a variable that is not set. It must not pass for ".".
        raise InputError(f"the {'jobs' if jobs == '' else 'nodes'} have an empty name; give a path")
    path = None if jobs is None else STANDARD_INPUT if jobs == "-" else Path(jobs)
    folder, recorded = None, None
    if path and os.path.isdir(path):
        folder, path, recorded = path, jobs_in(path), _recorded_file(path, "nodes")
    if nodes is None:
        if path and not folder:
            _check_exists(path)  # A misspelt folder must not be answered with "give the nodes".
        if recorded is None:
            lack = f"{folder} has no nodes.csv" if folder else "the nodes are missing"
            raise InputError(f"{lack}; add {_OWN_NODES}")
        if capacity is not None:
            raise InputError(f"{recorded} states its own capacities; add --nodes N to replace it")
        nodes = str(recorded)
    elif nodes == "-":
        raise InputError("only --jobs reads standard input; give --nodes a file or a count")
    elif not is_count(nodes) and os.path.isdir(nodes):
        if (file := _recorded_file(Path(nodes), "nodes")) is None:
            raise InputError(f"{nodes} is a folder with no nodes.csv; give {_OWN_NODES}")
        nodes = str(file)
    return Inputs(path, nodes, recorded)


def _check_exists(path: Path) -> None:
    try:
        path.stat()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check the path") from None


class _CopyOfStandardInput(PosixPath):
    """It opens as the file that it is, and messages call it what the user knows it as."""

    def __fspath__(self) -> str:
        return super().__str__()

    def __str__(self) -> str:
        return "standard input"


@contextmanager
def rereadable(path: Path) -> Iterator[Path]:
    """Standard input is copied to a file, since some formats are read in two passes."""
    if path is not STANDARD_INPUT:
        yield path
        return
    if sys.stdin is None or sys.stdin.isatty():
        raise InputError("nothing is piped to standard input; pipe the jobs in, or name their file")
    with ExitStack() as stack:
        try:
            copy = stack.enter_context(NamedTemporaryFile(prefix="snugfit-"))
            # A second handle, so that a write that fails is not tried again when `copy` closes.
            with open(copy.name, "wb") as file:
                # One block past the limit is enough for the reader to refuse it.
                while file.tell() <= MAX_BYTES and (block := sys.stdin.buffer.read(_BLOCK)):
                    file.write(block)
        except OSError as error:
            raise InputError(
                f"cannot copy standard input to a temporary file: {error.strerror}; "
                "set TMPDIR to another folder, or name the jobs' file"
            ) from None
        yield _CopyOfStandardInput(copy.name)


def _recorded_file(folder: Path, stem: str) -> Path | None:
    return next(filter(os.path.exists, (folder / f"{stem}.csv", folder / f"{stem}.csv.gz")), None)


def jobs_in(folder: Path) -> Path:
    """The folder itself if it is Google's task_events, or a recording's jobs, or its only file."""
    try:
        if find_parts(folder):
            return folder
        if recorded := _recorded_file(folder, "jobs"):
            return recorded
        files = [file for file in sorted(folder.iterdir()) if file.is_file()]
    except OSError as error:
        raise InputError(f"cannot read {folder}: {error.strerror}; check the path") from None
    # Several could be runs of different days or clusters, so they are not joined.
    names = [file.name for file in files if not file.name.lower().startswith(_NOT_JOBS)]
    if len(names) == 1:
        return folder / names[0]
    several = f", but several other files, {some(names)}" if names else ""
    raise InputError(
        f"{folder} is a folder with no jobs.csv and no part-*.csv.gz{several}; name a jobs file, "
        "a folder that `snugfit record` wrote, or the task_events of Google's 2011 trace"
    )
