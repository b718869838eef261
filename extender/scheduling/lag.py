"""A slow kube-scheduler can make waiting for the policy's pod cost more than it gains."""

from collections import deque

from extender.kube.log import log
from policies.core.amounts import SECOND

WINDOW = 30  # It takes this many assignments to tell slowness from a hiccup.
LONG = 3 * SECOND // 10  # A quiet kube-scheduler takes a tenth of that.
SHARE = 0.02  # A lag of this share of the pods' mean duration idles as much of the pool.
STALE = 600 * SECOND  # With no pod to measure for so long, the last ones say nothing of now.


class Lag:
    """The lag lasts from the assignment of a pod that was put aside until its next try."""

    def __init__(self) -> None:
        self.is_high = False
        self._latest = deque[int](maxlen=WINDOW)
        self._noted_at = 0

    def forget_if_stale(self, now: int) -> None:
        if self._latest and now >= self._noted_at + STALE:
            self._latest.clear()
            self._set_high(False)

    def note(self, lag: int, mean_duration: int, now: int) -> None:
        self._noted_at = now
        self._latest.append(lag)
        if len(self._latest) < WINDOW or not mean_duration:
            return
        limit = max(LONG, SHARE * mean_duration)
        if self.is_high:
            limit /= 3  # Giving way shortens the lag, which is no reason to stop.
        self._set_high(sum(self._latest) / WINDOW > limit)

    def _set_high(self, is_high: bool) -> None:
        if is_high and not self.is_high:
            log.warning(
                "kube-scheduler is slow, so room idles until it tries our choice; use gates"
            )
        elif self.is_high and not is_high:
            log.info("kube-scheduler has caught up")
        self.is_high = is_high
