"""This step of the cycle settles which pods wait for a ResourceClaim to be freed.

A claim outlives its pod by a moment. The policy hands the devices out at once, so it chooses just
as it would with a device plugin. But kube-scheduler would turn the chosen pod down, so the pod
keeps its room, and is woken only once the devices are free.
"""

from collections.abc import Iterator

from extender.scheduling.cache.cache import Cache
from extender.scheduling.pending_pod import PendingPod, State
from extender.scheduling.reasons import HoldReason


def review_freeing(cache: Cache) -> list[PendingPod]:
    """Settle who waits now, and return the pods with room that may go ahead at last."""
    waiting = dict.fromkeys(_short_of_devices(cache) if cache.enforcing else ())
    # A gang waits whole, or it would run in part if the claim were never freed.
    for gang in dict.fromkeys(filter(None, map(cache.gangs.governing, waiting))):
        if not gang.group.headcount.has_begun:
            waiting.update(dict.fromkeys(member.pending for member in gang.members.values()))
    ended = [each for each in cache.freeing if each not in waiting]
    cache.freeing = waiting

    for pending in waiting:
        pending.awaits_devices = True
    for pending in ended:
        pending.awaits_devices = False
        if pending.hold and pending.hold.reason is HoldReason.FREEING:
            cache.news.outdated[pending] = None
        elif pending.node:
            cache.news.with_room[pending] = None
    return [pending for pending in ended if pending.state is State.ASSIGNED]


def _short_of_devices(cache: Cache) -> Iterator[PendingPod]:
    """Yield the assigned pods whose room counts on devices that are still in transit.

    A node's freed devices go to its pods in the order of their assignment. If each waited for all,
    a busy node would have to drain whenever the controller fell behind.
    """
    cluster = cache.pool.cluster
    for name, in_transit in cache.devices.in_transit.items():
        assigned = [each for each in cache.reserved.get(name, ()) if each.state is State.ASSIGNED]
        if not assigned:
            continue
        room = dict(zip(cluster.resources, cache.room_without(name, assigned), strict=True))
        free = {resource: max(0, room.get(resource, 0) - n) for resource, n in in_transit.items()}
        for pending in assigned:
            left = {r: n - pending.pod.requests.get(r, 0) for r, n in free.items()}
            if min(left.values()) < 0:
                yield pending
            else:
                free = left
