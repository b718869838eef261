"""What an offer can do for a member of a gang, without the gang's ever lacking room."""

from collections.abc import Sequence
from functools import partial

from extender.scheduling.assignments import Assignments
from extender.scheduling.pending_pod import PendingPod, State
from extender.scheduling.roster import Roster
from policies.core.amounts import fits


class GangOffer:
    def __init__(
        self, assignments: Assignments, pending: PendingPod, gang: Roster, names: Sequence[str]
    ) -> None:
        self._assignments, self._pool = assignments, assignments.pool
        self._pending, self._gang, self._names = pending, gang, names

    # For a member whose node was not offered.

    def swap(self) -> bool:
        """With a like member whose node was, and that has yet to pass. Says if there was one."""
        assignments, pending = self._assignments, self._pending
        for name in self._names:
            for other in assignments.reserved.get(name, ()):
                if other in self._gang.pending and self._could_take_our_place(other):
                    ours = pending.node
                    assignments.move(pending, name)
                    assignments.move(other, ours)
                    return True
        return False

    def move(self) -> bool:
        """To an offered node whose room nobody has. Says if there was one."""
        job = self._pending.job
        assert job
        any_room, nodes = self._pool.decider.any_room, self._pool.cluster.nodes
        usable = [
            node
            for node in filter(None, map(nodes.get, self._names))
            if fits(job.request, node.free) and not any_room.is_claimed_from(job, node)
            if not (job.apart and any(o.apart and o.group == job.group for o in node.jobs))
        ]
        if usable:
            self._assignments.move(self._pending, min(usable, key=partial(any_room.rank, job)).name)
        return bool(usable)

    # For a member of a gang that has no room from us.

    def nodes_for_preemption(self) -> list[str]:
        """Only kube-scheduler's own gang support preempts for a gang, and it binds all or none."""
        pod, pool = self._pending.pod, self._pool
        waiting = pool.cluster.gangs.of_group(self._gang.key)
        if not (waiting and pool.references.is_tried_whole(pod) and pool.could_preempt(pod)):
            return []
        fits_now = pool.cluster.gang_room.plan(waiting) is not None
        return [] if fits_now else list(filter(self._has_no_rival, self._names))

    def _has_no_rival(self, name: str) -> bool:
        reserved = self._assignments.reserved.get(name, ())
        return all(other.pod.priority < self._pending.pod.priority for other in reserved)

    def _could_take_our_place(self, other: PendingPod) -> bool:
        ours, theirs, node = self._pending.pod, other.pod, self._pending.node
        is_alike = (ours.requests, ours.apart) == (theirs.requests, theirs.apart)
        may_go = self._pool.nodes[node].allows(theirs.constraints)
        return (
            other.state is State.ASSIGNED
            and is_alike
            and may_go
            and node not in other.backoff.nodes
        )
