"""What must happen when nothing does. kube-scheduler never says that it has given up on a pod."""

from extender.kube.marks.names import GATE
from extender.scheduling.assignments import Assignments
from extender.scheduling.metrics import Outcome
from extender.scheduling.offer import Offer
from extender.scheduling.pending_pod import Doubt, Hold, PendingPod, State
from extender.scheduling.preempt import still_fits
from policies.core.amounts import SECOND

SILENCE = 10 * SECOND  # An idle kube-scheduler offers a woken pod at once.
SILENCE_WHILE_BUSY = 60 * SECOND  # It retries every waiting pod on every departure.
BINDING = 60 * SECOND
LIST_AFTER = 3 * SECOND  # So long may our view lag kube-scheduler's before we list again,
TRUST_AFTER = 10 * SECOND  # and so long before we take its word.
UNWATCHED = 60 * SECOND  # A pod that the watch never shows was deleted before we heard of it.
STUCK = 30 * SECOND  # A pod so long past its grace period has a finalizer, or a dead node.
PODS_A_TICK = 300  # A deep queue is looked over in turns, so that `filter` need not wait.


class Timers:
    """Looks the pending pods over at each tick, and draws conclusions from silence."""

    def __init__(self, assignments: Assignments) -> None:
        self._assignments = assignments
        self._pool = assignments.pool
        self._round: list[str] = []
        self._silent_at = 0  # When a pod was last found never to be offered.
        self._backlog_at = 0  # When kube-scheduler last offered a pod that had been waiting.
        self._lapped_at = 0  # It has been through its whole queue since this time.

    def note_offer(self, pending: PendingPod) -> None:
        """Offers show how busy kube-scheduler is, and so how long its silence may last."""
        if self._assignments.now - pending.heard_at > SECOND:
            self._backlog_at = self._assignments.now
        if pending.hold:
            self._lapped_at = max(self._lapped_at, pending.hold.at)

    def run(self, pods_heard_at: int) -> bool:
        """Act on the pods that are due. Says whether our view of the API seems to be behind."""
        assignments, now, behind = self._assignments, self._assignments.now, False
        for pending in [each for reserved in assignments.reserved.values() for each in reserved]:
            self._expire(pending)
        assignments.forget_old_lag()
        for uid in [uid for uid, at in self._pool.terminating.items() if now >= at + STUCK]:
            self._pool.expect_no_end(uid)
        for pending in self._next_turn():
            if not pending.watched:
                behind |= now - max(pending.heard_at, pods_heard_at) > LIST_AFTER
                if now - pending.heard_at > UNWATCHED:
                    assignments.close(pending)
                    continue
            if assignments.rosters.keeps_waiting(pending):
                assignments.update(pending, pending.pod)  # Time or a new node may have helped.
                self.release_if_due(pending)
            elif pending.doubt:
                behind |= self._settle_doubt(pending, pending.doubt)
            elif pending.hold and not pending.node:
                self._wake_if_the_answer_has_changed(pending, pending.hold)
            elif pending.pod.gates:
                self.release_if_due(pending)
            if pending.backoff.until is not None:
                self._end_backoff_if_due(pending, pending.backoff.until)
        return behind

    def release_if_due(self, pending: PendingPod) -> None:
        """Lift our gate from a pod that it would harm: a gated pod is invisible to Kubernetes."""
        pod, pool, settings = pending.pod, self._pool, self._pool.settings
        if GATE not in pod.gates or pending.wake_mark or pending.node:
            return
        max_hold = settings.max_hold_of(pod)
        if self._assignments.rosters.keeps_waiting(pending) and not self._needs_to_be_seen(pending):
            return
        if settings.advise or pool.request_of(pod) is None:
            reason = "the policy has no say in it"
        elif pending.unmodelled:
            reason = pending.unmodelled
        elif pending.state is State.BACKOFF and pending.backoff.misses:
            reason = "kube-scheduler turned down a pod like it"
        elif not pool.could_ever_hold(pod):
            reason = "no node of the pool could hold it"
        elif pool.could_preempt(pod):
            reason = "it could preempt"
        elif max_hold is not None and self._assignments.now - pending.arrival >= max_hold:
            reason = "it has been gated for its longest hold"
        else:
            return
        self._assignments.journal.released(pending, reason)
        self._assignments.wakeups.add(pending)

    def _needs_to_be_seen(self, member: PendingPod) -> bool:
        """Behind its gate, a gang stays whole even while we are down. So it keeps it if it can."""
        pod, pool = member.pod, self._pool
        may_preempt = pod.has_native_group and pool.could_preempt(pod)
        return may_preempt or member.state is State.BACKOFF or not pool.could_ever_hold(pod)

    def _next_turn(self) -> list[PendingPod]:
        pods = self._assignments.pending
        if not self._round:
            self._round = list(reversed(pods))
            self._pool.allowed_nodes.trim(pending.pod.constraints for pending in pods.values())
        turn, self._round[-PODS_A_TICK:] = self._round[-PODS_A_TICK:], []
        return [pods[uid] for uid in reversed(turn) if uid in pods]

    def _wake_if_the_answer_has_changed(self, pending: PendingPod, hold: Hold) -> None:
        """kube-scheduler does not retry a held pod when its room fills up, or we give it up."""
        assignments = self._assignments
        outranks = hold.offered and self._pool.evictable.outranks_any(pending.pod)
        may_preempt = outranks and not still_fits(assignments, pending)
        may_start = pending.unmodelled and Offer(assignments, pending, hold.offered).has_open_room()
        if may_preempt or may_start:
            pending.forget_hold()
            assignments.wakeups.add(pending)

    def _expire(self, pending: PendingPod) -> None:
        assignments, now = self._assignments, self._assignments.now
        if pending.pod.nominated == pending.node:
            return  # It waits for its victims or its volumes, and kube-scheduler says when not.
        if pending.passed_at is not None:
            if now - pending.passed_at > BINDING:
                assignments.miss(pending, Outcome.NEVER_BOUND)
                pending.back_off()
            return
        busy = now - self._backlog_at <= SILENCE and self._lapped_at < pending.assigned_at + SECOND
        gang = assignments.rosters.governing(pending)  # A large one takes a while to pass.
        since = max(pending.assigned_at, gang.moved_at if gang else 0)
        if now - since > (SILENCE_WHILE_BUSY if busy else SILENCE):
            if pending.was_tried:
                self._lift_gates_if_refused_again(pending.node)
            self._prefer_proven_pods(pending.node)
            for each in pending, *self._siblings_of(pending):
                assignments.miss(each, Outcome.NEVER_OFFERED)
                each.back_off()
                assignments.mark_dirty(each)
            self._silent_at = now

    def _siblings_of(self, refused: PendingPod) -> list[PendingPod]:
        """Pods that cannot run come in sets, such as replicas. Do not try each for ten seconds."""
        pod = refused.pod
        if not refused.was_tried:  # It is kube-scheduler that is away.
            return []
        queued = (each for each in self._assignments.pending.values() if each.state is State.QUEUED)
        return [each for each in queued if not each.hold and each.pod.is_sibling_of(pod)]

    def _lift_gates_if_refused_again(self, name: str) -> None:
        """Gated pods could each idle the node in turn. Ungated ones are all tried at once."""
        assignments = self._assignments
        if not 0 < assignments.now - self._silent_at <= 2 * SILENCE:
            return
        for pending in assignments.pending.values():
            is_gated = GATE in pending.pod.gates and pending.state is State.QUEUED
            if is_gated and not pending.wake_mark and assignments.fits_if_unreserved(pending, name):
                assignments.journal.released(pending, "kube-scheduler turns our choices down")
                assignments.wakeups.add(pending)

    def _prefer_proven_pods(self, name: str) -> None:
        """kube-scheduler has by now offered the node to every pod that can use it.

        If there is one, keep the others off that node.
        """
        assignments = self._assignments
        if self._silent_at == assignments.now:
            return  # It walks the whole queue, so once a tick.
        queued = [each for each in assignments.pending.values() if each.state is State.QUEUED]
        proven = {each for each in queued if each.hold and name in each.hold.offered}
        if any(assignments.fits_if_unreserved(pending, name) for pending in proven):
            for pending in queued:
                unproven = pending not in proven and not pending.pod.gates
                if unproven and assignments.fits_if_unreserved(pending, name):
                    pending.set_backoff(pending.backoff.avoiding([name], assignments.now))
                    assignments.mark_dirty(pending)

    def _end_backoff_if_due(self, pending: PendingPod, due: int) -> None:
        """Not while other pods are being found out, or the last of them would never get a turn."""
        if self._assignments.now >= max(due, self._silent_at + 2 * SILENCE):
            pending.end_backoff(pending.backoff.nodes)
            pending.set_backoff(pending.backoff.expired())
            self._assignments.mark_dirty(pending)

    def _settle_doubt(self, pending: PendingPod, doubt: Doubt) -> bool:
        assignments, now = self._assignments, self._assignments.now
        changed_at = self._pool.changed_at.get(doubt.node, 0)
        if changed_at > doubt.since or assignments.fits_if_unreserved(pending, doubt.node):
            pending.end_doubt()  # The event that we were waiting for has come.
        elif now - doubt.since > TRUST_AFTER:
            pending.trust_scheduler(until=now + SILENCE_WHILE_BUSY)
            assignments.wakeups.add(pending)
        elif now - doubt.since > LIST_AFTER:
            # If the node had just changed, it was kube-scheduler that lagged.
            return changed_at < doubt.since - SECOND
        return False
