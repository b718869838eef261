"""What we know of one pod of ours between its creation and its binding."""

from dataclasses import dataclass, field
from enum import StrEnum

from extender.facts import Pod
from policies.core.model import Job


class Hold(StrEnum):
    """Why a pod that kube-scheduler could start waits. The values are metric labels."""

    ASSIGNED_TO_OTHERS = "assigned_to_others"
    KEPT = "kept_for_another_pod"
    POLICY = "policy"
    OUTSIDE_POOL = "outside_pool"
    VIEW_BEHIND = "view_behind"
    WAKING = "waking"


class Outcome(StrEnum):
    """How an assignment ended. The values are metric labels."""

    KEPT = "kept"
    NOT_OFFERED = "not_offered"  # kube-scheduler offered the pod other nodes.
    NOT_SAMPLED = "not_sampled"  # So it did, but from a sample: routine above 100 nodes.
    NEVER_OFFERED = "never_offered"
    NEVER_BOUND = "never_bound"
    BOUND_ELSEWHERE = "bound_elsewhere"
    REVOKED = "revoked"  # The room or the pod went away.


@dataclass(slots=True, eq=False)
class Ticket:
    pod: Pod
    order: int
    arrival: int
    heard_at: int
    watched: bool = False  # The watch has shown it, and not only the webhook.
    submitted: bool = False  # The policy has been told of its arrival.
    waited: bool = False
    job: Job | None = None  # Queued, or holding room on `node`.

    # Its assignment.
    node: str = ""
    assigned_at: int = 0
    passed_at: int | None = None  # When `filter` let it go there.
    pinned: bool = False  # It preempted for the node, so the room is its own.
    woken_at: str = ""  # The mark of our last wake-up.
    woken: bool = False  # That wake-up was for this assignment, and no offer has followed it.

    # What kube-scheduler has shown us by not offering it.
    refused: set[str] = field(default_factory=set)
    parked: bool = False  # Out of the queue, until it is offered or forgiven.
    misses: int = 0
    samples: int = 0  # Sampled offers that lacked its node.
    forgive_at: int | None = None

    # Its last hold.
    hold: Hold | None = None
    held_at: int = 0
    held_version: str = ""  # Of the copy of the pod that was offered.
    offered: tuple[str, ...] = ()
    doubted: str = ""  # A node that was offered though it looks full to us,
    doubted_at: int = 0
    trusted_until: int = 0  # and until when we take kube-scheduler's word for it.
