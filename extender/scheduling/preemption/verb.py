"""`preempt` sees that a pod which waits only because we hold it evicts nobody.

It also keeps a pod from preempting its way into room that kube-scheduler does not know is taken.
"""

from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import reduce

from extender.kube.objects.pods import Pod
from extender.scheduling.cache.cache import Cache
from extender.scheduling.cache.live_gang import LiveGang
from extender.scheduling.contest import is_eviction_in_vain, was_let_in
from extender.scheduling.pending_pod import PendingPod, State
from extender.scheduling.preemption.gangs import GangPreemption
from policies.core.amounts import SECOND, at_least_zero, fits, minus, plus
from policies.core.groups.gang import Gang
from policies.core.groups.group import Stage
from policies.core.rules.needed_room import Need

ONE_TRY = SECOND  # kube-scheduler goes from `filter` to `preempt` within this time.


Candidates = Mapping[str, Collection[str]]  # Each node has the UIDs of its victims.


def allowed_nodes(
    cache: Cache, gangs: GangPreemption, pod: Pod, candidates: Candidates, asked_at: int
) -> list[str]:
    """Return the nodes on which the pod may evict kube-scheduler's choice of victims."""
    if not _may_preempt(cache, gangs, pod, asked_at):
        return []
    pending = cache.pending.get(pod.uid)
    if not (cache.enforcing and (pending or cache.waits_for_us(pod))):
        return [*candidates]
    pending = pending or cache.admit(pod)  # kube-scheduler may ask before the watch has shown it.
    pod = pending.pod  # This copy has the devices that it claims among its requests.
    candidates = {
        name: victims
        for name, victims in candidates.items()
        if not any(was_let_in(cache, uid) for uid in victims)
        and not is_eviction_in_vain(cache, [pod], name, victims)
    }
    if cache.pool.request_of(pod) is None:
        return [*candidates]
    decider, nodes = cache.pool.decider, cache.pool.cluster.nodes
    if pending.job and pending.state is State.QUEUED:
        in_the_pool = filter(None, map(nodes.get, candidates))
        blocking = decider.group_starter.blocking_nodes(pending.job, in_the_pool)
        candidates = {
            n: victims for n, victims in candidates.items() if nodes.get(n) not in blocking
        }
    needs = decider.withholding.needs_above(pod.priority)
    job = cache.pool.job_of(pending.pod, pending.arrival, pending.order)
    clashing = decider.withholding.clashes_of(job, needs)
    return [
        name
        for name, victims in candidates.items()
        if nodes.get(name) not in clashing and _leaves_room(cache, pending, name, victims, needs)
    ]


def _leaves_room(
    cache: Cache, pending: PendingPod, name: str, victims: Collection[str], needs: list[Need]
) -> bool:
    """Say whether the pod would leave room for the gangs and groups that it does not outrank."""
    pool, priority = cache.pool, pending.pod.priority
    reserved = cache.reserved.get(name, ())
    rivals = [each for each in reserved if each is not pending and each.pod.priority >= priority]
    # A nomination takes the free room at once, long before the victims have gone.
    if any(_is_an_unbound_member(cache, each) for each in rivals):
        return False
    if not (needed := [need.amounts for need in needs if need.node.name == name]):
        return True
    node, residents = pool.cluster.nodes[name], pool.residents.get(name, {}).values()
    leaving = [each for each in residents if each.deleting or each.uid in victims]
    leaving += (each.pod for each in reserved if each not in rivals)
    room = reduce(plus, (pool.amounts(each.requests) for each in leaving), node.free)
    room = reduce(minus, [*needed, node.overdrawn] if node.overdrawn else needed, room)
    return fits(pool.amounts(pending.pod.requests), at_least_zero(room))


def _is_an_unbound_member(cache: Cache, pending: PendingPod) -> bool:
    """A lone pod may lose its room to a preemptor. A member's group would be left in part."""
    if pending.state is not State.ASSIGNED:
        return False
    group = cache.pool.cluster.groups.of(pending.job) if pending.job else None
    is_awaited = group is not None and len(group.running) > 1 and not group.independent
    return is_awaited or cache.gangs.governing(pending) is not None


def _may_preempt(cache: Cache, gangs: GangPreemption, pod: Pod, asked_at: int) -> bool:
    """Refuse in the try that we held: the pod fits somewhere, and only we keep it from there.

    kube-scheduler skips `filter` when nothing fits, so the hold may belong to an earlier try.
    A veto then is costly, since no patch wakes a pod that fits nowhere.
    """
    pending = cache.pending.get(pod.uid)
    if (pending and pending.awaits_devices) or _waits_with_a_gang(cache, gangs, pod):
        return False
    if pending is None or pending.hold is None:
        return True
    if pod.version != pending.hold.version or asked_at - pending.hold.at > ONE_TRY:
        return True
    return pending.doubt is None and not still_fits(cache, pending)


def _waits_with_a_gang(cache: Cache, gangs: GangPreemption, pod: Pod) -> bool:
    """A member's victims would be evicted for nothing, unless the others found room too."""
    pool = cache.pool
    if pending := cache.pending.get(pod.uid):
        gang = cache.gangs.governing(pending)
        if gang is None:
            return False
        if pending.state is State.ASSIGNED:  # kube-scheduler has yet to hear that its room is free.
            return True
        return not (completes_its_gang(gang) or _all_can_start(gangs, gang))
    is_ours = pod.scheduler == pool.settings.scheduler_name and not pool.settings.advise
    return is_ours and pool.references.may_be_in_a_gang(pod)


def completes_its_gang(gang: LiveGang) -> bool:
    """Say whether the gang needs room for one more pod at most. That one preempts as any does."""
    count = gang.group.headcount
    lacks_one = gang.group.stage is Stage.WAITING and count.together == 1
    return gang.group.stage is Stage.STARTED or (lacks_one and count.able > count.need_no_room)


def _all_can_start(gangs: GangPreemption, gang: LiveGang) -> bool:
    """Say whether evictions could give room to all the replacements that a running gang has."""
    if gang.group.stage is not Stage.SHORT:
        return False
    count, queued = gang.group.headcount, gang.group.queued
    lacking = min(count.together - count.have_room, len(queued))
    return lacking <= 1 or gangs.could_start(Gang(replace(j, min_count=lacking) for j in queued))


def still_fits(cache: Cache, held: PendingPod) -> bool:
    """Say whether any room that the pod was last offered is still there."""
    assert held.hold
    return any(
        name in cache.pool.outside or cache.fits_if_unreserved(held, name)
        for name in held.hold.offered
    )
