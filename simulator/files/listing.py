"""Jobs and nodes as their files state them, before the two are fitted together."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from policies.core.errors import InputError
from policies.core.model import AllowedNodes
from simulator.files.table.lines import Rows
from snugfit_common.wording import notice

MAX_NODES = 100_000


@dataclass
class JobList:
    """Columns, in the file's order."""

    names: list[str]
    arrivals: list[int]
    durations: list[int]
    amounts: dict[str, list[Any]]  # By resource, or under `size` as exact Decimals.
    priorities: list[int] | None = None
    allowed_nodes: list[AllowedNodes] | None = None
    node_sets: list[str | None] | None = None  # The named set of nodes that each job may use.
    models: list[AllowedNodes] | None = None  # The kinds of node that each job accepts.
    started: list[int | None] | None = None
    groups: list[str | None] | None = None
    templates: list[str] | None = None
    namespaces: list[str] | None = None
    estimates: list[int | None] | None = None
    time_limits: list[int | None] | None = None
    min_counts: list[int] | None = None
    spans_nodes: bool = False  # A job's request is its total, which may be more than a node.
    widths: list[int] | None = None  # How many nodes it then spans. Zero is unknown.
    optional: tuple[str, ...] = ()  # Resources that count only if the nodes state them.
    unitless: dict[str, str] = field(default_factory=dict)  # Titles of columns with bare amounts.
    skipped: Counter[str] = field(default_factory=Counter)  # What was left out, by reason.

    def at(self, positions: Sequence[int]) -> "JobList":
        def picked(column: list[Any]) -> list[Any]:
            return [column[position] for position in positions]

        columns: dict[str, Any] = {
            name: picked(column) for name, column in vars(self).items() if isinstance(column, list)
        }
        return replace(self, amounts={r: picked(c) for r, c in self.amounts.items()}, **columns)

    def without(self, flaws: Sequence[str]) -> "JobList":
        """`flaws` has a reason for each job that is to be left out, and nothing for the others."""
        if not any(flaws):
            return self
        usable = self.at([position for position, flaw in enumerate(flaws) if not flaw])
        return replace(usable, skipped=Counter(filter(None, flaws)))


@dataclass
class NodeList:
    names: list[str]
    amounts: dict[str, list[Any]]
    models: list[str] | None = None
    sets: list[frozenset[str] | None] | None = None  # The named sets that each node is in.
    source: str = "--capacity"  # Where the resources are named, for a message.


def report_skipped(path: Path | Rows, jobs: JobList) -> None:
    """A reason follows a count, of one or of many. Its `{s}` is the ending of a plural."""
    reasons = "; ".join(
        f"{count:,} {reason.format(s='' if count == 1 else 's')}"
        for reason, count in jobs.skipped.most_common()
    )
    if not jobs.names:
        raise InputError(f"{path} has no job that can be used ({reasons}); give more of the trace")
    if reasons:
        notice(f"{path}: using {len(jobs.names):,} and leaving out {reasons}")
