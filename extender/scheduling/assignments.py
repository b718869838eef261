"""Keeps our pending pods and the policy's cluster in step: who is queued, and who has room."""

from collections.abc import Iterable, Sequence
from operator import attrgetter

from msgspec.structs import replace

from extender.kube.marks.names import GATE
from extender.kube.objects.pods import Pod
from extender.kube.objects.references import Concerns
from extender.scheduling.journal import Journal
from extender.scheduling.lag import Lag
from extender.scheduling.metrics import Outcome
from extender.scheduling.pending_pod import PendingPod, State
from extender.scheduling.pool import Pool
from extender.scheduling.roster import needs_a_wake
from extender.scheduling.rosters import Rosters
from extender.scheduling.wakeups import Wakeups
from policies.core.amounts import Amounts, fits, minus, plus
from policies.core.model import AllowedNodes, Job, Node

_MARKS = attrgetter("max_hold", "template", "estimate", "time_limit")  # A job has its pod's.


class Assignments:
    """Each change of a pod's state goes with a change of the cluster, and both are made here."""

    def __init__(self, pool: Pool, wakeups: Wakeups, journal: Journal) -> None:
        self.pool = pool
        self.wakeups = wakeups
        self.journal = journal
        self.pending: dict[str, PendingPod] = {}  # By UID, which is also the name of a pod's job.
        self.reserved: dict[str, dict[PendingPod, None]] = {}  # By node.
        self.rosters = Rosters(pool)
        self.lag = Lag()
        self.enforcing = False  # Otherwise no pod stays in the policy's queue.
        self._dirty: dict[PendingPod, None] = {}  # Pods whose job may no longer match them.

    @property
    def now(self) -> int:
        return self.pool.cluster.now

    # Pods come, change and go.

    def admit(self, pod: Pod, listed: bool = False) -> PendingPod:
        pending = self.pending[pod.uid] = PendingPod(pod, next(self.pool.orders), self.now, listed)
        self.update(pending, pod)
        return pending

    def update(self, pending: PendingPod, pod: Pod) -> None:
        reach = self.pool.references.reach_of(pod)
        if reach.terms != pod.constraints.volumes:
            pod = replace(pod, constraints=pod.constraints._replace(volumes=reach.terms))
        repelled = "a running pod has anti-affinity to it" if self.pool.is_repelled(pod) else ""
        pending.update(pod, reach.unknown or pod.unmodelled or repelled)
        self.pool.want(pod)
        is_a_new_gang = self.rosters.see_pending(pending, reach.unknown if reach.is_nowhere else "")
        self.mark_dirty(pending)
        if is_a_new_gang:  # Pods of its group that state no minimum may be waiting already.
            self.reconsider(pod.seems_grouped_with)

    def reconsider(self, concerns: Concerns) -> None:
        """Something has changed that these pods depend on."""
        for pending in self.pending.values():
            if concerns(pending.pod):
                self.update(pending, pending.pod)

    def mark_dirty(self, pending: PendingPod) -> None:
        self._dirty[pending] = None
        self.rosters.touch(pending)

    def close(self, pending: PendingPod, bound: Pod | None = None) -> None:
        """The pod waits no more: it was bound, or it is gone."""
        job = self._job_that_runs_on(pending, bound) if bound else None
        if job:
            self._release(pending, Outcome.KEPT)
        else:
            self.withdraw(pending, Outcome.BOUND_ELSEWHERE if bound else Outcome.REVOKED)
        pending.close()
        self.rosters.drop_pending(pending)
        self.pool.cluster.end_aside(pending.pod.uid)
        del self.pending[pending.pod.uid]
        self._dirty.pop(pending, None)
        self.wakeups.cancel(pending)
        if bound:
            self.pool.bind(bound, job)
            self.journal.bound(pending)

    def set_enforcing(self, enforcing: bool) -> None:
        if enforcing != self.enforcing:
            self.enforcing = enforcing
            self._dirty.update(dict.fromkeys(self.pending.values()))
            if enforcing:
                self.pool.cluster.free_all()

    # The policy decides.

    def settle(self) -> None:
        """Bring the policy's queue up to date, and reserve the room that it hands out."""
        pool, rebuilt = self.pool, self.pool.outgrown
        if rebuilt:
            self._rebuild()
        if changed := pool.take_changed_anti_affinities():
            self.reconsider(
                lambda p: any(r.keeps_away(p.namespace, p.labels or {}) for r in changed)
            )
        dirty_nodes, newly_restricted = pool.take_changes()
        if rebuilt or newly_restricted:
            self._dirty.update(dict.fromkeys(self.pending.values()))
        for name in sorted(dirty_nodes & self.reserved.keys()):
            self._dirty.update(self.reserved[name])
        self._review_gangs()
        requeued = [pending for pending in self._dirty if self._refresh(pending)]
        self._dirty.clear()
        self._revoke_overdrawn(dirty_nodes.union(pending.node for pending in requeued))
        self._review_gangs()
        for job in pool.decider.decide():
            self._assign(job)
        self._review_gangs()
        for pending in requeued:
            if self.enforcing and not pending.node:
                pending.mark_waited()

    def queue(self, pending: PendingPod, only: frozenset[str] | None = None) -> None:
        """Queue a pod afresh, with its age. `only` keeps it to nodes that were offered."""
        has_failed = pending.binding_failed and pending.state is State.BINDING
        self.rosters.touch(pending)
        self.withdraw(pending, Outcome.NEVER_BOUND if has_failed else Outcome.REVOKED)
        cluster, pod = self.pool.cluster, pending.pod
        cluster.end_aside(pod.uid)
        if not self.pool.settings.has_size(pod):
            return
        is_known = self.pool.request_of(pod) is not None
        if is_known and (node := cluster.nodes.get(pod.nominated)):
            job = self._job_of(pending)
            cluster.adopt(job, node)
            pending.nominate(job, node.name, self.now)
            self._reserve(pending)
        elif not (is_known and self._is_for_the_policy(pending)) or pending.state is State.BACKOFF:
            cluster.set_aside(self._job_of(pending))
        elif only or self.enforcing:
            job = self._job_of(pending, only or self._allowed_nodes(pending))
            if pending.submitted:
                cluster.requeue(job)
            else:
                cluster.submit(job)  # The policy learns from arrivals, so it hears of each once.
            pending.enqueue(job)

    def reserve_offered(self, pending: PendingPod, job: Job, node: Node) -> None:
        """Give a pod room that it was offered, without asking the policy."""
        self.withdraw(pending, Outcome.REVOKED)
        self.pool.cluster.end_aside(job.name)
        self.pool.cluster.adopt(job, node)
        pending.enqueue(job)
        pending.assign(node.name, self.now)
        pending.mark_passed(to_its_node=True, now=self.now)
        self._reserve(pending)
        self.journal.assigned(pending, "kube-scheduler offered it")
        self._revoke_overdrawn({node.name})

    def move(self, pending: PendingPod, name: str) -> None:
        """Give a gang's member room on another node in place of its own."""
        job, cluster = pending.job, self.pool.cluster
        assert job
        self._unreserve(pending)
        cluster.adopt(job, cluster.nodes[name], job.start)
        pending.change_node(name)
        self._reserve(pending)

    def displace(self, pending: PendingPod) -> None:
        """Its room goes to a pod that kube-scheduler has tried first."""
        self.note_lag(pending)
        self.queue(pending)

    def note_lag(self, pending: PendingPod) -> None:
        """Call it when the pod's room stops waiting for it."""
        if pending.state is State.ASSIGNED and pending.woken and pending.was_tried:
            was_high = self.lag.is_high
            self.lag.note(self.now - pending.assigned_at, self.pool.mean_duration, self.now)
            self._log_if_lag_changed(was_high)

    def forget_old_lag(self) -> None:
        was_high = self.lag.is_high
        self.lag.forget_if_stale(self.now)
        self._log_if_lag_changed(was_high)

    def _log_if_lag_changed(self, was_high: bool) -> None:
        if self.lag.is_high != was_high:
            self.journal.lag_changed(self.lag.is_high)

    def queue_new_among(self, pending: PendingPod, names: Sequence[str]) -> bool:
        """Have a new pod's first decision look at these nodes alone. Says whether it will."""
        is_new = pending in self._dirty and not pending.submitted and pending.job is None
        is_exempt = pending.pod.nominated or pending.unmodelled or self.rosters.holds(pending)
        if not is_new or is_exempt or self.pool.outgrown:
            return False
        allowed = self._allowed_nodes(pending)
        only = frozenset(name for name in names if allowed is None or name in allowed)
        if only:
            del self._dirty[pending]
            self.queue(pending, only)
        return bool(only)

    def withdraw(self, pending: PendingPod, outcome: Outcome) -> None:
        """Take a pod out of the queue, or give its room back."""
        if pending.job:
            self.rosters.touch(pending)
            self.pool.cluster.withdraw(pending.job)
            self._release(pending, outcome)

    def miss(self, pending: PendingPod, outcome: Outcome) -> None:
        """kube-scheduler did not go along, so keep the pod off that node for a while."""
        backoff = pending.backoff
        if pending.node:
            backoff = backoff.avoiding([pending.node], self.now)
        self.withdraw(pending, outcome)
        if outcome is Outcome.NEVER_OFFERED and GATE in pending.pod.gates and pending.wake_mark:
            # Our patch never got through, which is not the pod's fault. Nor may it land later,
            # or every pod whose turn came meanwhile would lose its gate.
            self.wakeups.cancel(pending)
            pending.forget_wake()
            pending.set_backoff(backoff.due_at(self.now))
        else:
            pending.set_backoff(backoff.after_a_miss(self.now))

    # Room as kube-scheduler sees it. It knows nothing of our reservations.

    def fits_if_unreserved(self, pending: PendingPod, name: str) -> bool:
        info, request = self.pool.nodes.get(name), self.pool.request_of(pending.pod)
        if info is None or request is None or not info.allows(pending.pod.constraints):
            return False
        return fits(request, self.room_without(name, self.reserved.get(name, ())))

    def room_without(self, name: str, reservations: Iterable[PendingPod]) -> Amounts:
        node = self.pool.cluster.nodes[name]
        room = minus(node.free, node.overdrawn) if node.overdrawn else node.free
        for pending in reservations:
            assert pending.job
            room = plus(room, pending.job.request)
        return tuple(max(0, amount) for amount in room)

    def _job_of(self, pending: PendingPod, nodes: AllowedNodes = None) -> Job:
        job = self.pool.job_of(pending.pod, pending.arrival, pending.order, nodes)
        if gang := self.rosters.governing(pending):
            job.min_count, job.replaces = gang.terms
            job.apart, job.is_foreseen = pending.pod.apart, not pending.unmodelled
        return job

    def _allowed_nodes(self, pending: PendingPod) -> AllowedNodes:
        return self.pool.allowed_nodes.of(pending.pod.constraints, pending.backoff.nodes)

    def _job_that_runs_on(self, pending: PendingPod, bound: Pod) -> Job | None:
        """The job that already holds the right room for a pod that was bound, if there is one."""
        job = pending.job
        if job and job.node and pending.node == bound.node:
            return job if self.pool.is_job_of(job, bound) else None
        return None

    def _refresh(self, pending: PendingPod) -> bool:
        """Queue the pod again if its job no longer matches it. Says whether it did."""
        if not self._is_current(pending):
            self.queue(pending)
            return True
        pod = pending.pod
        is_asleep = pod.unschedulable and not pending.wake_mark and pod.nominated != pending.node
        if pending.state is State.ASSIGNED and is_asleep:
            self.wakeups.add(pending)  # kube-scheduler tried it before it heard of the room.
        return False

    def _is_current(self, pending: PendingPod) -> bool:
        job, pod = pending.job, pending.pod
        if job is None or job.request != self.pool.amounts(pod.requests):
            return False
        nominated = pod.nominated if pod.nominated in self.pool.cluster.nodes else ""
        if pending.state is State.QUEUED:
            same_nodes = job.allowed_nodes == self._allowed_nodes(pending)
            same_marks = self.pool.is_job_of(job, pod) and _MARKS(job) == _MARKS(pod)
            is_same = same_nodes and same_marks and job.is_foreseen == (not pending.unmodelled)
            return self._is_the_policys(pending) and not nominated and is_same
        if job.node is None:  # Its node has gone.
            return False
        if nominated or pending.state is State.NOMINATED:
            return nominated == pending.node
        if pending.state is State.BINDING:
            return not pending.binding_failed
        allowed = self.pool.nodes[pending.node].allows(pod.constraints)
        return self._is_the_policys(pending) and allowed

    def _is_the_policys(self, pending: PendingPod) -> bool:
        return self.enforcing and self._is_for_the_policy(pending)

    def _is_for_the_policy(self, pending: PendingPod) -> bool:
        gang = self.rosters.governing(pending)
        return gang.wants_room_for(pending) if gang else not pending.unmodelled

    def _review_gangs(self) -> None:
        """Bring the members in line with their gang: if it lost some room, the rest goes too."""
        for gang, has_opened in self.rosters.take_reviewed():
            for pending in gang.pending:
                if self.enforcing and not gang.is_followed_by(pending):
                    self.queue(pending)
                if has_opened and needs_a_wake(pending):
                    self.wakeups.add(pending)

    def _assign(self, job: Job) -> None:
        assert job.node
        pending = self.pending[job.name]
        self.pool.cluster.forget_allowed_nodes(job)
        pending.assign(job.node.name, self.now)
        self.rosters.touch(pending)
        self._reserve(pending)
        reason = "room came free" if pending.waited else "it fits at once"
        self.journal.assigned(pending, "its gang has room" if job.min_count else reason)
        if pending.waited or pending.pod.unschedulable or GATE in pending.pod.gates:
            self.wakeups.add(pending)

    def _reserve(self, pending: PendingPod) -> None:
        self.reserved.setdefault(pending.node, {})[pending] = None

    def _unreserve(self, pending: PendingPod) -> None:
        del self.reserved[pending.node][pending]
        if not self.reserved[pending.node]:
            del self.reserved[pending.node]

    def _release(self, pending: PendingPod, outcome: Outcome) -> None:
        if pending.node:
            self.journal.ended(pending, outcome)
            self._unreserve(pending)
        pending.withdraw()

    def _revoke_overdrawn(self, names: set[str]) -> None:
        """Someone else took the room: the newest assignments there go back to the queue."""
        for name in sorted(names & self.reserved.keys()):
            node = self.pool.cluster.nodes[name]
            for pending in reversed([*self.reserved[name]]):
                assert pending.job
                shares_the_blame = any(map(min, pending.job.request, node.overdrawn or ()))
                if shares_the_blame and pending.state is State.ASSIGNED:
                    self.queue(pending)

    def _rebuild(self) -> None:
        """Carry the reservations over to a new cluster. The queue follows through `_refresh`."""
        self.pool.rebuild()
        cluster = self.pool.cluster
        for pending in self.pending.values():
            job = None
            if node := cluster.nodes.get(pending.node):
                job = self._job_of(pending)
                cluster.adopt(job, node)
            elif pending.job:
                self._release(pending, Outcome.REVOKED)
            pending.change_cluster(job)
        if any(pending.waited for pending in self.pending.values()):
            cluster.free_all()
