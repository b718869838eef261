"""This remembers what was turned down, and when to think again. Nothing else may happen for hours.

A job waits beside room only while the node is kept or the job is put off, and both have a date.
"""

from policies.core.agenda import Agenda
from policies.core.model import Node, Shape
from policies.core.policy_cluster import PolicyCluster
from policies.snug import constants


def review_date(cluster: PolicyCluster) -> int:
    return cluster.now + max(1, cluster.durations.mean // constants.REVIEWS)


class KeptNodes:
    """Each of these nodes has refused jobs for the sake of a target, until a date."""

    def __init__(self) -> None:
        self.target: dict[Node, Shape] = {}
        self.agenda = Agenda[Node]()
        self._nodes: dict[Shape, dict[Node, None]] = {}

    def keep(self, node: Node, target: Shape, until: int) -> None:
        self.release(node)
        self.target[node] = target
        self._nodes.setdefault(target, {})[node] = None
        self.agenda.add(node, until)

    def release(self, node: Node) -> None:
        if target := self.target.pop(node, None):
            self.agenda.drop(node)
            del self._nodes[target][node]
            if not self._nodes[target]:
                del self._nodes[target]

    def lapsed(self, now: int) -> list[Node]:
        """Release the nodes whose time is up, or whose target has no job left."""
        nodes = self.agenda.due(now)
        nodes += (node for shape, kept in self._nodes.items() if not shape.jobs for node in kept)
        for node in nodes:
            self.release(node)
        return nodes
