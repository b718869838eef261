"""Turn a log's jobs that span several nodes into gangs, as Slurm runs them."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, repeat

from policies.core.amounts import CPU
from policies.core.errors import InputError
from simulator.files.listing import JobList, NodeList
from simulator.files.table.lines import MAX_LINES
from snugfit_common.autoscale import MAX_NODES
from snugfit_common.quantity import CORE
from snugfit_common.wording import counted, notice, some

# A few rows must not make more pods than memory holds. No real log comes near this many.
PODS_AT_FIRST, PODS_A_JOB = 1_000_000, 1000


def as_gangs(jobs: JobList, nodes: NodeList, most_nodes: int = 0) -> JobList:
    """Give each job a member for each node that it ran on, with a share of its request.

    If the log does not say how many those were, it takes the fewest of the largest node that hold
    it, and all their cpus if one node has too few. An autoscaled pool may grow to `most_nodes`.
    """
    largest = {resource: max(nodes.amounts.get(resource, [0])) for resource in jobs.amounts}
    if largest.get(CPU) == 0:
        raise InputError(f"{nodes.source}: the jobs request cpus; write --capacity cpu=16")
    stated = jobs.widths or [0] * len(jobs.names)
    needed = _fewest_nodes(jobs, largest, most_nodes or len(nodes.names))
    widths = [width or fewest for width, fewest in zip(stated, needed, strict=True)]
    _check_size(jobs, widths)
    if several := sum(width > 1 for width in stated):
        notice(f"each job that ran on several nodes is a gang: {counted(several, 'job')}")
    if wide := sum(width > 1 for width in widths) - several:
        notice(
            f"each job that is wider than a node is a gang of whole nodes: {counted(wide, 'job')}"
        )
    totals = dict(jobs.amounts)
    if node := largest.get(CPU):
        totals[CPU] = [
            node * width if cpus > node and width > 1 and not is_stated else cpus
            for cpus, width, is_stated in zip(totals[CPU], widths, stated, strict=True)
        ]
    groups, min_counts = _gangs(jobs, widths)
    members = replace(jobs, amounts={}, groups=groups, min_counts=min_counts, spans_nodes=False)
    names = [
        [f"{name}-{n}" for n in range(width)] if width > 1 else [name]
        for name, width in zip(jobs.names, widths, strict=True)
    ]
    if jobs.afters:  # A job has ended once all its members have.
        members_of = dict(zip(jobs.names, names, strict=True))
        members.afters = [tuple(m for name in a for m in members_of[name]) for a in jobs.afters]
    return replace(
        members.at([at for at, width in enumerate(widths) for _ in range(width)]),
        names=list(chain.from_iterable(names)),
        amounts={resource: list(_shares(totals[resource], widths)) for resource in totals},
    )


def _check_size(jobs: JobList, widths: list[int]) -> None:
    """Refuse gangs that are too large to make, before any is made."""
    width, name = max(zip(widths, jobs.names, strict=True))
    widest = f"the job {some([name])} spans {width:,} nodes"
    if width > MAX_NODES:
        raise InputError(f"{widest}, and the limit is {MAX_NODES:,}; mend its row, or remove it")
    if sum(widths) > (most := min(MAX_LINES, PODS_AT_FIRST + PODS_A_JOB * len(widths))):
        raise InputError(f"these jobs make over {most:,} pods, and {widest}; use a part of the log")
    if jobs.afters:
        width_of = dict(zip(jobs.names, widths, strict=True))
        each = zip(widths, jobs.afters, strict=True)
        if sum(width * width_of[name] for width, after in each for name in after) > MAX_LINES:
            raise InputError(
                f"`after` makes over {MAX_LINES:,} links between pods, and {widest}; "
                "use a part of the log, or add --column after=-"
            )


def _fewest_nodes(jobs: JobList, largest: dict[str, int], pool: int) -> Iterator[int]:
    """Yield how many nodes each job needs.

    A job stays whole if it is wider than the pool, or if a member would get less than a cpu.
    """
    needs = [[-(-a // most) for a in jobs.amounts[r]] for r, most in largest.items() if most]
    for cpus, *counts in zip(jobs.amounts.get(CPU) or [0] * len(jobs.names), *needs, strict=True):
        width = max(counts, default=1)
        yield width if 1 < width <= min(pool, cpus // CORE) else 1


def _shares(totals: list[int], widths: list[int]) -> Iterator[int]:
    for total, width in zip(totals, widths, strict=True):
        each, left = divmod(total, width)
        yield from (each + (member < left) for member in range(width))


def _gangs(jobs: JobList, widths: list[int]) -> tuple[list[str | None], list[int]]:
    """Return each job's group and minimum.

    Jobs that already start together, as a heterogeneous job's components do, stay one gang.
    """
    rows, pods = Counter(jobs.groups), Counter[str | None]()
    for group, width in zip(jobs.groups or (), widths, strict=False):
        pods[group] += width
    groups, min_counts = [], []
    stated = zip(widths, jobs.groups or repeat(None), jobs.min_counts or repeat(0), strict=False)
    for at, (width, group, minimum) in enumerate(stated):
        if group is not None and minimum == rows[group]:
            minimum = pods[group]
        elif width > 1:
            # A log may use a number twice, so the position names the gang.
            group, minimum = f"gang-{at}", width
        groups.append(group)
        min_counts.append(minimum)
    return groups, min_counts
