"""The engine plays events in order. Within an instant: departures, arrivals, then one decision."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from heapq import heappop, heappush

from policies.core.amounts import SECOND, earliest
from policies.core.cluster import Cluster
from policies.core.decider import Decider
from policies.core.errors import InputError, PolicyError
from policies.core.model import Job
from policies.core.options import Options
from simulator.arrivals import NEVER, Arrivals
from simulator.autoscaler import Autoscaler, BoughtNode, scale_up_after_on
from simulator.workload import (
    JobSpec,
    Workload,
    check_order,
    counting_idle_devices,
    fixed_nodes,
    gangs_of,
    nodes_for_sale,
    unplaceable,
)
from snugfit_common.registry import PolicyLike, choose, is_stock
from snugfit_common.wording import counted

PROGRESS_STEP = 2048  # This many jobs start between two reports.
DEADLINES_IN_A_ROW = 1_000_000  # After this many with no arrival or end, we ask if it can end.


@dataclass(frozen=True)
class Schedule:
    """A schedule says when and where each job started, or None if no node could ever hold it."""

    policy: str
    starts: list[int | None]
    nodes: list[str | None]
    arrivals: list[int]  # Each job was created then, and its wait counts from there.
    bought: Sequence[BoughtNode] = ()  # An autoscaler added these nodes to the fixed ones.


def simulate(
    workload: Workload,
    policy: PolicyLike,
    options: Options | None = None,
    slot: int = 0,
    progress: Callable[[int], object] = lambda started: None,
) -> Schedule:
    """Run until every job has started. With a `slot`, decisions wait for its next multiple."""
    check_order(workload)
    policy_name, policy_class, parameters = choose(policy)
    if policy_class.spares_devices:
        workload = counting_idle_devices(workload)
    cluster = Cluster(workload.resources)
    options = _for_the_pool(options or Options(), workload, policy)
    decider = Decider(cluster, policy_class, options, parameters=parameters)
    for name in fixed_nodes(workload):
        cluster.set_node(name, workload.nodes[name])
    specs = workload.jobs
    arrivals = Arrivals(specs, unplaceable(workload))
    schedule = Schedule(policy_name, [None] * len(specs), [None] * len(specs), arrivals.times)
    positions: dict[Job, int] = {}  # These jobs wait. A job's order is by its age instead.
    minimums: dict[str | None, int] = {key: g.minimum for key, g in gangs_of(workload).items()}
    departures: list[tuple[int, int, Job]] = []
    one_by_one = workload.ends_one_by_one and not slot
    autoscaler = workload.autoscale and Autoscaler(workload, cluster, decider.asking, positions)
    unreported = deadlines = last_event = 0

    while (arrival := arrivals.next_time) != NEVER or positions:
        now = departures[0][0] if departures and departures[0][0] < arrival else arrival
        deadline = decide_by = decider.next_deadline()
        if autoscaler:
            deadline = earliest(deadline, autoscaler.next_time())
        if deadline is not None and deadline < now:
            deadlines += 1
            too_many = deadlines > DEADLINES_IN_A_ROW
            if too_many and now == NEVER:
                raise _left_waiting(policy_name, cluster, arrivals, positions)
            if too_many and deadline - last_event < deadlines * SECOND // 1000:
                raise _stopped_the_clock(policy_name)
            now = deadline
        elif now == NEVER:
            raise _left_waiting(policy_name, cluster, arrivals, positions)
        else:
            deadlines, last_event = 0, now
        if slot:
            now += -now % slot

        while True:
            if departures and departures[0][0] <= now and departures[0][0] <= arrival:
                end, _, job = heappop(departures)
                cluster.set_time(end)
                if autoscaler:
                    autoscaler.note_end(job.node, end)
                cluster.finish(job)
                if one_by_one and positions:
                    break  # A small job may take this room before more is freed for a large one.
            elif arrival <= now:
                cluster.set_time(arrival)
                at, order = arrivals.take()
                job = _job_of(specs[at], arrival, order)
                positions[job] = at
                if minimums:
                    job.min_count = minimums.get(job.group, 0)
                cluster.submit(job)
                arrival = arrivals.next_time
            else:
                break

        cluster.set_time(now)
        if autoscaler:
            autoscaler.change_pool()
        # A mere look is no cause to decide, or a pool at its limit would differ from a fixed one.
        is_due = cluster.changed or (decide_by is not None and decide_by <= now)
        for job in decider.decide() if is_due else ():
            assert job.node is not None
            at = positions.pop(job)
            schedule.starts[at], schedule.nodes[at] = now, job.node.name
            heappush(departures, (now + specs[at].duration, job.order, job))
            arrivals.note_start(at, now)
            if autoscaler:
                autoscaler.note_start(job.node)
            unreported += 1
        if autoscaler:
            autoscaler.look()
        if unreported >= PROGRESS_STEP:
            progress(unreported)
            unreported = 0
    progress(unreported)
    if not autoscaler:
        return schedule
    for end, _, job in sorted(departures):
        autoscaler.note_end(job.node, end)
    return replace(schedule, bought=autoscaler.bought())


def _for_the_pool(options: Options, workload: Workload, policy: PolicyLike) -> Options:
    """Have jobs ask after a boot's time by default. Under a stock policy, none holds back."""
    autoscale = workload.autoscale
    if autoscale is None or not nodes_for_sale(workload) or is_stock(policy):
        return replace(options, scale_up_after=None)
    return replace(options, scale_up_after=scale_up_after_on(autoscale, options))


def _job_of(spec: JobSpec, arrival: int, order: int) -> Job:
    """Copy all but what lies in the future. Keywords would make the call two thirds slower."""
    job = Job(spec.name, spec.request, arrival, order, spec.priority, spec.allowed_nodes)
    job.group, job.template, job.namespace = spec.group, spec.template, spec.namespace
    job.estimate, job.time_limit, job.run = spec.estimate, spec.time_limit, spec.run_name
    return job


def _left_waiting(
    policy: str, cluster: Cluster, arrivals: Arrivals, waiting: Iterable[Job]
) -> Exception:
    if arrivals.are_held_up and not (cluster.waiting or cluster.gangs):  # So all lack members.
        return InputError(
            f"the gang of {next(iter(waiting)).name[:60]!r} can never start: it needs a member "
            "that comes `after` a job of a waiting gang; lower its min_count, or mend `after`"
        )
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
