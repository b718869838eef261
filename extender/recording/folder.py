"""Writes jobs.csv and nodes.csv: checked before a long recording, and whole or not at all."""

import csv
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

from extender.pod_requests import Requests
from extender.recording.workload import Job, Workload
from policies.core.amounts import CPU, MEMORY, PODS, resource_order
from policies.core.cell import escape_cell
from policies.core.duration import format_seconds
from policies.core.errors import InputError
from policies.core.flags import refuse_dash
from policies.core.model import Limit
from policies.core.quantity import format_amount


class Folder:
    def __init__(self, path: Path, overwrite: bool) -> None:
        refuse_dash("--out", str(path), "folder")
        self.path, self.jobs, self.nodes = path, path / "jobs.csv", path / "nodes.csv"
        with self._drafts():
            for file in (self.jobs, self.nodes):
                if file.is_dir():
                    raise InputError(f"{file} is a folder; choose another --out")
                if os.path.lexists(file) and not overwrite:
                    raise InputError(f"{file} exists; choose another --out, or add --overwrite")

    def write(self, workload: Workload) -> None:
        tables = {self.nodes: _node_rows(workload.nodes), self.jobs: _job_rows(workload.jobs)}
        with self._drafts() as drafts:
            for path, rows in tables.items():
                with (drafts / path.name).open("w", encoding="utf-8", newline="") as file:
                    csv.writer(file, lineterminator="\n").writerows(rows)
            for path in tables:
                (drafts / path.name).replace(path)

    @contextmanager
    def _drafts(self) -> Iterator[Path]:
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            with TemporaryDirectory(prefix=".snugfit-", dir=self.path) as drafts:
                yield Path(drafts)
        except OSError as error:
            cause = "it is a file" if isinstance(error, FileExistsError) else error.strerror
            raise InputError(
                f"cannot write in {self.path}: {cause}; choose another --out"
            ) from None


def _job_rows(jobs: list[Job]) -> Iterator[list[str]]:
    resources = _resources_of(job.requests for job in jobs)
    limited = any(job.limit for job in jobs)

    @cache
    def names(limit: Limit) -> str:
        return escape_cell(" ".join(sorted(limit or ())))

    yield ["name", "arrival", "duration", *resources, "priority", "started", *["nodes"] * limited]
    for job in jobs:
        yield [
            escape_cell(job.name),
            format_seconds(job.arrival),
            format_seconds(job.duration),
            *(format_amount(resource, job.requests.get(resource, 0)) for resource in resources),
            str(job.priority),
            "" if job.started is None else format_seconds(job.started),
            *[names(job.limit)] * limited,
        ]


def _node_rows(nodes: dict[str, Requests]) -> Iterator[list[str]]:
    resources = _resources_of(nodes.values())
    yield ["name", *resources]
    for name, capacity in nodes.items():
        unstated = {PODS} - capacity.keys()  # No limit, where a missing resource is none of it.
        amounts = ("" if r in unstated else format_amount(r, capacity.get(r, 0)) for r in resources)
        yield [escape_cell(name), *amounts]


def _resources_of(amounts: Iterable[Requests]) -> list[str]:
    named = {resource for each in amounts for resource in each}
    return [MEMORY, CPU, *resource_order(named - {MEMORY, CPU})]
