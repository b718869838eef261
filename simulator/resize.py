"""The same jobs on more nodes, or on fewer, in the same mix of sizes."""

from collections import Counter
from functools import cache

from policies.core.model import AllowedNodes
from simulator.workload import Workload


def resized(workload: Workload, count: int) -> Workload:
    """Takes nodes at even steps through their sizes. A copy admits what its original admits."""
    by_size = sorted(workload.nodes, key=lambda name: (workload.nodes[name], name))
    copies = Counter(by_size[(2 * at + 1) * len(by_size) // (2 * count)] for at in range(count))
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
