"""Keep a sweep's folder, so that the sweep can be resumed or extended.

Its files are these:

    sweep.json     The policy flags, and digests of the workload and the code.
    runs.jsonl     A line for each finished simulation.
    checks.jsonl   A line for each simulation that `recheck` repeated after an upgrade.
    results.csv    The simulations behind the last answer. Results from before runs were measured
                   have blanks for those figures, and are redone if `--wait` limits one.
"""

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict
from functools import cache
from hashlib import sha256
from math import isnan, nan
from pathlib import Path
from typing import Any

from policies.core.errors import InputError
from policies.core.model import AllowedNodes
from simulator.arrivals import parents_of
from simulator.figures import RUN_FIGURES, Summary
from simulator.sweep.code import code_digest
from simulator.sweep.points import Draw, Point, Setup
from simulator.workload import Workload
from snugfit_common.flags import DEFAULT_POLICY
from snugfit_common.wording import counted, notice
from snugfit_common.writing import prepare_folder, replacing

FORMAT = 1
_DIFFERENCES = {
    "format": "in another format",
    "columns": "with another --column",
    "workload": "of other jobs or nodes",
    "devices": "of nodes with other devices",
    "options": "with other policy flags",
    "slot": "with another --slot",
}

Summaries = dict[Point, Summary]


class Store:
    """A store only appends, so no version of snugfit or of a policy loses another's results."""

    def __init__(
        self,
        folder: Path,
        setup: Setup,
        policies: Sequence[str],
        inputs: list[Path],
        columns: str | None = None,
        figure: str | None = None,
    ) -> None:
        """Open or begin a sweep's folder. A stored result that lacks the `figure` is redone."""
        self._folder = folder
        self._manifest, self._log = folder / "sweep.json", folder / "runs.jsonl"
        self._checks, self.table = folder / "checks.jsonl", folder / "results.csv"
        self.codes = {policy: code_digest(policy) for policy in policies}
        self._figure = figure
        self._clues = _digest_of_clues(setup.workload, with_runs=True)
        self._released_clues = _digest_of_clues(setup.workload, with_runs=False)
        self.done: Summaries = {}  # These hold for today's code.
        # These are from other code, by policy and digest.
        self.foreign: dict[tuple[str, str], Summaries] = {}
        prepare_folder(folder, (self._manifest, self._log, self._checks, self.table), inputs)
        options = asdict(setup.options)
        del options["scale_up_after"]  # A sweep's pools are fixed.
        identity = {
            "format": FORMAT,
            "columns": sorted({part.strip() for part in (columns or "").split(",")} - {""}),
            "workload": _digest(setup.workload),
            "devices": _digest_of_devices(setup.workload),
            "options": options,
            "slot": setup.slot,
        }
        with self._explained():
            if self._manifest.exists():
                self._resume(self._check(identity))
            else:
                self._begin(identity | {"code": code_digest(DEFAULT_POLICY)})

    def add(self, point: Point, summary: Summary) -> None:
        self._append(self._log, point, summary)

    def add_check(self, point: Point, summary: Summary) -> None:
        """Store a result that was repeated only to see that it still comes out the same."""
        self._append(self._checks, point, summary)

    def keep(self, summaries: Summaries) -> None:
        """Count results of other code as today's."""
        self.done = summaries | self.done

    def _append(self, path: Path, point: Point, summary: Summary) -> None:
        entry = {"point": asdict(point), "summary": asdict(summary)}
        made_with = {"code": self.codes[point.policy], "clues": self._clues}
        with self._explained(), path.open("a", encoding="ascii") as file:
            file.write(json.dumps(entry | made_with) + "\n")
        self.done[point] = summary

    def _begin(self, identity: dict[str, Any]) -> None:
        for path in (self._log, self._checks, self.table):
            if path.exists():
                raise InputError(f"{path} is not from a sweep that we know; choose another --out")
        with replacing(self._manifest) as file:
            json.dump(identity, file, indent=2)

    def _check(self, identity: dict[str, Any]) -> str:
        """Refuse another sweep's folder, and return the digest of the code that began this one."""
        try:
            # An older sweep names no devices. Its results are of other code, and so are checked.
            # Nor does it name columns, so any will do that give the same jobs.
            unnamed = {key: identity[key] for key in ("devices", "columns")}
            stored = unnamed | json.loads(self._manifest.read_bytes())
            differing = [text for key, text in _DIFFERENCES.items() if stored[key] != identity[key]]
            if not differing:
                return str(stored["code"])
        except (ValueError, KeyError, TypeError):
            differing = [_DIFFERENCES["format"]]
        raise InputError(f"{self._folder} holds a sweep {differing[0]}; choose another --out")

    def _resume(self, first_code: str) -> None:
        """Load the stored results, and sort those of today's code from the others.

        A line that names no code is from the code that began the sweep. One that names no clues is
        from code that read none, and is checked as other code's is. So is one from before runs.
        """
        outdated: set[Point] = set()
        lacking: set[Point] = set()
        for path in filter(Path.exists, (self._log, self._checks)):
            for code, clues, point, summary in _read_log(path):
                code = code or first_code
                if point.policy not in self.codes:
                    continue
                if clues not in ("", self._clues if _knows_runs(summary) else self._released_clues):
                    outdated.add(point)
                elif self._figure in RUN_FIGURES and not _knows_runs(summary):
                    lacking.add(point)
                elif code == self.codes[point.policy]:
                    self.done[point] = summary
                else:
                    self.foreign.setdefault((point.policy, code), {})[point] = summary
        if redone := outdated.difference(self.done, *self.foreign.values()):
            notice(
                f"redoing {counted(len(redone), 'simulation')}, since the jobs' runs, order, pod "
                "groups, templates, namespaces, estimates or time limits have changed; "
                "the old ones stay in runs.jsonl"
            )
        if redone := lacking.difference(self.done, *self.foreign.values()):
            notice(f"redoing {counted(len(redone), 'simulation')} from before runs were measured")

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise InputError(
                f"cannot use {error.filename or self._log}: {error.strerror}; "
                "put that right and run the same command again"
            ) from None


