"""Sends a workload through the Flask webhook, as pods on the fake cluster."""

from heapq import heappop, heappush

from extender.fake import objects
from extender.fake.api import START
from extender.fake.cluster import FakeCluster
from extender.kube.frameworks import POD_GROUP
from extender.scheduling.settings import Settings
from policies.core.amounts import PODS, Amounts
from simulator.engine import Run
from simulator.workload import Workload
from snugfit_common.quantity import format_amount


def replay(workload: Workload, settings: Settings) -> Run:
    """Where and when the fake scheduler bound each job. It shares no loop with `simulate`."""

    def quantities(amounts: Amounts) -> dict[str, str]:
        return {r: format_amount(r, a) for r, a in zip(workload.resources, amounts, strict=True)}

    cluster, jobs = FakeCluster(settings), workload.jobs
    for name, capacity in workload.nodes.items():
        idle = {r: str(has[name]) for r, has in workload.idle_devices.items() if name in has}
        cluster.api.put_node(objects.node(name, quantities(capacity) | idle))
    cluster.settle()
    run = Run(settings.policy, [None] * len(jobs), [None] * len(jobs))
    events = [(job.arrival, True, at) for at, job in enumerate(jobs)]  # Departures sort first.

    while events:
        now = events[0][0]
        with cluster.extender.reading() as cache:
            if (deadline := cache.pool.decider.next_deadline()) is not None:
                now = min(now, deadline - START)
        cluster.api.now = START + now
        while events and events[0][0] == now:
            _, arrives, at = heappop(events)
            if arrives:
                requests = quantities(jobs[at].request)
                requests.pop(PODS, None)
                pod = objects.pod(str(at), requests, priority=jobs[at].priority)
                if group := jobs[at].group:
                    pod["metadata"]["annotations"] = {POD_GROUP: group}
                cluster.api.create(pod)
            else:
                cluster.api.delete(str(at))
        cluster.deliver()
        cluster.extender.tick()
        cluster.settle()
        while cluster.bindings:
            name, node = cluster.bindings.pop()
            at = int(name)
            run.starts[at], run.nodes[at] = now, node
            heappush(events, (now + jobs[at].duration, False, at))
    return run
