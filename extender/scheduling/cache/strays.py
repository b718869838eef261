"""A stray is a gated pod that has our signal and waits for us no more, as when it is being deleted.

A finalizer may keep it for long, and Karpenter would keep a node for it all that while.
"""

from collections.abc import Iterable

from extender.kube.marks.names import GATE
from extender.kube.objects.pods import Pod
from extender.scheduling.scale_up.signal_queue import SignalQueue


class Strays:
    def __init__(self, queue: SignalQueue) -> None:
        self._queue = queue
        self._pods: dict[str, Pod] = {}  # The key is the UID.
        self._new: dict[str, Pod] = {}

    def see(self, pod: Pod) -> None:
        """Note a pod of our scheduler that is not pending for us."""
        if pod.signal and GATE in pod.gates:
            self._pods[pod.uid] = self._new[pod.uid] = pod
        else:
            self.drop(pod.uid)

    def drop(self, uid: str) -> None:
        if self._pods.pop(uid, None):
            self._new.pop(uid, None)
            self._queue.cancel(uid)

    def clear(self) -> None:
        for uid in list(self._pods):
            self.drop(uid)

    def renew(self) -> None:
        """Count them all as new, since the queue has been emptied."""
        self._new = dict(self._pods)

    def take_new(self) -> Iterable[Pod]:
        new, self._new = self._new, {}
        return new.values()
