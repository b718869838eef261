"""Turns a log's jobs that are wider than a node into gangs of whole nodes, as Slurm runs them."""

from dataclasses import replace
from typing import TypeVar

from policies.core.amounts import CPU
from policies.core.errors import InputError
from simulator.files.listing import JobList, NodeList
from simulator.files.text import MAX_LINES
from snugfit_common.wording import counted, notice

T = TypeVar("T")


def as_gangs(jobs: JobList, nodes: NodeList) -> JobList:
    """A member asks for all the cpus of the largest node. A job wider than the pool stays one."""
    node = max(nodes.amounts.get(CPU, [0]))
    if not node:
        raise InputError(f"{nodes.source}: the jobs request cpus; write --capacity cpu=16")
    widths = [-(-cpus // node) for cpus in jobs.amounts[CPU]]
    widths = [width if width <= len(nodes.names) else 1 for width in widths]
    if sum(widths) > MAX_LINES:
        raise InputError(f"these jobs make over {MAX_LINES:,} pods; give the nodes more cpus")
    if wide := sum(width > 1 for width in widths):
        notice(
            f"each job that is wider than a node is a gang of whole nodes: {counted(wide, 'job')}"
        )

    def each_member(column: list[T]) -> list[T]:
        return [value for value, width in zip(column, widths, strict=True) for _ in range(width)]

    rows = list(zip(jobs.names, jobs.amounts[CPU], widths, strict=True))
    return replace(
        jobs,
        names=[
            f"{name}-{n}" if width > 1 else name for name, _, width in rows for n in range(width)
        ],
        arrivals=each_member(jobs.arrivals),
        durations=each_member(jobs.durations),
        amounts={CPU: each_member([node if width > 1 else cpus for _, cpus, width in rows])},
        started=jobs.started and each_member(jobs.started),
        # By position, since a log may use a job's number twice.
        groups=each_member(
            [f"gang-{at}" if width > 1 else None for at, width in enumerate(widths)]
        ),
        min_counts=each_member([width if width > 1 else 0 for width in widths]),
        templates=jobs.templates and each_member(jobs.templates),
        namespaces=jobs.namespaces and each_member(jobs.namespaces),
        time_limits=jobs.time_limits and each_member(jobs.time_limits),
        spans_nodes=False,
    )
