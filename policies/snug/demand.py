"""What the waiting jobs are worth to one kind of node. For a shape with dominant share s:

    base = HEAD + s + CONVEXITY * s^3
    worth = base * (1 + BACKLOG * queued * s / nodes + AGE * waited) ^ URGENCY

`queued` is its number of jobs, and `waited` is the wait of the oldest in mean durations.
"""

from collections.abc import Iterable
from functools import lru_cache
from itertools import islice

from policies.core.amounts import Amounts, Scale
from policies.core.model import Node, NodeNames, Shape
from policies.core.policy_cluster import PolicyCluster
from policies.core.queue import Queue

HEAD = 0.015  # Every job's wait counts, however small the job. Or small ones end a burst late.
CONVEXITY = 3.5  # A large job is worth more than its parts, since holes for it are rarer.
BACKLOG = 150  # A shape that piles up gains on the others, or its queue could grow for ever.
AGE = 0.7  # The same for a shape that has a single job.
URGENCY = 0.23  # Well below 1, so that a good fit still counts when queues are uneven.
SHAPES = 32  # Only the oldest are looked at, so a decision costs the same behind any queue,
SEARCHED = 512  # and only so many are searched for those that may use the node.


class Demand:
    """The oldest shapes of a queue and of those above it, and one more. It lasts one placement."""

    def __init__(
        self, cluster: PolicyCluster, queue: Queue, node: Node, mean_duration: int, also: Shape
    ) -> None:
        self.scale = scale = node.family.largest
        now = cluster.now
        self._node = node
        self._allowed_nodes: set[NodeNames] = (
            set()
        )  # Those that had a say in which shapes are here.
        shapes = [also]
        for each in cluster.queues:
            if each.priority >= queue.priority:
                shapes += self._oldest_shapes(each)

        self.worth: dict[Shape, float] = dict.fromkeys(shapes, 0.0)
        per_volume, per_wait = BACKLOG / len(cluster.nodes), mean_duration and AGE / mean_duration
        seen, volume = 0, 0.0
        for shape in self.worth:
            size, queued = size_of(shape.request, scale), len(shape.jobs)
            waited = now - shape.jobs[0].arrival  # Below zero if the API server's clock is ahead.
            pressure = per_volume * queued * size + (per_wait * waited if waited > 0 else 0)
            base = HEAD + size + CONVEXITY * size**3 if size else 0
            self.worth[shape] = base * (1 + pressure) ** URGENCY
            seen += queued
            volume += queued * size
        self.ranked = sorted(self.worth, key=self.worth.__getitem__, reverse=True)
        # In whole nodes for each node. The jobs that we did not look at count as average ones.
        self.backlog = volume / seen * cluster.waiting / len(cluster.nodes)
        self.urgency: float = (1 + BACKLOG * self.backlog) ** URGENCY

    def holds_for(self, node: Node) -> bool:
        """Whether the same shapes would have been chosen for that node."""
        return node.family is self._node.family and all(
            (node.name in names) == (self._node.name in names) for names in self._allowed_nodes
        )

    def _oldest_shapes(self, queue: Queue) -> Iterable[Shape]:
        if len(queue.shapes) <= SHAPES:
            return queue.shapes.values()
        shapes = []
        for shape in islice(queue.oldest_first(self.scale.capacity), SEARCHED):
            if shape.allowed_nodes is not None:
                self._allowed_nodes.add(shape.allowed_nodes)
            if self._node.allows(shape):
                shapes.append(shape)
                if len(shapes) == SHAPES:
                    break
        return shapes


@lru_cache(maxsize=1 << 14)
def size_of(request: Amounts, scale: Scale) -> float:
    return min(1.0, scale.dominant_share(request))
