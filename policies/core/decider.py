"""One decision, as the extender and the simulator both take it."""

from math import ceil, inf

from policies.core.amounts import earliest
from policies.core.cluster import Cluster
from policies.core.model import Job
from policies.core.options import Options
from policies.core.policy import Policy
from policies.core.rules.any_room import AnyRoom
from policies.core.rules.gangs import GangStarter
from policies.core.rules.max_hold import StandingRoom
from policies.core.rules.precedence import Precedence
from policies.core.rules.rest import Rest
from policies.core.rules.standstill import UNLEARNT, Standstill


class Decider:
    """Runs a policy on a cluster, and adds `--stall` and the rules that no policy can drop."""

    def __init__(
        self,
        cluster: Cluster,
        policy: type[Policy],
        options: Options,
        ends_standstills: bool = False,
    ) -> None:
        """Standstills need ending only where jobs really can wait for one another."""
        if policy.uses_durations:
            cluster.learn_durations()
        self.policy = policy(cluster, options)
        self.any_room = any_room = AnyRoom(cluster, self.policy)
        self._cluster = cluster
        self._options = options
        self.rest = Rest(cluster, any_room, self._longest_hold, self._is_overdue)
        self._precedence = Precedence(cluster, self.policy, any_room, self.rest)
        self._gang_starter = GangStarter(cluster, self.policy, any_room, self._longest_hold)
        self._standing_room = None
        if options.max_hold is not None:
            self._standing_room = StandingRoom(cluster, any_room, options.max_hold)
        self._standstill = Standstill(cluster, any_room) if ends_standstills else None
        self._deadline: int | None = None  # The policy's, or that of a job that may fall due.
        self._started: list[Job] = []
        cluster.set_observer(self.policy)

    def decide(self) -> list[Job]:
        """The jobs that start at `cluster.now`. Call it once an instant, after all its facts."""
        cluster, standing_room = self._cluster, self._standing_room
        if self._deadline is not None and self._deadline <= cluster.now:
            cluster.request_decision()
        if self._standstill and self._standstill.is_due():
            cluster.request_decision()
        self.policy.review_plans()
        if not cluster.changed and standing_room and standing_room.let_through():
            cluster.request_decision()
        if not cluster.changed:
            return []
        while cluster.changed:
            self._schedule_all()
            while standing_room and standing_room.let_through():
                self._schedule_all()
            self.policy.review_plans()
        self._deadline = self._ask_for_deadline()
        if cluster.has_marked_jobs:
            self._deadline = earliest(self._deadline, self._precedence.end_decision())
        if cluster.gangs:
            self._deadline = earliest(self._deadline, self._gang_starter.end_decision())
        started, self._started = self._started, []
        return started

    def next_deadline(self) -> int | None:
        """When to call `decide` again even if nothing happens. It foretells no standstill."""
        if self._standing_room is None:
            return self._deadline
        return earliest(self._deadline, self._standing_room.next_deadline())

    def _schedule_all(self) -> None:
        cluster = self._cluster
        if self._standing_room:
            self._started += cluster.take_placed()  # What `--max-hold` starts is not taken back.
        self._ask_the_policy()
        while cluster.has_marked_jobs and self._precedence.overrule():
            self._started += cluster.take_placed()
            self._ask_the_policy()
        self._started += cluster.take_placed()
        if self._standstill and self._standstill.let_through():
            self._started += cluster.take_placed()
        if self._options.stall:
            self._stall()
        if self._standing_room:
            self._standing_room.note_decision()
        cluster.forget_changes()

    def _ask_the_policy(self) -> None:
        cluster = self._cluster
        gangs_wait = bool(cluster.gangs)
        for queue in cluster.queues:
            if gangs_wait:
                self._precedence.go_first(queue)  # A gang's start is never taken back for them.
                self._gang_starter.schedule(queue)
            elif queue.shapes:
                self.policy.schedule(queue)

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
        any_waits = self._cluster.waiting or self._cluster.gangs
        deadline = self.policy.next_deadline() if any_waits else None
        if deadline is None or not self._cluster.now < deadline < inf:
            return None
        return ceil(deadline)

    def _is_overdue(self, job: Job) -> bool:
        return self._standstill is not None and self._standstill.is_overdue(job)

    def _longest_hold(self) -> int | None:
        """Of a gang, or a group that might deadlock. That is worse than a wait, so it is long."""
        patience = max(self._standstill.patience, UNLEARNT) if self._standstill else None
        return earliest(self._options.max_hold, patience)
