"""This plans a gang that has ties, by giving each clan one domain.

A clan is the roles that affinity links, such as a head and the workers that must share its rack.
Each clan takes the first domain that holds it whole. Within a zone, smaller clans take racks.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from policies.core.groups.bound import domains, most_by_room
from policies.core.groups.draft import Draft, Rooms, stranded, ties_by_job
from policies.core.groups.gang import ORDER, Gang, Plan, Role, hardest_first
from policies.core.groups.tabulate import tabulate
from policies.core.model import Job, Node


class Link(NamedTuple):
    """A link says that one breed must share a domain of this key with another."""

    follower: int
    followed: int
    key: str


def pack_clans(gang: Gang, roles: Sequence[Role], rooms: Rooms, is_thorough: bool) -> Plan | None:
    """Plan the oldest members on the first nodes. If `is_thorough`, try harder, and others too."""
    for members in _selections(gang, roles, is_thorough):
        chosen = [replace(role, jobs=[j for j in role.jobs if j in members]) for role in roles]
        chosen = [role for role in chosen if role.jobs]
        all_links, fewest = _links(chosen, only_needed=False), _links(chosen, only_needed=True)
        for links in [all_links, fewest] if is_thorough and fewest != all_links else [all_links]:
            draft = Draft(rooms)
            keys = sorted({link.key for link in links})
            keys.sort(key=lambda key: len([*domains(rooms, chosen[0], [key])]))
            is_placed = _Clans(draft, links, is_thorough).place(chosen, list(rooms), keys)
            if is_placed and not stranded(draft.plan, ties_by_job(chosen)):
                return draft.plan
    return None


def _selections(gang: Gang, roles: Sequence[Role], is_thorough: bool) -> Iterator[set[Job]]:
    """Yield the oldest minimum. Then yield the smallest, with the members that others follow."""
    yield set(gang.first)
    if is_thorough and len(gang.members) > gang.minimum:
        breeds = {link.followed for link in _links(roles, only_needed=True)}
        followed = (role.jobs[0] for role in roles if _breed(role) in breeds)
        needed = [*gang.heads, *sorted(followed, key=ORDER)]
        smallest = sorted(gang.members, key=lambda job: job.request)
        members = set(list(dict.fromkeys([*needed, *smallest]))[: gang.minimum])
        if members != set(gang.first):
            yield members


def _links(roles: Sequence[Role], only_needed: bool) -> list[Link]:
    """Link each breed to those that it follows. It needs only its like, or the oldest."""
    breeds = dict.fromkeys(role.ties for role in sorted(roles, key=lambda r: r.jobs[0].order))
    links = []
    for ties in filter(None, breeds):
        if ties.near and not ties.hosts:
            followed = [each for each in breeds if each and each.breed in ties.follows]
            if only_needed:
                like = [each for each in followed if each.follows == ties.follows]
                followed = like if ties.may_be_first else followed[:1]
            links += [Link(ties.breed, each.breed, key) for each in followed for key in ties.near]
    return links


def _breed(role: Role) -> int:
    assert role.ties
    return role.ties.breed


class _Clans:
    def __init__(self, draft: Draft, links: Sequence[Link], is_thorough: bool) -> None:
        self._draft, self._links, self._is_thorough = draft, links, is_thorough

    def place(self, roles: list[Role], nodes: list[Node], keys: Sequence[str]) -> bool:
        """Add all of these roles' members, or none. The keys of the widest domains come first."""
        if not (roles and keys):
            return self._fill(roles, nodes)
        placed, (key, *finer) = len(self._draft.plan), keys
        clans = self._clans(roles, keys)
        choices = domains(nodes, roles[0], [key])
        rest = [role for role in roles if not any(role in clan for clan in clans)]
        is_placed = all(any(self.place(clan, each, finer) for each in choices) for clan in clans)
        if is_placed and self.place(rest, nodes, finer):
            return True
        self._draft.cut_to(placed)
        return False

    def _clans(self, roles: list[Role], keys: Sequence[str]) -> list[list[Role]]:
        """Return the clans by the first key, the largest first. Finer keys bring in more roles."""
        linked = {_breed(role): {_breed(role)} for role in roles}
        links = [link for link in self._links if link.key in keys and link.follower in linked]
        for link in links:
            if link.followed not in linked[link.follower]:
                joined = linked[link.follower] | linked[link.followed]
                linked.update(dict.fromkeys(joined, joined))
        breeds = {min(linked[link.follower]): None for link in links if link.key == keys[0]}
        clans = [[role for role in roles if _breed(role) in linked[breed]] for breed in breeds]
        return sorted(clans, key=lambda clan: -sum(len(role.jobs) for role in clan))

    def _fill(self, roles: list[Role], nodes: list[Node]) -> bool:
        if not roles:
            return True
        draft, members = self._draft, sum(len(role.jobs) for role in roles)
        rooms = {node: draft.left[node] for node in nodes}
        if most_by_room(roles, rooms) < members:
            return False
        placed = len(draft.plan)
        if all(self._first_fit(role, role.jobs, nodes) for role in hardest_first(roles, rooms)):
            return True
        draft.cut_to(placed)
        if self._is_thorough and (plan := tabulate(roles, draft, nodes, members, ()).plan):
            if all(self._first_fit(role, [j], [plan[j]]) for role in roles for j in role.jobs):
                return True
            draft.cut_to(placed)
        return False

    def _first_fit(self, role: Role, jobs: list[Job], nodes: list[Node]) -> bool:
        draft, ties, unplaced = self._draft, role.ties, jobs[::-1]
        for node in nodes:
            # It is linked to no member if pods that were there before will do.
            if ties and ties.hosts and not draft.company.draws(ties, node):
                continue
            while draft.has_place(role, node):
                draft.add(unplaced.pop(), role, node)
                if not unplaced:
                    return True
        return False
