"""The cycle acts on the facts. Nothing else changes a pending pod's state, or wakes a pod.

Each change of a pod's state goes with a change of the policy's cluster, and both are made here.
Only when the cache cannot be trusted does `Extender` use `wakeups` without a cycle.
"""

from operator import attrgetter

from extender.kube.marks.frameworks import is_marked_head
from extender.scheduling.cache.cache import Cache, is_wake_lost
from extender.scheduling.cache.news import Afresh, Passed, Taking
from extender.scheduling.freeing import review_freeing
from extender.scheduling.giving_way import review_contests
from extender.scheduling.lineup import Lineup
from extender.scheduling.metrics import Outcome
from extender.scheduling.pending_pod import PendingPod, State
from extender.scheduling.preemption.gangs import GangPreemption
from extender.scheduling.signalling import Signalling
from extender.scheduling.wakeups import Wakeups
from policies.core.model import AllowedNodes, Job

_MARKS = attrgetter("max_hold", "template", "estimate", "time_limit")  # A job has its pod's.


class Cycle:
    def __init__(self, cache: Cache) -> None:
        self.wakeups = Wakeups(cache)
        self.preemption = GangPreemption(cache)
        self._signalling = Signalling(cache)
        self._cache, self._pool, self._news = cache, cache.pool, cache.news
        self._ties_seen = self._ties_checked = 0  # These are versions of the pool's neighbours.

    def run(self, wakes: bool = True) -> None:
        """Take one decision. It costs little if nothing has happened.

        Without `wakes`, the wake-ups wait for a later cycle. `filter` asks for that until it has
        answered, since a pod that passes needs none.
        """
        cache, news = self._cache, self._news

        # 1. Sync the pool: find the pods that a change of nodes, devices or resources concerns.
        cache.sync_devices()
        resized = self._sync_pool()

        # 2. Follow kube-scheduler: it has offered other nodes, has been silent, or may now bind.
        self._follow_scheduler()

        # 3. Review the gangs whose members have changed.
        self._review_gangs()

        # 4. Requeue each pod whose job no longer matches it, or whose room another has taken.
        # A gang may lose room that way, so the gangs are reviewed again.
        requeued = list(filter(self._requeue_if_stale, news.dirty))
        news.asking.update(news.dirty)
        news.dirty.clear()
        requeued += self._requeue_misplaced()
        if resized or requeued:
            self._revoke_overdrawn(resized.union(pending.node for pending in requeued))
            self._review_gangs()

        # 5. Let the policy decide, and reserve the room that it hands out.
        self.preemption.renew_promises()
        self._decide()

        # 6. Evict for a gang that can start only so. Lower priorities also lose reserved room.
        if displaced := self.preemption.review():
            for pending in displaced:
                self._requeue(pending)
            self._review_gangs()
            self._decide()
        for pending in requeued:  # A pod whose claim is about to be made has not waited for room.
            pending.waited |= cache.enforcing and not (pending.node or pending.claim_due)

        # 7. Have pods wait beside room that another scheduler may take, or that a claim still has.
        self._hold_back()

        # 8. Wake the pods that kube-scheduler should try again.
        if wakes:
            self.wakeups.send_all()

        # 9. Show an autoscaler the gated pods that ask for a node, and no others.
        if wakes or not cache.enforcing:
            self._signalling.send_all()

    # Step 1.

    def _sync_pool(self) -> set[str]:
        """Mark the pods that the pool's changes concern, and return the nodes that changed."""
        cache, pool, rebuilt = self._cache, self._pool, self._pool.outgrown
        if rebuilt:
            self._rebuild()
        if concerned := pool.neighbours.take_newly_concerned():
            cache.reconsider(concerned)
        if self._ties_seen != pool.neighbours.version:
            self._ties_seen = pool.neighbours.version
            self._reconsider_ties()
        resized, newly_restricted = pool.take_changes()
        if rebuilt or newly_restricted:
            self._news.dirty.update(dict.fromkeys(cache.pending.values()))
        for name in sorted(resized):
            self._news.dirty.update(cache.reserved.get(name, {}))
        return resized

    def _reconsider_ties(self) -> None:
        """A pod or a label has changed that may open nodes to a gang with ties, or shut some."""
        for gang in self._cache.gangs.with_ties:
            self._pool.cluster.request_decision()
            if gang.bound or not gang.starts_together:
                for member in gang.members.values():
                    if member.pending.state is State.QUEUED:
                        self._cache.note_change(member.pending)

    def _rebuild(self) -> None:
        """Carry the reservations over to a new cluster. The queue follows in step 4."""
        cache = self._cache
        self._pool.rebuild()
        cache.gangs.join_new_cluster()
        cluster = self._pool.cluster
        for pending in cache.pending.values():
            if node := cluster.nodes.get(pending.node):
                pending.job = self._job_of(pending)
                cluster.adopt(pending.job, node)
            elif pending.job:
                cache.end_reservation(pending, Outcome.REVOKED)
                pending.withdraw()
            pending.submitted = False
        if any(pending.waited for pending in cache.pending.values()):
            cluster.free_all()

    # Step 2.

    def _follow_scheduler(self) -> None:
        news = self._news
        for pending, name in news.moves.items():
            self._move(pending, name)
        for pending, afresh in news.afresh.items():
            self._queue_afresh(pending, afresh)
        for pending, passed in news.passed.items():
            self._let_pass(pending, passed)
        news.moves.clear()
        news.afresh.clear()
        news.passed.clear()

    def _move(self, pending: PendingPod, name: str) -> None:
        """Give a gang's member room on another node in place of its own."""
        job, cluster = pending.job, self._pool.cluster
        assert job
        self._cache.unreserve(pending)
        cluster.adopt(job, cluster.nodes[name], job.start)
        pending.node = name
        self._cache.reserve(pending)

    def _queue_afresh(self, pending: PendingPod, afresh: Afresh) -> None:
        if is_wake_lost(pending, afresh.outcome):
            # It must not land later, or every pod whose turn came meanwhile would lose its gate.
            self.wakeups.take_back(pending)
        self._withdraw(pending, afresh.outcome)
        if not pending.is_backing_off:
            self._requeue(pending, afresh.only)

    def _let_pass(self, pending: PendingPod, passed: Passed) -> None:
        if passed.takes:
            self._take_offered_room(pending, passed.takes)
        self._note_lag(pending)
        self.wakeups.cancel(pending)
        if passed.to_its_node:
            pending.passed_at = self._cache.now
            if pending.state is State.ASSIGNED:
                pending.begin_binding()
            elif pending.state is State.NOMINATED and pending.job:
                self.preemption.note_starts([pending.job])
            if pending.is_tied:
                self._call_the_early()

    def _call_the_early(self) -> None:
        """Have the members tried again that may have been waiting for one that has passed."""
        with_room = (gang for gang in self._cache.gangs.with_ties if gang.group.is_open)
        for member in (member for gang in with_room for member in gang.members.values()):
            if member.pending.is_early and member.pending.node:
                member.pending.is_early = False
                self._news.outdated[member.pending] = None

    def _take_offered_room(self, pending: PendingPod, taking: Taking) -> None:
        cache, cluster = self._cache, self._pool.cluster
        for other in taking.displaced:
            self._note_lag(other)
            self._requeue(other)
        self._withdraw(pending, Outcome.REVOKED)
        job = self._pool.job_of(pending.pod, pending.arrival, pending.order)
        cluster.end_aside(job.name)
        cluster.adopt(job, cluster.nodes[taking.node])
        pending.enqueue(job)
        pending.assign(taking.node, cache.now)
        pending.begin_binding()
        cache.reserve(pending)
        cache.journal.assigned(pending, "kube-scheduler offered it")
        self.preemption.note_starts([job])
        self._revoke_overdrawn({taking.node})

    def _note_lag(self, pending: PendingPod) -> None:
        """Note for how long a pod's room has waited for it, now that it waits no longer."""
        if pending.state is State.ASSIGNED and pending.woken and pending.was_tried:
            now = self._cache.now
            self._cache.lag.note(now - pending.assigned_at, self._pool.mean_duration, now)

    # Step 3.

    def _review_gangs(self) -> None:
        """Bring the members in line with their gang: if it lost some room, the rest goes too."""
        for gang, has_opened in self._cache.gangs.review():
            for member in gang.members.values():
                if self._cache.enforcing and not gang.is_followed_by(member.pending):
                    self._requeue(member.pending)
                if has_opened:
                    self.wakeups.note_open_gang(member.pending)

    # Step 4.

    def _requeue_if_stale(self, pending: PendingPod) -> bool:
        """Queue the pod again if its job no longer matches it, and say whether it was."""
        if is_stale := not self._is_current(pending):
            self._requeue(pending)
        elif pending.node:  # kube-scheduler may have tried it before it heard of the room.
            self._news.with_room[pending] = None
        return is_stale

    def _is_current(self, pending: PendingPod) -> bool:
        job, pod, pool = pending.job, pending.pod, self._pool
        if job is None or job.request != pool.amounts(pod.requests):
            return False
        nominated = pod.nominated if pod.nominated in pool.cluster.nodes else ""
        is_the_policys = self._cache.enforcing and self._is_for_the_policy(pending)
        if pending.state is State.QUEUED:
            same_nodes = job.allowed_nodes == self._cache.allowed_nodes(pending)
            same_marks = pool.is_job_of(job, pod) and _MARKS(job) == _MARKS(pod)
            is_same = same_nodes and same_marks and job.is_foreseen == (not pending.unmodelled)
            return is_the_policys and not nominated and is_same
        if job.node is None:  # Its node has gone.
            return False
        if nominated or pending.state is State.NOMINATED:
            return nominated == pending.node
        if pending.state is State.BINDING:
            return not pending.binding_failed
        return is_the_policys and pool.nodes[pending.node].allows(pod.constraints)

    def _requeue_misplaced(self) -> list[PendingPod]:
        """Take room from the members whose ties no longer let them use it, and return them."""
        if self._ties_checked == self._pool.neighbours.version:
            return []
        self._ties_checked = self._pool.neighbours.version
        misplaced = Lineup(self._cache).misplaced()
        for pending in misplaced:
            self._requeue(pending)
        return misplaced

    def _revoke_overdrawn(self, names: set[str]) -> None:
        """Requeue the newest assigned pods of each node on which someone else took their room."""
        reserved = self._cache.reserved
        for name in sorted(filter(reserved.__contains__, names)):
            node = self._pool.cluster.nodes[name]
            if not node.overdrawn:
                continue
            for pending in reversed([*reserved[name]]):
                assert pending.job
                shares_the_blame = any(map(min, pending.job.request, node.overdrawn or ()))
                if shares_the_blame and pending.state is State.ASSIGNED:
                    self._requeue(pending)

    def _requeue(self, pending: PendingPod, only: frozenset[str] | None = None) -> None:
        """Put a pod where the facts say that it belongs, with its age. It loses any room."""
        cache, pool, cluster, pod = self._cache, self._pool, self._pool.cluster, pending.pod
        has_failed = pending.binding_failed and pending.state is State.BINDING
        cache.gangs.touch(pending)
        self._withdraw(pending, Outcome.NEVER_BOUND if has_failed else Outcome.REVOKED)
        cluster.end_aside(pod.uid)
        if not pool.settings.has_size(pod):
            return
        is_known = pool.request_of(pod) is not None
        if is_known and (node := cluster.nodes.get(pod.nominated)):
            job = self._job_of(pending)
            cluster.adopt(job, node)
            pending.nominate(job, node.name, cache.now)
            cache.reserve(pending)
        elif not (is_known and self._is_for_the_policy(pending)) or pending.is_backing_off:
            cluster.set_aside(self._job_of(pending))
        elif only or cache.enforcing:
            job = self._job_of(pending, only or cache.allowed_nodes(pending))
            if pending.submitted:
                cluster.requeue(job)
            else:
                cluster.submit(job)  # The policy learns from arrivals, so it hears of each once.
            pending.enqueue(job)
            self._news.asking[pending] = None

    def _withdraw(self, pending: PendingPod, outcome: Outcome) -> None:
        """Take a pod out of the queue, or give its room back."""
        if pending.job:
            self._cache.gangs.touch(pending)
            self._pool.cluster.withdraw(pending.job)
            self._cache.end_reservation(pending, outcome)
            self._news.asking[pending] = None
            pending.withdraw()

    def _is_for_the_policy(self, pending: PendingPod) -> bool:
        gang = self._cache.gangs.governing(pending)
        return gang.wants_room_for(pending) if gang else not pending.unmodelled

    def _job_of(self, pending: PendingPod, nodes: AllowedNodes = None) -> Job:
        job = self._pool.job_of(pending.pod, pending.arrival, pending.order, nodes)
        if gang := self._cache.gangs.governing(pending):
            job.min_count, job.replaces = gang.group.terms
            job.is_head = is_marked_head(pending.pod.labels)
            job.is_foreseen = not pending.unmodelled
        if pending.is_tied:
            job.neighbours = self._pool.neighbours
        return job

    # Step 5.

    def _decide(self) -> None:
        self._signalling.note_those_that_asked()
        started = self._pool.decider.decide()
        for job in started:
            self._assign(job)
        self.preemption.note_starts(started)
        self._review_gangs()  # One may have opened.

    def _assign(self, job: Job) -> None:
        assert job.node
        cache, pending = self._cache, self._cache.pending[job.name]
        self._pool.cluster.forget_allowed_nodes(job)
        pending.assign(job.node.name, cache.now)
        cache.reserve(pending)
        cache.gangs.note_room(pending)
        self._news.with_room[pending] = self._news.asking[pending] = None
        reason = "room came free" if pending.waited else "it fits at once"
        cache.journal.assigned(pending, "its gang has room" if job.min_count else reason)

    # Step 7.

    def _hold_back(self) -> None:
        cache, going_ahead = self._cache, []
        if cache.contenders or cache.giving_way or cache.gangs_giving_way:
            going_ahead += review_contests(cache)
        if cache.devices.in_transit or cache.freeing:
            going_ahead += review_freeing(cache)
        for pending in going_ahead:
            pending.assigned_at = cache.now  # kube-scheduler gets its full time from here.
