"""A watch's state is kept apart from `Watch`, whose import of the client is slow."""

from collections.abc import Callable

from policies.core.amounts import SECOND

STALE_AFTER = 10 * SECOND  # A watch that has been down so long is no basis for a hold.


class WatchState:
    """This says how one watch is doing, and so whether what it has shown can be trusted."""

    def __init__(self) -> None:
        self.listed = False
        self.unavailable = False  # We cannot see this optional kind, so nobody waits for it.
        self.heard_at = 0
        self.down_since: int | None = None
        self.connecting_since: int | None = None  # To reconnect is routine, unless it drags on.
        self.list_again: Callable[[], None] = lambda: None

    def mark_down(self, now: int) -> None:
        self.down_since = self.down_since or self.connecting_since or now
        self.connecting_since = None

    def is_current(self, now: int) -> bool:
        since = self.connecting_since if self.down_since is None else self.down_since
        return self.listed and (since is None or now - since < STALE_AFTER)
