"""These lists hold jobs and nodes as their files state them, before the two are fitted together."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from policies.core.errors import InputError
from policies.core.model import AllowedNodes
from simulator.files.table.lines import Rows
from snugfit_common.wording import notice


@dataclass
class JobList:
    """A job list has a column for each fact about the jobs, in the file's order."""

    names: list[str]
    arrivals: list[int]
    durations: list[int]
    amounts: dict[str, list[Any]]  # The keys are resources, or `size` for exact Decimals.
    priorities: list[int] | None = None
    allowed_nodes: list[AllowedNodes] | None = None
    node_sets: list[str | None] | None = None  # Each job may use only the nodes of its set.
    models: list[AllowedNodes] | None = None  # Each job accepts only nodes with these GPU models.
    started: list[int | None] | None = None
    groups: list[str | None] | None = None
    templates: list[str] | None = None
    namespaces: list[str] | None = None
    estimates: list[int | None] | None = None
    time_limits: list[int | None] | None = None
    min_counts: list[int] | None = None
    run_names: list[str | None] | None = None
    afters: list[tuple[str, ...]] | None = None
    lags: list[int] | None = None
    schedulers: list[str] | None = None
    spans_nodes: bool = False  # If so, a request is the job's total over its nodes.
    widths: list[int] | None = None  # Each job spans so many nodes, and zero is unknown.
    optional: tuple[str, ...] = ()  # These resources count only if the nodes state them.
    # It has the title of each resource's column whose amounts are bare numbers.
    unitless: dict[str, str] = field(default_factory=dict)
    # It counts the rows that were left out, by reason.
    skipped: Counter[str] = field(default_factory=Counter)

    def at(self, positions: Sequence[int]) -> "JobList":
        def picked(column: list[Any]) -> list[Any]:
            return [column[position] for position in positions]

        columns: dict[str, Any] = {
            name: picked(column) for name, column in vars(self).items() if isinstance(column, list)
        }
        return replace(self, amounts={r: picked(c) for r, c in self.amounts.items()}, **columns)

    def without(self, flaws: Sequence[str]) -> "JobList":
        """Return the list without the jobs that have a flaw, and count those by their flaws."""
        if not any(flaws):
            return self
        usable = self.at([position for position, flaw in enumerate(flaws) if not flaw])
        return replace(usable, skipped=Counter(filter(None, flaws)))


@dataclass
class NodeList:
    names: list[str]
    amounts: dict[str, list[Any]]
    models: list[str] | None = None
    sets: list[frozenset[str] | None] | None = None  # Each node is in these named sets.
    source: str = "--capacity"  # Messages say that the resources are named here.


def report_skipped(path: Path | Rows, jobs: JobList) -> None:
    """Say how many rows were left out and why, or raise an error if all were.

    A reason follows a count, and its `{s}` is the ending of a plural.
    """
    reasons = "; ".join(
        f"{count:,} {reason.format(s='' if count == 1 else 's')}"
        for reason, count in jobs.skipped.most_common()
    )
    if not jobs.names:
        raise InputError(f"{path} has no job that can be used ({reasons}); give more of the trace")
    if reasons:
        notice(f"{path}: using {len(jobs.names):,} and leaving out {reasons}")
