"""This file finds the offered room that a pod may have although the policy did not choose it.

It changes nothing. The cycle carries out what it finds.
"""

from collections.abc import Iterable, Iterator
from functools import partial
from itertools import chain, islice

from extender.scheduling.cache.cache import Cache
from extender.scheduling.cache.leaders import best_for_its_workers
from extender.scheduling.cache.live_gang import LiveGang
from extender.scheduling.cache.news import Taking
from extender.scheduling.lineup import Lineup
from extender.scheduling.offer import Offer
from extender.scheduling.pending_pod import PendingPod, State
from policies.core.amounts import fits, least
from policies.core.model import Job, Node

Moves = dict[PendingPod, str]  # Each of these members gets room on another node.
TRIED_MOVES = 8  # Of swaps, and of moves, so many are checked against a gang's ties.


class UnmodelledRoom:
    """This is the room for a pod of which only kube-scheduler knows where it can run.

    Such a pod is in no queue of ours, so nothing is kept or reserved for it on a guess. An offer is
    proof, and it then gets what the stock scheduler would give it: any room that no older pod has.
    """

    def __init__(self, cache: Cache, pending: PendingPod, names: Iterable[str]) -> None:
        self._cache, self._pending = cache, pending
        self._pool = pool = cache.pool
        self._any_room = pool.decider.any_room
        self._job = pool.job_of(pending.pod, pending.arrival, pending.order)
        names = _harmless_to_gangs(cache, pending, names)
        self._nodes = [pool.cluster.nodes[name] for name in names if name in pool.cluster.nodes]
        self._withheld = pool.decider.withholding.in_the_way_of(self._job)

    def best_nodes(self) -> list[Node]:
        """Return the nodes that cost other pods least, the best first."""
        nodes = [node for node in self._nodes if not self._is_closed(node)]
        unreserved = [node for node in nodes if self._is_unreserved(node)]
        usable = unreserved or [node for node in nodes if self._fits(node, self._making_way(node))]
        if self._pending.pod.workers_follow_by:
            usable = best_for_its_workers(self._pool, self._pending.pod, usable)
        ranked = sorted((self._any_room.rank(self._job, node), node) for node in usable)
        return [node for rank, node in ranked if rank.is_kept == ranked[0][0].is_kept]

    def taking(self, node: Node) -> Taking:
        """Return how the pod takes the node. The newest pods in its way are displaced first."""
        displaced: list[PendingPod] = []
        for other in reversed(self._making_way(node)):
            if not self._fits(node, displaced):
                displaced.append(other)
        return Taking(node.name, displaced)

    def claimant(self) -> Job | None:
        """Return a job that starves or outranks the pod, and keeps it off one of the nodes."""
        for node in filter(self._is_closed, self._nodes):
            higher = self._withheld.get(node) or self._outranking_on(node)
            return higher or self._pool.policy.claimant(node)
        return None

    def has_open_room(self) -> bool:
        """Go by our own view, in which room that is about to be given back counts as free."""
        reserved, afresh = self._cache.reserved, self._cache.news.afresh
        return any(
            self._fits(node, filter(afresh.__contains__, reserved.get(node.name, ())))
            and not self._is_closed(node)
            for node in self._nodes
        )

    def _is_closed(self, node: Node) -> bool:
        """The pod's own `max_hold` is no way past a higher priority."""
        settings = self._pool.settings
        if self._outranking_on(node):
            return True
        if node in self._withheld:
            return not self._has_waited(settings.options.max_hold)
        is_due = self._has_waited(settings.max_hold_of(self._pending.pod))
        return not is_due and self._any_room.is_claimed_from(self._job, node)

    def _outranking_on(self, node: Node) -> Job | None:
        """Return a held job that outranks the pod and fits there, and so would evict it."""
        shape = self._pool.cluster.priorities.first_above(self._job.priority, node, node.free)
        return shape.oldest if shape else None

    def _has_waited(self, time: int | None) -> bool:
        return time is not None and self._cache.now >= self._pending.arrival + time

    def _is_unreserved(self, node: Node) -> bool:
        """If the node looks full to us, kube-scheduler has heard of a departure first."""
        return node.name not in self._cache.reserved or self._fits(node, ())

    def _making_way(self, node: Node) -> list[PendingPod]:
        reserved = self._cache.reserved.get(node.name, ())
        return [p for p in reserved if p.state is State.ASSIGNED and self._goes_before(p, node)]

    def _goes_before(self, other: PendingPod, node: Node) -> bool:
        pending = self._pending
        if self._cache.gangs.governing(other):  # The whole gang would lose its room.
            return pending.pod.priority > other.pod.priority
        return (-pending.pod.priority, pending.order) < (-other.pod.priority, other.order)

    def _fits(self, node: Node, without: Iterable[PendingPod]) -> bool:
        request = least(self._job.request, node.capacity)  # It may have partitions of devices too.
        return fits(request, self._cache.room_without(node.name, without))


class IdlingRoom(UnmodelledRoom):
    """This is the room for a queued pod while kube-scheduler is so slow that room idles.

    The pod at hand takes room that is merely kept, or that is reserved for pods no larger than it.
    """

    def best_nodes(self) -> list[Node]:
        return super().best_nodes() if self._stands_alone(self._job) else []

    def _is_closed(self, node: Node) -> bool:
        room = self._cache.room_without(node.name, self._making_way(node))
        higher = self._pool.cluster.priorities.first_above(self._job.priority, node, room)
        is_outranked = node in self._withheld or higher is not None
        return is_outranked or self._any_room.is_claimed_from(self._job, node)

    def _is_unreserved(self, node: Node) -> bool:
        return self._fits(node, ())

    def _goes_before(self, other: PendingPod, node: Node) -> bool:
        job, size = other.job, node.scale.dominant
        assert job
        is_urgent = job.priority > self._job.priority or job.is_due(self._cache.now)
        is_member = self._cache.gangs.governing(other)
        if is_urgent or is_member or not other.was_tried or not self._stands_alone(job):
            return False
        return size(job.request) <= size(self._job.request)

    def _stands_alone(self, job: Job) -> bool:
        """Say whether no rule for groups concerns the job. Those rules must hold at any speed."""
        group = self._pool.cluster.groups.of(job)
        if group is None or group.independent:
            return True
        return len(group.queued) + len(group.running) + group.aside <= 1


