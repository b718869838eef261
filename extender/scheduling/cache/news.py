"""The news says which pods the cycle must look at, and why. The cycle empties it."""

from dataclasses import dataclass, field
from typing import NamedTuple

from extender.scheduling.metrics import Outcome
from extender.scheduling.pending_pod import PendingPod, State

Pods = dict[PendingPod, None]  # It is a set that keeps its order.


class Afresh(NamedTuple):
    """A pod must give up its place or its room, and join the queue again with its age."""

    outcome: Outcome = Outcome.REVOKED  # Its assignment, if it has one, ends this way.
    only: frozenset[str] | None = None  # The next decision keeps it to these nodes.


class Taking(NamedTuple):
    """A pod takes room that it was offered, without the policy's word."""

    node: str
    displaced: list[PendingPod]  # These had the room, and go back to the queue.

    @property
    def is_ours_to_take(self) -> bool:
        """Say whether none of them was nominated. kube-scheduler gave such a pod its room."""
        return all(each.state is not State.NOMINATED for each in self.displaced)


class Passed(NamedTuple):
    """`filter` has let a pod through."""

    to_its_node: bool
    takes: Taking | None


@dataclass(slots=True)
class News:
    # These may change a pod's state.
    dirty: Pods = field(default_factory=dict)  # Their jobs may no longer match them.
    afresh: dict[PendingPod, Afresh] = field(default_factory=dict)
    moves: dict[PendingPod, str] = field(default_factory=dict)  # A gang's member changes nodes.
    passed: dict[PendingPod, Passed] = field(default_factory=dict)
    # These may call for a wake-up.
    with_room: Pods = field(default_factory=dict)  # They may be asleep beside their room.
    gated: Pods = field(default_factory=dict)  # Their gates may do harm.
    outdated: Pods = field(default_factory=dict)  # Their last answer is void, so they are woken.
    graced: Pods = field(default_factory=dict)  # They were held while we could not decide.
    # These may have begun to ask for a node, or ceased to.
    asking: Pods = field(default_factory=dict)

    def forget(self, pending: PendingPod) -> None:
        for name in self.__slots__:
            getattr(self, name).pop(pending, None)
