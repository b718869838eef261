"""The demo's workload: a busy CI pool, with many small pods and a few that need most of a node."""

from policies.core.amounts import MEMORY, PODS
from simulator.synthetic import Resampled, Synthetic, parse_durations
from simulator.workload import JobSpec, Workload

GI = 2**30
NODES, NODE_GI = 12, 64
SIZES_GI = (2, 2, 4, 4, 8, 8, 12, 16, 24, 36, 48)
LOAD = 0.9


def ci_pool(pods: int) -> Workload:
    nodes = {f"node-{number:02}": (NODE_GI * GI, 110) for number in range(1, NODES + 1)}
    sizes = Resampled([JobSpec("", 0, 0, (size * GI, 1)) for size in SIZES_GI])
    synthetic = Synthetic(sizes, parse_durations("exponential:10m"), pods, LOAD)
    return synthetic.generate((MEMORY, PODS), nodes)


def describe(workload: Workload) -> str:
    return (
        f"{len(workload.jobs):,} CI pods of {min(SIZES_GI)} to {max(SIZES_GI)}Gi, ten minutes long "
        f"on average, keep {NODES} nodes of {NODE_GI}Gi {LOAD:.0%} busy."
    )
