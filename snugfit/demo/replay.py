"""A replay sends a workload through the Flask webhook, as pods on the fake cluster."""

from collections.abc import Sequence
from heapq import heappop, heappush
from math import ceil

from extender.fake import objects
from extender.fake.api import START
from extender.fake.cluster import FakeCluster
from extender.kube.marks.names import ESTIMATE, POD_GROUP, RUN, TEMPLATE
from extender.scheduling.settings import Settings
from policies.core.amounts import PODS, SECOND, Amounts
from simulator.arrivals import NEVER, Arrivals
from simulator.engine import Schedule
from simulator.workload import JobSpec, Workload
from snugfit_common.duration import format_seconds
from snugfit_common.quantity import format_amount


def replay(workload: Workload, settings: Settings) -> Schedule:
    """Return where and when each job was bound. It shares no loop with `simulate`."""
    cluster, jobs = FakeCluster(settings), workload.jobs
    for name, capacity in workload.nodes.items():
        idle = {r: str(has[name]) for r, has in workload.idle_devices.items() if name in has}
        cluster.api.put_node(objects.node(name, quantities(workload.resources, capacity) | idle))
    cluster.settle()
    arrivals = Arrivals(jobs, left_out=())
    schedule = Schedule(settings.policy, [None] * len(jobs), [None] * len(jobs), arrivals.times)
    ends: list[tuple[int, int]] = []

    while arrivals.next_time != NEVER or ends or cluster.api.pending:
        now = min(arrivals.next_time, ends[0][0] if ends else NEVER)
        with cluster.extender.reading() as cache:
            if (deadline := cache.pool.decider.next_deadline()) is not None:
                now = min(now, deadline - START)
        if now == NEVER:
            break  # No node could ever hold the pods that are left.
        cluster.api.now = START + now
        while ends and ends[0][0] == now:
            cluster.api.delete(str(heappop(ends)[1]))
        while arrivals.next_time == now:
            at, _ = arrivals.take()
            cluster.api.create(pod_of(jobs[at], str(at), workload.resources))
        cluster.deliver()
        cluster.extender.tick()
        cluster.settle()
        while cluster.bindings:
            name, node = cluster.bindings.pop()
            at = int(name)
            schedule.starts[at], schedule.nodes[at] = now, node
            heappush(ends, (now + jobs[at].duration, at))
            arrivals.note_start(at, now)
    return schedule


def pod_of(job: JobSpec, name: str, resources: Sequence[str]) -> objects.Json:
    """Return a pod that carries all that the simulator tells a policy, but for its nodes."""
    requests = quantities(resources, job.request)
    requests.pop(PODS, None)
    pod = objects.pod(name, requests, priority=job.priority)
    estimate = format_seconds(job.estimate) if job.estimate else None
    marks = {RUN: job.run, POD_GROUP: job.group, TEMPLATE: job.template, ESTIMATE: estimate}
    pod["metadata"]["annotations"] = {key: text for key, text in marks.items() if text}
    if job.namespace:
        pod["metadata"]["namespace"] = job.namespace
    if job.time_limit:  # Kubernetes takes only whole seconds.
        pod["spec"]["activeDeadlineSeconds"] = ceil(job.time_limit / SECOND)
    return pod


def quantities(resources: Sequence[str], amounts: Amounts) -> dict[str, str]:
    return {r: format_amount(r, a) for r, a in zip(resources, amounts, strict=True)}
