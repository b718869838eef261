"""A gang's new nodes come one by one, so each is held for it.

The rest may never come, if the pool is at its limit. So the hold ends once no further node has come
for the time that one takes. The gang's wait for the latest node tells that time.
"""

from collections.abc import Mapping

from policies.core.amounts import SECOND, Amounts, earliest, fits, minus, size_of
from policies.core.cluster import Cluster
from policies.core.groups.gang import Gang, Plan, roles_of
from policies.core.model import Node
from policies.core.scaling.asking import SLOW_BOOT, Asking

NOTICING = 30 * SECOND  # An autoscaler may take so long to see that a gang still lacks a node.


class Deliveries:
    def __init__(self, cluster: Cluster, asking: Asking) -> None:
        self._cluster, self._asking = cluster, asking
        self.next_date: int | None = None  # The first hold ends then.

    def review(self, new_since: Mapping[Node, int]) -> dict[str, Plan]:
        """Return the places that the new nodes hold for the gangs that ask, by each gang's key."""
        now, self.next_date = self._cluster.now, None
        longest = max(self._asking.after, SLOW_BOOT) + NOTICING
        if not any(now < since + longest for since in new_since.values()):
            return {}
        gangs, plans = self._asking.gangs(), {}
        nodes = sorted(new_since, key=lambda n: (self._size(n.free), n.name)) if gangs else []
        rooms = {node: node.free for node in nodes}
        for gang in gangs:
            if not (plan := self._plan(gang, rooms)):
                continue
            until = self._held_until(gang, max(new_since[node] for node in plan.values()))
            if now < until:
                plans[gang.key], self.next_date = plan, earliest(self.next_date, until)
                for job, node in plan.items():
                    rooms[node] = minus(rooms[node], job.request)
        return plans

    def _held_until(self, gang: Gang, latest: int) -> int:
        after = self._asking.after  # It is usually the time of a boot, but it may be 0.
        return latest + max(after, min(SLOW_BOOT, latest - gang.gathered_at - after)) + NOTICING

    def _plan(self, gang: Gang, rooms: Mapping[Node, Amounts]) -> Plan:
        """Find places for as many members as fit, the largest first.

        Members with ties may each need their own node, so they are dealt out one at a time.
        """
        plan: Plan = {}
        left: dict[Node, Amounts] = {}
        for role in sorted(roles_of(gang.first), key=lambda role: -self._size(role.request)):
            unplaced = role.jobs[::-1]
            nodes = sorted(rooms, key=left.__contains__) if gang.neighbours else list(rooms)
            for node in nodes:
                room = left.get(node, rooms[node])
                if fits(role.request, room) and role.allows(node):
                    for _ in range(
                        min(len(unplaced), 1 if gang.neighbours else role.places_in(room))
                    ):
                        plan[unplaced.pop()] = node
                        room = left[node] = minus(room, role.request)
                    if not unplaced:
                        break
                    nodes.append(node)  # It gets another turn after the others.
        return plan

    def _size(self, amounts: Amounts) -> float:
        return size_of(amounts, self._cluster.largest)
