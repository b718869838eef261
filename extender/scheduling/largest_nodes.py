"""The most that the pool could ever give one pod, without a walk over the nodes for each pod."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from functools import lru_cache

from extender.kube.objects.constraints import Constraints
from policies.core.amounts import Amounts, fits

CONSTRAINTS_KEPT = 1024


@dataclass
class _Highest:
    """The allowed nodes whose room no other contained, after so many changes."""

    names: list[str] = field(default_factory=list)
    changes: int = -1


class LargestNodes:
    def __init__(
        self, allowed: Callable[[Constraints], Collection[str]], room: Callable[[str], Amounts]
    ) -> None:
        """`allowed` names the nodes that a pod may use, and `room` is the most that one has."""
        self._allowed = allowed
        self._room = room
        self._rooms: dict[str, Amounts] = {}
        self._highest = lru_cache(CONSTRAINTS_KEPT)(lambda constraints: _Highest())
        self._changes = 0

    def admit(self, request: Amounts, constraints: Constraints) -> bool:
        """Any node proves a yes, so only a no needs the highest to be up to date."""
        allowed, highest = self._allowed(constraints), self._highest(constraints)
        if any(name in allowed and fits(request, self._room_of(name)) for name in highest.names):
            return True
        if highest.changes == self._changes:
            return False
        highest.names, highest.changes = self._find_highest(allowed), self._changes
        return self.admit(request, constraints)

    def forget(self, name: str) -> None:
        """The node came, went, or changed its room or whom it allows."""
        self._rooms.pop(name, None)
        self._changes += 1

    def _find_highest(self, allowed: Collection[str]) -> list[str]:
        names = {self._room_of(name): name for name in allowed}
        rooms: list[Amounts] = []
        for room in sorted(names, reverse=True):
            if not any(fits(room, higher) for higher in reversed(rooms)):
                rooms.append(room)
        return [names[room] for room in rooms]

    def _room_of(self, name: str) -> Amounts:
        if name not in self._rooms:
            self._rooms[name] = self._room(name)
        return self._rooms[name]
