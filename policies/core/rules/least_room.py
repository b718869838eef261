"""The least room that a node has had since some time, without a walk over all its changes."""

from collections import deque

from policies.core.amounts import Amounts


class LeastRoom:
    def __init__(self, free: Amounts) -> None:
        self._free = free
        # For each resource, amounts that were once free and until when. Both ascend, since an
        # amount can never again be the least once a later one is as low.
        self._lows = [deque[tuple[int, int]]() for _ in free]

    def note(self, now: int, free: Amounts) -> None:
        for lows, old, new in zip(self._lows, self._free, free, strict=True):
            if old < new:
                lows.append((old, now))
            while lows and lows[-1][0] >= new:
                lows.pop()
        self._free = free

    def since(self, time: int) -> Amounts:
        """What came before is forgotten, so the times that are asked for must not go back."""
        least = []
        for lows, free in zip(self._lows, self._free, strict=True):
            while lows and lows[0][1] <= time:
                lows.popleft()
            least.append(lows[0][0] if lows else free)
        return tuple(least)
