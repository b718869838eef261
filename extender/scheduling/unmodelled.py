"""Room for a pod of which only kube-scheduler knows where it can run.

Such a pod is in no queue of ours, so nothing is kept or reserved for it on a guess. An offer is
proof, and it then gets what the stock scheduler would give it: any room that no older pod has.
"""

from collections.abc import Iterable

from extender.scheduling.assignments import Assignments
from extender.scheduling.pending_pod import PendingPod, State
from policies.core.amounts import fits, least
from policies.core.model import Job, Node


class Offer:
    def __init__(self, assignments: Assignments, pending: PendingPod, names: Iterable[str]) -> None:
        self._assignments, self._pending = assignments, pending
        pool = assignments.pool
        self._any_room = pool.decider.any_room
        self.job: Job = pool.job_of(pending.pod, pending.arrival, pending.order)
        self._nodes = [pool.cluster.nodes[name] for name in names if name in pool.cluster.nodes]

    def best_nodes(self) -> list[Node]:
        """Best first, among those that cost other pods least."""
        nodes = [node for node in self._nodes if not self._is_claimed(node)]
        unreserved = [node for node in nodes if self._is_unreserved(node)]
        ranked = sorted(
            (self._any_room.rank(self.job, node), node)
            for node in unreserved or filter(self._has_room_before_younger_pods, nodes)
        )
        return [node for rank, node in ranked if rank.is_kept == ranked[0][0].is_kept]

    def claimant(self) -> Job | None:
        """A starving pod that keeps it off one of the nodes."""
        claimed = filter(self._is_claimed, self._nodes)
        return next(map(self._assignments.pool.policy.claimant, claimed), None)

    def has_open_room(self) -> bool:
        """By our own view, which an old offer does not overrule."""
        return any(self._fits(node, ()) and not self._is_claimed(node) for node in self._nodes)

    def _is_claimed(self, node: Node) -> bool:
        longest = self._assignments.pool.settings.max_hold_of(self._pending.pod)
        is_due = longest is not None and self._assignments.now >= self._pending.arrival + longest
        return not is_due and self._any_room.is_claimed_from(self.job, node)

    def _is_unreserved(self, node: Node) -> bool:
        """If it looks full to us, kube-scheduler has heard of a departure first."""
        return node.name not in self._assignments.reserved or self._fits(node, ())

    def _has_room_before_younger_pods(self, node: Node) -> bool:
        place = -self._pending.pod.priority, self._pending.order
        younger = [
            other
            for other in self._assignments.reserved[node.name]
            if other.state is State.ASSIGNED and (-other.pod.priority, other.order) > place
        ]
        return self._fits(node, younger)

    def _fits(self, node: Node, without: Iterable[PendingPod]) -> bool:
        request = least(self.job.request, node.capacity)  # DRA supplies what a node does not list.
        return fits(request, self._assignments.room_without(node.name, without))
