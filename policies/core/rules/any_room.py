"""A rule that overrules the policy starts a job in any room that it fits."""

from collections.abc import Container
from itertools import islice
from typing import NamedTuple

from policies.core.cluster import Cluster
from policies.core.model import Job, Node
from policies.core.policy import Policy

CANDIDATES = 32  # The policy ranks so many of the tightest nodes.


class Rank(NamedTuple):
    is_kept: bool
    by_policy: float
    name: str


class AnyRoom:
    def __init__(self, cluster: Cluster, policy: Policy) -> None:
        self._cluster = cluster
        self._policy = policy

    def best(self, job: Job, spare_claimed: bool = False, but: Container[Node] = ()) -> Node | None:
        """Return the node that the policy ranks first, if possible among those not kept."""
        nodes = self._cluster.tightest.with_room(job.request, job.allowed_nodes)
        fitting = (node for node in nodes if node not in but)
        if spare_claimed:
            fitting = (node for node in fitting if not self.is_claimed_from(job, node))
        candidates = list(islice(fitting, CANDIDATES))
        return min(candidates, key=lambda node: self.rank(job, node), default=None)

    def rank(self, job: Job, node: Node) -> Rank:
        kept_for = self._policy.kept_for(node)
        is_kept = node.stalled or kept_for not in (None, job)
        return Rank(is_kept, self._policy.rank(job.request, node), node.name)

    def is_claimed_from(self, job: Job, node: Node) -> bool:
        """Say whether another job has claimed the node against starving."""
        claimant = self._policy.claimant(node)
        if claimant is None or claimant.priority < job.priority:
            return False
        return job.group is None or claimant.group != job.group

    def start(self, job: Job, node: Node) -> bool:
        """Start the job, and say whether it still fitted.

        Higher priorities that fit the node go first, or Kubernetes would evict for them.
        """
        for queue in self._cluster.priorities.fitting([node]):
            if queue.priority <= job.priority:
                break
            while shape := queue.oldest(node, node.free):
                self._cluster.place(shape.oldest, node)
        if fits_still := job.shape is not None and node.has_room_for(job):
            self._cluster.place(job, node)
        return fits_still
