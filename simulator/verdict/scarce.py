"""Finds the kind of node that jobs wait for, in a pool whose nodes are not all alike to them."""

from collections import Counter

from policies.core.amounts import Amounts, fits
from policies.core.model import AllowedNodes
from simulator.engine import Run
from simulator.workload import Workload

SHAPES_HEEDED = 200  # Those that waited longest in all.


def scarce_nodes(workload: Workload, run: Run) -> list[str]:
    """The equal nodes that the most waiting was for. Empty: that is all of them."""
    waited = Counter[tuple[Amounts, AllowedNodes]]()
    for job, start in zip(workload.jobs, run.starts, strict=True):
        if start is not None:
            waited[job.request, job.allowed_nodes] += start - job.arrival
    wanted = dict.fromkeys(workload.nodes, 0)
    for (request, allowed), wait in waited.most_common(SHAPES_HEEDED):
        usable = [
            name
            for name, capacity in workload.nodes.items()
            if (allowed is None or name in allowed) and fits(request, capacity)
        ]
        for name in usable:
            wanted[name] += wait // len(usable)
    kinds = {name: (wanted[name], capacity) for name, capacity in workload.nodes.items()}
    most_wanted = max(kinds.values())
    scarce = [name for name, kind in kinds.items() if kind == most_wanted]
    return scarce if len(scarce) < len(kinds) else []
