"""The paper's Best-Fit policies share these parts."""

from policies.core.amounts import minus
from policies.core.model import Node
from policies.core.passes import contenders
from policies.core.policy import Policy
from policies.core.queue import Queue


def fill(policy: Policy, queue: Queue, node: Node) -> None:
    """Apply BF-S to one node: take the largest job that fits, until none does."""
    cluster = policy.cluster
    shapes = contenders(cluster, queue, node)
    while len(shapes) > 1 and (shape := policy.sizing.best_job(queue, node)):
        cluster.place(shape.jobs[0], node)
    if len(shapes) == 1:  # A lone shape leaves no choice, so it needs no search.
        (shape,) = shapes
        while shape.jobs and node.has_room_for(shape):
            cluster.place(shape.jobs[0], node)


class BestFit(Policy):
    def is_inefficient(self, node: Node) -> bool:
        """Say whether the node is under half full, while a job waits that it could hold."""
        used = self.sizing.size(minus(node.capacity, node.free), node.scale)
        is_under_half = 2 * used < self.sizing.whole(node.scale)
        return is_under_half and self.cluster.priorities.first(node, node.capacity) is not None