def _harmless_to_gangs(cache: Cache, pending: PendingPod, names: Iterable[str]) -> Iterable[str]:
    """Leave out the nodes that will be shut to a pod once the members that have room are bound.

    kube-scheduler cannot see them yet. If the pod went first, it would shut them out instead.
    """
    if not (pending.tie and cache.gangs.with_ties):
        return names
    pod = pending.pod
    reserved = (other for on_a_node in cache.reserved.values() for other in on_a_node)
    members = {p.pod.uid for p in reserved if p.is_tied and p.pod.priority >= pod.priority}
    if not (members := members - {pod.uid}):
        return names
    bound = cache.pool.bound
    ties = cache.pool.neighbours.ties_alone(pod.uid, lambda n: not (n in members or n in bound))
    return filter(ties.allow, names)


def outranked_room(cache: Cache, offer: Offer) -> Taking | None:
    """Return an offered node that the pod would fit but for lower priorities on their way there.

    Once they were bound, they would be evicted for it.
    """
    if offer.has_displaced:
        return None
    pod = offer.pending.pod
    for name in filter(cache.reserved.__contains__, offer.nodes):
        reserved = cache.reserved[name]
        lower = [p for p in reserved if p.pod.priority < pod.priority and p.passed_at is None]
        if lower and fits(cache.pool.amounts(pod.requests), cache.room_without(name, lower)):
            return Taking(name, lower)
    return None


def in_the_way_of_a_higher_priority(cache: Cache, pending: PendingPod) -> list[PendingPod]:
    """Return the pod and its like, if a queued pod that outranks them would fit but for them.

    The members of a gang that has begun to bind stay, since it would be split.
    """
    cluster, priority = cache.pool.cluster, pending.pod.priority
    highest = next(iter(cluster.queues), None)
    if highest is None or highest.priority <= priority or not _can_make_way(cache, pending):
        return []
    reserved = cache.reserved[pending.node]
    lower = [p for p in reserved if p.pod.priority <= priority and _can_make_way(cache, p)]
    room = cache.room_without(pending.node, lower)
    higher = cluster.priorities.first_above(priority, cluster.nodes[pending.node], room)
    return lower if higher else []


def _can_make_way(cache: Cache, pending: PendingPod) -> bool:
    gang = cache.gangs.governing(pending)
    return pending.state is State.ASSIGNED and not (gang and gang.group.headcount.has_begun)


def moves_for_member(cache: Cache, offer: Offer, gang: LiveGang) -> Moves:
    """Return the moves that give a member an offered node, and leave its gang all of its room."""
    swaps, moves = _swaps(cache, offer, gang), _moves(cache, offer)
    if offer.is_sample:
        kinds = [swaps, moves]
    else:
        kinds = [moves, swaps] if gang.group.headcount.has_begun else [moves]
    choices = chain.from_iterable(islice(each, TRIED_MOVES) for each in kinds)
    if offer.pending.is_tied:
        return next(filter(Lineup(cache, offer.pending).allows, choices), {})
    return next(choices, {})


def _swaps(cache: Cache, offer: Offer, gang: LiveGang) -> Iterator[Moves]:
    """Yield swaps with like members whose node was offered, and that have yet to pass."""
    pod, node = offer.pending.pod, offer.pending.node
    for name in offer.nodes:
        for other in cache.reserved.get(name, ()):
            theirs = other.pod
            if (
                theirs.uid in gang.members
                and other.state is State.ASSIGNED
                and (pod.requests, pod.rules) == (theirs.requests, theirs.rules)
                and cache.pool.nodes[node].allows(theirs.constraints)
                and node not in other.backoff.nodes
            ):
                yield {offer.pending: name, other: node}


def _moves(cache: Cache, offer: Offer) -> Iterator[Moves]:
    """Yield moves to offered nodes whose room nobody has, the best first."""
    pending, pool, names = offer.pending, cache.pool, offer.nodes
    job, any_room = pending.job, pool.decider.any_room
    assert job
    if pending.is_tied:
        names = list(filter(pool.neighbours.ties_alone(job.name, job.name.__eq__).allow, names))
    withheld = pool.decider.withholding.in_the_way_of(job)
    usable = [
        node
        for node in filter(None, map(pool.cluster.nodes.get, names))
        if fits(job.request, node.free) and not any_room.is_claimed_from(job, node)
        if node not in withheld
    ]
    for node in sorted(usable, key=partial(any_room.rank, job)):
        yield {pending: node.name}


def nodes_for_preemption(cache: Cache, offer: Offer, gang: LiveGang) -> list[str]:
    """Return the nodes on which a member of a gang that has no room from us may still be tried.

    Only kube-scheduler's own gang support preempts for a gang, and it binds all or none.
    """
    pod, pool = offer.pending.pod, cache.pool
    if not (pool.references.is_tried_whole(pod) and pool.could_preempt(pod)):
        return []
    waiting = pool.cluster.gangs.of_group(gang.group.key)
    if waiting is None or pool.cluster.gang_room.plan(waiting) is not None:
        return []
    return [
        name
        for name in offer.nodes
        if all(other.pod.priority < pod.priority for other in cache.reserved.get(name, ()))
    ]
