"""Why a pod waits, in one line: `kubectl describe pod` shows it, and `explain` begins with it.

The words stay the same from one offer to the next: each change costs kube-scheduler a write.
"""

from enum import StrEnum

from extender.facts import Pod
from extender.ticket import Hold


class State(StrEnum):
    """Where a pod stands when we are not holding it back from room that it fits."""

    UNKNOWN = "unknown"
    BOUND = "bound"
    ENDED = "ended"
    OTHER_SCHEDULER = "other_scheduler"
    GATED_BY_OTHERS = "gated_by_others"
    UNSYNCED = "unsynced"
    STANDBY = "standby"
    STOPPING = "stopping"
    SIZELESS = "sizeless"
    NO_NODES = "no_nodes"
    RULED_OUT = "ruled_out"
    TOO_LARGE = "too_large"
    CROWDED_OUT = "crowded_out"
    NO_ROOM = "no_room"
    PARKED = "parked"
    ADVISING = "advising"
    PREEMPTING = "preempting"
    BINDING = "binding"


_REASONS: dict[Hold | State, str] = {
    Hold.ASSIGNED_TO_OTHERS: "the free room is assigned to other pods",
    Hold.KEPT: "the free room is kept for {pod}",
    Hold.POLICY: "{policy} keeps the free room for pods that use it better",
    Hold.OUTSIDE_POOL: "waiting for room in its node pool",
    Hold.VIEW_BEHIND: "choosing a pod for room that has just come free",
    Hold.WAKING: "assigned to a node, and about to be tried there",
    State.UNKNOWN: "no such pod is waiting for snugfit, or bound to a node",
    State.BOUND: "it is bound to a node, so scheduling is over",
    State.ENDED: "it has ended, or is being deleted",
    State.OTHER_SCHEDULER: "it belongs to another scheduler",
    State.GATED_BY_OTHERS: "it is behind someone else's scheduling gate",
    State.UNSYNCED: "the extender has no current view of the cluster, and holds no pod",
    State.STANDBY: "this extender is standing by, and holds no pod",
    State.STOPPING: "this extender is stopping, and holds no pod",
    State.SIZELESS: "it is left to kube-scheduler, and never held",
    State.NO_NODES: "snugfit's pool has no nodes",
    State.RULED_OUT: "its selectors, or the nodes' taints, rule out every node",
    State.TOO_LARGE: "it is too large for any node that it may use, even an empty one",
    State.CROWDED_OUT: "pods that snugfit does not place leave too little of any node for it",
    State.NO_ROOM: "no node has room for it yet",
    State.PARKED: "kube-scheduler did not take the room that it was given",
    State.ADVISING: "it fits, and snugfit only advises, so the wait is kube-scheduler's",
    State.PREEMPTING: "it has preempted other pods, and waits for them to leave",
    State.BINDING: "it has a node, and kube-scheduler is binding it",
}


def reason(why: Hold | State, policy: str = "", kept_for: Pod | None = None) -> str:
    return _REASONS[why].format(policy=policy, pod=kept_for.title if kept_for else "another pod")


def hold_message(hold: Hold, policy: str, kept_for: Pod | None = None) -> str:
    """Signed, because kube-scheduler lists it among its own reasons."""
    return "snugfit: " + reason(hold, policy, kept_for)
