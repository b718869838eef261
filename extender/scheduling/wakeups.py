"""This step of the cycle wakes pods. kube-scheduler tries a pod again when we patch it.

The patch names the pod's node, if it has one, and lifts our gate.
"""

from extender.scheduling.cache.cache import Cache
from extender.scheduling.contest import way_given
from extender.scheduling.outbox import Wake
from extender.scheduling.pending_pod import PendingPod
from extender.scheduling.preemption.verb import completes_its_gang


class Wakeups:
    def __init__(self, cache: Cache) -> None:
        self._cache, self._pool, self._news = cache, cache.pool, cache.news
        self._last_mark = 0

    def send_all(self) -> None:
        news, cache = self._news, self._cache

        # 1. A pod has room, and kube-scheduler would not try it by itself.
        for pending in news.with_room:
            must_wait = pending.awaits_devices or way_given(cache, pending)
            if _is_asleep_beside_its_room(pending) and not must_wait:
                news.outdated[pending] = None
        news.with_room.clear()

        # 2. A gate does harm. That depends on the objects that the pod refers to.
        if news.gated and self._pool.references.have_answered:
            for pending in news.gated:
                if harm := self._harm_of_its_gate(pending):
                    cache.journal.released(pending, harm)
                    news.outdated[pending] = None
            news.gated.clear()

        # 3. A pod would get another answer than it last did.
        self.send_outdated()

    def send_outdated(self) -> None:
        """Send the wake-ups that need no view of the cluster. Failing open relies on these."""
        news, cache = self._news, self._cache
        for pending in news.graced:
            # A member that has no room waits for the wake-up that comes with it.
            if not (cache.enforcing and cache.gangs.keeps_waiting(pending)):
                news.outdated[pending] = None
        news.graced.clear()
        for pending in news.outdated:
            self._last_mark = max(cache.now, self._last_mark + 1)
            pending.wake_mark, pending.woken = str(self._last_mark), bool(pending.node)
            cache.outbox.put(Wake(pending.pod, pending.node, pending.wake_mark, pending.refusal))
        news.outdated.clear()

    def note_open_gang(self, member: PendingPod) -> None:
        """Have a member woken as its gang opens, if no assignment will wake it."""
        if member.job is None:
            is_asleep = member.is_gated or member.hold is not None
        else:  # kube-scheduler tries no pod of a PodGroup while one of them is gated.
            is_asleep = member.is_gated and member.pod.has_native_group and not member.node
        if is_asleep:
            self._news.outdated[member] = None

    def cancel(self, pending: PendingPod) -> None:
        """Spare the API a wake-up for a pod that has just passed."""
        self._news.with_room.pop(pending, None)
        self._news.outdated.pop(pending, None)
        pending.woken = False
        if pending.wake_mark:
            self._cache.outbox.cancel(pending.pod.uid)

    def take_back(self, pending: PendingPod) -> None:
        """Cancel a wake-up, and count the pod as never woken."""
        self.cancel(pending)
        pending.wake_mark = ""

    def take_all_back(self) -> None:
        """Drop every wake-up, since a replica that stands by must write nothing."""
        self._cache.outbox.clear()
        self._news.outdated.clear()
        for pending in self._cache.pending.values():
            pending.wake_mark = ""

    def _harm_of_its_gate(self, pending: PendingPod) -> str:
        """Say why the pod must lose our gate, if it must. A gated pod is hidden from Kubernetes."""
        pod, pool, settings = pending.pod, self._pool, self._pool.settings
        if not pending.is_gated or pending.wake_mark or pending.node:
            return ""
        if pending.is_stuck_at_its_gate:
            return "it has left the queue until its gate can be lifted"
        if self._cache.gangs.keeps_waiting(pending) and not self._needs_to_be_seen(pending):
            return ""
        if self._cache.now < pending.claim_due and not settings.advise:
            return ""  # Once its claim is made, it may well be for the policy.
        if settings.advise or pool.request_of(pod) is None:
            return "the policy has no say in it"
        if pending.unmodelled:
            return pending.unmodelled
        if pending.is_backing_off and pending.backoff.misses:
            return "kube-scheduler turned down a pod like it"
        if pending.cannot_signal:
            return "its signal was refused, so kube-scheduler must ask for a node"
        if self._has_no_prospects(pending):
            return "no node of the pool could hold it"
        if pool.could_preempt(pod):
            return "it could preempt"
        max_hold = settings.max_hold_of(pod)
        if max_hold is not None and self._cache.now - pending.arrival >= max_hold:
            return "it has been gated for its longest hold"
        return ""

    def _needs_to_be_seen(self, member: PendingPod) -> bool:
        """Behind its gate, a gang stays whole even while we are down. So it keeps it if it can."""
        pod, pool = member.pod, self._pool
        gang = self._cache.gangs.governing(member)
        is_up_to_kube_scheduler = pod.has_native_group or (gang and completes_its_gang(gang))
        may_preempt = is_up_to_kube_scheduler and pool.could_preempt(pod)
        if may_preempt or member.is_backing_off or member.cannot_signal:
            return True
        return self._has_no_prospects(member)

    def _has_no_prospects(self, pending: PendingPod) -> bool:
        """Say whether no node of the pool could hold the pod, and it cannot ask for a new one.

        An autoscaler buys nothing for a pod that fits outside the pool, so such a pod goes there.
        """
        pod, pool = pending.pod, self._pool
        if not pool.settings.scales_up:
            return not pool.could_ever_hold(pod)
        if pool.unlisted_of(pod).difference(pending.uncounted):
            return True  # Too many such resources are expected already, so it cannot be queued.
        if pool.could_ever_hold(pod):
            return False
        gang = self._cache.gangs.governing(pending)
        is_blocked = gang is not None and bool(gang.members[pod.uid].blocked)
        return is_blocked or pool.request_of(pod) is None or pool.could_hold_outside(pod)


def _is_asleep_beside_its_room(pending: PendingPod) -> bool:
    """A new pod needs no wake-up, since kube-scheduler is about to try it anyway."""
    pod = pending.pod
    if not pending.node or pending.woken or pod.nominated == pending.node:
        return False
    was_put_aside = pending.waited or pod.unschedulable or pending.is_gated
    return pending.hold is not None or (was_put_aside and pending.passed_at is None)
