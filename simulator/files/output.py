"""Writes result files: checked before a long run, never over an input, and whole or not at all."""

import csv
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from policies.core.cell import escape_cell
from policies.core.duration import format_seconds
from policies.core.errors import InputError
from policies.core.flags import refuse_dash
from simulator.engine import Run
from simulator.workload import Workload


def check_outputs(outputs: Mapping[str, Path | None], inputs: Iterable[Path]) -> None:
    """`outputs` has the path, if any, that each flag was given."""
    taken = [(path, "an input") for path in inputs]
    for flag, path in outputs.items():
        if path is None:
            continue
        refuse_dash(flag, str(path), "file")
        try:
            for other, use in taken:
                if _is_same(path, other):
                    raise InputError(f"{flag} {path} would overwrite {use}; choose another name")
            if path.is_dir():
                raise InputError(f"{flag} {path} is a folder; name a file in it")
            if not _is_stream(path):
                _draft_of(path).touch()
                _draft_of(path).unlink()
        except OSError as error:
            raise _cannot_write(path, error) from None
        taken.append((path, f"the file of {flag}"))


@contextmanager
def replacing(path: Path) -> Iterator[TextIO]:
    """A file that takes the place of `path` once it is complete."""
    draft = _draft_of(path)
    try:
        if _is_stream(path):
            with path.open("a", encoding="utf-8", newline="") as file:
                yield file
        else:
            with draft.open("w", encoding="utf-8", newline="") as file:
                yield file
            draft.replace(os.path.realpath(path))
    except OSError as error:
        raise _cannot_write(path, error) from None
    finally:
        if os.path.exists(draft):
            draft.unlink()


def write_placements(path: Path, workload: Workload, runs: Sequence[Run]) -> None:
    with replacing(path) as file:
        writer = csv.writer(file, lineterminator="\n")
        # Older Pythons quote only the line ending that they write, and a bare CR ends a row too.
        quoting = csv.writer(file, lineterminator="\n", quoting=csv.QUOTE_ALL)
        writer.writerow(["policy", "name", "node", "start"])
        for run in runs:
            for job, node, start in zip(workload.jobs, run.nodes, run.starts, strict=True):
                if node is not None and start is not None:
                    row = (
                        run.policy,
                        escape_cell(job.name),
                        escape_cell(node),
                        format_seconds(start),
                    )
                    (quoting if "\r" in job.name + node else writer).writerow(row)


def _is_same(path: Path, other: Path) -> bool:
    if path.exists() and other.exists():
        return path.samefile(other) or (other.is_dir() and _is_part_of(path, other))
    return os.path.realpath(path) == os.path.realpath(other)


def _is_part_of(path: Path, folder: Path) -> bool:
    return path.name.startswith("part-") and folder.resolve() in path.resolve().parents


def _is_stream(path: Path) -> bool:
    """Such as a pipe, which must be written to and never replaced."""
    return path == Path("/dev/stdout") or (path.exists() and not path.is_file())


def _draft_of(path: Path) -> Path:
    return Path(os.path.realpath(path)).parent / f".snugfit-{os.getpid()}.part"


def _cannot_write(path: Path, error: OSError) -> InputError:
    return InputError(f"cannot write {path}: {error.strerror}; choose another place")
