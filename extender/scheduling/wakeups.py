"""Which pods must be woken. kube-scheduler tries a held pod again when we patch it."""

from extender.scheduling.outbox import Outbox, Wake
from extender.scheduling.pending_pod import PendingPod


class Wakeups:
    """Gathers those of one instant, so that a pod that is answered meanwhile costs no API write."""

    def __init__(self, outbox: Outbox) -> None:
        self._outbox = outbox
        self._due: dict[PendingPod, None] = {}
        self._last_mark = 0

    def add(self, pending: PendingPod) -> None:
        self._due[pending] = None

    def cancel(self, pending: PendingPod) -> None:
        self._due.pop(pending, None)
        if pending.wake_mark:
            self._outbox.cancel(pending.pod.uid)

    def send(self, now: int) -> None:
        for pending in self._due:
            self._last_mark = max(now, self._last_mark + 1)
            pending.mark_woken(str(self._last_mark))
            self._outbox.put(Wake(pending.pod, pending.node, pending.wake_mark))
        self._due.clear()
