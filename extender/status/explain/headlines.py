"""This gives the first line of `explain` for many pods, without trying each on every node."""

from copy import copy

import numpy as np

from extender.scheduling.extender import Extender
from extender.scheduling.pending_pod import PendingPod
from extender.status.explain.diagnosis import Diagnosis
from extender.status.snapshot import Snapshot


class Headlines:
    """A pod's reason depends on the nodes that have room for it or have just given room away.

    Of the others, it matters only whether any could ever hold it, and one example settles that.
    """

    def __init__(self, extender: Extender, snapshot: Snapshot) -> None:
        self._extender, self._snapshot = extender, snapshot
        rooms = snapshot.rooms
        # Amounts may not fit 64 bits, so these are floats. Rounding only lets in a node too many.
        free = np.array([room.free for room in rooms], dtype=float)
        self._free = free.reshape(len(rooms), len(snapshot.resources))
        self._always = np.array([room.name in snapshot.assigned for room in rooms], dtype=bool)

    def of(self, pending: PendingPod) -> str:
        snapshot = self._snapshot
        request = np.array(snapshot.amounts(pending.pod.requests), dtype=float)
        matters = self._always | (self._free >= request).all(axis=1)
        part = copy(snapshot)
        part.rooms = [snapshot.rooms[at] for at in np.flatnonzero(matters)]
        diagnosis = Diagnosis(self._extender, pending, part)
        if not diagnosis.usable:
            diagnosis = Diagnosis(self._extender, pending, snapshot)
            if diagnosis.usable:  # The largest is the likeliest example for the next pod too.
                example = max(diagnosis.usable, key=lambda room: room.capacity)
                self._always[snapshot.rooms.index(example)] = True
        return diagnosis.headline
