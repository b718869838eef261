"""A diagnosis finds the nodes that could take a waiting pod, and so where the pod stands."""

from functools import cache, cached_property
from heapq import nsmallest
from itertools import islice

from msgspec.structs import replace

from extender.kube.objects.pods import Pod
from extender.scheduling.answer import Answer, answer
from extender.scheduling.cache.lacks import Lacks
from extender.scheduling.extender import Extender
from extender.scheduling.offer import COMPLETE_BELOW, Offer
from extender.scheduling.pending_pod import PendingPod
from extender.scheduling.reasons import HoldReason, Standing, reason
from extender.status.contention import Contention, ContentionReader
from extender.status.pareto_set import ParetoSet
from extender.status.snapshot import Plans, Room, Snapshot, Waiter, read_plans
from policies.core.amounts import Amounts, Scale, fits, plus, scale_of
from policies.core.model import AllowedNodes
from policies.core.partition import type_of

CLOSEST = 3


class Diagnosis:
    """A diagnosis narrows the nodes down, from all to those that could start the pod now."""

    def __init__(self, extender: Extender, pending: PendingPod, snapshot: Snapshot) -> None:
        self.pending, self.pod = pending, pending.pod
        self._extender, self.snapshot = extender, snapshot
        self.request = request = snapshot.amounts(self.pod.requests)
        self.unlisted = {r: n for r, n in self.pod.requests.items() if r not in snapshot.resources}
        # Each list is a part of the one before it.
        self.allowed = [r for r in snapshot.rooms if r.info.allows(self.pod.constraints)]
        self.large_enough = [
            room for room in self.allowed if not self.unlisted and fits(request, room.allocatable)
        ]
        self.usable = [room for room in self.large_enough if fits(request, room.capacity)]
        self.unshut = self._less_those_its_ties_shut(self.usable)
        self.with_room = [room for room in self.unshut if fits(request, room.free)]
        self.open = [room for room in self.with_room if room.name not in pending.backoff.nodes]

    def _less_those_its_ties_shut(self, rooms: list[Room]) -> list[Room]:
        """A member that starts alone, such as a replacement, must go where its gang is."""
        if self.pending.node or not self.pending.is_tied:
            return rooms
        with self._extender.reading() as cache:
            gang = cache.gangs.governing(self.pending)
            if gang is None or gang.starts_together:
                return rooms
            names = cache.pool.neighbours.open_to(self.pod.uid, None)
        return [room for room in rooms if room.name in names]

    @cached_property
    def why(self) -> HoldReason | Standing:
        """Return what `filter` would say now, or else why kube-scheduler would offer no node."""
        why = self._answer.why
        causes: list[tuple[object, HoldReason | Standing]] = [
            (self.pending.waits_for_a_refused_wake, Standing.WAKE_REFUSED),
            (why not in (Standing.NO_ROOM, HoldReason.GANG), why),
            (self._waits_outside, Standing.FOR_OTHER_NODES),
            (why is HoldReason.GANG and self.snapshot.settings.scales_up, why),  # Nodes may come.
            (not self.snapshot.rooms, Standing.NO_NODES),
            (not self.allowed, Standing.RULED_OUT),
            (not self.large_enough, Standing.TOO_LARGE),
            (why is HoldReason.GANG, why),
            (self._was_turned_down, Standing.BACKOFF),
            (self.assigned_away, HoldReason.ASSIGNED_TO_OTHERS),
            (not self.usable, Standing.CROWDED_OUT),
        ]
        return next((cause for applies, cause in causes if applies), Standing.NO_ROOM)

    @property
    def headline(self) -> str:
        if self.why is HoldReason.GANG and (lack := self._gangs_lack()):
            return lack
        policy = self.snapshot.settings.policy
        return reason(self.why, policy, self._answer.kept_for, self.pending.unmodelled)

    @cached_property
    def contention(self) -> Contention | None:
        """Return the other schedulers' pods that will get room before this one does."""
        settings = self.snapshot.settings
        gives_way = settings.has_size(self.pod) and not settings.advise
        has_its_room = self.pending.node and self.why is not HoldReason.GIVING_WAY
        if has_its_room or not gives_way:
            return None
        return ContentionReader(self._extender, self.snapshot).on(self.large_enough)

    def _gangs_lack(self) -> str:
        with self._extender.reading() as cache:
            return Lacks(cache).in_words(self.pending)

    @cached_property
    def _answer(self) -> Answer:
        """Ask about the offer that kube-scheduler would make now, as far as we can foresee it."""
        pending, hold = self.pending, self.pending.hold
        copy = replace(self.pod, nominated="")  # Our own state says whether it is nominated.
        is_advised = self.snapshot.settings.advise
        nodes = [room.name for room in (self.with_room if is_advised else self.open)]
        nodes += () if is_advised else self.assigned_away
        is_unforeseen = pending.unmodelled or (self._was_turned_down and not is_advised)
        with self._extender.reading() as cache:
            if pending.node or is_unforeseen or not self.large_enough:
                return answer(cache, Offer(pending, copy, []))
            # The snapshot may be old by now.
            nodes = [n for n in nodes[:COMPLETE_BELOW] if cache.fits_if_unreserved(pending, n)]
            if pending.doubt:
                nodes.append(pending.doubt.node)
            elif not nodes and hold and hold.reason is HoldReason.OUTSIDE_POOL:
                nodes = list(islice(cache.pool.outside, COMPLETE_BELOW))
            return answer(cache, Offer(pending, copy, nodes))

    @property
    def _waits_outside(self) -> bool:
        """Say whether its hopes lie outside the pool, where only kube-scheduler knows the room."""
        hold = self.pending.hold
        if self.large_enough or (hold and hold.reason is HoldReason.GANG):
            return False
        # If its selectors allow only outside nodes, those are at fault even if they are too small.
        return self.snapshot.may_use_outside(self.pod, must_fit=bool(self.allowed))

    @property
    def _was_turned_down(self) -> bool:
        return self.pending.backoff.everywhere or bool(self.with_room and not self.open)

    @cached_property
    def plans(self) -> Plans:
        return read_plans(self._extender, self.snapshot.rooms)

    @cached_property
    def keeping(self) -> list[str]:
        """Return the nodes that keep room for this pod."""
        return [name for name, pod in self.plans.kept_for.items() if pod.uid == self.pod.uid]

    @cached_property
    def assigned_away(self) -> dict[str, list[Pod]]:
        """Return the nodes that it would fit but for pods on their way there, with those pods."""
        away = {}
        for room in self.unshut:
            if pods := self.snapshot.assigned.get(room.name):
                free = room.free
                for pod in pods:
                    free = plus(free, self.snapshot.amounts(pod.requests))
                if fits(self.request, free):
                    away[room.name] = pods
        return away

    @cached_property
    def rivals(self) -> list[Waiter]:
        """Return the other waiting pods that could take a node that this one could."""
        names = {room.name for room in self.usable}
        could_hold = cache(ParetoSet({room.capacity for room in self.usable}).covers)

        @cache
        def overlaps(allowed_nodes: AllowedNodes) -> bool:
            return allowed_nodes is None or not names.isdisjoint(allowed_nodes)

        return [
            waiter
            for waiter in self.snapshot.waiters
            if waiter.request
            and waiter.pod.uid != self.pod.uid
            and (waiter.queued or self.snapshot.settings.advise)
            and overlaps(waiter.allowed_nodes)
            and could_hold(waiter.request)
        ]

    @cached_property
    def closest(self) -> list[Room]:
        """Return the nodes that lack least of the request, among those that stand a chance."""

        def distance(room: Room) -> float:
            each = zip(self.request, self.room_on(room), strict=True)
            return max(max(0, wanted - free) / max(1, wanted) for wanted, free in each)

        rooms = self.unshut or self.usable or self.large_enough or self.allowed
        return nsmallest(CLOSEST, rooms, key=distance)

    def room_on(self, room: Room) -> Amounts:
        """Return what a node has for the pod. If none is large enough, no departure helps."""
        return room.free if self.large_enough else room.allocatable

    def lack(self, room: Room) -> dict[str, int]:
        each = zip(self.snapshot.resources, self.request, self.room_on(room), strict=True)
        return {r: wanted - free for r, wanted, free in each if wanted > free} | self.unlisted

    @cached_property
    def home(self) -> Room:
        """Return the node to which the pod's size is relative."""
        return next((r for r in self.allowed if r.name == self.pending.node), self.closest[0])

    def size(self, request: Amounts) -> int:
        return self.snapshot.sizing.size(request, self.scale)

    @property
    def dominant(self) -> tuple[str, float]:
        """Return the resource of which the pod takes the largest share of a node, and the share."""
        each = zip(self.snapshot.resources, self.request, self.scale.weights, strict=False)
        resource, _, _ = max(each, key=lambda item: item[1] * item[2])
        return resource, self.scale.dominant_share(self.request)

    def virtual_queue(self, levels: int) -> int:
        whole = max(1, self.snapshot.sizing.whole(self.scale))
        return type_of(self.size(self.request), whole, levels)

    @cached_property
    def scale(self) -> Scale:
        return scale_of(self.home.capacity, self.snapshot.shared)
