"""The nodes that each set of constraints allows.

Thousands of waiting pods share one `Allowed`, and it is corrected in place, so a cordon or a new
node costs the same however long the queue is.
"""

from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass

from extender.constraints import Constraints
from extender.facts import Machine
from policies.core.model import Limit

KEPT_UNUSED = 256


class Allowed(Collection[str]):
    """It lists the allowed nodes or the others, whichever are fewer."""

    def __init__(self, machines: Mapping[str, Machine], constraints: Constraints) -> None:
        names = {machine.name for machine in machines.values() if machine.allows(constraints)}
        self._machines = machines
        self._lists_allowed = 2 * len(names) < len(machines)
        self._listed = names if self._lists_allowed else machines.keys() - names
        self.restricts = len(names) < len(machines)  # Once true, it stays true.

    def __contains__(self, name: object) -> bool:
        return (name in self._listed) == self._lists_allowed and name in self._machines

    def __len__(self) -> int:
        listed = len(self._listed)
        return listed if self._lists_allowed else len(self._machines) - listed

    def __iter__(self) -> Iterator[str]:
        # Of a copy, since the status page reads it outside the lock.
        names = list(self._listed if self._lists_allowed else self._machines)
        return filter(self.__contains__, names)

    def correct(self, name: str, allowed: bool | None) -> None:
        """None: the node has gone."""
        self.restricts |= allowed is False
        if allowed == self._lists_allowed:
            self._listed.add(name)
        else:
            self._listed.discard(name)


@dataclass(frozen=True)
class Except(Collection[str]):
    """The allowed nodes, less those that kube-scheduler has refused one pod."""

    allowed: Allowed
    refused: frozenset[str]

    def __contains__(self, name: object) -> bool:
        return name not in self.refused and name in self.allowed

    def __len__(self) -> int:
        return len(self.allowed) - sum(name in self.allowed for name in self.refused)

    def __iter__(self) -> Iterator[str]:
        return (name for name in self.allowed if name not in self.refused)


class Limits:
    def __init__(self, machines: Mapping[str, Machine]) -> None:
        self._machines = machines
        self._allowed: dict[Constraints, Allowed] = {}

    def of(self, constraints: Constraints, refused: Collection[str] = ()) -> Limit:
        if constraints not in self._allowed:
            self._allowed[constraints] = Allowed(self._machines, constraints)
        allowed = self._allowed[constraints]
        if refused:
            return Except(allowed, frozenset(refused))
        return allowed if allowed.restricts else None

    def note(self, name: str) -> bool:
        """A node came, changed or went. Says whether pods that had no limit now have one."""
        machine, newly_limited = self._machines.get(name), False
        for constraints, allowed in self._allowed.items():
            restricted = allowed.restricts
            allowed.correct(name, machine.allows(constraints) if machine else None)
            newly_limited |= allowed.restricts != restricted
        return newly_limited

    def trim(self, in_use: Iterable[Constraints]) -> None:
        if len(self._allowed) > KEPT_UNUSED:
            self._allowed = {c: self._allowed[c] for c in in_use if c in self._allowed}
