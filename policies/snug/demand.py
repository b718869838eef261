"""What the shortlisted jobs are worth to one kind of node."""

from collections.abc import Iterable, Iterator
from itertools import islice

from policies.core.model import Node, NodeNames, Shape
from policies.core.policy_cluster import PolicyCluster
from policies.core.queue import Queue
from policies.snug.shortlist import SEARCHED, Shortlist
from policies.snug.worth import Worth, size_of

VALUABLE = 12  # Of a long queue, room may be kept for so many of the most valuable shapes,
OLDEST = 12  # and of the oldest, which are of all sizes.


class Demand:
    """The bidders, and the shapes of their priority or above that room may be kept for.

    It lasts one placement.
    """

    def __init__(
        self, cluster: PolicyCluster, worth: Worth, queue: Queue, node: Node, bidders: list[Shape]
    ) -> None:
        self.scale = scale = node.family.largest
        self._node = node
        self._allowed_nodes: set[NodeNames] = set()  # Those that had a say in the shortlist.
        self.worth = {shape: worth.of(shape, queue, scale) for shape in bidders}
        for each in cluster.queues:
            if each.priority >= queue.priority and each.shapes:
                for shape in self._shortlisted(each, Shortlist.of(each, worth)):
                    if shape not in self.worth:
                        self.worth[shape] = worth.of(shape, each, scale)
        self.ranked = sorted(self.worth, key=lambda s: (-self.worth[s], s.jobs[0].order))

        seen = sum(len(shape.jobs) for shape in self.worth)
        volume = sum(len(shape.jobs) * size_of(shape.request, scale) for shape in self.worth)
        # In whole nodes for each node. The jobs that we did not look at count as average ones.
        self.backlog = volume / seen * cluster.waiting / len(cluster.nodes)

    def density(self, shape: Shape) -> float:
        """Its worth, for the room that it takes."""
        worth = self.worth[shape]
        return worth and worth / size_of(shape.request, self.scale)

    def holds_for(self, node: Node) -> bool:
        """Whether the same shapes would have been chosen for that node."""
        return node.family is self._node.family and all(
            (node.name in names) == (self._node.name in names) for names in self._allowed_nodes
        )

    def _shortlisted(self, queue: Queue, shortlist: Shortlist) -> Iterable[Shape]:
        if shortlist.is_whole:
            return queue.shapes.values()
        room = self.scale.capacity
        valuable = self._first_allowed(shortlist.most_valuable(room), VALUABLE)
        return valuable + self._first_allowed(queue.oldest_first(room), OLDEST)

    def _first_allowed(self, shapes: Iterator[Shape], wanted: int) -> list[Shape]:
        name, note, found = self._node.name, self._allowed_nodes.add, []
        for shape in islice(shapes, SEARCHED):
            if (names := shape.allowed_nodes) is not None:
                note(names)
                if name not in names:
                    continue
            found.append(shape)
            if len(found) == wanted:
                break
        return found
