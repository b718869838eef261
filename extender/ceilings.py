"""The most that the pool could ever give one pod, without a walk over the nodes for each pod."""

from collections.abc import Callable, Iterable
from functools import lru_cache

from extender.constraints import Constraints
from policies.core.amounts import Amounts, fits

CONSTRAINTS_KEPT = 1024


class Ceilings:
    def __init__(
        self, allowed: Callable[[Constraints], Iterable[str]], room: Callable[[str], Amounts]
    ) -> None:
        """`allowed` names the nodes that a pod may use, and `room` is the most that one has."""
        self._allowed = allowed
        self._room = room
        self._rooms: dict[str, Amounts] = {}
        self._highest = lru_cache(CONSTRAINTS_KEPT)(self._find_highest)

    def admit(self, request: Amounts, constraints: Constraints) -> bool:
        return any(fits(request, room) for room in self._highest(constraints))

    def forget(self, name: str) -> None:
        """The node came, went, or changed its room or whom it allows."""
        self._rooms.pop(name, None)
        self._highest.cache_clear()

    def _find_highest(self, constraints: Constraints) -> list[Amounts]:
        """The rooms that no other contains."""
        highest: list[Amounts] = []
        for room in sorted(set(map(self._room_of, self._allowed(constraints))), reverse=True):
            if not any(fits(room, higher) for higher in reversed(highest)):
                highest.append(room)
        return highest

    def _room_of(self, name: str) -> Amounts:
        if name not in self._rooms:
            self._rooms[name] = self._room(name)
        return self._rooms[name]
