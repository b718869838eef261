"""The timers draw facts from silence. kube-scheduler never says that it has given up on a pod."""

from extender.scheduling.cache.cache import Cache
from extender.scheduling.cache.lacks import Lacks
from extender.scheduling.cache.pool import STUCK
from extender.scheduling.contest import way_given
from extender.scheduling.metrics import Outcome
from extender.scheduling.offered_room import UnmodelledRoom
from extender.scheduling.pending_pod import Doubt, Hold, PendingPod, State
from extender.scheduling.preemption.verb import still_fits
from extender.scheduling.reasons import HoldReason
from policies.core.amounts import SECOND

SILENCE = 10 * SECOND  # An idle kube-scheduler offers a woken pod at once.
SILENCE_WHILE_BUSY = 60 * SECOND  # It retries every waiting pod on every departure.
BINDING = 60 * SECOND  # A pod that has passed is bound within this time.
LIST_AFTER = 3 * SECOND  # Our view may lag kube-scheduler's this long before we list again,
TRUST_AFTER = 10 * SECOND  # and this long before we take its word.
UNWATCHED = 60 * SECOND  # A pod that the watch never shows was deleted before we heard of it.
PODS_A_TICK = 300  # A deep queue is looked over in turns, so that `filter` need not wait.
JUDGED_A_TICK = 2000  # So many pods may be judged on whether they ask for a node.


