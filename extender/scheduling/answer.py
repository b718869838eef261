"""`answer` says which offered nodes a pod may take, and why it waits. It changes nothing.

`filter` gives kube-scheduler this answer. `explain` and the events of gated pods ask the same
function about the offer that kube-scheduler would make now.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

from extender.kube.objects.pods import Pod
from extender.scheduling.cache.cache import Cache
from extender.scheduling.cache.live_gang import LiveGang
from extender.scheduling.cache.news import Taking
from extender.scheduling.contest import RoomContest, way_given
from extender.scheduling.offer import Offer
from extender.scheduling.offered_room import (
    IdlingRoom,
    UnmodelledRoom,
    nodes_for_preemption,
    outranked_room,
)
from extender.scheduling.pending_pod import GivingWay, State
from extender.scheduling.reasons import HoldReason, Standing
from policies.core.model import Job


class Answer(NamedTuple):
    why: HoldReason | Standing  # This is why the pod waits, or has waited until now.
    nodes: Sequence[str] = ()  # The pod may take these. With none, it is held.
    kept_for: Pod | None = None  # The room is kept for this pod, or left to it.
    is_final: bool = True  # Otherwise another decision might find the pod an offered node.
    # If kube-scheduler is given the answer, these follow from it.
    takes: Taking | None = None
    defers: bool = False  # kube-scheduler seems to know better, so it places the pod.
    wants_another_sample: bool = False
    doubted: str = ""  # This offered node looks full to us.
    gives_way: GivingWay | None = None


def answer(cache: Cache, offer: Offer) -> Answer:
    """Answer as if we had the pool to ourselves, and then give way to other schedulers."""
    alone, pending = _by_ourselves(cache, offer), offer.pending
    if not (cache.contenders and cache.enforcing and cache.pool.settings.has_size(pending.pod)):
        return alone
    if (pending.node or not offer.nodes) and (contender := way_given(cache, pending)):
        return Answer(HoldReason.GIVING_WAY, kept_for=contender)
    if not alone.nodes:
        return alone
    best, *others = alone.nodes
    way = RoomContest(cache, pending, best).way_to_give()
    if way and (best == pending.node or alone.takes):  # Our books allow it no other node.
        others = []
    nodes = [] if way else [best]
    nodes += (name for name in others if not RoomContest(cache, pending, name).way_to_give())
    if way and not nodes:
        return Answer(HoldReason.GIVING_WAY, kept_for=way.to.pod, gives_way=way)
    return alone._replace(nodes=nodes)


def _by_ourselves(cache: Cache, offer: Offer) -> Answer:
    """Return the first of these cases that applies."""
    pending, pool = offer.pending, cache.pool
    gang, standing = cache.gangs.governing(pending), _standing(cache, offer)

    # 1. A pod that has preempted is never held off the node that it has preempted for.
    if offer.is_nominated:
        return _for_a_nominated_pod(cache, offer, standing)

    # 2. A pod waits until we have seen its claims, and until its devices have been freed.
    if for_its_devices := _for_its_devices(cache, offer, gang):
        return for_its_devices

    # 3. A gang's member waits for its gang, and then goes where the gang has room.
    if gang and (for_its_gang := _for_a_member(cache, offer, gang, standing)):
        return for_its_gang

    # 4. The policy has no say in a pod that fits nowhere, has no size, or wants an unknown thing.
    is_known = pending.unmodelled or pool.request_of(pending.pod) is not None
    if not (offer.nodes and pool.settings.has_size(pending.pod) and is_known):
        return Answer(standing, offer.nodes)

    # 5. `--mode advise` holds no pod. It wants a node all the same, for `prioritize` to name.
    if not cache.enforcing:
        return Answer(standing, _in_the_pool(cache, offer) or offer.nodes, is_final=False)

    # 6. An unmodelled pod takes any offered room that no older pod has.
    if pending.unmodelled:
        return _for_an_unmodelled_pod(cache, offer)

    # 7. The policy has given the pod an offered node. This is the usual case.
    if offer.has_its_node:
        return Answer(standing, _choice(cache, offer))

    # 8. An offer made before kube-scheduler heard of the pod's room says nothing against it.
    if pending.woken and not offer.follows_the_wake and not _with_room(cache, offer):
        return Answer(HoldReason.WAKING)

    # 9. Only nodes outside the pool were offered.
    if pool.are_outside(offer.nodes):
        return _outside_the_pool(cache, offer)

    # 10. The policy has given the pod none of these nodes.
    return _without_an_offered_node(cache, offer)._replace(is_final=False)


def _standing(cache: Cache, offer: Offer) -> HoldReason | Standing:
    """Say where a pod stands if we do not hold it."""
    pending = offer.pending
    if not cache.pool.settings.has_size(pending.pod):
        return Standing.SIZELESS
    if pending.state is State.NOMINATED:
        # kube-scheduler also nominates a pod whose volumes it is binding. That one fits already.
        node = cache.pool.cluster.nodes.get(pending.node)
        return Standing.PREEMPTING if node and node.overdrawn else Standing.BINDING
    if pending.node:
        return HoldReason.WAKING if pending.passed_at is None else Standing.BINDING
    if pending.unmodelled:
        return Standing.UNMODELLED
    return Standing.ADVISING if offer.nodes and cache.pool.settings.advise else Standing.NO_ROOM


def _for_a_nominated_pod(cache: Cache, offer: Offer, standing: HoldReason | Standing) -> Answer:
    """If room comes free elsewhere first, the pod takes it in our books too.

    A gang that we had given that room would otherwise be bound in part. While its victims are
    leaving it can afford to wait for them, and so it takes only room that is open to it.
    """
    pending, pool = offer.pending, cache.pool
    if offer.copy.nominated in offer.nodes:
        return Answer(standing, [offer.copy.nominated])
    in_the_pool = [name for name in offer.nodes if name in pool.cluster.nodes]
    if not (cache.enforcing and pending.job and in_the_pool):
        return Answer(standing, offer.nodes)
    room = UnmodelledRoom(cache, pending, in_the_pool)
    nodes = room.best_nodes()
    residents = pool.residents.get(offer.copy.nominated, {}).values()
    if not nodes and any(pod.deleting and pod.priority < offer.copy.priority for pod in residents):
        return Answer(HoldReason.ASSIGNED_TO_OTHERS)
    taking = room.taking(nodes[0]) if nodes else Taking(in_the_pool[0], [])
    return Answer(standing, [taking.node], takes=taking)


def _for_its_devices(cache: Cache, offer: Offer, gang: LiveGang | None) -> Answer | None:
    """Hold a pod for DRA's sake, or return None if there is no need."""
    if cache.enforcing and cache.now < offer.pending.claim_due:
        return Answer(HoldReason.CLAIM_UNSEEN)
    # An offer of its node shows that its own devices are free, but not those of its gang.
    waits_for_others = gang and not gang.group.headcount.has_begun
    if offer.pending.awaits_devices and (waits_for_others or not offer.has_its_node):
        return Answer(HoldReason.FREEING)
    if cache.enforcing and not gang and _may_predate_a_freed_claim(cache, offer):
        return Answer(HoldReason.WAKING)
    return None


