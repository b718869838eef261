"""This says what it is worth to start a waiting job. For one with the dominant share s of a node:

    worth = (head + s + CONVEXITY * s^3) * urgency * brevity

    head = HEAD + TRUSTED_HEAD * the trust in estimates, from 0 to 1
    urgency = (1 + BACKLOG * s * the jobs with its request / nodes) ^ URGENCY
    brevity = (the mean duration / its estimate) ^ BREVITY / (1 + its exposure) ^ CAUTION

Exposure is high while many jobs of its template run and few have ended, so that much rests on a
doubtful estimate.

For example, take two nodes, with no trust in estimates and a brevity of 1. A lone job that wants
0.9 of a node is worth (0.015 + 0.9 + 2.55) * 2.88 = 9.97. One that wants 0.11 is worth
(0.015 + 0.11 + 0.005) * 1.74 = 0.226. With half the estimate, either is worth 1.52 times as much.
"""

from collections.abc import Hashable
from functools import lru_cache
from math import exp

from policies.core.amounts import Amounts, Scale
from policies.core.model import Job, Shape
from policies.core.policy_cluster import PolicyCluster
from policies.core.queue import Queue
from policies.snug import constants


class Worth:
    def __init__(self, cluster: PolicyCluster) -> None:
        self._cluster = cluster
        self._brevities: dict[Hashable, float] = {}
        self._expected: dict[Job, tuple[int, int]] = {}
        self.refresh()

    def refresh(self) -> None:
        """Forget the estimates, which are worked out once for each decision."""
        self._head = constants.HEAD + constants.TRUSTED_HEAD * self._cluster.durations.trust.value
        self._brevities.clear()
        self._expected.clear()

    def of(self, shape: Shape, queue: Queue, scale: Scale) -> float:
        """Return the worth of one of the shape's jobs, on a node of this scale."""
        request, job = shape.request, shape.jobs[0]
        size = size_of(request, scale)
        if not size:
            return 0.0
        urgent = urgency(size * queue.requests[request] / len(self._cluster.nodes))
        key = shape if job.template else shape.kind  # With no template, requests do not matter.
        brevity = self._brevities.get(key) or self._brevity(job, key)
        if job.run is not None:
            brevity *= self._for_its_run(job)
        brevity *= exp(-constants.CROWDING * self._cluster.runs.namespace_share(job.namespace))
        return (self._head + size + constants.CONVEXITY * size**3) * urgent * brevity

    def on_largest(self, shape: Shape, queue: Queue) -> float:
        """Return its worth on the largest node, to compare shapes before a node is in question."""
        return self.of(shape, queue, self._cluster.largest) if self._cluster.nodes else 0.0

    def density(self, shape: Shape, queue: Queue) -> float:
        """Return its worth on the largest node, divided by the share that it takes there."""
        worth = self.on_largest(shape, queue)
        return worth and worth / size_of(shape.request, self._cluster.largest)

    def in_the_pool(self, job: Job, size: float) -> float:
        """Return the worth of a gang, or of a job that is weighed against one.

        The size is in whole nodes. It counts as large by its share of all the nodes, not of one.
        """
        share = size / len(self._cluster.nodes)
        head, convex = constants.POOL_HEAD * self._head, constants.CONVEXITY * size * share**2
        brevity: float = self._brevity(job, job) ** constants.POOL_BREVITY
        return (head + size + convex) * brevity

    def _for_its_run(self, job: Job) -> float:
        cluster = self._cluster
        runs = cluster.runs
        run = runs.of(job)
        if job not in self._expected:
            runs.expect(job)
            self._expected[job] = (
                cluster.durations.estimate(job, cluster.now) or constants.FIRST_MEAN
            )
        part = run.waiting[job]
        mean = cluster.durations.mean or constants.FIRST_MEAN
        own = size_of(job.request, cluster.largest) * self._expected[job]
        slack = (run.horizon(cluster.now) - part.path) / (constants.SLACK * mean)
        f = (own / max(own, run.work)) ** constants.RUN_BREVITY * (mean / self._expected[job]) ** (
            constants.RUN_BREVITY - constants.BREVITY
        )
        if constants.SLACK_POWER:
            return f / (1 + slack / constants.SLACK_POWER) ** constants.SLACK_POWER
        return f * exp(-min(slack, 12))

    def _brevity(self, job: Job, key: Hashable) -> float:
        """Return the job's brevity. Jobs with one key have one estimate, so they share it."""
        if key not in self._brevities:
            durations, now = self._cluster.durations, self._cluster.now
            mean = durations.mean or constants.FIRST_MEAN
            brevity = (mean / (durations.estimate(job, now) or mean)) ** constants.BREVITY
            self._brevities[key] = brevity / (1 + durations.exposure(job, now)) ** constants.CAUTION
        return self._brevities[key]


def urgency(backlog: float) -> float:
    """Return the factor by which a backlog raises worth. It is in whole nodes for each node."""
    factor: float = (1 + constants.BACKLOG * backlog) ** constants.URGENCY
    return factor


@lru_cache(maxsize=1 << 14)
def size_of(request: Amounts, scale: Scale) -> float:
    return min(1.0, scale.dominant_share(request))
