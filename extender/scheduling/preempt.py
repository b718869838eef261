"""`preempt` sees that a pod which waits only because we hold it evicts nobody."""

from extender.kube.objects.pods import Pod
from extender.scheduling.cache.cache import Cache
from extender.scheduling.pending_pod import PendingPod
from policies.core.amounts import SECOND

ONE_TRY = SECOND  # kube-scheduler goes from `filter` to `preempt` within this time.


def may_preempt(cache: Cache, pod: Pod, asked_at: int) -> bool:
    """Refuse in the try that we held: the pod fits somewhere, and only we keep it from there.

    kube-scheduler skips `filter` when nothing fits, so the hold may belong to an earlier try.
    A veto then is costly, since no patch wakes a pod that fits nowhere.
    """
    pending = cache.pending.get(pod.uid)
    if _waits_with_a_gang(cache, pod):
        return False
    if pending is None or pending.hold is None:
        return True
    if pod.version != pending.hold.version or asked_at - pending.hold.at > ONE_TRY:
        return True
    return pending.doubt is None and not still_fits(cache, pending)


def _waits_with_a_gang(cache: Cache, pod: Pod) -> bool:
    """A member's victims would be evicted for nothing, unless the others found room too."""
    pool = cache.pool
    if pending := cache.pending.get(pod.uid):
        return cache.gangs.keeps_waiting(pending)
    is_ours = pod.scheduler == pool.settings.scheduler_name and not pool.settings.advise
    return is_ours and pool.references.may_be_in_a_gang(pod)


def still_fits(cache: Cache, held: PendingPod) -> bool:
    """Say whether any room that the pod was last offered is still there."""
    assert held.hold
    return any(
        name in cache.pool.outside or cache.fits_if_unreserved(held, name)
        for name in held.hold.offered
    )
