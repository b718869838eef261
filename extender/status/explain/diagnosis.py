"""One waiting pod against the pool: which nodes could take it, and so where it stands."""

from functools import cache, cached_property
from heapq import nsmallest

from extender.kube.objects.pods import Pod
from extender.scheduling.pending_pod import PendingPod, State
from extender.scheduling.reasons import HoldReason, Standing
from extender.status.pareto_set import ParetoSet
from extender.status.snapshot import Plans, Room, Snapshot, Waiter
from policies.core.amounts import Amounts, Scale, fits, plus, scale_of
from policies.core.model import AllowedNodes
from policies.core.partition import type_of

CLOSEST = 3


class Diagnosis:
    """It narrows the nodes down, from all to those that could start the pod now."""

    def __init__(self, pending: PendingPod, snapshot: Snapshot, plans: Plans) -> None:
        self.pending, self.pod = pending, pending.pod
        self.snapshot, self.plans = snapshot, plans
        self.request = request = snapshot.amounts(self.pod.requests)
        self.unlisted = {r: n for r, n in self.pod.requests.items() if r not in snapshot.resources}
        # Each list is a part of the one before it.
        self.allowed = [r for r in snapshot.rooms if r.info.allows(self.pod.constraints)]
        self.large_enough = [
            room for room in self.allowed if not self.unlisted and fits(request, room.allocatable)
        ]
        self.usable = [room for room in self.large_enough if fits(request, room.capacity)]
        self.with_room = [room for room in self.usable if fits(request, room.free)]
        self.open = [room for room in self.with_room if room.name not in pending.backoff.nodes]

    @cached_property
    def why(self) -> HoldReason | Standing:
        """The first that applies. For a pod that fits, it is what `filter` would say now."""
        pending, settings = self.pending, self.snapshot.settings
        assigned = HoldReason.WAKING if pending.passed_at is None else Standing.BINDING
        # kube-scheduler also nominates a pod whose volumes it is binding. That one fits already.
        has_victims = pending.node in self.snapshot.overdrawn
        nominated = Standing.PREEMPTING if has_victims else Standing.BINDING
        with_its_gang = self.pod.uid in self.snapshot.with_their_gangs
        causes: list[tuple[object, HoldReason | Standing]] = [
            (not settings.has_size(self.pod) and not with_its_gang, Standing.SIZELESS),
            (pending.state is State.NOMINATED, nominated),
            (pending.node, assigned),
            (pending.unmodelled and not with_its_gang, Standing.UNMODELLED),
            (not self.snapshot.rooms, Standing.NO_NODES),
            (not self.allowed, Standing.RULED_OUT),
            (not self.large_enough, Standing.TOO_LARGE),
            (with_its_gang, HoldReason.GANG),
            (settings.advise and self.with_room, Standing.ADVISING),
            (pending.backoff.everywhere or (self.with_room and not self.open), Standing.BACKOFF),
            (self.kept_for, HoldReason.KEPT),
            (self.open, HoldReason.POLICY),
            (pending.doubt, HoldReason.VIEW_BEHIND),
            (self.assigned_away, HoldReason.ASSIGNED_TO_OTHERS),
            (
                pending.hold and pending.hold.reason == HoldReason.OUTSIDE_POOL,
                HoldReason.OUTSIDE_POOL,
            ),
            (not self.usable, Standing.CROWDED_OUT),
        ]
        return next((why for applies, why in causes if applies), Standing.NO_ROOM)

    @cached_property
    def kept_for(self) -> Pod | None:
        """The pod for which room that this one fits is being kept."""
        return next(filter(None, (self.plans.kept_for.get(room.name) for room in self.open)), None)

    @cached_property
    def keeping(self) -> list[str]:
        """The nodes that keep room for this pod."""
        return [name for name, pod in self.plans.kept_for.items() if pod.uid == self.pod.uid]

    @cached_property
    def assigned_away(self) -> dict[str, list[Pod]]:
        """The nodes that it would fit but for pods that are on their way there, with those pods."""
        away = {}
        for room in self.usable:
            if pods := self.snapshot.assigned.get(room.name):
                free = room.free
                for pod in pods:
                    free = plus(free, self.snapshot.amounts(pod.requests))
                if fits(self.request, free):
                    away[room.name] = pods
        return away

    @cached_property
    def rivals(self) -> list[Waiter]:
        """The other waiting pods that could take a node that this one could."""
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
        """Those that lack least of the request, among the nodes that stand a chance."""

        def distance(room: Room) -> float:
            each = zip(self.request, self.room_on(room), strict=True)
            return max(max(0, wanted - free) / max(1, wanted) for wanted, free in each)

        return nsmallest(CLOSEST, self.usable or self.large_enough or self.allowed, key=distance)

    def room_on(self, room: Room) -> Amounts:
        """What a node has for the pod: if no node is large enough, departures are no help."""
        return room.free if self.large_enough else room.allocatable

    def lack(self, room: Room) -> dict[str, int]:
        each = zip(self.snapshot.resources, self.request, self.room_on(room), strict=True)
        return {r: wanted - free for r, wanted, free in each if wanted > free} | self.unlisted

    @cached_property
    def home(self) -> Room:
        """A size is relative to a node: this one."""
        return next((r for r in self.allowed if r.name == self.pending.node), self.closest[0])

    def size(self, request: Amounts) -> int:
        return self.snapshot.sizing.size(request, self.scale)

    def share(self, request: Amounts) -> float:
        return self.size(request) / self._whole

    def virtual_queue(self, request: Amounts) -> int:
        return type_of(self.size(request), self._whole, self.snapshot.levels)

    @cached_property
    def scale(self) -> Scale:
        return scale_of(self.home.capacity, self.snapshot.shared)

    @cached_property
    def _whole(self) -> int:
        return max(1, self.snapshot.sizing.whole(self.scale))
