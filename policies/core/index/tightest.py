"""This index lists the nodes that have room for a request, least free memory first."""

from collections.abc import Callable, Iterator, Mapping
from operator import attrgetter, itemgetter

from policies.core.amounts import Amounts
from policies.core.index.view import Index
from policies.core.model import AllowedNodes, Node

_NODE = itemgetter(3)


class TightestNodes(Index[Node]):
    """The nodes lie in order of the memory in their room, and then by name.

    `Cluster.tightest` is the one for the free room, which policies, rules and gangs share. Pass
    `room_on` to index some other room. It returns None to leave a node out.
    """

    def __init__(
        self,
        nodes: Mapping[str, Node],
        room_on: Callable[[Node], Amounts | None] = attrgetter("free"),
    ) -> None:
        super().__init__(lambda n: (room[0], n.name, room, n) if (room := room_on(n)) else None)
        self._nodes = nodes

    def with_room(self, request: Amounts, allowed_nodes: AllowedNodes) -> Iterator[Node]:
        """Yield the allowed nodes that fit the request. Stop reading once a job is placed."""
        return map(_NODE, self.covering_among(allowed_nodes, self._nodes, request, request[:1]))
