"""A signal is the condition by which an autoscaler knows that a pod needs a node.

Karpenter and Cluster Autoscaler look for an unbound pod whose `PodScheduled` condition has the
reason `Unschedulable`, and ignore its gates. The API server sets that condition only when a pod is
made or bound, and kube-scheduler only once it has tried the pod. So behind our gate it is ours.

Cluster Autoscaler counts such a pod on any node that has room for it, also when it looks for nodes
to remove. Its `--bypassed-scheduler-names` changes nothing for gated pods.
"""

from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

from extender.kube.marks.names import SIGNAL
from extender.kube.objects.pods import Pod
from policies.core.amounts import SECOND
from policies.core.scaling.asking import Ground

GROUNDS = {
    Ground.WAITED: "it has waited long enough",
    Ground.MAX_HOLD: "its longest hold leaves no time to wait",
    Ground.KEPT: "room is kept for it, which an autoscaler takes to be spare",
}
_GATED = "Scheduling is blocked due to non-empty scheduling gates"  # The API server says this.


@dataclass(slots=True, eq=False)
class Signal:
    """This sets the signal on one version of a pod, or withdraws it."""

    pod: Pod
    ground: Ground | None = None  # With None, the signal is withdrawn.
    rank: tuple[int, ...] = ()  # The lowest goes first. So withdrawals do, which save money.
    failures: int = 0

    @property
    def message(self) -> str:
        return SIGNAL + GROUNDS[self.ground] if self.ground else _GATED

    def repeats(self, other: "Signal") -> bool:
        return (self.pod.version, self.ground) == (other.pod.version, other.ground)

    def patch(self, now: int) -> dict[str, Any]:
        """Return a strategic merge patch. With the version, it fails if the pod has been bound.

        The status stays false, so this is no transition, and the probe's time says when we asked.
        """
        time = f"{datetime.fromtimestamp(now // SECOND, UTC):%Y-%m-%dT%H:%M:%SZ}"
        condition = {
            "type": "PodScheduled",
            "status": "False",
            "reason": "Unschedulable" if self.ground else "SchedulingGated",
            "message": self.message,
            "lastProbeTime": time if self.ground else None,
        }
        metadata = {"uid": self.pod.uid, "resourceVersion": self.pod.version}
        return {"metadata": metadata, "status": {"conditions": [condition]}}
