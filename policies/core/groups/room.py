"""`GangRoom` says whether a gang fits now, or could ever fit, and where its members would go."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from typing import Any, Protocol
from weakref import WeakKeyDictionary

from policies.core.amounts import Amounts, least
from policies.core.groups.gang import Gang, Plan, Role
from policies.core.groups.packing import pack, pack_anyhow
from policies.core.index.tightest import TightestNodes
from policies.core.model import Node


class Nodes(Protocol):
    @property
    def nodes(self) -> Mapping[str, Node]: ...

    @property
    def tightest(self) -> TightestNodes: ...


class GangRoom:
    def __init__(self, cluster: Nodes) -> None:
        self._cluster = cluster
        self._places: dict[Hashable, int] = {}  # It counts the places of roles that have too few.
        self._counted_at = 0
        self._could_ever_hold = WeakKeyDictionary[Gang, bool]()

    def note_node_changed(self) -> None:
        """A node came, went, or changed its capacity or whom it allows."""
        self._could_ever_hold.clear()
        self._places.clear()

    def could_ever_hold(self, gang: Gang) -> bool:
        """Say whether the gang would fit if the nodes were empty."""
        if gang not in self._could_ever_hold:
            empty = {node: node.capacity for node in self._cluster.nodes.values()}
            self._could_ever_hold[gang] = pack_anyhow(gang, empty) is not None
        return self._could_ever_hold[gang]

    def members_with_room(self, roles: Iterable[Role]) -> int:
        """Return an upper bound, since each role is counted as if it were alone."""
        return sum(map(self._places_for, roles))

    def may_hold(self, gang: Gang) -> bool:
        """Make a quick test, which every gang that fits now passes."""
        return self.members_with_room(gang.roles) >= gang.minimum

    def nodes_with_room(self, role: Role) -> Iterator[Node]:
        return self._cluster.tightest.with_room(role.request, role.allowed_nodes)

    def plan(
        self,
        gang: Gang,
        rank: Callable[[Node], Any] = lambda node: 0,
        room_on: Callable[[Node], Amounts | None] = lambda node: node.free,
        also: Mapping[Node, object] = {},
    ) -> Plan | None:
        """Plan the gang's start on the nodes of lowest rank.

        `room_on` may close a node, or give more room on the nodes in `also`.
        """
        if not (also or self.may_hold(gang)):
            return None
        smallest = least(*(role.request for role in gang.roles))
        allowed_nodes = gang.roles[0].allowed_nodes if len(gang.roles) == 1 else None
        found = self._cluster.tightest.with_room(smallest, allowed_nodes)
        nodes = sorted({*found, *also}, key=lambda node: (rank(node), node.name))
        return pack(gang, {node: room for node in nodes if (room := room_on(node))})

    def in_the_way(self, plan: Plan) -> set[str]:
        """Return the names of the pods that clash with the plan by host ports or anti-affinity."""
        return set()  # Members are only kept apart from one another, and the plan sees to that.

    def _places_for(self, role: Role) -> int:
        self._catch_up()
        wanted = len(role.jobs)
        if (places := self._places.get(role.key)) is None:
            places = 0
            for node in self.nodes_with_room(role):
                places += role.places_in(node.free)
                if places >= wanted:
                    return wanted
            self._places[role.key] = places
        return min(places, wanted)

    def _catch_up(self) -> None:
        """Forget the counts of places if any node's room has changed since they were taken."""
        tightest = self._cluster.tightest
        if tightest.stale:
            tightest.refresh()
        if self._counted_at != tightest.refreshes:
            self._counted_at = tightest.refreshes
            self._places.clear()
