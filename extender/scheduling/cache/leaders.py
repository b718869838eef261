"""Some leaders must start before their workers are made. They take turns while room is short.

Otherwise two leaders could take the room of each other's workers, and neither gang would be whole.
Nothing shows what a worker will request, so it is taken to be like its leader.
"""

from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

from extender.kube.objects.pods import Pod
from extender.scheduling.cache.pool import Pool
from policies.core.amounts import SECOND, how_many_fit
from policies.core.model import Node

TURN = 600 * SECOND  # A leader that has run so long without its workers keeps no other waiting.


class Ahead(NamedTuple):
    """This leader has been let go before its workers."""

    leader: Pod
    has_room: bool
    lacking: int  # This many of its gang have no room yet.


class LeaderTurns:
    """This serves one review of the gangs, during which the free room stays the same."""

    def __init__(self, pool: Pool, ahead: Iterable[Ahead]) -> None:
        self._pool = pool
        self._ahead = [each for each in ahead if each.lacking > 0 and self._has_time(each.leader)]
        self._places: dict[object, int] = {}

    def take(self, leader: Pod, minimum: int) -> Pod | None:
        """Let the leader go, or else return a leader for whose workers it must wait."""
        rivals = [each for each in self._ahead if self._is_in_the_way(leader, each)]
        if rivals and self._places_for(leader) < minimum + sum(each.lacking for each in rivals):
            return rivals[0].leader
        self._ahead.append(Ahead(leader, has_room=False, lacking=minimum))
        return None

    def _has_time(self, leader: Pod) -> bool:
        since = leader.started or leader.created or 0
        return not leader.node or self._pool.cluster.now < since + TURN

    def _is_in_the_way(self, leader: Pod, other: Ahead) -> bool:
        """A leader that finds no room itself must not hold up one that would."""
        if other.leader.priority < leader.priority:
            return False
        is_alike = other.leader.asks_the_same_as(leader)
        return other.has_room or is_alike or self._places_for(other.leader) > 0

    def _places_for(self, pod: Pod) -> int:
        """Count how many such pods the free room holds."""
        request = self._pool.amounts(pod.requests)
        key = request, pod.constraints
        if key not in self._places:
            allowed = self._pool.allowed_nodes.of(pod.constraints)
            self._places[key] = sum(
                how_many_fit(request, node.free)
                for name, node in self._pool.cluster.nodes.items()
                if allowed is None or name in allowed
            )
        return self._places[key]


def best_for_its_workers(pool: Pool, leader: Pod, nodes: list[Node]) -> list[Node]:
    """Return those of the nodes whose rack, or other domain, best holds the leader's whole gang.

    The tightest fit for the leader alone is often in a rack that has no room for its workers. A
    domain that could ever hold them counts first, and then one that has room for them now.
    """
    request, allowed = pool.amounts(leader.requests), pool.allowed_nodes.of(leader.constraints)
    domains = {name: info.labels.get(leader.workers_follow_by) for name, info in pool.nodes.items()}
    ever, now = Counter[str | None](), Counter[str | None]()
    for name, node in pool.cluster.nodes.items():
        if allowed is None or name in allowed:
            ever[domains[name]] += how_many_fit(request, node.capacity)
            now[domains[name]] += how_many_fit(request, node.free)

    def merit(node: Node) -> list[int]:
        return [min(places[domains[node.name]], leader.min_count) for places in (ever, now)]

    best = max(map(merit, nodes), default=None)
    return [node for node in nodes if merit(node) == best]
