"""The extender and the simulator both take their decisions here."""

from collections.abc import Mapping
from copy import deepcopy
from math import ceil, inf

from policies.core.amounts import earliest
from policies.core.cluster import Cluster
from policies.core.errors import InputError
from policies.core.model import Job
from policies.core.options import Options
from policies.core.policy import Policy
from policies.core.queue import Queue
from policies.core.rules.any_room import AnyRoom
from policies.core.rules.deadlock import GroupStarter
from policies.core.rules.gangs import GangStarter
from policies.core.rules.max_hold import MaxHold
from policies.core.rules.needed_room import NeededRoom
from policies.core.rules.precedence import Precedence
from policies.core.rules.rule import Objection, Rule
from policies.core.rules.stall import Stall
from policies.core.rules.standstill import UNLEARNT, Standstill
from policies.core.rules.withholding import Withholding
from policies.core.scaling.asking import Asking
from policies.core.scaling.new_nodes import NewNodes


class Decider:
    """A decider runs a policy on a cluster, under the rules that no policy can drop."""

    def __init__(
        self,
        cluster: Cluster,
        policy: type[Policy],
        options: Options,
        ends_standstills: bool = False,
        parameters: Mapping[str, object] | None = None,
    ) -> None:
        """Standstills need ending only where jobs really can wait for one another."""
        if policy.uses_durations:
            cluster.learn_durations()
        if policy.serves_runs:
            cluster.serve_runs()
        elif policy.uses_durations or ends_standstills:
            cluster.durations.is_classic = True
        may_grow = options.scale_up_after is not None
        if may_grow:
            cluster.follow_runs()
        try:
            # The policy gets a copy, so that what it adds to a list never reaches its successor.
            self.policy = policy(cluster, options, **deepcopy(parameters or {}))
        except ValueError as error:
            if not parameters:
                raise
            raise InputError(f"{policy.name} refuses its parameters: {error}") from error
        self.any_room = any_room = AnyRoom(cluster, self.policy)
        self.group_starter = GroupStarter(cluster, any_room, self._longest_hold, self._is_overdue)
        self._cluster = cluster
        self._options = options
        needed_room = NeededRoom(cluster, self._longest_hold, self._is_overdue)
        self.withholding = Withholding(cluster, self.group_starter, needed_room)
        # Nothing is evicted in a simulation, so there the older policies place as they always have.
        # On a fixed pool, only those that serve runs, as snug and fair-share do, withhold room.
        self._withholding = withholding = (
            self.withholding if ends_standstills or policy.serves_runs or may_grow else None
        )
        precedence = Precedence(cluster, self.policy, any_room, self.group_starter, withholding)
        gangs = GangStarter(cluster, self.policy, any_room, self._longest_hold)
        self._standstill = Standstill(cluster, any_room) if ends_standstills else None
        stall = Stall(cluster, self.policy) if options.stall else None
        period = options.max_hold
        self._max_hold = None if period is None else MaxHold(cluster, any_room, period)
        self.asking = Asking(cluster, self.policy, options) if may_grow else None
        self._new_nodes = NewNodes(cluster, self.asking, any_room) if self.asking else None
        rules = precedence, gangs, self._standstill, stall, withholding, self._max_hold
        scaling = self.asking, self._new_nodes
        self._rules: list[Rule] = [rule for rule in (*rules, *scaling) if rule is not None]
        self._deadline: int | None = None  # The policy or a rule has asked for a decision by then.
        cluster.set_observer(self.policy)

    def decide(self) -> list[Job]:
        """Return the jobs that start at `cluster.now`. Call it after all of an instant's facts.

        A placement can be taken back until `take_placed` has made it final.
        """
        cluster, withholding, new_nodes = self._cluster, self.withholding, self._new_nodes
        if not self._is_needed():
            return []
        started = []
        while cluster.changed:
            started += cluster.take_placed()

            # 1. The policy chooses, for the highest priority first. Of many, it may skip some.
            # But a new node goes first to the jobs that asked for one.
            # 2. While gangs wait, each has its place in that line, and lower priorities do not see
            # the room that it needs. Nor do they see a held group's.
            gangs_wait = bool(cluster.gangs)
            if new_nodes:
                withholding.on_new_nodes = new_nodes.begin_round()
                withholding.for_devices = new_nodes.awaiting_devices()
            has_grown = new_nodes is not None and bool(new_nodes.with_room())
            withholds = self._withholding is not None and withholding.begin_round()
            may_skip = cluster.priorities.are_many and not (gangs_wait or has_grown)
            for queue in self.policy.queues_to_schedule() if may_skip else cluster.queues:
                if withholds:
                    withholding.prepare_for(queue)
                if new_nodes and has_grown:
                    new_nodes.serve(queue)
                if gangs_wait:
                    self._choose_beside_gangs(queue)
                elif queue.shapes:
                    self.policy.schedule(queue)

            # 3. Jobs that are due, or that a running job awaits, get any room that they fit.
            cluster.withhold_nothing()
            is_overruled = self._is_overruled()
            cluster.withhold_nothing()
            if is_overruled:
                continue
            started += cluster.take_placed()

            # 4. Holds end in a standstill, `--stall` closes nodes, and `--max-hold` ends holds.
            must_choose_again = False
            withholding.resume()
            for rule in self._rules:
                must_choose_again |= rule.follow_up()
            cluster.withhold_nothing()
            started += cluster.take_placed()
            cluster.forget_changes()

            # 5. The policy may reopen nodes that it kept. That calls for another round too.
            if must_choose_again:
                cluster.request_decision()
            else:
                self.policy.review_plans()

        # 6. The policy and the rules say when they need the next decision.
        self._deadline = self._policys_deadline()
        for rule in self._rules:
            if (deadline := rule.end_decision()) is not None:
                self._deadline = earliest(self._deadline, deadline)
        return started

    def next_deadline(self) -> int | None:
        """Return when to call `decide` even if nothing happens. It foretells no standstill."""
        if self._max_hold is None:
            return self._deadline
        return earliest(self._deadline, self._max_hold.next_deadline())

    def _is_needed(self) -> bool:
        """Say whether a fact, the policy or a rule calls for a decision."""
        cluster = self._cluster
        if self._deadline is not None and self._deadline <= cluster.now:
            cluster.request_decision()
        self.policy.review_plans()
        for rule in self._rules:
            if not cluster.changed and rule.keep_time():
                cluster.request_decision()
        return cluster.changed

    def _choose_beside_gangs(self, queue: Queue) -> None:
        """A gang's start is never taken back, so the jobs of step 3 go first here."""
        for rule in self._rules:
            rule.go_first(queue)
        self._ask_the_policy(queue)
        for rule in self._rules:
            for objection in rule.objections_for(queue):
                if self._uphold(objection):
                    self._ask_the_policy(queue)

    def _ask_the_policy(self, queue: Queue) -> None:
        has_gangs = self.policy.starts_gangs and self._cluster.gangs.of_priority(queue.priority)
        if queue.shapes or has_gangs:
            self.policy.schedule(queue)

    def _is_overruled(self) -> bool:
        for rule in self._rules:
            if (objection := rule.objection()) and self._uphold(objection):
                return True
        return False

    def _uphold(self, objection: Objection) -> bool:
        """Take choices back from the policy, and say whether it must choose again.

        Nothing else undoes a choice of the policy's.
        """
        self._cluster.take_back(objection.jobs)
        return objection.use_the_room()

    def _policys_deadline(self) -> int | None:
        """Drop a deadline that has come: this decision served it, and it would stop the clock."""
        any_waits = self._cluster.waiting or self._cluster.gangs
        deadline = self.policy.next_deadline() if any_waits else None
        if deadline is None or not self._cluster.now < deadline < inf:
            return None
        return ceil(deadline)

    def _is_overdue(self, job: Job) -> bool:
        return self._standstill is not None and self._standstill.is_overdue(job)

    def _longest_hold(self) -> int | None:
        """Return how long a gang or group may be held.

        A deadlock is worse than a wait, so this is long.
        """
        patience = max(self._standstill.patience, UNLEARNT) if self._standstill else None
        return earliest(self._options.max_hold, patience)
