"""The nodes that each set of constraints allows, worked out once and corrected node by node."""

from collections.abc import Iterable, Mapping

from extender.constraints import Constraints
from extender.facts import Machine
from policies.core.model import Limit

KEPT_UNUSED = 256


class Limits:
    def __init__(self, machines: Mapping[str, Machine]) -> None:
        self._machines = machines
        self._excluded: dict[Constraints, set[str]] = {}
        self._limits: dict[Constraints, Limit] = {}

    def of(self, constraints: Constraints) -> Limit:
        if constraints not in self._limits:
            if constraints not in self._excluded:
                self._excluded[constraints] = {
                    m.name for m in self._machines.values() if not m.allows(constraints)
                }
            excluded = self._excluded[constraints]
            allowed = frozenset(self._machines.keys() - excluded) if excluded else None
            self._limits[constraints] = allowed
        return self._limits[constraints]

    def note(self, name: str) -> None:
        """A node came, changed or went."""
        machine = self._machines.get(name)
        for constraints, excluded in self._excluded.items():
            if machine and not machine.allows(constraints):
                excluded.add(name)
            else:
                excluded.discard(name)
        self._limits.clear()

    def trim(self, in_use: Iterable[Constraints]) -> None:
        if len(self._excluded) > KEPT_UNUSED:
            self._excluded = {c: self._excluded[c] for c in in_use if c in self._excluded}
            self._limits = {c: limit for c, limit in self._limits.items() if c in self._excluded}
