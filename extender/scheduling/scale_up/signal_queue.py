"""The signal queue is the part of the outbox that paces signals, the most urgent first."""

from collections.abc import Callable
from heapq import heapify, heappop, heappush
from itertools import count
from threading import Lock

from extender.scheduling.scale_up.signal import Signal
from policies.core.amounts import SECOND

RATE = 50  # So many may go each second, which is kube-scheduler's default for all its calls.
BURST = 500  # So many may go at once, so that an autoscaler sees a gang or a build in one batch.
FIRST_PAUSE, LONGEST_PAUSE = SECOND // 2, 300 * SECOND  # The pause doubles with each failure.
SLACK = 64  # This many void entries may always linger.


class SignalQueue:
    """It keeps each pod's latest signal until that is cancelled, even once it has been sent.

    So none is sent twice while the watch has yet to show the first.
    """

    def __init__(self, clock: Callable[[], int]) -> None:
        self._clock, self._lock = clock, Lock()
        self._latest: dict[str, Signal] = {}  # The key is the UID.
        self._ready: list[tuple[tuple[int, ...], int, Signal]] = []
        self._later: list[tuple[int, int, Signal]] = []
        self._tie_break = count()
        self._next_at = 0  # The next signal may go then.

    def want(self, signal: Signal) -> None:
        with self._lock:
            earlier = self._latest.get(signal.pod.uid)
            if earlier is None or not signal.repeats(earlier):
                self._latest[signal.pod.uid] = signal
                self._make_ready(signal)

    def cancel(self, uid: str) -> None:
        if uid in self._latest:
            with self._lock:
                self._latest.pop(uid, None)

    def clear(self) -> None:
        with self._lock:
            self._latest, self._ready, self._later = {}, [], []

    def take(self) -> Signal | None:
        """Return the next signal, if there is one and the pace allows it."""
        with self._lock:
            now = self._clock()
            while self._later and self._later[0][0] <= now:
                self._make_ready(heappop(self._later)[2])
            while self._ready and self._next_at <= now:
                if self._is_latest(signal := heappop(self._ready)[2]):
                    step = SECOND // RATE
                    self._next_at = max(self._next_at, now - (BURST - 1) * step) + step
                    return signal
            return None

    def retry(self, signal: Signal) -> None:
        """Send a signal again after a pause, in which others go."""
        pause = min(FIRST_PAUSE << min(signal.failures, 16), LONGEST_PAUSE)
        with self._lock:
            signal.failures += 1
            heappush(self._later, (self._clock() + pause, next(self._tie_break), signal))

    def rest(self, time: int) -> None:
        """Send nothing for so long, and no burst after it, since the API server is in trouble."""
        with self._lock:
            self._next_at = max(self._next_at, self._clock() + time)

    def _make_ready(self, signal: Signal) -> None:
        heappush(self._ready, (signal.rank, next(self._tie_break), signal))
        if len(self._ready) > 2 * len(self._latest) + SLACK:
            self._ready = [entry for entry in self._ready if self._is_latest(entry[2])]
            heapify(self._ready)

    def _is_latest(self, signal: Signal) -> bool:
        return self._latest.get(signal.pod.uid) is signal
