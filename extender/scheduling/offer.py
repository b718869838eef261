"""An offer is the nodes on which kube-scheduler has found that a pod fits."""

from collections.abc import Sequence

from extender.kube.objects.pods import Pod
from extender.scheduling.pending_pod import PendingPod, State

COMPLETE_BELOW = 100  # A shorter offer has every node that fits. A longer one may be a sample.
SAMPLES_TRIED = 50  # Samples rotate, and this many cover 5,000 nodes. Then we give up on the node.


class Offer:
    def __init__(self, pending: PendingPod, copy: Pod, nodes: Sequence[str]) -> None:
        """`copy` is kube-scheduler's copy of the pod, which may be older or newer than ours."""
        self.pending, self.copy, self.nodes = pending, copy, nodes
        self.is_sample = len(nodes) >= COMPLETE_BELOW
        self.has_displaced = False  # It has cost lower priorities their room, as it may once.

    @property
    def has_its_node(self) -> bool:
        return self.pending.node in self.nodes

    @property
    def is_nominated(self) -> bool:
        return bool(self.copy.nominated) or self.pending.state is State.NOMINATED

    @property
    def follows_the_wake(self) -> bool:
        """Say whether kube-scheduler had heard of our last wake-up when it made the offer."""
        return bool(self.pending.wake_mark) and self.copy.woken_at == self.pending.wake_mark

    @property
    def deserves_another_sample(self) -> bool:
        """Say whether the node that we want may just have been left out of a sample."""
        return self.is_sample and self.pending.backoff.samples < SAMPLES_TRIED
