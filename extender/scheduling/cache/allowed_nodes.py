"""This cache knows the nodes that each set of constraints allows.

Thousands of waiting pods share one `Allowed`, and it is corrected in place, so a cordon or a new
node costs the same however long the queue is.
"""

from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass

from extender.kube.objects.constraints import Constraints
from extender.kube.objects.nodes import NodeInfo
from policies.core.model import AllowedNodes

KEPT_UNUSED = 256


class Allowed(Collection[str]):
    """This set lists the allowed nodes or the others, whichever are fewer."""

    def __init__(self, nodes: Mapping[str, NodeInfo], constraints: Constraints) -> None:
        names = {info.name for info in nodes.values() if info.allows(constraints)}
        self._infos = nodes
        self._lists_allowed = 2 * len(names) < len(nodes)
        self._listed = names if self._lists_allowed else nodes.keys() - names
        self.restricts = len(names) < len(nodes)  # Once true, it stays true.

    def __contains__(self, name: object) -> bool:
        return (name in self._listed) == self._lists_allowed and name in self._infos

    def __len__(self) -> int:
        listed = len(self._listed)
        return listed if self._lists_allowed else len(self._infos) - listed

    def __iter__(self) -> Iterator[str]:
        # The names are copied, since the status page reads them outside the lock.
        names = list(self._listed if self._lists_allowed else self._infos)
        return filter(self.__contains__, names)

    def correct(self, name: str, allowed: bool | None) -> None:
        """Note whether a node is allowed now. None means that it has gone."""
        self.restricts |= allowed is False
        if allowed == self._lists_allowed:
            self._listed.add(name)
        else:
            self._listed.discard(name)


@dataclass(frozen=True)
class Except(Collection[str]):
    """These are the allowed nodes, less those that one pod's backoff keeps it off."""

    allowed: Allowed
    avoided: frozenset[str]

    def __contains__(self, name: object) -> bool:
        return name not in self.avoided and name in self.allowed

    def __len__(self) -> int:
        return len(self.allowed) - sum(name in self.allowed for name in self.avoided)

    def __iter__(self) -> Iterator[str]:
        return (name for name in self.allowed if name not in self.avoided)


class AllowedNodesCache:
    def __init__(self, nodes: Mapping[str, NodeInfo], expects_taints: bool) -> None:
        """A pod that may use every node has no set, and is queued again once it needs one.

        An autoscaler's nodes all come tainted, so with `expects_taints` each has one at once.
        """
        self._infos, self._expects_taints = nodes, expects_taints
        self._allowed: dict[Constraints, Allowed] = {}

    def of(self, constraints: Constraints, avoided: Collection[str] = ()) -> AllowedNodes:
        if constraints not in self._allowed:
            self._allowed[constraints] = Allowed(self._infos, constraints)
            self._allowed[constraints].restricts |= self._expects_taints
        allowed = self._allowed[constraints]
        if avoided:
            return Except(allowed, frozenset(avoided))
        return allowed if allowed.restricts else None

    def note(self, name: str) -> bool:
        """Note that a node came, changed or went. Say whether a pod can no longer use them all."""
        info, newly_restricted = self._infos.get(name), False
        for constraints, allowed in self._allowed.items():
            restricted = allowed.restricts
            allowed.correct(name, info.allows(constraints) if info else None)
            newly_restricted |= allowed.restricts != restricted
        return newly_restricted

    def trim(self, in_use: Iterable[Constraints]) -> None:
        if len(self._allowed) > KEPT_UNUSED:
            self._allowed = {c: self._allowed[c] for c in in_use if c in self._allowed}
