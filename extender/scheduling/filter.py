"""`filter` notes kube-scheduler's offer, has the cycle decide, and answers.

It only records facts. The cycle that ends the instant acts on the last of them.
"""

from collections.abc import Sequence
from sys import intern
from typing import NamedTuple

from extender.kube.objects.pods import UNMADE, Pod
from extender.scheduling.answer import Answer, answer
from extender.scheduling.cache.cache import Cache
from extender.scheduling.cache.lacks import Lacks
from extender.scheduling.cache.news import Afresh, Passed
from extender.scheduling.cycle import Cycle
from extender.scheduling.lineup import Lineup
from extender.scheduling.metrics import FailOpen, Outcome
from extender.scheduling.offer import COMPLETE_BELOW, Offer
from extender.scheduling.offered_room import (
    in_the_way_of_a_higher_priority,
    moves_for_member,
    outranked_room,
)
from extender.scheduling.pending_pod import Doubt, Hold, State
from extender.scheduling.reasons import STEADY_MESSAGE, HoldReason, hold_message
from extender.scheduling.timers import Timers


class FilterArgs(NamedTuple):
    pod: Pod
    nodes: Sequence[str]


class FilterResult(NamedTuple):
    nodes: Sequence[str]  # The pod may take these.
    message: str = ""
    rejected: Sequence[str] = ()