class Timers:
    def __init__(self, cache: Cache) -> None:
        self._cache, self._pool, self._news = cache, cache.pool, cache.news
        self._round: list[str] = []
        self._silent_at = 0  # A pod was last found never to be offered then.
        self._backlog_at = 0  # kube-scheduler last offered a pod that had been waiting then.
        self._lapped_at = 0  # It has been through its whole queue since this time.

    def note_offer(self, pending: PendingPod) -> None:
        """Offers show how busy kube-scheduler is, and so how long its silence may last."""
        if self._cache.now - pending.heard_at > SECOND:
            self._backlog_at = self._cache.now
        if pending.hold:
            self._lapped_at = max(self._lapped_at, pending.hold.at)

    def run(self, pods_heard_at: int) -> bool:
        """Note what is overdue, and say whether our view of the API seems to be behind."""
        cache, now, behind = self._cache, self._cache.now, False
        # Room comes first, since a held pod may start in what is about to be given back.
        for reserved in cache.reserved.values():
            for pending in reserved:
                self._note_if_room_is_unused(pending)
        cache.lag.forget_if_stale(now)
        cache.devices.note_time()
        for uid in [uid for uid, at in self._pool.terminating.items() if now >= at + STUCK]:
            self._pool.expect_no_end(uid)
        self._note_who_asks()
        lacks = Lacks(cache)
        for pending in self._next_turn():
            if not pending.watched:
                behind |= now - max(pending.heard_at, pods_heard_at) > LIST_AFTER
                if now - pending.heard_at > UNWATCHED:
                    cache.remove(pending)
                    continue
            if cache.gangs.keeps_waiting(pending):
                cache.update(pending, pending.pod)  # Time or a new node may have helped.
                self._news.gated[pending] = None
                if pending.hold and pending.hold.lack != (lack := lacks.lasting(pending)):
                    # kube-scheduler changes the pod's message only when it tries the pod again.
                    pending.hold = pending.hold._replace(lack=lack)
                    self._news.outdated[pending] = None
            elif pending.doubt:
                behind |= self._settle_doubt(pending, pending.doubt)
            elif pending.hold and not (pending.node or pending.pod.uid in cache.giving_way):
                self._note_if_hold_is_outdated(pending, pending.hold)
            elif pending.pod.gates:
                self._news.gated[pending] = None
            if pending.backoff.until is not None:
                self._end_backoff_if_due(pending, pending.backoff.until)
        return behind

    def _note_who_asks(self) -> None:
        if asking := self._pool.decider.asking:
            pods = (self._cache.pending.get(job.name) for job in asking.review(JUDGED_A_TICK))
            self._news.asking.update(dict.fromkeys(filter(None, pods)))

    def _next_turn(self) -> list[PendingPod]:
        pods = self._cache.pending
        if not self._round:
            self._round = list(reversed(pods))
            self._pool.allowed_nodes.trim(pending.pod.constraints for pending in pods.values())
            self._pool.trim_resources(pending.pod.requests for pending in pods.values())
        turn, self._round[-PODS_A_TICK:] = self._round[-PODS_A_TICK:], []
        return [pods[uid] for uid in reversed(turn) if uid in pods]

    def _note_if_room_is_unused(self, pending: PendingPod) -> None:
        cache, now = self._cache, self._cache.now
        if pending.pod.nominated == pending.node:
            return  # It waits for its victims or its volumes, and kube-scheduler says when not.
        if pending.passed_at is not None:
            if now - pending.passed_at > BINDING:
                cache.note_miss(pending, Outcome.NEVER_BOUND, leaves_the_queue=True)
            return
        if pending.awaits_devices or way_given(cache, pending):
            return
        busy = now - self._backlog_at <= SILENCE and self._lapped_at < pending.assigned_at + SECOND
        gang = cache.gangs.governing(pending)  # A large gang takes a while to pass.
        since = max(pending.assigned_at, gang.moved_at if gang else 0)
        if now - since <= (SILENCE_WHILE_BUSY if busy else SILENCE):
            return
        if self._silent_at < now:  # These walk the whole queue, so they run once a tick.
            if pending.was_tried and now - self._silent_at <= 2 * SILENCE:
                self._give_up_gates_for(pending.node)
            self._prefer_proven_pods(pending.node)
        for each in pending, *self._siblings_of(pending):
            cache.note_miss(each, Outcome.NEVER_OFFERED, leaves_the_queue=True)
            cache.note_change(each)
        self._silent_at = now

    def _siblings_of(self, refused: PendingPod) -> list[PendingPod]:
        """Pods that cannot run come in sets, such as replicas. Do not try each for ten seconds."""
        if not refused.was_tried:  # It is kube-scheduler that is away.
            return []
        untried = (each for each in self._queued() if not (each.hold or each in self._news.afresh))
        return [each for each in untried if each.pod.is_sibling_of(refused.pod)]

    def _give_up_gates_for(self, name: str) -> None:
        """After a second refusal, let kube-scheduler try at once all the gated pods that fit.

        Otherwise each of them could idle the node in turn.
        """
        cache = self._cache
        for pending in self._queued():
            is_hidden = pending.is_gated and not pending.wake_mark
            if is_hidden and cache.fits_if_unreserved(pending, name):
                cache.journal.released(pending, "kube-scheduler turns our choices down")
                self._news.outdated[pending] = None

    def _prefer_proven_pods(self, name: str) -> None:
        """kube-scheduler has by now offered the node to every pod that can use it.

        If there is one, keep the others off that node.
        """
        cache, queued = self._cache, self._queued()
        proven = {each for each in queued if each.hold and name in each.hold.offered}
        if any(cache.fits_if_unreserved(pending, name) for pending in proven):
            for pending in queued:
                unproven = pending not in proven and not pending.pod.gates
                if unproven and cache.fits_if_unreserved(pending, name):
                    pending.backoff = pending.backoff.avoiding([name], cache.now)
                    cache.note_change(pending)

    def _queued(self) -> list[PendingPod]:
        return [each for each in self._cache.pending.values() if each.state is State.QUEUED]

    def _note_if_hold_is_outdated(self, pending: PendingPod, hold: Hold) -> None:
        """kube-scheduler does not retry a held pod when its room fills up, or we give it up."""
        cache = self._cache
        outranks = hold.offered and self._pool.outranks_any(pending.pod)
        may_preempt = outranks and not still_fits(cache, pending)
        if may_preempt or self._may_start(pending, hold):
            pending.hold = None
            self._news.outdated[pending] = None

    def _may_start(self, pending: PendingPod, hold: Hold) -> bool:
        """Say whether a held pod, which no assignment is sure to wake, might pass now."""
        if self._cache.now < pending.claim_due:
            return False
        if hold.reason is HoldReason.CLAIM_UNSEEN:  # It may be meant for a node outside the pool.
            return True
        room = pending.unmodelled and UnmodelledRoom(self._cache, pending, hold.offered)
        return bool(room and room.has_open_room())

    def _end_backoff_if_due(self, pending: PendingPod, due: int) -> None:
        """Wait while other pods are being found out, or the last would never get a turn."""
        if self._cache.now >= max(due, self._silent_at + 2 * SILENCE):
            pending.backoff = pending.backoff.expired()
            self._cache.note_change(pending)

    def _settle_doubt(self, pending: PendingPod, doubt: Doubt) -> bool:
        """End a doubt if we can, and say whether a new list might."""
        cache, now = self._cache, self._cache.now
        changed_at = self._pool.changed_at.get(doubt.node, 0)
        if changed_at > doubt.since or cache.fits_if_unreserved(pending, doubt.node):
            pending.doubt = None  # The event that we were waiting for has come.
        elif now - doubt.since > TRUST_AFTER:
            pending.doubt, pending.trusted_until = None, now + SILENCE_WHILE_BUSY
            self._news.outdated[pending] = None
        elif now - doubt.since > LIST_AFTER:
            # If the node had just changed, it was kube-scheduler that lagged.
            return changed_at < doubt.since - SECOND
        return False
