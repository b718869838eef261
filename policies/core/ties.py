"""Ties say beside which pods a gang's member must start, and beside which it must not.

They stand for required pod affinity, anti-affinity and host ports. Whoever knows the pods' labels
works them out, so that packing deals only in numbers and names.

A domain is the nodes that have one value of a label, such as a rack. A node that lacks the label is
in no domain, so it satisfies no affinity, and breaks no anti-affinity.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Protocol

Domain = tuple[str, str]  # It is a label's key and value.
NODE = ""  # By this key, each node is a domain of its own. Host ports clash within one.
HasLeft = Callable[[str], bool]  # It says by name whether to think of a pod as gone.


def nobody(name: str) -> bool:
    return False


@dataclass(frozen=True, slots=True)
class Ties:
    """These are the ties of one breed: the members that no pod's rules tell apart."""

    breed: int
    value_of: Callable[[str, str], str | None] = field(compare=False)  # It takes a node and a key.
    # It keeps away from some pods.
    away: tuple[str, ...] = ()  # These are the keys by which it does.
    shut: frozenset[Domain] = frozenset()  # Such pods are in these domains already.
    bars: frozenset[tuple[int, str]] = frozenset()  # These breeds are such pods, each by a key.
    # It must be near some pods.
    near: tuple[str, ...] = ()  # By each of these keys, it must share a domain with one.
    hosts: frozenset[Domain] = frozenset()  # Such pods are in these domains already.
    follows: frozenset[int] = frozenset()  # These breeds are such pods.
    draws: frozenset[tuple[int, str]] = frozenset()  # These breeds follow it, each by a key.

    @property
    def may_be_first(self) -> bool:
        """Say whether it follows its own like, of which none is there. The first goes anywhere."""
        return self.breed in self.follows and not self.hosts

    @property
    def _may_open_a_domain(self) -> bool:
        return self.may_be_first or bool(self.follows - {self.breed})

    def allow(self, node: str) -> bool:
        """Say whether it could use the node, if the other members went where it needs them."""
        if self.shut and any((key, self.value_of(node, key)) in self.shut for key in self.away):
            return False
        for key in self.near:
            value = self.value_of(node, key)
            if value is None or not ((key, value) in self.hosts or self._may_open_a_domain):
                return False
        return True


class Neighbours(Protocol):
    """This knows the pods that are bound or have room, and the ties of those that wait.

    Pods and nodes go by name. Only a live cluster has one.
    """

    @property
    def version(self) -> int:
        """Return a number that changes whenever an answer may."""

    def ties_of(
        self, members: tuple[str, ...], has_left: HasLeft, still_draws: bool = False
    ) -> Mapping[str, Ties]:
        """Return each member's ties. A pod that has left counts only if it `still_draws`."""

    def around(self, members: tuple[str, ...]) -> Mapping[str, str]:
        """Return the node of each pod that draws these members, or keeps them away."""

    def drawing(self, member: str) -> Iterable[str]:
        """Return the pods that a member's affinity selects, and that are in a domain."""

    def clashing(self, places: Mapping[str, str]) -> set[str]:
        """Return the pods whose host ports or anti-affinity keep members off these nodes."""

    def is_job(self, name: str) -> bool:
        """Say whether a pod is one of the cluster's jobs, which an empty pool would not have."""

    def note_start(self, name: str, node: str) -> None:
        """A job has been given room."""

    def note_end(self, name: str) -> None:
        """A job has given its room up."""