def _may_predate_a_freed_claim(cache: Cache, offer: Offer) -> bool:
    """Say whether the offer may lack the pod's node only for a claim that has just been freed.

    kube-scheduler hears of pods in order, but of claims by another watch. One more try settles it.
    """
    pending = offer.pending
    if pending.state is not State.ASSIGNED or not offer.nodes or offer.has_its_node:
        return False
    if offer.follows_the_wake or offer.is_sample or pending.refusal:
        return False
    info = cache.pool.nodes.get(pending.node)
    return info is not None and not pending.pod.requests.keys().isdisjoint(info.from_dra)


def _for_a_member(
    cache: Cache, offer: Offer, gang: LiveGang, standing: HoldReason | Standing
) -> Answer | None:
    """Answer for the pod's gang, or return None if the pod is to be treated as any other."""
    pending = offer.pending
    if pending.node and not offer.nodes:
        return None
    if not gang.group.is_open:
        return Answer(HoldReason.GANG, offer.nodes and nodes_for_preemption(cache, offer, gang))
    if gang.members[pending.pod.uid].is_outside:
        return Answer(standing, offer.nodes)
    if offer.has_its_node and not pending.is_early:
        return Answer(standing, [pending.node])
    return Answer(HoldReason.WAKING) if pending.node else None


