"""The event loop. Within an instant, departures come first, then arrivals, then one decision."""

from collections.abc import Callable
from dataclasses import dataclass
from heapq import heappop, heappush

from policies.core.cluster import Cluster
from policies.core.model import Job
from policies.core.options import Options
from policies.core.registry import make_policy
from simulator.workload import Workload, unplaceable

PROGRESS_STEP = 2048  # Jobs started between two reports.
_NEVER = 1 << 200


@dataclass(frozen=True)
class Run:
    """When and where each job of the workload started. None: no node could ever hold it."""

    policy: str
    starts: list[int | None]
    nodes: list[str | None]


def simulate(
    workload: Workload,
    policy_name: str,
    options: Options | None = None,
    slot: int = 0,
    progress: Callable[[int], object] = lambda started: None,
) -> Run:
    """Run until every job has started. With a `slot`, decisions wait for its next multiple."""
    cluster = Cluster(workload.resources)
    policy = make_policy(policy_name, cluster, options or Options())
    for name, capacity in workload.nodes.items():
        cluster.set_node(name, capacity)
    specs = workload.jobs
    run = Run(policy_name, [None] * len(specs), [None] * len(specs))
    left_out = unplaceable(workload)
    arrivals = (at for at in range(len(specs)) if at not in left_out)
    departures: list[tuple[int, int, Job]] = []
    coming = next(arrivals, None)
    arrival = _NEVER if coming is None else specs[coming].arrival
    unreported = 0

    while coming is not None or cluster.waiting:
        now = departures[0][0] if departures and departures[0][0] < arrival else arrival
        if (deadline := policy.next_deadline()) is not None:
            now = min(now, deadline)
        if now == _NEVER:
            raise RuntimeError(f"{policy_name} left {cluster.waiting} jobs waiting on idle nodes")
        if slot:
            now += -now % slot

        while True:
            if departures and departures[0][0] <= now and departures[0][0] <= arrival:
                cluster.now, _, job = heappop(departures)
                cluster.finish(job)
            elif coming is not None and arrival <= now:
                spec, cluster.now = specs[coming], arrival
                cluster.submit(
                    Job(spec.name, spec.request, arrival, coming, spec.priority, spec.limit)
                )
                coming = next(arrivals, None)
                arrival = _NEVER if coming is None else specs[coming].arrival
            else:
                break

        cluster.now = now
        for job in policy.decide():
            assert job.node is not None
            run.starts[job.order], run.nodes[job.order] = now, job.node.name
            heappush(departures, (now + specs[job.order].duration, job.order, job))
            unreported += 1
        if unreported >= PROGRESS_STEP:
            progress(unreported)
            unreported = 0
    progress(unreported)
    return run
