"""`--stall` closes a node that the policy finds inefficient, until the node is empty."""

from policies.core.cluster import Cluster
from policies.core.policy import Policy
from policies.core.rules.rule import Rule


class Stall(Rule):
    def __init__(self, cluster: Cluster, policy: Policy) -> None:
        self._cluster = cluster
        self._policy = policy

    def follow_up(self) -> bool:
        cluster = self._cluster
        if not cluster.waiting:
            for node in list(cluster.stalled):
                cluster.set_stalled(node, False)
        for node in cluster.freed_nodes():
            # One emptied node serves at least one job, so more stalls than jobs are waste.
            may_stall = node.jobs and len(cluster.stalled) < cluster.waiting
            if may_stall and self._policy.is_inefficient(node):
                cluster.set_stalled(node, True)
        return False
