"""`GangRoom` says whether a gang fits now, or could ever fit, and where its members would go."""

from collections.abc import Callable, Collection, Hashable, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, Protocol
from weakref import WeakKeyDictionary

from policies.core.amounts import Amounts, least
from policies.core.groups.bound import most_members
from policies.core.groups.draft import PackingResult, shut_by, stranded, ties_by_job
from policies.core.groups.gang import Gang, Plan, Role, likeness
from policies.core.groups.packing import pack, pack_anyhow
from policies.core.index.tightest import TightestNodes
from policies.core.model import Node
from policies.core.ties import HasLeft, nobody

LIKENESSES = 1000  # Ties change while no room does, so the counts are kept for only so many.


class Nodes(Protocol):
    @property
    def nodes(self) -> Mapping[str, Node]: ...

    @property
    def tightest(self) -> TightestNodes: ...


class _WhenEmpty(NamedTuple):
    """This is how a gang fared on the empty nodes."""

    fits: bool
    is_impossible: bool
    ties: Hashable  # It had these ties,
    version: int  # which stand while its neighbours have this version.


class GangRoom:
    def __init__(self, cluster: Nodes) -> None:
        self._cluster = cluster
        # It counts the places of roles that have too few, and of whole gangs that have ties.
        self._places: dict[Hashable, int] = {}
        self._counted_at = 0
        # While a lower priority has its turn, waiting members with ties need these places.
        self.withheld: Plan = {}
        self._when_empty = WeakKeyDictionary[Gang, _WhenEmpty]()

    def note_node_changed(self) -> None:
        """A node came, went, or changed its capacity, its labels or whom it allows."""
        self._when_empty.clear()
        self._places.clear()

    def could_ever_hold(self, gang: Gang) -> bool:
        """Say whether we find a plan for the gang on the nodes, with none of our jobs there."""
        return self._try_when_empty(gang).fits

    def is_impossible(self, gang: Gang) -> bool:
        """Say whether it is proved that there is no such plan. A miss alone proves nothing."""
        return self._try_when_empty(gang).is_impossible

    def members_with_room(self, roles: Iterable[Role]) -> int:
        """Return an upper bound, since each role is counted as if it were alone and had no ties."""
        return sum(map(self._places_for, roles))

    def most_with_room(self, gang: Gang) -> int:
        """Return an upper bound for a gang, which heeds its ties."""
        if gang.neighbours is None:
            return self.members_with_room(gang.roles)
        self._catch_up()
        roles = gang.tied_roles()
        if (key := likeness(roles)) not in self._places:
            if len(self._places) > LIKENESSES:
                self._places.clear()
            self._places[key] = most_members(roles, {n: n.free for n in self._usable_by(gang)})
        return self._places[key]

    def may_hold(self, gang: Gang) -> bool:
        """Make a quick test, which every gang that fits now passes."""
        if self.members_with_room(gang.roles) < gang.minimum:
            return False
        return gang.neighbours is None or self.most_with_room(gang) >= gang.minimum

    def nodes_with_room(self, role: Role) -> Iterator[Node]:
        return self._cluster.tightest.with_room(role.request, role.allowed_nodes)

    def plan(
        self,
        gang: Gang,
        rank: Callable[[Node], Any] = lambda node: 0,
        room_on: Callable[[Node], Amounts | None] = lambda node: node.free,
        also: Mapping[Node, object] = {},
        has_left: HasLeft = nobody,
    ) -> Plan | None:
        """Plan the gang's start on the nodes of lowest rank.

        `room_on` may close a node, or give more room on the nodes in `also`, which some have left.
        """
        if not (also or self.may_hold(gang)):
            return None
        if len(gang.all_heads) > 1:
            self._try_when_empty(gang)
        nodes = sorted({*self._usable_by(gang), *also}, key=lambda node: (rank(node), node.name))
        if gang.neighbours and self.withheld:
            shut = shut_by(self.withheld, gang.names, nodes)
            nodes = [node for node in nodes if node not in shut]
        return pack(gang, {node: room for node in nodes if (room := room_on(node))}, has_left)

    def in_the_way(self, plan: Plan) -> set[str]:
        """Return the names of the pods whose presence would keep members from binding as planned.

        They clash by host ports or anti-affinity, or would draw the members to another domain.
        """
        gang = Gang(plan)
        if gang.neighbours is None:
            return set()
        names = gang.neighbours.clashing({job.name: node.name for job, node in plan.items()})
        roles = gang.tied_roles(names.__contains__)
        astray = set(stranded(plan, ties_by_job(roles)))
        for role in roles:
            follows_its_like = role.ties is not None and role.ties.breed in role.ties.follows
            if follows_its_like and not astray.isdisjoint(role.jobs):
                names.update(gang.neighbours.drawing(role.jobs[0].name))
        return names

    def _usable_by(self, gang: Gang) -> Iterator[Node]:
        smallest = least(*(role.request for role in gang.roles))
        allowed_nodes = gang.roles[0].allowed_nodes if len(gang.roles) == 1 else None
        return self._cluster.tightest.with_room(smallest, allowed_nodes)

    def _try_when_empty(self, gang: Gang) -> _WhenEmpty:
        """A job of ours that draws the gang may be there or not, so both are tried."""
        known, neighbours = self._when_empty.get(gang), gang.neighbours
        version = neighbours.version if neighbours else 0
        if known and known.version == version:
            return known
        has_left = neighbours.is_job if neighbours else nobody
        each = (gang.tied_roles(has_left, still_draws) for still_draws in (False, True))
        cases = {likeness(roles): roles for roles in each}
        if not (known and known.ties == tuple(cases)):
            tried = self._pack_empty_nodes(gang, cases.values())
            known = _WhenEmpty(bool(tried.plan), tried.is_impossible, tuple(cases), version)
        self._when_empty[gang] = known._replace(version=version)
        return known

    def _pack_empty_nodes(self, gang: Gang, cases: Collection[Sequence[Role]]) -> PackingResult:
        """If the gang's heads could never all start together, the first of them must do."""
        empty = {node: node.capacity for node in self._cluster.nodes.values()}
        for count in sorted({len(gang.all_heads), min(1, len(gang.all_heads))}, reverse=True):
            gang.heads, is_impossible = gang.all_heads[:count], True
            for roles in cases:
                if (tried := pack_anyhow(gang, roles, empty)).plan:
                    return tried
                is_impossible &= tried.is_impossible
        return PackingResult(is_impossible=is_impossible)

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