class Filter:
    def __init__(self, cache: Cache, cycle: Cycle, timers: Timers) -> None:
        self._cache, self._pool, self._news = cache, cache.pool, cache.news
        self._cycle, self._timers = cycle, timers

    def run(self, args: FilterArgs) -> FilterResult:
        """Answer one call. A pod that is not ours passes, and one that is new is admitted."""
        cache, pending = self._cache, self._cache.pending.get(args.pod.uid)
        if not args.nodes or not (pending or cache.waits_for_us(args.pod)):
            return FilterResult(args.nodes)
        offer = Offer(pending or cache.admit(args.pod), args.pod, args.nodes)

        # 1. Note the offer, and decide.
        self._note_offer(offer)
        is_kept_to_the_sample = self._keep_a_new_pod_to_the_sample(offer)
        self._decide()
        self._make_way_for_a_higher_priority(offer)

        # 2. If the pod has none of the offered nodes, decide again where that could help.
        if is_kept_to_the_sample and not offer.pending.node:
            cache.note_change(offer.pending)
            self._decide()
        self._find_a_member_an_offered_node(offer)
        result = answer(cache, offer)
        if not result.is_final and self._find_an_offered_node(offer):
            result = answer(cache, offer)

        # 3. Note the answer, and give it.
        return self._pass(offer, result) if result.nodes else self._hold(offer, result)

    def _decide(self) -> None:
        self._cycle.run(wakes=False)

    # Step 1.

    def _note_offer(self, offer: Offer) -> None:
        """An offer is news: of a nomination, a failed binding, or nodes that the pod can use."""
        cache, pending, copy = self._cache, offer.pending, offer.copy
        self._timers.note_offer(pending)
        has_new_claims = UNMADE in pending.pod.device_claims and UNMADE not in copy.device_claims
        if has_new_claims or (copy.nominated and copy.nominated != pending.pod.nominated):
            cache.update(pending, copy)
        # kube-scheduler tries a PodGroup's pods again and again, until all have passed at once.
        if pending.state is State.BINDING and not (copy.nominated or copy.has_native_group):
            cache.note_failed_binding(pending)
            cache.note_change(pending)
        backoff = pending.backoff
        if backoff.everywhere or (backoff.nodes and not backoff.nodes.isdisjoint(offer.nodes)):
            pending.backoff = backoff.after_an_offer(frozenset(offer.nodes))
            cache.note_change(pending)
        cache.gangs.note_offer(pending, offer.nodes)

    def _keep_a_new_pod_to_the_sample(self, offer: Offer) -> bool:
        """A new pod's best node of all is seldom in a sample, so begin with those that are."""
        cache, pending = self._cache, offer.pending
        is_new = pending in self._news.dirty and not pending.submitted and pending.job is None
        if not (is_new and offer.is_sample and cache.enforcing) or self._pool.outgrown:
            return False
        if pending.pod.nominated or pending.unmodelled or cache.gangs.has_member(pending):
            return False
        allowed = cache.allowed_nodes(pending)
        only = frozenset(
            offer.nodes if allowed is None else filter(allowed.__contains__, offer.nodes)
        )
        if only:
            del self._news.dirty[pending]
            self._news.afresh[pending] = Afresh(only=only)
        return bool(only)

    def _make_way_for_a_higher_priority(self, offer: Offer) -> None:
        """One that came after the pod got its room may be gated, and so has had no offer yet."""
        if displaced := in_the_way_of_a_higher_priority(self._cache, offer.pending):
            self._news.afresh.update(dict.fromkeys(displaced, Afresh()))
            self._decide()

    # Step 2.

    def _find_a_member_an_offered_node(self, offer: Offer) -> None:
        """Move a gang's member to an offered node.

        If there is none, the member loses its room, and so does a gang that has not begun.
        """
        cache, pending = self._cache, offer.pending
        gang = cache.gangs.governing(pending)
        pending.is_early = False
        if not (gang and pending.node) or offer.is_nominated or pending.awaits_devices:
            return
        if pending.is_tied and (not offer.has_its_node or cache.gangs.any_starts_adrift()):
            pending.is_early = not Lineup(cache).is_turn_of(pending)
        if offer.has_its_node or pending.is_early:
            return
        if moves := moves_for_member(cache, offer, gang):
            self._news.moves.update(moves)
        elif not offer.follows_the_wake:  # The offer may be older than the member's room.
            return
        elif offer.deserves_another_sample:
            self._ask_for_another_sample(offer)
        else:
            cache.note_miss(pending, Outcome.NOT_OFFERED)
        self._decide()

    def _find_an_offered_node(self, offer: Offer) -> bool:
        """Decide again for a pod that has no offered node. Say whether there was a reason to."""
        cache, pending = self._cache, offer.pending
        if not cache.enforcing:
            self._news.afresh[pending] = Afresh(only=frozenset(offer.nodes))
            self._decide()
            if not pending.node:
                cache.note_change(pending)  # With advice, no pod stays in the queue.
            return True
        if had_a_node := bool(pending.node):
            self._choose_again_among_the_offer(offer)
        room = None if offer.has_its_node else outranked_room(cache, offer)
        if room is None or not room.is_ours_to_take:
            return had_a_node
        self._news.afresh.update(dict.fromkeys(room.displaced, Afresh()))
        offer.has_displaced = True
        self._decide()
        return True

    def _choose_again_among_the_offer(self, offer: Offer) -> None:
        """The pod's node was not offered, so its room there goes to the next pod."""
        cache, pending, offered = self._cache, offer.pending, frozenset(offer.nodes)
        if offer.deserves_another_sample:
            pending.backoff = pending.backoff.after_a_sample()
            self._news.afresh[pending] = Afresh(Outcome.NOT_SAMPLED, only=offered)
        else:
            cache.note_miss(pending, Outcome.NOT_OFFERED, only=offered)
        self._decide()
        if pending.node:
            return
        # It got none, so it waits for any node, less those that a complete offer left out.
        if not offer.is_sample:
            left_out = self._pool.with_room(pending.pod, self._pool.nodes.keys() - offered)
            pending.backoff = pending.backoff.avoiding(left_out, cache.now)
        self._news.afresh[pending] = Afresh()
        self._decide()

    def _ask_for_another_sample(self, offer: Offer) -> None:
        offer.pending.backoff = offer.pending.backoff.after_a_sample()
        self._news.outdated[offer.pending] = None

    # Step 3.

    def _pass(self, offer: Offer, result: Answer) -> FilterResult:
        cache, pending = self._cache, offer.pending
        to_its_node = bool(result.takes) or (pending.node in result.nodes and not result.defers)
        if result.defers:
            cache.note_miss(pending, Outcome.NOT_OFFERED, leaves_the_queue=True)
            cache.journal.failed_open(pending.pod, FailOpen.DOUBT)
        if (
            to_its_node
            and pending.state is State.ASSIGNED
            and (gang := cache.gangs.governing(pending))
        ):
            gang.moved_at = cache.now
        pending.hold = pending.doubt = None
        cache.giving_way.pop(pending.pod.uid, None)
        self._news.passed[pending] = Passed(to_its_node, result.takes)
        return FilterResult(result.nodes)

    def _hold(self, offer: Offer, result: Answer) -> FilterResult:
        cache, pool, pending = self._cache, self._pool, offer.pending
        reason = HoldReason(result.why)
        lack = Lacks(cache).lasting(pending) if reason is HoldReason.GANG else ""
        message = hold_message(reason, pool.settings.policy, result.kept_for, lack)
        cache.journal.held(pending, reason, message)
        # A pod that fits nowhere in the pool may preempt there.
        may_preempt = reason is HoldReason.OUTSIDE_POOL and not offer.is_sample
        fits_on = () if may_preempt else tuple(map(intern, offer.nodes[:COMPLETE_BELOW]))
        pending.hold = Hold(reason, cache.now, offer.copy.version, fits_on, lack)
        pending.waited = True
        if result.doubted and not pending.doubt:
            pending.doubt = Doubt(result.doubted, cache.now)
        if result.gives_way:
            cache.note_giving_way(pending, result.gives_way)
        if result.wants_another_sample:
            self._ask_for_another_sample(offer)
        self._news.with_room[pending] = None

        if may_preempt:
            return FilterResult((), message, [*pool.outside])
        if offer.is_nominated:  # If its own node were ruled out too, it would lose its nomination.
            return FilterResult((), message, offer.nodes)
        if cache.lag.is_high and len(pool.nodes) + len(pool.outside) < COMPLETE_BELOW:
            message = STEADY_MESSAGE  # Every node gets it, so that their counts stay the same too.
        elif not pool.outranks_any(pending.pod):
            return FilterResult((), message, offer.nodes)
        # Ruling out every node keeps preemption off even if we die before `preempt` is asked.
        return FilterResult((), message, [*offer.nodes, *pool.nodes, *pool.outside])