def figures_in(summary: Summary) -> dict[str, Any]:
    """Return the figures that a result has. One that a released version stored has none of runs."""
    lacking = () if _knows_runs(summary) else RUN_FIGURES
    return {figure: value for figure, value in asdict(summary).items() if figure not in lacking}


def _knows_runs(summary: Summary) -> bool:
    return not isnan(summary.run_delay)


def _read_log(path: Path) -> Iterator[tuple[str, str, Point, Summary]]:
    """Yield each stored result, after the digests of its code and its clues."""
    content = path.read_bytes()
    *lines, torn = content.split(b"\n")
    for number, line in enumerate(lines, 1):
        try:
            entry = json.loads(line)
            draw = entry["point"].pop("draw")
            point = Point(**entry["point"], draw=draw and Draw(**draw))
            code, clues = str(entry.get("code", "")), str(entry.get("clues", ""))
            figures = entry["summary"]
            # Released versions stored neither of these. On a fixed pool, the second is known.
            unstated = {"run_delay": nan, "node_hours": point.nodes * figures["makespan"] / 3600}
            yield code, clues, point, Summary(**unstated | figures)
        except (ValueError, KeyError, TypeError, AttributeError):
            raise InputError(
                f"{path}, line {number}: it is not a result; delete that line to redo it"
            ) from None
    if torn:
        notice(f"the last line of {path} was cut short, so that simulation is done again")
        with path.open("r+b") as file:
            file.truncate(len(content) - len(torn))


def _digest(workload: Workload) -> str:
    """Digest what the first release read of a workload.

    More would lock users out of sweeps whose files had more.
    """

    @cache
    def in_order(allowed_nodes: AllowedNodes) -> str:
        return repr(None if allowed_nodes is None else sorted(allowed_nodes))

    digest = sha256(repr((workload.resources, sorted(workload.nodes.items()))).encode())
    for job in workload.jobs:
        facts = job.arrival, job.duration, job.request, job.priority, in_order(job.allowed_nodes)
        digest.update(repr(facts).encode())
    return digest.hexdigest()


def _digest_of_clues(workload: Workload, with_runs: bool) -> str:
    """Digest all else that a policy sees of the jobs, and which of them come after which.

    A change to it has simulations redone, and gets no folder refused.
    """
    digest = sha256()
    for job in workload.jobs:
        clues = job.group, job.template, job.namespace, job.estimate, job.time_limit
        digest.update(repr((*clues, job.min_count) if job.min_count else clues).encode())
        if with_runs and job.run:
            digest.update(repr(job.run).encode())
    for at, parents in parents_of(workload.jobs).items():
        digest.update(repr((at, sorted(parents), workload.jobs[at].lag)).encode())
    return digest.hexdigest()


def _digest_of_devices(workload: Workload) -> str:
    return sha256(json.dumps(workload.idle_devices, sort_keys=True).encode()).hexdigest()
