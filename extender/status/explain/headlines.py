"""The first line of `explain` for many pods at once, without trying each against every node."""

from copy import copy

import numpy as np

from extender.scheduling.pending_pod import PendingPod
from extender.scheduling.reasons import reason
from extender.status.explain.diagnosis import Diagnosis
from extender.status.snapshot import Plans, Snapshot


class Headlines:
    """A pod's reason depends on the nodes that have room for it or have just given room away.

    Of the others, it matters only whether any could ever hold it, and one example settles that.
    """

    def __init__(self, snapshot: Snapshot, plans: Plans) -> None:
        self._snapshot, self._plans = snapshot, plans
        rooms = snapshot.rooms
        # As floats, since amounts may not fit 64 bits. Rounding can only let in a node too many.
        free = np.array([room.free for room in rooms], dtype=float)
        self._free = free.reshape(len(rooms), len(snapshot.resources))
        self._always = np.array([room.name in snapshot.assigned for room in rooms], dtype=bool)

    def of(self, pending: PendingPod) -> str:
        snapshot = self._snapshot
        request = np.array(snapshot.amounts(pending.pod.requests), dtype=float)
        matters = self._always | (self._free >= request).all(axis=1)
        part = copy(snapshot)
        part.rooms = [snapshot.rooms[at] for at in np.flatnonzero(matters)]
        diagnosis = Diagnosis(pending, part, self._plans)
        if not diagnosis.usable:
            diagnosis = Diagnosis(pending, snapshot, self._plans)
            if diagnosis.usable:  # The largest is the likeliest example for the next pod too.
                example = max(diagnosis.usable, key=lambda room: room.capacity)
                self._always[snapshot.rooms.index(example)] = True
        policy = snapshot.settings.policy
        return reason(diagnosis.why, policy, diagnosis.kept_for, pending.unmodelled)
