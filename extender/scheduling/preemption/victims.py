"""This chooses the pods whose eviction gives a gang room for its whole minimum. It changes nothing.

As kube-scheduler does, it avoids breaking a disruption budget, and then prefers the lowest
priorities, the fewest pods and the youngest. It also avoids the members of running gangs, since
their other members would then idle.
"""

from collections import Counter
from collections.abc import Callable, Iterator
from functools import cached_property, reduce
from typing import NamedTuple

from extender.kube.objects.budgets import Budget
from extender.kube.objects.pods import Pod
from extender.scheduling.cache.cache import Cache
from extender.scheduling.pending_pod import PendingPod, State
from policies.core.amounts import Amounts, fits, minus, plus
from policies.core.groups.gang import Gang, Plan
from policies.core.groups.packing import pack
from policies.core.groups.soonest import Gain, pack_soonest
from policies.core.model import Node
from policies.core.rules.needed_room import needs_of

Test = Callable[[Pod], bool]

SECOND_THOUGHTS = 8  # So many nodes are tried for whether their victims can be spared.


class Clearance(NamedTuple):
    """A clearance is a plan for a gang, and who must make way for it."""

    plan: Plan
    victims: list[Pod]  # These are to be evicted.
    displaced: list[PendingPod]  # These were about to start there, and merely go back to the queue.
    leaving: list[Pod]  # These are on its nodes, and are leaving already.


class Cost(NamedTuple):
    breaks_a_budget: bool
    priority: int
    is_in_a_gang: bool
    pods_for_each_member: float
    seniority: int


