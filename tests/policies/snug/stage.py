"""A test drives this cluster under `snug` step by step."""

from policies.core.amounts import SECOND
from policies.core.cluster import Cluster
from policies.core.decider import Decider
from policies.core.options import Options
from policies.snug.policy import Snug
from tests.builders import make_job

MEAN = 600 * SECOND


class Stage:
    """Unless it is told otherwise, `snug` has seen a job run for `MEAN`."""

    def __init__(self, nodes, resources=("memory",), learnt=True, max_hold=None):
        self.cluster = Cluster(resources)
        self.decider = Decider(self.cluster, Snug, Options(max_hold=max_hold))
        self.policy = self.decider.policy
        for name, capacity in nodes.items():
            self.cluster.set_node(name, _amounts(capacity))
        if learnt:
            self.ran_earlier(MEAN)

    def ran_earlier(self, duration, request=1, times=1, **clues):
        for _ in range(times):
            job = self._job(request, start=self.cluster.now - duration, **clues)
            self.cluster.durations.note_earlier(job, self.cluster.now)

    def running(self, node, *requests, age=0, **clues):
        jobs = [self._job(request, **clues) for request in requests]
        for job in jobs:
            self.cluster.adopt(job, self.cluster.nodes[node], self.cluster.now - age)
        return jobs

    def submit(self, request, decide=True, **more):
        self.cluster.submit(job := self._job(request, **more))
        if decide:
            self.decider.decide()
        return job

    def finish(self, job, at):
        self.cluster.set_time(at)
        self.cluster.finish(job)
        self.decider.decide()

    def idle_until(self, time):
        """Serve only the deadlines that the policy asks for, and return their number."""
        deadlines = 0
        while (deadline := self.decider.next_deadline()) is not None and deadline <= time:
            assert deadline > self.cluster.now
            self.cluster.set_time(deadline)
            self.decider.decide()
            deadlines += 1
        self.cluster.set_time(time)
        return deadlines

    def kept_for(self, node):
        return self.policy.kept_for(self.cluster.nodes[node])

    def _job(self, request, **more):
        return make_job(request, self.cluster.now, **more)


def where(job):
    return job.node and job.node.name


def _amounts(amounts):
    return amounts if isinstance(amounts, tuple) else (amounts,)
