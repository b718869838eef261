"""What it is worth to start a waiting job. For one with the dominant share s of a node:

worth = (head + s + CONVEXITY * s^3) * urgency * brevity

head = HEAD + TRUSTED_HEAD * the trust in estimates, from 0 to 1
urgency = (1 + BACKLOG * s * the jobs with its request / nodes) ^ URGENCY
brevity = (the mean duration / its estimate) ^ BREVITY / (1 + its exposure) ^ CAUTION

Exposure is high while many jobs of its template run and few have ended, so that much rests on a
doubtful estimate.
"""

from collections.abc import Hashable
from functools import lru_cache

from policies.core.amounts import SECOND, Amounts, Scale
from policies.core.model import Job, Shape
from policies.core.policy_cluster import PolicyCluster
from policies.core.queue import Queue

HEAD = 0.015  # Every job's wait counts, however small the job. Or small ones end a burst late.
TRUSTED_HEAD = 0.15  # More, as far as estimates hold: then order saves more than packing does.
CONVEXITY = 3.5  # A large job is worth more than its parts, since holes for it are rarer.
BACKLOG = 150  # A request that piles up gains on the others, or its queue could grow for ever.
URGENCY = 0.25  # Well below 1, so that a good fit still counts when queues are uneven.
BREVITY = 0.6  # A short job soon gives its room back. Below 1, since estimates err.
CAUTION = 0.27  # A few jobs of a new template try it out, before the rest fill the pool.
POOL_HEAD = 10  # Times the head. One gang can hold up many small jobs, and each wait counts.
POOL_BREVITY = 2 / 3  # A power of brevity. The wait for many nodes dwarfs a short gang's own run.
UNLEARNT = 600 * SECOND  # For the mean, until a job has ended.


class Worth:
    def __init__(self, cluster: PolicyCluster) -> None:
        self._cluster = cluster
        self._brevities: dict[Hashable, float] = {}
        self.refresh()

    def refresh(self) -> None:
        """Estimates are worked out once for each decision."""
        self._head = HEAD + TRUSTED_HEAD * self._cluster.durations.trust.value
        self._brevities.clear()

    def of(self, shape: Shape, queue: Queue, scale: Scale) -> float:
        request, job = shape.request, shape.jobs[0]
        nodes = len(self._cluster.nodes)
        size, convex, urgent = _by_request(request, scale, queue.requests[request], nodes)
        if not size:
            return 0.0
        key = shape if job.template else shape.kind  # With no template, requests do not matter.
        brevity = self._brevities.get(key) or self._brevity(job, key)
        return (self._head + size + convex) * urgent * brevity

    def on_largest(self, shape: Shape, queue: Queue) -> float:
        """To compare shapes before a node is in question."""
        return self.of(shape, queue, self._cluster.largest) if self._cluster.nodes else 0.0

    def density(self, shape: Shape, queue: Queue) -> float:
        """The same, for the room that it takes."""
        worth = self.on_largest(shape, queue)
        return worth and worth / size_of(shape.request, self._cluster.largest)

    def in_the_pool(self, job: Job, size: float) -> float:
        """Of a gang, or of a job that is weighed against one. The size is in whole nodes."""
        share = size / len(self._cluster.nodes)
        brevity: float = self._brevity(job, job) ** POOL_BREVITY
        return (POOL_HEAD * self._head + size + CONVEXITY * size * share**2) * brevity

    def _brevity(self, job: Job, key: Hashable) -> float:
        """Jobs with one key have one estimate."""
        if key not in self._brevities:
            durations, now = self._cluster.durations, self._cluster.now
            mean = durations.mean or UNLEARNT
            brevity = (mean / (durations.estimate(job, now) or mean)) ** BREVITY
            self._brevities[key] = brevity / (1 + durations.exposure(job, now)) ** CAUTION
        return self._brevities[key]


def urgency(backlog: float) -> float:
    """Of a backlog of so many whole nodes for each node."""
    return float((1 + BACKLOG * backlog) ** URGENCY)


@lru_cache(maxsize=1 << 14)
def _by_request(request: Amounts, scale: Scale, jobs: int, nodes: int) -> tuple[float, ...]:
    """The size, the convex term and the urgency, which do not drift as estimates do."""
    size = size_of(request, scale)
    return size, CONVEXITY * size**3, urgency(size and size * jobs / nodes)


@lru_cache(maxsize=1 << 14)
def size_of(request: Amounts, scale: Scale) -> float:
    return min(1.0, scale.dominant_share(request))
