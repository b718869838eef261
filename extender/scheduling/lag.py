"""Whether kube-scheduler is so slow that waiting for the policy's pod costs more than it gains."""

from collections import deque

from policies.core.amounts import SECOND

WINDOW = 30  # The latest assignments. It takes so many to tell slowness from a hiccup.
LONG = 3 * SECOND // 10  # A quiet kube-scheduler takes a tenth of that.
SHARE = 0.02  # Of the pods' mean duration: the share of the pool that the lag idles.
STALE = 600 * SECOND  # With no pod to measure for so long, the last ones say nothing of now.


class Lag:
    """From the assignment of a pod that kube-scheduler has put aside, to its next try."""

    def __init__(self) -> None:
        self.is_high = False
        self._latest = deque[int](maxlen=WINDOW)
        self._noted_at = 0

    def forget_if_stale(self, now: int) -> None:
        if self._latest and now >= self._noted_at + STALE:
            self._latest.clear()
            self.is_high = False

    def note(self, lag: int, mean_duration: int, now: int) -> None:
        self._noted_at = now
        self._latest.append(lag)
        if len(self._latest) < WINDOW or not mean_duration:
            return
        limit = max(LONG, SHARE * mean_duration)
        if self.is_high:
            limit /= 3  # Giving way shortens the lag, which is no reason to stop.
        self.is_high = sum(self._latest) / WINDOW > limit
