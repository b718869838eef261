"""A kube-scheduler that is short of CPU: each try, call of ours and write takes it some time."""

from heapq import heappop, heappush

from extender.fake import objects
from policies.core.amounts import SECOND
from tests.builders import make_pod
from tests.extender.stage import Stage

MILLISECOND = SECOND // 1000


class SlowScheduler(Stage):
    """This tries pods in the order of their last tries, and writes a reason when it changes."""

    def __init__(self, settings, try_ms, call_ms, write_ms, stock=False):
        super().__init__(settings)
        self.costs = try_ms * MILLISECOND, call_ms * MILLISECOND, write_ms * MILLISECOND
        self.stock, self.tried_at, self.said = stock, {}, {}

    def post(self, verb, pod, NodeNames):
        if not self.stock:
            self.api.now += self.costs[1]
            answer = super().post(verb, pod, NodeNames=NodeNames)
            if verb == "filter":
                self.answer = sorted(answer["FailedAndUnresolvableNodes"].values())
            return answer
        if verb == "filter":
            return {"NodeNames": NodeNames}
        used = self.api.used
        return [{"Host": n, "Score": used.get(n, {}).get("memory", 0)} for n in NodeNames]

    def try_next(self):
        name = min(self.api.to_try, key=self.tried_at.get)
        self.answer = []
        self.try_pod(name)
        self.api.now += self.costs[0]
        if name in self.api.pending and self.said.get(name) != self.answer:
            self.api.now += self.costs[2]
        self.tried_at[name], self.said[name] = self.api.now, self.answer

    def play(self, workload):
        """Return the size-weighted wait in seconds."""
        api = self.api
        for name, (memory,) in workload.nodes.items():
            api.put_node(objects.node(name, {"memory": str(memory)}))
        began, jobs = api.now, {job.name: job for job in workload.jobs}
        events = [(began + job.arrival, job.name) for job in workload.jobs]
        events.sort()
        waits, tick = {}, began
        while len(waits) < len(jobs):
            while events and events[0][0] <= api.now:
                at, name = heappop(events)
                if name in waits:
                    api.delete(name)
                else:
                    api.create(make_pod(name, {"memory": str(jobs[name].request[0])}))
                    self.tried_at[name] = at
            if not self.stock:
                if api.now >= tick:
                    self.extender.tick()
                    tick = api.now + SECOND // 2
                self.deliver()
                self.send_wakes()
            if api.to_try:
                self.try_next()
            else:
                api.now = min(events[0][0], api.now + SECOND // 2) if events else api.now + SECOND
            while self.bindings:
                name, _ = self.bindings.pop()
                waits[name] = api.now - began - jobs[name].arrival
                heappush(events, (api.now + jobs[name].duration, name))
        sizes = {name: job.request[0] for name, job in jobs.items()}
        return sum(sizes[name] * waits[name] for name in jobs) / sum(sizes.values()) / SECOND
