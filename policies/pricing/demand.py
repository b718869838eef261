"""What the waiting jobs are worth to one kind of node. For a shape with dominant share s:

    worth = s * (1 + CONVEXITY * s) * (1 + BACKLOG * queued * s / nodes + AGE * waited) ^ URGENCY

`queued` is its number of jobs, and `waited` is the wait of the oldest in mean durations.
"""

from functools import lru_cache
from itertools import islice

from policies.core.amounts import Amounts, Scale
from policies.core.cluster import Cluster
from policies.core.model import Family, Shape
from policies.core.queue import Queue

CONVEXITY = 2  # A large job is worth more than its parts, since holes for it are rarer.
BACKLOG = 50  # A shape that piles up gains on the others, or its queue could grow for ever.
AGE = 0.1  # The same for a shape that has a single job.
URGENCY = 0.3  # Well below 1, so that a good fit still counts when queues are uneven.
SHAPES = 32  # Only the oldest are looked at, so a decision costs the same behind any queue.


class Demand:
    """A snapshot: make a new one after a placement."""

    def __init__(self, cluster: Cluster, queue: Queue, family: Family, mean_duration: int) -> None:
        self.scale = family.largest
        self.now = cluster.now
        self._per_job = BACKLOG / len(cluster.nodes)
        self._per_wait = AGE / mean_duration if mean_duration else 0.0
        self.is_whole = len(queue.shapes) <= SHAPES
        shapes = queue.shapes.values() if self.is_whole else queue.oldest_first(self.scale.capacity)
        self.worth: dict[Shape, float] = {}
        jobs, volume = 0, 0.0
        for shape in islice(shapes, SHAPES):
            jobs += len(shape.jobs)
            volume += len(shape.jobs) * size_of(shape.request, self.scale)
            self.add(shape)
        # In whole nodes for each node. The jobs that we did not look at count as average ones.
        self.backlog = volume / max(jobs, 1) * cluster.waiting / len(cluster.nodes)

    def add(self, shape: Shape) -> None:
        size, jobs = size_of(shape.request, self.scale), shape.jobs
        pressure = self._per_job * len(jobs) * size
        pressure += self._per_wait * max(0, self.now - jobs[0].arrival)
        self.worth[shape] = size * (1 + CONVEXITY * size) * (1 + pressure) ** URGENCY

    def ranked(self) -> list[Shape]:
        """The most valuable first."""
        return sorted(self.worth, key=self.worth.__getitem__, reverse=True)

    def urgency(self) -> float:
        """How far the whole backlog has raised worths."""
        urgency: float = (1 + BACKLOG * self.backlog) ** URGENCY
        return urgency


@lru_cache(maxsize=1 << 14)
def size_of(request: Amounts, scale: Scale) -> float:
    return min(1.0, scale.dominant_share(request))
