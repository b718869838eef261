"""This finds the jobs for which kept room stands idle.

An autoscaler knows nothing of holds, and would take such a node to be spare. So those jobs ask.
"""

from policies.core.amounts import SECOND
from policies.core.cluster import Cluster
from policies.core.model import Job, Node
from policies.core.policy import Policy

KEPT_FOR = 5 * SECOND  # Many holds are over by then. Karpenter can take the node after 15 s.
LOOK_AT_KEPT = 2 * SECOND  # Kept nodes are sought so often, since that visits every node.


class IdleRoom:
    def __init__(self, cluster: Cluster, policy: Policy) -> None:
        self.dates: dict[Job, int] = {}  # Room stands idle for these jobs. Each asks then.
        self._cluster, self._policy = cluster, policy
        self._next_look = 0

    def review(self) -> list[Job]:
        """Return the jobs for which room has stood idle for long enough."""
        cluster, now = self._cluster, self._cluster.now
        if now < self._next_look:
            return []
        self._next_look = now + LOOK_AT_KEPT
        nodes = cluster.nodes.values() if cluster.waiting or cluster.gangs else ()
        kept = ((node, self._policy.kept_for(node)) for node in nodes)
        jobs = (job for node, job in kept if job and self._stands_idle(node, job))
        self.dates = {job: self.dates.get(job, now + KEPT_FOR) for job in jobs}
        return [job for job, date in self.dates.items() if date <= now]

    def _stands_idle(self, node: Node, kept_for: Job) -> bool:
        return node.has_room_for(kept_for) or bool(self._cluster.priorities.first(node, node.free))