class Victims:
    """One search, for one gang."""

    def __init__(self, cache: Cache, gang: Gang, is_leaving: Test, is_spared: Test) -> None:
        self._cache, self._pool, self._gang = cache, cache.pool, gang
        self._is_leaving, self._is_spared = is_leaving, is_spared
        self._parents = {job.parent for job in gang.members}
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
            rooms[node] = self._at_least_nothing(reduce(plus, freed, self._balance(node)))
        usable = {node: room for node, room in rooms.items() if self._places(node, room)}
        plan = pack(self._gang, usable, lambda uid: uid in rest or self._has_left(uid))
        return self._clearance_for(plan) if plan else None

    def _clearance_for(self, plan: Plan) -> Clearance:
        clearance = Clearance(plan, [], [], [])
        clashing = self._pool.cluster.gang_room.in_the_way(plan)
        needs = {need.node: need.amounts for need in needs_of(self._gang, plan, 0)}
        for node, amounts in needs.items():
            clearance.victims.extend(self._fewest_on(node, amounts, clashing))
            clearance.displaced.extend(self._displaceable_on(node))
            clearance.leaving.extend(filter(self._is_leaving, self._residents(node)))
        elsewhere = clashing - {pod.uid for pod in clearance.victims}
        clearance.victims.extend(pod for pod in self._ranked if pod.uid in elsewhere)
        return clearance

    def leaves_room_for(self, plan: Plan) -> bool:
        """Say whether the plan will still fit once the pods that are leaving have left."""
        cluster, members = self._pool.cluster, {*self._gang.members}
        for job, node in plan.items():
            if not (job in members and cluster.nodes.get(node.name) is node and node.allows(job)):
                return False
        needs = needs_of(self._gang, plan, self._gang.priority)
        has_room = all(fits(need.amounts, self._room(need.node)) for need in needs)
        return has_room and all(map(self._has_left, cluster.gang_room.in_the_way(plan)))

    def _gains(self) -> Iterator[Gain]:
        """Yield the room that costs no eviction, and then more and more, the cheapest first."""
        rooms = self._free_rooms
        yield from ((node, room) for node, room in rooms.items() if self._places(node, room))
        steps = [step for node, room in rooms.items() for step in self._steps_on(node, room)]
        steps.sort(key=lambda step: step[0])
        yield from (gain for _, gain in steps)

    def _steps_on(self, node: Node, room: Amounts) -> Iterator[tuple[Cost, Gain]]:
        """Yield the room after each eviction that may give the gang another place on the node.

        Unlike members may each have a place alone, and still need more room to fit together.
        """
        places = at_first = self._places(node, room)
        dearest = None
        for count, pod in enumerate(self._evictable.get(node.name, ()), 1):
            room = plus(room, self._pool.amounts(pod.requests))
            before, places = places, self._places(node, room)
            if places > before or (places > 1 and len(self._gang.roles) > 1):
                gained = max(1, places - at_first)
                cost = self._cost(pod)._replace(pods_for_each_member=count / gained)
                dearest = max(cost, dearest or cost)
                yield dearest, (node, self._at_least_nothing(room))

    def _fewest_on(self, node: Node, needed: Amounts, clashing: set[str]) -> Iterator[Pod]:
        """Take all the pods away, and put back the dearest first while the members still fit."""
        evictable = self._evictable.get(node.name, [])
        requests = {pod.uid: self._pool.amounts(pod.requests) for pod in evictable}
        room = reduce(plus, requests.values(), self._balance(node))
        for pod in reversed(evictable):
            beside = minus(room, requests[pod.uid])
            if pod.uid not in clashing and fits(needed, self._at_least_nothing(beside)):
                room = beside
            else:
                yield pod

    def _places(self, node: Node, room: Amounts) -> int:
        """Count no place that a waiting pod of higher priority would take first."""
        room = self._at_least_nothing(room)
        roles = (role for role in self._gang.roles if role.allows(node))
        places = sum(min(role.places_in(room), len(role.jobs)) for role in roles)
        rival = self._pool.cluster.priorities.first(node, room) if places else None
        return 0 if rival and rival.oldest.priority > self._gang.priority else places

    def _room(self, node: Node) -> Amounts:
        return self._at_least_nothing(self._balance(node))

    def _balance(self, node: Node) -> Amounts:
        """Return what the gang can have of a node with no eviction. It may be less than nothing."""
        leaving = filter(self._is_leaving, self._residents(node))
        pods = (*leaving, *(pending.pod for pending in self._displaceable_on(node)))
        room = reduce(plus, (self._pool.amounts(pod.requests) for pod in pods), node.free)
        owed = plus(node.overdrawn or self._nothing, self._taken.get(node, self._nothing))
        return minus(room, owed)

    def _at_least_nothing(self, room: Amounts) -> Amounts:
        return tuple(max(0, amount) for amount in room)

    def _residents(self, node: Node) -> Iterator[Pod]:
        return iter(self._pool.residents.get(node.name, {}).values())

    def _displaceable_on(self, node: Node) -> list[PendingPod]:
        reserved = self._cache.reserved.get(node.name, ())
        lower = (each for each in reserved if each.pod.priority < self._gang.priority)
        return [each for each in lower if each.state is State.ASSIGNED]

    def _has_left(self, uid: str) -> bool:
        return uid in self._pool.bound and self._is_leaving(self._pool.bound[uid])

    def _can_leave(self, uid: str) -> bool:
        pod = self._pool.bound.get(uid)
        return pod is not None and (self._is_leaving(pod) or self._may_evict(pod))

    def _may_evict(self, pod: Pod) -> bool:
        """A node's own pods would come straight back, and the gang's relatives are its own work."""
        if pod.priority >= self._gang.priority or pod.deleting or pod.node not in self._pool.nodes:
            return False
        is_the_nodes = pod.daemon or (pod.owner is not None and pod.owner.kind == "Node")
        is_a_relative = pod.uid in self._parents or self._group_of(pod) == self._gang.key
        return not (is_the_nodes or is_a_relative or self._is_leaving(pod) or self._is_spared(pod))

    def _group_of(self, pod: Pod) -> str:
        job = self._pool.running_job(pod.uid)
        return job.group or "" if job else pod.group

    def _cost(self, pod: Pod) -> Cost:
        is_in_a_gang = self._group_of(pod) in self._cache.gangs.by_group
        seniority = -(pod.started or 0)
        return Cost(pod.uid in self._over_budget, pod.priority, is_in_a_gang, 0, seniority)

    @cached_property
    def _free_rooms(self) -> dict[Node, Amounts]:
        nodes = self._pool.cluster.nodes.values()
        usable = (node for node in nodes if any(role.allows(node) for role in self._gang.roles))
        return {node: self._room(node) for node in usable}

    @cached_property
    def _ranked(self) -> list[Pod]:
        """Return the pods that may be evicted, by priority and then the youngest first."""
        pods = filter(self._may_evict, self._pool.bound.values())
        return sorted(pods, key=lambda pod: (pod.priority, -(pod.started or 0)))

    @cached_property
    def _over_budget(self) -> set[str]:
        """Give each budget's allowance to the cheapest of its pods, and return the others."""
        spent, over = Counter[str](), set()
        budgets_of: dict[str, list[Budget]] = {}
        for budget in self._pool.references.budgets.values():
            budgets_of.setdefault(budget.namespace, []).append(budget)
        for pod in self._ranked:
            for budget in budgets_of.get(pod.namespace, ()):
                if budget.covers(pod):
                    spent[budget.key] += 1
                    if spent[budget.key] > budget.allowed:
                        over.add(pod.uid)
        return over

    @cached_property
    def _evictable(self) -> dict[str, list[Pod]]:
        """Return each node's pods that may be evicted, the cheapest first."""
        by_node: dict[str, list[Pod]] = {}
        for pod in sorted(self._ranked, key=self._cost):
            by_node.setdefault(pod.node, []).append(pod)
        return by_node
