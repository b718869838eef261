"""The engine plays events in order. Within an instant: departures, arrivals, then one decision."""

from collections.abc import Callable
from dataclasses import dataclass
from heapq import heappop, heappush

from policies.core.amounts import SECOND
from policies.core.cluster import Cluster
from policies.core.decider import Decider
from policies.core.errors import PolicyError
from policies.core.model import Job
from policies.core.options import Options
from policies.core.policy import Policy
from simulator.workload import (
    JobSpec,
    Workload,
    check_order,
    counting_idle_devices,
    gangs_of,
    unplaceable,
)
from snugfit_common.registry import policy_named
from snugfit_common.wording import counted

PROGRESS_STEP = 2048  # This many jobs start between two reports.
DEADLINES_IN_A_ROW = 1_000_000  # After this many with no arrival or end, we ask if it can end.
_NEVER = 1 << 200

PolicyLike = str | type[Policy]


@dataclass(frozen=True)
class Schedule:
    """A schedule says when and where each job started, or None if no node could ever hold it."""

    policy: str
    starts: list[int | None]
    nodes: list[str | None]


def class_of(policy: PolicyLike) -> type[Policy]:
    return policy_named(policy) if isinstance(policy, str) else policy


def simulate(
    workload: Workload,
    policy: PolicyLike,
    options: Options | None = None,
    slot: int = 0,
    progress: Callable[[int], object] = lambda started: None,
) -> Schedule:
    """Run until every job has started. With a `slot`, decisions wait for its next multiple."""
    check_order(workload)
    policy_name = policy if isinstance(policy, str) else policy.name
    policy_class = class_of(policy)
    if policy_class.spares_devices:
        workload = counting_idle_devices(workload)
    cluster = Cluster(workload.resources)
    decider = Decider(cluster, policy_class, options or Options())
    for name, capacity in workload.nodes.items():
        cluster.set_node(name, capacity)
    specs = workload.jobs
    schedule = Schedule(policy_name, [None] * len(specs), [None] * len(specs))
    left_out = unplaceable(workload)
    arrivals = (at for at in range(len(specs)) if at not in left_out)
    minimums: dict[str | None, int] = {key: g.minimum for key, g in gangs_of(workload).items()}
    departures: list[tuple[int, int, Job]] = []
    coming = next(arrivals, None)
    arrival = _NEVER if coming is None else specs[coming].arrival
    unreported = deadlines = last_event = 0

    while coming is not None or cluster.waiting or cluster.gangs:
        now = departures[0][0] if departures and departures[0][0] < arrival else arrival
        deadline = decider.next_deadline()
        if deadline is not None and deadline < now:
            deadlines += 1
            too_many = deadlines > DEADLINES_IN_A_ROW
            if too_many and now == _NEVER:
                raise _left_waiting(policy_name, cluster)
            if too_many and deadline - last_event < deadlines * SECOND // 1000:
                raise _stopped_the_clock(policy_name)
            now = deadline
        elif now == _NEVER:
            raise _left_waiting(policy_name, cluster)
        else:
            deadlines, last_event = 0, now
        if slot:
            now += -now % slot

        while True:
            if departures and departures[0][0] <= now and departures[0][0] <= arrival:
                end, _, job = heappop(departures)
                cluster.set_time(end)
                cluster.finish(job)
            elif coming is not None and arrival <= now:
                cluster.set_time(arrival)
                job = _job_of(specs[coming], coming)
                if minimums:
                    job.min_count = minimums.get(job.group, 0)
                cluster.submit(job)
                coming = next(arrivals, None)
                arrival = _NEVER if coming is None else specs[coming].arrival
            else:
                break

        cluster.set_time(now)
        for job in decider.decide():
            assert job.node is not None
            schedule.starts[job.order], schedule.nodes[job.order] = now, job.node.name
            heappush(departures, (now + specs[job.order].duration, job.order, job))
            unreported += 1
        if unreported >= PROGRESS_STEP:
            progress(unreported)
            unreported = 0
    progress(unreported)
    return schedule


def _job_of(spec: JobSpec, order: int) -> Job:
    """Copy all but the duration. Keywords would make the call two thirds slower."""
    job = Job(spec.name, spec.request, spec.arrival, order, spec.priority, spec.allowed_nodes)
    job.group, job.template, job.namespace = spec.group, spec.template, spec.namespace
    job.estimate, job.time_limit = spec.estimate, spec.time_limit
    return job


def _left_waiting(policy: str, cluster: Cluster) -> PolicyError:
    jobs = cluster.waiting + sum(len(gang.members) for gang in cluster.gangs)
    return PolicyError(
        f"{policy} left {counted(jobs, 'job')} waiting on idle nodes; "
        "a policy must start a job on an empty node that fits it"
    )


def _stopped_the_clock(policy: str) -> PolicyError:
    return PolicyError(
        f"{policy} keeps asking for deadlines less than a millisecond apart; "
        "times are nanoseconds, so multiply seconds by snugfit.SECOND"
    )
