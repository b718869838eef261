"""A reason says why a pod waits. `kubectl describe pod` shows it, and `explain` begins with it.

The words stay the same from one offer to the next: each change costs kube-scheduler a write.
"""

from enum import StrEnum

from extender.kube.objects.pods import Pod


class HoldReason(StrEnum):
    """These are our reasons to hold a pod that kube-scheduler could start, as metric labels."""

    ASSIGNED_TO_OTHERS = "assigned_to_others"
    KEPT = "kept_for_another_pod"
    POLICY = "policy"
    OUTSIDE_POOL = "outside_pool"
    VIEW_BEHIND = "view_behind"
    WAKING = "waking"
    GANG = "gang"
    GATHERING = "gathering"
    GIVING_WAY = "giving_way"
    CLAIM_UNSEEN = "claim_unseen"
    FREEING = "freeing"


class Standing(StrEnum):
    """A pod has one of these when we are not holding it back from room that it fits."""

    UNKNOWN = "unknown"
    BOUND = "bound"
    ENDED = "ended"
    OTHER_SCHEDULER = "other_scheduler"
    GATED_BY_OTHERS = "gated_by_others"
    UNSYNCED = "unsynced"
    STANDBY = "standby"
    STOPPING = "stopping"
    SIZELESS = "sizeless"
    UNMODELLED = "unmodelled"
    FOR_OTHER_NODES = "for_other_nodes"
    NO_NODES = "no_nodes"
    RULED_OUT = "ruled_out"
    TOO_LARGE = "too_large"
    CROWDED_OUT = "crowded_out"
    NO_ROOM = "no_room"
    BACKOFF = "parked"  # The route /explain was released with this value.
    WAKE_REFUSED = "wake_refused"
    ADVISING = "advising"
    PREEMPTING = "preempting"
    BINDING = "binding"


WITH_ITS_GANG = "its gang starts together"

_REASONS: dict[HoldReason | Standing, str] = {
    HoldReason.ASSIGNED_TO_OTHERS: "the free room is assigned to other pods",
    HoldReason.KEPT: "the free room is kept for {pod}",
    HoldReason.POLICY: "{policy} keeps the free room for pods that use it better",
    HoldReason.OUTSIDE_POOL: "waiting for room in its node pool",
    HoldReason.VIEW_BEHIND: "choosing a pod for room that has just come free",
    HoldReason.WAKING: "assigned to a node, and about to be tried there",
    HoldReason.GANG: f"{WITH_ITS_GANG}, and not enough of it has room",
    HoldReason.GATHERING: "waiting a moment for the other pods of its run to arrive",
    HoldReason.GIVING_WAY: "giving way to {scheduler}, whose pods wait for the same room",
    HoldReason.CLAIM_UNSEEN: "waiting a moment for its resource claim to appear",
    HoldReason.FREEING: "assigned to a node, and waiting for an earlier pod's devices to be freed",
    Standing.UNKNOWN: "no such pod is waiting for snugfit, or bound to a node",
    Standing.BOUND: "it is bound to a node, so scheduling is over",
    Standing.ENDED: "it has ended, or is being deleted",
    Standing.OTHER_SCHEDULER: "it belongs to another scheduler",
    Standing.GATED_BY_OTHERS: "it is behind someone else's scheduling gate",
    Standing.UNSYNCED: "the extender has no current view of the cluster, and holds no pod",
    Standing.STANDBY: "this extender is standing by, and holds no pod",
    Standing.STOPPING: "this extender is stopping, and holds no pod",
    Standing.SIZELESS: "it is left to kube-scheduler, and never held",
    Standing.UNMODELLED: "it is left to kube-scheduler, since {cause}",
    Standing.FOR_OTHER_NODES: "it is left to kube-scheduler, being for nodes outside the pool",
    Standing.NO_NODES: "snugfit's pool has no nodes",
    Standing.RULED_OUT: "its selectors, or the nodes' taints, rule out every node",
    Standing.TOO_LARGE: "it is too large for any node that it may use, even an empty one",
    Standing.CROWDED_OUT: "pods that snugfit does not place leave too little of any node for it",
    Standing.NO_ROOM: "no node has room for it yet",
    Standing.BACKOFF: "kube-scheduler did not take the room that it was given",
    Standing.WAKE_REFUSED: "the API server refuses to let snugfit wake it",
    Standing.ADVISING: "it fits, and snugfit only advises, so the wait is kube-scheduler's",
    Standing.PREEMPTING: "it has preempted other pods, and waits for them to leave",
    Standing.BINDING: "it has a node, and kube-scheduler is binding it",
}

STEADY_MESSAGE = "snugfit: waiting for its turn"  # It spares a slow kube-scheduler those writes.


def reason(
    why: HoldReason | Standing, policy: str = "", kept_for: Pod | None = None, cause: str = ""
) -> str:
    pod = kept_for.title if kept_for else "another pod"
    scheduler = kept_for.scheduler if kept_for else "another scheduler"
    return _REASONS[why].format(policy=policy, pod=pod, scheduler=scheduler, cause=cause)


def hold_message(hold: HoldReason, policy: str, kept_for: Pod | None = None, lack: str = "") -> str:
    """Return the reason with our name, because kube-scheduler lists it among its own."""
    return "snugfit: " + (lack or reason(hold, policy, kept_for))
