"""Wake-ups on their way to the API. They are sent outside the extender's lock."""

from dataclasses import dataclass
from threading import Condition
from typing import Any

from extender.facts import ASSIGNED_NODE, GATE, LIFT_GATE, WOKEN_AT, Pod


@dataclass(frozen=True, eq=False)
class Wake:
    pod: Pod
    node: str  # Empty if the pod is only to be tried again.
    mark: str

    @property
    def patch(self) -> dict[str, Any]:
        """A strategic merge patch. With the UID, it cannot reach a new pod of the same name."""
        annotations = {ASSIGNED_NODE: self.node or None, WOKEN_AT: self.mark}
        patch: dict[str, Any] = {"metadata": {"uid": self.pod.uid, "annotations": annotations}}
        if GATE in self.pod.gates:
            patch["spec"] = LIFT_GATE
        return patch


class Outbox:
    """At most one wake-up for each pod: the latest."""

    def __init__(self) -> None:
        self._changed = Condition()
        self._waiting: dict[str, Wake] = {}
        self._sending: dict[str, Wake] = {}

    def put(self, wake: Wake) -> None:
        with self._changed:
            self._waiting[wake.pod.uid] = wake
            self._changed.notify_all()

    def cancel(self, uid: str) -> None:
        with self._changed:
            self._waiting.pop(uid, None)
            self._sending.pop(uid, None)
            self._changed.notify_all()

    def clear(self) -> None:
        with self._changed:
            self._waiting.clear()
            self._sending.clear()
            self._changed.notify_all()

    def take(self, timeout: float) -> Wake | None:
        """The next wake-up, which `done` or `retry` must follow."""
        with self._changed:
            # One at a time for each pod, or an older patch could land on top of a newer one.
            uid = self._changed.wait_for(
                lambda: next((uid for uid in self._waiting if uid not in self._sending), ""),
                timeout,
            )
            if not uid:
                return None
            wake = self._sending[uid] = self._waiting.pop(uid)
            return wake

    def done(self, wake: Wake) -> bool:
        """Says whether the wake-up was still wanted."""
        with self._changed:
            self._changed.notify_all()
            wanted = self._sending.get(wake.pod.uid) is wake
            if wanted:
                del self._sending[wake.pod.uid]
            return wanted

    def retry(self, wake: Wake) -> None:
        with self._changed:
            if self.done(wake):
                self._waiting.setdefault(wake.pod.uid, wake)

    def wait_until_empty(self, timeout: float) -> bool:
        with self._changed:
            return self._changed.wait_for(lambda: not (self._waiting or self._sending), timeout)
