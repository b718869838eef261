"""Room that a pod takes because kube-scheduler offers it, and not because the policy chose it."""

from collections.abc import Iterable

from extender.scheduling.assignments import Assignments
from extender.scheduling.pending_pod import PendingPod, State
from policies.core.amounts import fits, least
from policies.core.model import Job, Node


class Offer:
    """To a pod of which only kube-scheduler knows where it can run.

    Such a pod is in no queue of ours, so nothing is kept or reserved for it on a guess. An offer is
    proof, and it then gets what the stock scheduler would give it: any room that no older pod has.
    """

    def __init__(self, assignments: Assignments, pending: PendingPod, names: Iterable[str]) -> None:
        self._assignments, self._pending = assignments, pending
        self._pool = pool = assignments.pool
        self._any_room = pool.decider.any_room
        self._job = pool.job_of(pending.pod, pending.arrival, pending.order)
        self._nodes = [pool.cluster.nodes[name] for name in names if name in pool.cluster.nodes]

    def best_nodes(self) -> list[Node]:
        """Best first, among those that cost other pods least."""
        nodes = [node for node in self._nodes if not self._is_claimed(node)]
        unreserved = [node for node in nodes if self._is_unreserved(node)]
        usable = unreserved or [node for node in nodes if self._fits(node, self._making_way(node))]
        ranked = sorted((self._any_room.rank(self._job, node), node) for node in usable)
        return [node for rank, node in ranked if rank.is_kept == ranked[0][0].is_kept]

    def take(self, node: Node) -> None:
        """Reserve the pod's room there. Pods in its way go back to the queue, newest first."""
        for other in reversed(self._making_way(node)):
            if not self._fits(node, ()):
                self._assignments.displace(other)
        self._assignments.reserve_offered(self._pending, self._job, node)

    def claimant(self) -> Job | None:
        """A starving pod that keeps it off one of the nodes."""
        claimed = filter(self._is_claimed, self._nodes)
        return next(map(self._pool.policy.claimant, claimed), None)

    def has_open_room(self) -> bool:
        """By our own view, which an old offer does not overrule."""
        return any(self._fits(node, ()) and not self._is_claimed(node) for node in self._nodes)

    def _is_claimed(self, node: Node) -> bool:
        longest = self._pool.settings.max_hold_of(self._pending.pod)
        is_due = longest is not None and self._assignments.now >= self._pending.arrival + longest
        return not is_due and self._any_room.is_claimed_from(self._job, node)

    def _is_unreserved(self, node: Node) -> bool:
        """If it looks full to us, kube-scheduler has heard of a departure first."""
        return node.name not in self._assignments.reserved or self._fits(node, ())

    def _making_way(self, node: Node) -> list[PendingPod]:
        reserved = self._assignments.reserved.get(node.name, ())
        return [p for p in reserved if p.state is State.ASSIGNED and self._goes_before(p, node)]

    def _goes_before(self, other: PendingPod, node: Node) -> bool:
        pending = self._pending
        if self._assignments.rosters.governing(other):  # The whole gang would lose its room.
            return pending.pod.priority > other.pod.priority
        return (-pending.pod.priority, pending.order) < (-other.pod.priority, other.order)

    def _fits(self, node: Node, without: Iterable[PendingPod]) -> bool:
        request = least(self._job.request, node.capacity)  # DRA supplies what a node does not list.
        return fits(request, self._assignments.room_without(node.name, without))


class SlowOffer(Offer):
    """To a queued pod, while kube-scheduler is so slow that room idles waiting for a chosen one.

    The pod at hand takes room that is merely kept, or that is reserved for pods no larger than it.
    """

    def best_nodes(self) -> list[Node]:
        if not self._stands_alone(self._job):
            return []
        self._nodes = [node for node in self._nodes if not self._is_outranked(node)]
        return super().best_nodes()

    def _is_claimed(self, node: Node) -> bool:
        return self._any_room.is_claimed_from(self._job, node)

    def _is_unreserved(self, node: Node) -> bool:
        return self._fits(node, ())

    def _goes_before(self, other: PendingPod, node: Node) -> bool:
        job, size = other.job, node.scale.dominant
        assert job
        is_urgent = job.priority > self._job.priority or job.is_due(self._assignments.now)
        is_member = self._assignments.rosters.governing(other)
        if is_urgent or is_member or not other.was_tried or not self._stands_alone(job):
            return False
        return size(job.request) <= size(self._job.request)

    def _is_outranked(self, node: Node) -> bool:
        room = self._assignments.room_without(node.name, self._making_way(node))
        higher = (each for each in self._pool.cluster.queues if each.priority > self._job.priority)
        return any(queue.oldest(node, room) for queue in higher)

    def _stands_alone(self, job: Job) -> bool:
        """The rules for groups must hold at any speed."""
        group = self._pool.cluster.groups.of(job)
        if group is None or group.independent:
            return True
        return len(group.queued) + len(group.running) + group.aside <= 1
