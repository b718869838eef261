"""A contest says whether another scheduler may be about to take room that we want.

Two schedulers that hear of a hole at the same moment both bind a pod to it, and the kubelet then
fails one of them. The other cannot know of our choice, so it is we who wait and see. This file
judges, and changes nothing.
"""

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator
from functools import cached_property

from extender.kube.objects.nodes import NodeInfo
from extender.kube.objects.pods import Pod
from extender.kube.objects.requests import Requests
from extender.scheduling.cache.cache import Cache
from extender.scheduling.contenders import Line, Outlook, Want
from extender.scheduling.pending_pod import GivingWay, PendingPod, State
from policies.core.amounts import NO_POD_LIMIT, PODS, SECOND
from policies.core.rules.standstill import UNLEARNT

PATIENCE = 15 * SECOND  # kube-scheduler pauses for up to 10 s between two tries of a pod.
HEAD_START = 2 * SECOND  # A pod that is unlikely to take the room gets only this.
NOMINATION = 600 * SECOND  # kube-scheduler waits this long for a pod's volumes.


class RoomContest:
    """This is the contest for the room that one pod of ours wants on one node."""

    def __init__(self, cache: Cache, pending: PendingPod, name: str) -> None:
        self._cache, self._pending, self._name = cache, pending, name
        self._info = cache.pool.info_of(name)
        self._changed_at = cache.pool.changed_at.get(name, 0)
        self._since, way = cache.now, pending.way  # The pod has wanted this room since then.
        # Room that is not reserved may have come and gone, so an old wait for it does not count.
        if way and way.node == name:
            is_the_same = pending.state is State.ASSIGNED or cache.now < way.since + 2 * PATIENCE
            self._since = way.since if is_the_same else cache.now

    def way_to_give(self) -> GivingWay | None:
        """Return how the pod must give way now, if it must."""
        now, name = self._cache.now, self._name
        # Thousands of lines may be past their time, and this skips them cheaply.
        timely = [outlook for outlook in Outlook if now < self._latest_end_for(outlook)]
        for line in self._in_the_way(lambda want: want.outlook in timely or want.nominated == name):
            if now < (until := self._end_for(line)):
                return GivingWay(name, line.oldest, self._since, until, judged_at=now)
        return None

    def unused_by(self) -> list[Line]:
        """Return the contenders that have had time to take the room, and have not."""
        now = self._cache.now
        if self._is_view_behind or now < self._opened_at + PATIENCE:
            return []
        lines = self._in_the_way(lambda w: w.is_waiting_for_room and w.nominated != self._name)
        return [line for line in lines if now >= line.newest.since + PATIENCE]

    @property
    def is_room_gone(self) -> bool:
        """Say whether the node has filled up since the pod began to give way there."""
        if self._info is None or self._changed_at <= self._since:
            return False
        needs = _needs_of([self._pending.pod]).items()
        return any(
            self._room[r] < amount <= self._info.allocatable.get(r, 0) for r, amount in needs
        )

    def _in_the_way(self, matters: Callable[[Want], bool]) -> Iterator[Line]:
        """Yield the contenders that matter and could take the room, unless it holds all of us."""
        info, lines = self._info, self._cache.contenders.lines
        if info is None or self._is_view_behind:
            return lines(lambda want: matters(want) and self._might_use_the_node(want))
        if self._is_short:
            return lines(lambda want: matters(want) and _could_take(want, info, self._room))
        pod = self._pending.pod
        if pod.has_uncounted_claims or _wants_dra(pod.requests, info):
            rivals = lines(lambda want: matters(want) and _could_take(want, info, self._room))
            return (line for line in rivals if _may_want_one_device(pod, line.oldest.pod, info))
        return iter(())

    @cached_property
    def _is_short(self) -> bool:
        info, room = self._info, self._room
        assert info
        ours = {**self._cache.reserved.get(self._name, {}), self._pending: None}
        takers = self._cache.contenders.lines(lambda want: _could_take(want, info, room))
        return _is_too_little(room, self._name, takers, [each.pod for each in ours])

    @cached_property
    def _room(self) -> Counter[str]:
        return _room_on(self._cache, self._info) if self._info else Counter()

    @cached_property
    def _is_view_behind(self) -> bool:
        """Say whether kube-scheduler has heard of a departure, a node or an uncordon before us."""
        pod, info = self._pending.pod, self._info
        return not (info and info.allows(pod.constraints) and _needs_of([pod]) <= self._room)

    def _might_use_the_node(self, want: Want) -> bool:
        """Judge a contender by only so much of the node as our stale view can still tell."""
        info = self._info
        if want.outlook is Outlook.UNSERVED:
            return False
        if info is None or not info.allows(self._pending.pod.constraints):
            return True
        # A device plugin may have just added a resource.
        is_large_enough = all(n <= (info.allocatable.get(r) or n) for r, n in want.requests)
        return is_large_enough and info.allows(want.constraints)

    def _end_for(self, line: Line) -> int:
        """Return until when the pod leaves the room to these contenders."""
        if line.want.nominated == self._name:
            return line.newest.since + NOMINATION
        latest = self._latest_end_for(line.want.outlook)
        if line.want.is_waiting_for_room:
            return min(max(self._opened_at, line.newest.since) + PATIENCE, latest)
        return latest

    def _latest_end_for(self, outlook: Outlook) -> int:
        """Return a bound, so that not even a stream of new contenders keeps a pod waiting."""
        match outlook:
            case Outlook.UNTRIED | Outlook.TRIED:
                return self._since + PATIENCE
            case Outlook.JUST_BOUND:
                return self._since + HEAD_START
            case _:
                return self._opened_at + HEAD_START

    @property
    def _opened_at(self) -> int:
        """Return when the room opened. Small pods that come and go beside it do not renew that."""
        return self._since if self._is_view_behind else min(self._changed_at, self._since)


