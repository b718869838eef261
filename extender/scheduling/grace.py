"""When we cannot decide, pods pass. But a gang's member is held a little, or the gang would split.

That covers a start, a change of leader and a busy moment.
"""

from threading import Lock

from policies.core.amounts import SECOND

GRACE = 30 * SECOND


class Grace:
    """The grace has a lock of its own, since it answers when the extender's is taken."""

    def __init__(self) -> None:
        self._lock = Lock()
        self._since: int | None = None
        self._held: set[str] = set()

    def holds(self, uid: str, now: int) -> bool:
        with self._lock:
            self._since = now if self._since is None else self._since
            if is_held := now < self._since + GRACE:
                self._held.add(uid)
            return is_held

    def take_due(self, can_decide: bool, now: int) -> set[str]:
        """Return the UIDs of the pods that it held, once they would get another answer."""
        with self._lock:
            if self._since is None or not (can_decide or now >= self._since + GRACE):
                return set()
            if can_decide:
                self._since = None
            held, self._held = self._held, set()
            return held
