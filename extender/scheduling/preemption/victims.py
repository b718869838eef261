"""This chooses the pods whose eviction gives a gang room for its whole minimum. It changes nothing.

The nodes gain room one eviction at a time, the cheapest first, until the gang fits. Then every pod
that need not go after all is put back.
"""

from collections.abc import Callable, Iterator
from functools import cached_property, reduce
from itertools import chain, islice
from operator import itemgetter
from typing import NamedTuple

from extender.kube.objects.pods import Pod
from extender.scheduling.cache.cache import Cache
from extender.scheduling.pending_pod import PendingPod, State
from extender.scheduling.preemption.evictable import Cost, Evictable
from policies.core.amounts import Amounts, at_least_zero, fits, least, minus, plus
from policies.core.groups.gang import Gang, Plan
from policies.core.groups.packing import pack
from policies.core.groups.soonest import Gain, pack_soonest, until_there_are_places
from policies.core.model import Node
from policies.core.rules.needed_room import needs_of

PricedGain = tuple[Cost, Gain]
COST = itemgetter(0)
BATCH = 100  # The victims of so many nodes are compared with one another.
SECOND_THOUGHTS = 8  # So many nodes are tried for whether their victims can be spared.


class Clearance(NamedTuple):
    """A clearance is a plan for a gang, and who must make way for it."""

    plan: Plan
    victims: list[Pod]  # These are to be evicted.
    displaced: list[PendingPod]  # These were about to start there, and merely go back to the queue.
    leaving: list[Pod]  # These are on its nodes, and are leaving already.


