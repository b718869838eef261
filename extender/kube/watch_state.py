"""Apart from `Watch`, so that its readers need not import the slow Kubernetes client."""

from collections.abc import Callable

from policies.core.amounts import SECOND

STALE_AFTER = 10 * SECOND  # A watch that has been down so long is no basis for a hold.


class WatchState:
    """How one watch is doing, which says whether what it has shown can be trusted."""

    def __init__(self) -> None:
        self.listed = False
        self.unavailable = False  # An optional kind that we cannot see. Do not wait for it.
        self.heard_at = 0
        self.down_since: int | None = None
        self.list_again: Callable[[], None] = lambda: None

    def is_current(self, now: int) -> bool:
        return self.listed and (self.down_since is None or now - self.down_since < STALE_AFTER)
