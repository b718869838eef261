"""The outbox holds wake-ups, evictions and signals on their way to the API, outside our lock."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from heapq import heappop, heappush
from queue import SimpleQueue
from threading import Condition, Lock
from typing import Any

from extender.kube.clock import steady_clock
from extender.kube.marks.names import ASSIGNED_NODE, GATE, LIFT_GATE, WOKEN, WOKEN_AT
from extender.kube.objects.pods import Pod
from extender.scheduling.evictions import GangEviction
from extender.scheduling.refusal import WakeRefusal
from extender.scheduling.scale_up.signal_queue import SignalQueue

FIRST_PAUSE, LONGEST_PAUSE = 0.1, 10.0  # A failed wake-up is tried again after so many seconds.


@dataclass(eq=False)
class Wake:
    """A wake-up gives strategic merge patches. With the UID, none reaches a namesake of the pod."""

    pod: Pod
    node: str  # It is empty if the pod is only to be tried again.
    mark: str
    refusal: WakeRefusal | None = None  # The extender last heard of this one for the pod.
    pause: float = FIRST_PAUSE

    @property
    def lifts_the_gate(self) -> bool:
        return GATE in self.pod.gates

    @property
    def patch(self) -> dict[str, Any]:
        """Return the whole wake-up. The other patches stand in for this one if it is refused."""
        annotations = {ASSIGNED_NODE: self.node or None, WOKEN_AT: self.mark}
        patch: dict[str, Any] = {"metadata": {"uid": self.pod.uid, "annotations": annotations}}
        if self.lifts_the_gate:
            patch["spec"] = LIFT_GATE
        return patch

    @property
    def condition(self) -> dict[str, Any]:
        woken = {"type": WOKEN, "status": "True", "reason": "AnnotationRefused"}
        status = {"conditions": [woken | {"message": self.mark}]}
        return {"metadata": {"uid": self.pod.uid}, "status": status}

    @property
    def bare_lift(self) -> dict[str, Any]:
        return {"metadata": {"uid": self.pod.uid}, "spec": LIFT_GATE}


class Outbox:
    """The outbox keeps each pod's latest wake-up. One that fails steps aside for a while."""

    def __init__(self, clock: Callable[[], int] = steady_clock) -> None:
        # Each condition wakes only the threads that it concerns. The others would compete with
        # `filter` for the interpreter.
        self._lock = Lock()
        self._has_work, self._is_empty = Condition(self._lock), Condition(self._lock)
        self._wanted: dict[str, Wake] = {}
        self._ready: dict[str, None] = {}
        self._later: list[tuple[float, str]] = []
        self._sending: set[str] = set()
        self.evictions = SimpleQueue[GangEviction]()  # These have a thread of their own.
        self.signals = SignalQueue(clock)  # So do these.

    def put(self, wake: Wake) -> None:
        with self._lock:
            self._wanted[wake.pod.uid], self._ready[wake.pod.uid] = wake, None
            self._has_work.notify()

    def ask_for(self, eviction: GangEviction) -> None:
        self.evictions.put(eviction)

    def cancel(self, uid: str) -> None:
        with self._lock:
            self._wanted.pop(uid, None)
            self._ready.pop(uid, None)
            self._is_empty.notify_all()

    def clear(self) -> None:
        with self._lock:
            self._wanted.clear()
            self._ready.clear()

    def take(self, timeout: float) -> Wake | None:
        """Return the next wake-up, which `done` or `retry` must follow."""
        with self._lock:
            if uid := self._has_work.wait_for(self._next, timeout):
                self._ready.pop(uid, None)
                self._sending.add(uid)
            return self._wanted.get(uid)

    def done(self, wake: Wake) -> None:
        """End a wake-up. If a later one for the pod has waited for that, the caller takes it."""
        with self._lock:
            self._sending.discard(wake.pod.uid)
            if self._wanted.get(wake.pod.uid) is wake:
                del self._wanted[wake.pod.uid]
            self._is_empty.notify_all()

    def retry(self, wake: Wake, not_before: float = 0) -> None:
        """Send it again after a pause, and `not_before` so many seconds from now."""
        with self._lock:
            self._sending.discard(wake.pod.uid)
            heappush(self._later, (time.monotonic() + max(wake.pause, not_before), wake.pod.uid))
            wake.pause = min(2 * wake.pause, LONGEST_PAUSE)

    def wait_until_empty(self, timeout: float) -> bool:
        with self._lock:
            return self._is_empty.wait_for(lambda: not self._wanted, timeout)

    def _next(self) -> str:
        """Prefer fresh ones. Send one at a time for a pod, or an old patch could land last."""
        for uid in self._ready:
            if uid not in self._sending:
                return uid
        while self._later and self._later[0][0] <= time.monotonic():
            uid = heappop(self._later)[1]
            if uid in self._wanted and uid not in self._sending:
                return uid
        return ""