def way_given(cache: Cache, pending: PendingPod) -> Pod | None:
    """Return the contender to which the pod gives way, or else another member of its gang does.

    If the others went ahead and that member lost its room, the gang would run in part.
    """
    way = cache.giving_way.get(pending.pod.uid)
    gang = cache.gangs.governing(pending) if cache.gangs_giving_way and pending.node else None
    if way is None and gang and not gang.group.headcount.has_begun:
        way = cache.gangs_giving_way.get(gang)
    return way.to.pod if way else None


def is_eviction_in_vain(
    cache: Cache, pods: Collection[Pod], name: str, victims: Collection[str]
) -> bool:
    """Say whether these pods would only give way again in the room of their victims.

    A contender that has room there already must be waiting for something else.
    """
    if not cache.contenders or (info := cache.pool.info_of(name)) is None:
        return False
    before, after = _room_on(cache, info), _room_on(cache, info, victims)
    lines = cache.contenders.lines(
        lambda w: w.outlook is Outlook.TRIED and not w.fits(before) and _could_take(w, info, after)
    )
    takers = (line for line in lines if _lacks_only_room(line.oldest.pod))
    return _is_too_little(after, name, takers, pods)


def was_let_in(cache: Cache, uid: str) -> bool:
    """Say whether a pod began a short while ago in room that a pod of ours gave up for it."""
    return uid in cache.let_in and cache.now < cache.let_in[uid] + UNLEARNT


def _may_want_one_device(ours: Pod, theirs: Pod, info: NodeInfo) -> bool:
    """A claim that we cannot count may be for the last device that DRA has on the node."""
    pods = ours, theirs
    both_use_dra = all(pod.has_uncounted_claims or _wants_dra(pod.requests, info) for pod in pods)
    return both_use_dra and any(pod.has_uncounted_claims for pod in pods)


def _wants_dra(requests: Requests, info: NodeInfo) -> bool:
    return any(map(requests.__contains__, info.from_dra))


def _lacks_only_room(pod: Pod) -> bool:
    return not (pod.unmodelled or pod.claims or pod.has_uncounted_claims or pod.rules.in_words)


def _room_on(cache: Cache, info: NodeInfo, leaving: Collection[str] = ()) -> Counter[str]:
    """Return the room as any scheduler sees it, even of resources that no pod of ours wants."""
    room = Counter({PODS: NO_POD_LIMIT} | info.allocatable)
    room.subtract(cache.pool.loose.get(info.name))
    residents = cache.pool.residents.get(info.name, {}).values()
    return room - _needs_of(pod for pod in residents if pod.uid not in leaving)


def _could_take(want: Want, info: NodeInfo, room: Counter[str]) -> bool:
    has_room = want.fits(info.allocatable if want.nominated == info.name else room)
    return has_room and want.outlook is not Outlook.UNSERVED and info.allows(want.constraints)


def _is_too_little(
    room: Counter[str], name: str, takers: Iterable[Line], ours: Iterable[Pod]
) -> bool:
    """Say whether the takers might leave too little of a node's room for our pods."""
    wanted, left = _needs_of(ours), room.copy()
    for line in takers:
        needs = _needs_of([line.oldest.pod])
        fitting = min(room[resource] // amount for resource, amount in needs.items())
        pods = 1 if line.want.nominated == name else min(fitting, line.pods)
        left.subtract({resource: pods * amount for resource, amount in needs.items()})
        if pods and any(left[resource] < wanted[resource] for resource in needs & wanted):
            return True
    return False


def _needs_of(pods: Iterable[Pod]) -> Counter[str]:
    needs = Counter[str]()
    for pod in pods:
        needs.update(pod.requests)
        needs[PODS] += 1
    return +needs
