"""What users read of a hold in `kubectl describe pod`.

The words stay the same from one offer to the next: each change costs kube-scheduler a write.
"""

from extender.facts import Pod
from extender.ticket import Hold

_MESSAGES = {
    Hold.ASSIGNED_TO_OTHERS: "the free room is assigned to other pods",
    Hold.KEPT: "the free room is kept for {pod}",
    Hold.POLICY: "{policy} keeps the free room for pods that use it better",
    Hold.OUTSIDE_POOL: "waiting for room in its node pool",
    Hold.VIEW_BEHIND: "choosing a pod for room that has just come free",
    Hold.WAKING: "assigned to a node, and about to be tried there",
}


def hold_message(hold: Hold, policy: str, kept_for: Pod | None = None) -> str:
    return "snugfit: " + _MESSAGES[hold].format(policy=policy, pod=kept_for and kept_for.title)
