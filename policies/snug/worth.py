"""This says what it is worth to start a waiting job. For one with the dominant share s of a node:

    worth = (head + s + CONVEXITY * s^3) * urgency * brevity * standing

    head = HEAD + TRUSTED_HEAD * the trust in estimates, from 0 to 1
    urgency = (1 + BACKLOG * s * the jobs with its request / nodes) ^ URGENCY
    brevity = (the mean duration / its estimate) ^ BREVITY / (1 + its exposure) ^ CAUTION
    standing = (its share of its run's work left) ^ RUN_BREVITY * keenness * crowding
    keenness = (1 + its slack in means / (SLACK * SLACK_POWER)) ^ -SLACK_POWER

Exposure is high while many jobs of its template run and few have ended, so that much rests on a
doubtful estimate. `policies/core/runs/` defines slack, and `crowding.py` weighs namespaces. A lone
job in the only namespace has a standing of 1.

For example, take two nodes, with no trust in estimates. A job of the mean duration has a brevity
of 1 if no job of its template is running. Such a lone job that wants 0.9 of a node is worth
(0.015 + 0.9 + 2.55) * 2.88 = 9.97. One that wants 0.11 is worth (0.015 + 0.11 + 0.005) * 1.74 =
0.226. With half the estimate, either is worth 1.52 times as much.

Or take a build of three like-sized jobs, of 30, 10 and 10 minutes, where the mean is 10. The first
is 0.6 of the work and critical, so its standing is 0.68. The others have 2 means to spare, and a
standing of 0.3 * 0.013. So the long job goes first, and the short ones give way to other builds.
"""

from collections.abc import Hashable
from typing import NamedTuple

from policies.core.amounts import Scale, size_of
from policies.core.model import Job, Shape
from policies.core.policy_cluster import PolicyCluster
from policies.core.queue import Queue
from policies.snug import constants
from policies.snug.crowding import Crowding


class Expected(NamedTuple):
    duration: int
    brevity: float


class Worth:
    def __init__(self, cluster: PolicyCluster, crowding: Crowding) -> None:
        self._cluster = cluster
        self.crowding = crowding
        self._expected: dict[Hashable, Expected] = {}
        self.refresh()

    def refresh(self) -> None:
        """Forget the estimates, which are worked out once for each decision."""
        durations = self._cluster.durations
        self._head = constants.HEAD + constants.TRUSTED_HEAD * durations.trust.value
        self._mean = durations.mean or constants.FIRST_MEAN
        self._expected.clear()

    def of(self, shape: Shape, queue: Queue, scale: Scale) -> float:
        """Return the worth of one of the shape's jobs, on a node of this scale."""
        request = shape.request
        size = size_of(request, scale)
        if not size:
            return 0.0
        urgent = urgency(size * queue.requests[request] / len(self._cluster.nodes))
        brevity = self._expected_of(shape).brevity * self.standing(shape)
        return (self._head + size + constants.CONVEXITY * size**3) * urgent * brevity

    def standing(self, shape: Shape) -> float:
        """Return how much of its worth the shape keeps, given its run and its namespace."""
        job, runs = shape.jobs[0], self._cluster.runs
        standing = self.crowding.of(job.namespace)
        if job.run is None:
            return standing
        prospect = runs.expect(job, self._expected_of(shape).duration)
        slack = prospect.slack / (constants.SLACK * self._mean)
        ahead: float = prospect.share**constants.RUN_BREVITY
        return standing * ahead / (1 + slack / constants.SLACK_POWER) ** constants.SLACK_POWER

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
        brevity: float = self._expect(job, job).brevity ** constants.POOL_BREVITY
        return (head + size + convex) * brevity

    def _expected_of(self, shape: Shape) -> Expected:
        job = shape.jobs[0]
        # With no template, requests do not matter.
        key = (shape.kind, shape.request) if job.template else shape.kind
        return self._expected.get(key) or self._expect(job, key)

    def _expect(self, job: Job, key: Hashable) -> Expected:
        """Jobs with one key have one estimate, so they share this."""
        if key not in self._expected:
            durations, now = self._cluster.durations, self._cluster.now
            duration = durations.estimate(job, now) or self._mean
            caution = (1 + durations.exposure(job, now)) ** constants.CAUTION
            brevity = (self._mean / duration) ** constants.BREVITY / caution
            self._expected[key] = Expected(duration, brevity)
        return self._expected[key]


def urgency(backlog: float) -> float:
    """Return the factor by which a backlog raises worth. It is in whole nodes for each node."""
    factor: float = (1 + constants.BACKLOG * backlog) ** constants.URGENCY
    return factor