class VictimSearch:
    """This serves one search, for one gang."""

    def __init__(
        self, cache: Cache, gang: Gang, leaving: set[str], is_spared: Callable[[Pod], bool]
    ) -> None:
        """`leaving` has the UIDs of the bound pods that will soon be gone."""
        self._cache, self._pool, self._gang = cache, cache.pool, gang
        self._leaving, self._evictable = leaving, Evictable(cache, gang, leaving, is_spared)
        self._smallest = least(*(role.request for role in gang.roles))
        self._nothing = (0,) * len(cache.pool.cluster.resources)
        self._taken: dict[Node, Amounts] = {}
        for need in self._pool.decider.withholding.needs_above(gang.priority):
            if need.job.group != gang.key:
                before = self._taken.get(need.node, self._nothing)
                self._taken[need.node] = plus(before, need.amounts)

    def choose(self) -> Clearance | None:
        """Return the cheapest way to start the gang, or None if evictions would not be enough."""
        plan = pack_soonest(self._gang, self._gains(), self._can_leave)
        if plan is None:
            return None
        clearance = self._clearance_for(plan)
        for name in [*dict.fromkeys(pod.node for pod in clearance.victims)][:SECOND_THOUGHTS]:
            clearance = self._sparing(name, clearance) or clearance
        return clearance

    def _sparing(self, name: str, clearance: Clearance) -> Clearance | None:
        """Do without one node's victims. A dearer eviction may have made cheap ones needless."""
        rest = {pod.uid: pod for pod in clearance.victims if pod.node != name}
        if not 0 < len(rest) < len(clearance.victims):
            return None
        nodes, rooms = self._pool.cluster.nodes, dict(self._free_rooms)
        for node in dict.fromkeys(nodes[pod.node] for pod in rest.values()):
            freed = (self._pool.amounts(p.requests) for p in rest.values() if p.node == node.name)
            rooms[node] = at_least_zero(reduce(plus, freed, self._balance(node)))
        usable = {node: room for node, room in rooms.items() if self._places(node, room)}
        plan = pack(self._gang, usable, lambda uid: uid in rest or uid in self._leaving)
        return self._clearance_for(plan) if plan else None

    def _clearance_for(self, plan: Plan) -> Clearance:
        clearance = Clearance(plan, [], [], [])
        clashing = self._pool.cluster.gang_room.in_the_way(plan)
        for need in needs_of(self._gang, plan, self._gang.priority):
            clearance.victims.extend(self._fewest_on(need.node, need.amounts, clashing))
            clearance.displaced.extend(self._displaceable_on(need.node))
            clearance.leaving.extend(self._leaving_from(need.node))
        counted = {pod.uid for pod in clearance.victims + clearance.leaving}
        for pod in filter(None, map(self._pool.bound.get, sorted(clashing - counted))):
            (clearance.leaving if pod.uid in self._leaving else clearance.victims).append(pod)
        return clearance

    def leaves_room_for(self, plan: Plan) -> bool:
        """Say whether the plan will still fit once the pods that are leaving have left."""
        cluster, members = self._pool.cluster, {*self._gang.members}
        for job, node in plan.items():
            if not (job in members and cluster.nodes.get(node.name) is node and node.allows(job)):
                return False
        needs = needs_of(self._gang, plan, self._gang.priority)
        has_room = all(fits(need.amounts, self._room(need.node)) for need in needs)
        return has_room and cluster.gang_room.in_the_way(plan) <= self._leaving

    def _gains(self) -> Iterator[Gain]:
        """Yield the room that costs no eviction, and then more and more, the cheapest first.

        In a large pool we go batch by batch, as kube-scheduler takes a sample. Budgets come last.
        """
        yield from self._free_rooms.items()
        ceilings = self._pool.ceilings_below(self._gang.priority, self._smallest)
        if not until_there_are_places(self._gang, chain(self._free_rooms.items(), ceilings)):
            return
        nodes = iter(dict.fromkeys(node for node, _ in ceilings))
        put_off: list[PricedGain] = []
        while batch := list(islice(nodes, BATCH)):
            self._evictable.look_at(batch)
            priced = sorted((each for node in batch for each in self._gains_on(node)), key=COST)
            yield from (gain for cost, gain in priced if not cost.breaks_a_budget)
            put_off += (each for each in priced if each[0].breaks_a_budget)
        yield from (gain for _, gain in sorted(put_off, key=COST))

    def _gains_on(self, node: Node) -> Iterator[PricedGain]:
        """Yield the room after each eviction that may give the gang another place on the node.

        Unlike members may each have a place alone, and still need more room to fit together.
        """
        room = self._balance(node)
        places = at_first = self._places(node, room)
        dearest = None
        for count, pod in enumerate(self._evictable.on(node), 1):
            room = plus(room, self._pool.amounts(pod.requests))
            before, places = places, self._places(node, room)
            if places > before or (places > 1 and len(self._gang.roles) > 1):
                gained = max(1, places - at_first)
                cost = self._evictable.cost(pod)._replace(pods_for_each_member=count / gained)
                dearest = max(cost, dearest or cost)
                yield dearest, (node, at_least_zero(room))

    def _fewest_on(self, node: Node, needed: Amounts, clashing: set[str]) -> Iterator[Pod]:
        """Take all the pods away, and put back the dearest first while the members still fit."""
        evictable = self._evictable.on(node)
        requests = {pod.uid: self._pool.amounts(pod.requests) for pod in evictable}
        room = reduce(plus, requests.values(), self._balance(node))
        for pod in reversed(evictable):
            beside = minus(room, requests[pod.uid])
            if pod.uid not in clashing and fits(needed, at_least_zero(beside)):
                room = beside
            else:
                yield pod

    def _places(self, node: Node, room: Amounts) -> int:
        """Count no place that a waiting pod of higher priority would take first."""
        room = at_least_zero(room)
        roles = (role for role in self._gang.roles if role.allows(node))
        places = sum(min(role.places_in(room), len(role.jobs)) for role in roles)
        if places and self._pool.cluster.priorities.first_above(self._gang.priority, node, room):
            return 0
        return places

    def _room(self, node: Node) -> Amounts:
        return at_least_zero(self._balance(node))

    def _balance(self, node: Node) -> Amounts:
        """Return what the gang can have of a node with no eviction. It may be less than nothing."""
        pods = (*self._leaving_from(node), *(each.pod for each in self._displaceable_on(node)))
        room = reduce(plus, (self._pool.amounts(pod.requests) for pod in pods), node.free)
        owed = plus(node.overdrawn or self._nothing, self._taken.get(node, self._nothing))
        return minus(room, owed)

    def _leaving_from(self, node: Node) -> list[Pod]:
        residents = self._pool.residents.get(node.name, {})
        return [pod for uid, pod in residents.items() if uid in self._leaving]

    def _displaceable_on(self, node: Node) -> list[PendingPod]:
        reserved = self._cache.reserved.get(node.name, ())
        lower = (each for each in reserved if each.pod.priority < self._gang.priority)
        return [each for each in lower if each.state is State.ASSIGNED]

    def _can_leave(self, uid: str) -> bool:
        pod = self._pool.bound.get(uid)
        return pod is not None and (uid in self._leaving or self._evictable.includes(pod))

    @cached_property
    def _free_rooms(self) -> dict[Node, Amounts]:
        """Return the room that holds a member with no eviction."""
        pool, nodes = self._pool, self._pool.cluster.nodes
        names = {node.name for node in pool.cluster.tightest.with_room(self._smallest, None)}
        names.update(self._cache.reserved, (pool.bound[uid].node for uid in self._leaving))
        rooms = {nodes[name]: self._room(nodes[name]) for name in sorted(names & nodes.keys())}
        return {node: room for node, room in rooms.items() if self._places(node, room)}
