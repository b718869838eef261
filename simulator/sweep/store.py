"""A sweep's folder. `sweep.json` says what is swept, and `runs.jsonl` gains a line for each run."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from functools import cache
from hashlib import sha256
from pathlib import Path
from typing import Any

from policies.core.errors import InputError
from policies.core.model import Limit
from simulator.files.output import replacing
from simulator.folder import prepare_folder
from simulator.notices import counted, notice
from simulator.statistics import Summary
from simulator.sweep.runs import Draw, Point, Setup, code_digest
from simulator.workload import Workload

FORMAT = 1
_DIFFERENCES = {
    "format": "in another format",
    "workload": "of other jobs or nodes",
    "options": "with other policy flags",
    "slot": "with another --slot",
    "code": "made by another version of snugfit or its policies",
}


class Store:
    def __init__(self, folder: Path, setup: Setup, inputs: list[Path]) -> None:
        self._folder = folder
        self._manifest, self._runs = folder / "sweep.json", folder / "runs.jsonl"
        self.table = folder / "results.csv"
        self.done: dict[Point, Summary] = {}
        prepare_folder(folder, (self._manifest, self._runs, self.table), inputs)
        identity = {
            "format": FORMAT,
            "workload": _digest(setup.workload),
            "options": asdict(setup.options),
            "slot": setup.slot,
            "code": code_digest(),
        }
        with self._explained():
            if self._manifest.exists():
                self._check(identity)
                self._resume()
            else:
                self._begin(identity)

    def add(self, point: Point, summary: Summary) -> None:
        line = json.dumps({"point": asdict(point), "summary": asdict(summary)})
        with self._explained(), self._runs.open("a", encoding="ascii") as file:
            file.write(line + "\n")
        self.done[point] = summary

    def _begin(self, identity: dict[str, Any]) -> None:
        for path in (self._runs, self.table):
            if path.exists():
                raise InputError(f"{path} is not from a sweep that we know; choose another --out")
        with replacing(self._manifest) as file:
            json.dump(identity, file, indent=2)

    def _check(self, identity: dict[str, Any]) -> None:
        try:
            stored = json.loads(self._manifest.read_bytes())
            differing = [text for key, text in _DIFFERENCES.items() if stored[key] != identity[key]]
        except (ValueError, KeyError, TypeError):
            differing = [_DIFFERENCES["format"]]
        if differing:
            raise InputError(f"{self._folder} holds a sweep {differing[0]}; choose another --out")

    def _resume(self) -> None:
        self._runs.touch()
        content = self._runs.read_bytes()
        *lines, torn = content.split(b"\n")
        for number, line in enumerate(lines, 1):
            try:
                run = json.loads(line)
                draw = run["point"].pop("draw")
                point = Point(**run["point"], draw=draw and Draw(**draw))
                self.done[point] = Summary(**run["summary"])
            except (ValueError, KeyError, TypeError, AttributeError):
                raise InputError(
                    f"{self._runs}, line {number}: it is not a run; delete that line to redo it"
                ) from None
        if torn:
            notice(f"the last line of {self._runs} was cut short, so that run is done again")
            with self._runs.open("r+b") as file:
                file.truncate(len(content) - len(torn))
        if self.done:
            notice(f"resuming with {counted(len(self.done), 'finished run')} in {self._folder}")

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise InputError(
                f"cannot use {error.filename or self._runs}: {error.strerror}; "
                "put that right and run the same command again"
            ) from None


def _digest(workload: Workload) -> str:
    @cache
    def in_order(limit: Limit) -> str:
        return repr(None if limit is None else sorted(limit))

    digest = sha256(repr((workload.resources, sorted(workload.nodes.items()))).encode())
    for job in workload.jobs:
        facts = job.arrival, job.duration, job.request, job.priority, in_order(job.limit)
        digest.update(repr(facts).encode())
    return digest.hexdigest()
