"""One decision, as the extender and the simulator both take it."""

from math import ceil, inf

from policies.core.cluster import Cluster
from policies.core.max_hold import StandingRoom
from policies.core.model import Job
from policies.core.options import Options
from policies.core.policy import Policy


class Decider:
    """Runs a policy on a cluster, and adds `--stall` and `--max-hold`, which no policy can drop."""

    def __init__(self, cluster: Cluster, policy: type[Policy], options: Options) -> None:
        self.policy = policy(cluster, options)
        self._cluster = cluster
        self._stalls = options.stall
        self._standing_room = None
        if options.max_hold is not None:
            self._standing_room = StandingRoom(cluster, options.max_hold)
        self._deadline: int | None = None  # The policy's own.
        cluster.set_observer(self.policy)

    def decide(self) -> list[Job]:
        """The jobs that start at `cluster.now`. Call it once an instant, after all its facts."""
        cluster, standing_room = self._cluster, self._standing_room
        if self._deadline is not None and self._deadline <= cluster.now:
            cluster.request_decision()
        self.policy.review_plans()
        while cluster.changed or (standing_room and standing_room.let_through()):
            self._schedule_all()
            while standing_room and standing_room.let_through():
                self._schedule_all()
            self.policy.review_plans()
            self._deadline = self._ask_for_deadline()
        return cluster.take_placed()

    def next_deadline(self) -> int | None:
        """When to call `decide` again even if nothing happens."""
        due = self._standing_room.next_deadline() if self._standing_room else None
        if due is None:
            return self._deadline
        return due if self._deadline is None else min(due, self._deadline)

    def _schedule_all(self) -> None:
        cluster = self._cluster
        for queue in cluster.queues:
            if queue.shapes:
                self.policy.schedule(queue)
        if self._stalls:
            self._stall()
        if self._standing_room:
            self._standing_room.note_decision()
        cluster.forget_changes()

    def _stall(self) -> None:
        cluster = self._cluster
        if not cluster.waiting:
            for node in list(cluster.stalled):
                cluster.set_stalled(node, False)
        for node in cluster.freed_nodes():
            # One emptied node serves at least one job, so more stalls than jobs are waste.
            may_stall = node.jobs and len(cluster.stalled) < cluster.waiting
            if may_stall and self.policy.is_inefficient(node):
                cluster.set_stalled(node, True)

    def _ask_for_deadline(self) -> int | None:
        """One that has come was served by this decision. To keep it would stop the clock."""
        deadline = self.policy.next_deadline() if self._cluster.waiting else None
        if deadline is None or not self._cluster.now < deadline < inf:
            return None
        return ceil(deadline)