def _for_an_unmodelled_pod(cache: Cache, offer: Offer) -> Answer:
    pending, pool = offer.pending, cache.pool
    if any(name in pool.nodes for name in offer.nodes):
        room = UnmodelledRoom(cache, pending, offer.nodes)
        if nodes := room.best_nodes():
            choice = [node.name for node in (nodes if pending.pod.has_preferences else nodes[:1])]
            # If a pod whose binding has failed took room, each retry would idle the node anew.
            takes = None if pending.binding_failed else room.taking(nodes[0])
            return Answer(Standing.UNMODELLED, choice, takes=takes)
        if claimant := room.claimant():
            return _kept_for(cache, claimant)
        return Answer(HoldReason.ASSIGNED_TO_OTHERS)
    # The pool is of no use to the pod if it has room, and kube-scheduler offers none of it.
    if pool.are_outside(offer.nodes) and pool.could_ever_hold(pending.pod):
        if not any(cache.fits_if_unreserved(pending, name) for name in pool.nodes):
            return _outside_the_pool(cache, offer)
        if offer.deserves_another_sample:
            return Answer(HoldReason.OUTSIDE_POOL, wants_another_sample=True)
    return Answer(Standing.UNMODELLED, offer.nodes)


def _choice(cache: Cache, offer: Offer) -> list[str]:
    """Return the pod's node. A pod with preferences that did not wait gets harmless others too."""
    pending, nodes, policy = offer.pending, cache.pool.cluster.nodes, cache.pool.policy
    if pending.waited or not pending.pod.has_preferences:
        return [pending.node]
    strands = partial(policy.strands, cache.pool.amounts(pending.pod.requests))
    least = strands(nodes[pending.node])
    others = (nodes[name] for name in _with_room(cache, offer) if name != pending.node)
    assert pending.job
    withheld = cache.pool.decider.withholding.in_the_way_of(pending.job)
    unkept = (node for node in others if not (node in withheld or policy.kept_for(node)))
    harmless = (node.name for node in unkept if strands(node) <= least)
    return [pending.node, *harmless]


def _outside_the_pool(cache: Cache, offer: Offer) -> Answer:
    """Have the pod wait for the pool, unless it has no use for it."""
    pending = offer.pending
    if pending.node and offer.deserves_another_sample:
        return Answer(HoldReason.OUTSIDE_POOL, wants_another_sample=True)
    if pending.node or pending.backoff.nodes or not cache.pool.could_ever_hold(pending.pod):
        return Answer(HoldReason.OUTSIDE_POOL, offer.nodes, defers=True)
    return Answer(HoldReason.OUTSIDE_POOL)


def _without_an_offered_node(cache: Cache, offer: Offer) -> Answer:
    """Hold the pod, unless that would cause an eviction or leave room idle."""
    pending, hold = offer.pending, _hold(cache, offer)
    outranked = outranked_room(cache, offer)
    if outranked and not outranked.is_ours_to_take:
        return Answer(hold.why, [outranked.node], hold.kept_for, defers=True)
    if cache.lag.is_high and cache.pool.policy.gives_way and pending.state is State.QUEUED:
        room = IdlingRoom(cache, pending, offer.nodes)
        if nodes := room.best_nodes():
            return Answer(hold.why, [nodes[0].name], hold.kept_for, takes=room.taking(nodes[0]))
    if pending.trusted_until > cache.now:
        return Answer(hold.why, _in_the_pool(cache, offer), hold.kept_for, defers=True)
    return hold


def _hold(cache: Cache, offer: Offer) -> Answer:
    pending, pool = offer.pending, cache.pool
    if pending.node:
        return Answer(HoldReason.WAKING)
    with_room = set(_with_room(cache, offer))
    full = (name for name in _in_the_pool(cache, offer) if name not in with_room)
    doubted = next((name for name in full if not cache.fits_if_unreserved(pending, name)), "")
    if with_room and pending.job and pool.policy.is_gathering(pending.job):
        return Answer(HoldReason.GATHERING, doubted=doubted)
    in_the_way_of = pool.decider.withholding.in_the_way_of
    withheld = in_the_way_of(pending.job) if with_room and pending.job else {}
    for node in map(pool.cluster.nodes.__getitem__, sorted(with_room)):
        if job := withheld.get(node) or pool.policy.kept_for(node):
            return _kept_for(cache, job)._replace(doubted=doubted)
    if with_room:
        return Answer(HoldReason.POLICY, doubted=doubted)
    why = HoldReason.VIEW_BEHIND if doubted else HoldReason.ASSIGNED_TO_OTHERS
    return Answer(why, doubted=doubted)


def _kept_for(cache: Cache, job: Job) -> Answer:
    return Answer(HoldReason.KEPT, kept_for=cache.pending[job.name].pod)


def _in_the_pool(cache: Cache, offer: Offer) -> list[str]:
    return [name for name in offer.nodes if name not in cache.pool.outside]


def _with_room(cache: Cache, offer: Offer) -> list[str]:
    return cache.pool.with_room(offer.pending.pod, offer.nodes)
