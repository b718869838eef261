"""The same jobs on more nodes, or on fewer, in the same mix of sizes."""

from collections import Counter
from collections.abc import Collection
from functools import cache

from policies.core.model import AllowedNodes
from simulator.workload import Workload


def resized(workload: Workload, count: int, varied: Collection[str] = ()) -> Workload:
    """Takes nodes at even steps through their sizes. A copy admits what its original admits.

    If some nodes are named as `varied`, the rest stay as they are.
    """
    by_size = sorted(varied or workload.nodes, key=lambda name: (workload.nodes[name], name))
    copies = Counter(workload.nodes.keys() - by_size)
    taken = count - len(copies)
    copies.update(by_size[(2 * at + 1) * len(by_size) // (2 * taken)] for at in range(taken))
    originals = {
        f"{name}\0{copy:06}" if copy else name: name  # No real name has a NUL, so none is reused.
        for name in sorted(copies)
        for copy in range(copies[name])
    }

    @cache
    def widened(allowed_nodes: frozenset[str]) -> AllowedNodes:
        return frozenset(name for name, original in originals.items() if original in allowed_nodes)

    return Workload(
        workload.resources,
        {name: workload.nodes[original] for name, original in originals.items()},
        [
            job._replace(allowed_nodes=widened(job.allowed_nodes)) if job.allowed_nodes else job
            for job in workload.jobs
        ],
        idle_devices={
            device: {name: counts[old] for name, old in originals.items() if old in counts}
            for device, counts in workload.idle_devices.items()
        },
    )
