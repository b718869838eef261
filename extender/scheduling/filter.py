"""`filter`: which of the nodes that kube-scheduler offers a pod may take. With none, it is held."""

from collections.abc import Callable, Sequence
from functools import partial
from sys import intern
from typing import NamedTuple

from extender.kube.objects.pods import Pod
from extender.scheduling.assignments import Assignments
from extender.scheduling.gang_offer import GangOffer
from extender.scheduling.metrics import FailOpen, Outcome
from extender.scheduling.offer import Offer, SlowOffer
from extender.scheduling.pending_pod import Hold, PendingPod, State
from extender.scheduling.reasons import STEADY_MESSAGE, HoldReason, hold_message
from policies.core.amounts import Amounts, fits

COMPLETE_BELOW = 100  # A shorter offer has every node that fits. A longer one may be a sample.
SAMPLES_TRIED = 50  # Samples rotate, and so many cover 5,000 nodes. Then we give up on the node.


class FilterArgs(NamedTuple):
    pod: Pod  # kube-scheduler's copy, which may be older or newer than ours.
    nodes: Sequence[str]


class FilterResult(NamedTuple):
    nodes: Sequence[str]  # Those that the pod may take.
    message: str = ""
    rejected: Sequence[str] = ()


Step = Callable[[], FilterResult | None]


class Filter:
    """One call. Each step either answers it, or sets up the queue for the policy to decide on."""

    def __init__(self, assignments: Assignments, pending: PendingPod, args: FilterArgs) -> None:
        self._assignments, self._pool = assignments, assignments.pool
        self._pending = pending
        self._copy, self._offered = args
        self._is_sample = len(args.nodes) >= COMPLETE_BELOW
        self._narrowed = False  # The step before let the policy choose among the offer alone.

    def answer(self) -> FilterResult:
        steps: tuple[Step, ...]
        if self._assignments.enforcing:
            steps = (
                self._take_in_the_offer,
                self._find_a_member_an_offered_node,
                self._answer_for_its_gang,
                self._look_beyond_the_sample,
                self._answer_if_clear,
                self._choose_again_among_the_offer,
                self._look_beyond_the_offer,
                self._outrank_reservations,
                self._take_the_offer_if_slow,
            )
            last = self._pass_or_hold
        else:
            steps = self._take_in_the_offer, self._queue_for_advice
            last = self._advise
        for step in steps:
            if (result := step()) is not None:
                return result
            self._assignments.settle()
        return last()

    # The steps.

    def _take_in_the_offer(self) -> None:
        """An offer is news: of a nomination, a failed binding, or nodes that it can use."""
        assignments, pending, copy = self._assignments, self._pending, self._copy
        if copy.nominated and copy.nominated != pending.pod.nominated:
            assignments.update(pending, copy)
        # kube-scheduler tries a PodGroup's pods again and again, until all have passed at once.
        if pending.state is State.BINDING and not (copy.nominated or copy.has_native_group):
            pending.mark_binding_failed()
            assignments.mark_dirty(pending)
        if pending.backoff.everywhere or not pending.backoff.nodes.isdisjoint(self._offered):
            pending.end_backoff(frozenset(self._offered))
            assignments.mark_dirty(pending)
        assignments.rosters.note_offer(pending, self._offered)
        if self._is_sample and assignments.enforcing:
            # A new pod's best node of all is seldom in the sample, so begin with those that are.
            self._narrowed = assignments.queue_new_among(pending, self._offered)

    def _find_a_member_an_offered_node(self) -> FilterResult | None:
        """If there is none, it loses its room, and so does a gang that has not begun."""
        assignments, pending = self._assignments, self._pending
        gang = assignments.rosters.governing(pending)
        if not (gang and pending.node) or pending.node in self._offered or self._is_nominated():
            return None
        offer = GangOffer(assignments, pending, gang, self._offered)
        if (self._is_sample and offer.swap()) or offer.move() or (gang.has_begun and offer.swap()):
            return None
        if not pending.wake_mark or self._copy.woken_at != pending.wake_mark:
            return self._hold(HoldReason.WAKING)  # The offer may be older than its room.
        if self._sample_again():
            assignments.wakeups.add(pending)
            return self._hold(HoldReason.WAKING)
        assignments.miss(pending, Outcome.NOT_OFFERED)
        assignments.queue(pending)
        return None

    def _answer_for_its_gang(self) -> FilterResult | None:
        pending = self._pending
        gang = self._assignments.rosters.governing(pending)
        if gang is None or self._is_nominated():
            return None
        if not gang.is_open:
            offer = GangOffer(self._assignments, pending, gang, self._offered)
            nodes = offer.nodes_for_preemption()
            return self._pass(nodes) if nodes else self._hold(HoldReason.GANG)
        if pending in gang.outside:
            return self._pass(self._offered)
        if pending.node not in self._offered:
            return self._hold(HoldReason.WAKING) if pending.node else None
        if pending.state is State.ASSIGNED:
            gang.moved_at = self._assignments.now
        return self._pass([pending.node])

    def _look_beyond_the_sample(self) -> None:
        if self._narrowed and not self._pending.node:
            self._assignments.mark_dirty(self._pending)

    def _answer_if_clear(self) -> FilterResult | None:
        if self._is_exempt():
            return self._pass_exempt()
        if self._pending.unmodelled:
            return self._answer_unmodelled()
        if self._pending.node in self._offered:
            return self._pass(self._choice())
        if self._pending.node and self._offer_predates_wake():
            return self._hold(HoldReason.WAKING)
        if self._pool.outside.issuperset(self._offered):
            return self._wait_for_the_pool()
        return None

    def _choose_again_among_the_offer(self) -> None:
        """The pod's node was not offered, so its room there goes to the next pod."""
        assignments, pending = self._assignments, self._pending
        self._narrowed = bool(pending.node)
        if not pending.node:
            return
        if self._sample_again():
            assignments.withdraw(pending, Outcome.NOT_SAMPLED)
        else:
            assignments.miss(pending, Outcome.NOT_OFFERED)
        assignments.queue(pending, only=frozenset(self._offered))

    def _look_beyond_the_offer(self) -> None:
        """If it got none, it waits for any node, less those that a complete offer left out."""
        assignments, pending = self._assignments, self._pending
        if not self._narrowed or pending.node:
            return
        if not self._is_sample:
            left_out = self._with_room([*self._pool.nodes.keys() - self._offered])
            pending.set_backoff(pending.backoff.avoiding(left_out, assignments.now))
        assignments.queue(pending)

    def _outrank_reservations(self) -> FilterResult | None:
        """Take back room promised to lower priorities. Once bound, they would be evicted for it."""
        assignments, pending = self._assignments, self._pending
        if pending.node in self._offered:
            return None
        for name in filter(assignments.reserved.__contains__, self._offered):
            lower = [
                other
                for other in assignments.reserved[name]
                if other.pod.priority < pending.pod.priority and other.passed_at is None
            ]
            if lower and fits(self._request(), assignments.room_without(name, lower)):
                if any(other.state is State.NOMINATED for other in lower):
                    return self._give_way([name])  # That room is not ours to take back.
                for other in lower:
                    assignments.queue(other)
                break
        return None

    def _take_the_offer_if_slow(self) -> FilterResult | None:
        pending = self._pending
        gives_way = self._pool.policy.gives_way and self._assignments.lag.is_high
        if not gives_way or pending.state is not State.QUEUED:
            return None
        offer = SlowOffer(self._assignments, pending, self._offered)
        if not (nodes := offer.best_nodes()):
            return None
        offer.take(nodes[0])
        return self._pass([nodes[0].name])

    def _pass_or_hold(self) -> FilterResult:
        if self._pending.node in self._offered:
            return self._pass(self._choice())
        if self._pending.trusted_until > self._assignments.now:
            return self._give_way(self._in_the_pool())
        return self._hold(*self._reason_to_hold())

    # With `--mode advise`: reserve the policy's node for `prioritize` to name, and hold nothing.

    def _queue_for_advice(self) -> FilterResult | None:
        if self._is_exempt():
            return self._pass_exempt()
        self._assignments.queue(self._pending, only=frozenset(self._offered))
        return None

    def _advise(self) -> FilterResult:
        if not self._pending.node:
            self._assignments.withdraw(self._pending, Outcome.REVOKED)
        return self._pass(self._in_the_pool() or self._offered)

    # What the steps ask.

    def _is_exempt(self) -> bool:
        """The policy has no say in a pod that is nominated, or has no size."""
        pending, pool = self._pending, self._pool
        if self._is_nominated():
            return True
        if pending.unmodelled:
            return not pool.settings.has_size(pending.pod)
        return pool.request_of(pending.pod) is None

    def _is_nominated(self) -> bool:
        return bool(self._copy.nominated) or self._pending.state is State.NOMINATED

    def _offer_predates_wake(self) -> bool:
        """An offer made before kube-scheduler heard of the room says nothing against that node."""
        unheard = self._pending.woken and self._copy.woken_at != self._pending.wake_mark
        return unheard and not self._with_room(self._offered)

    def _sample_again(self) -> bool:
        """Whether the pod's node may just have been left out of a sample. Counts the try."""
        self._pending.set_backoff(self._pending.backoff.after_a_sample())
        return self._is_sample and self._pending.backoff.samples <= SAMPLES_TRIED

    def _choice(self) -> list[str]:
        """One node, unless the pod has preferences of its own and did not have to wait."""
        pending, nodes, policy = self._pending, self._pool.cluster.nodes, self._pool.policy
        if pending.waited or not pending.pod.has_preferences:
            return [pending.node]
        strands = partial(policy.strands, self._request())
        least = strands(nodes[pending.node])
        others = (nodes[name] for name in self._with_room(self._offered) if name != pending.node)
        harmless = (n.name for n in others if not policy.kept_for(n) and strands(n) <= least)
        return [pending.node, *harmless]

    def _reason_to_hold(self) -> tuple[HoldReason, Pod | None]:
        """With the pod for which the room is kept, if that is the reason."""
        assignments, pending, pool = self._assignments, self._pending, self._pool
        if pending.node:
            return HoldReason.WAKING, None
        with_room = set(self._with_room(self._offered))
        full = (name for name in self._in_the_pool() if name not in with_room)
        doubted = next((n for n in full if not assignments.fits_if_unreserved(pending, n)), None)
        if doubted:
            pending.start_doubt(doubted, assignments.now)
        for name in sorted(with_room):
            if job := pool.policy.kept_for(pool.cluster.nodes[name]):
                return HoldReason.KEPT, assignments.pending[job.name].pod
        if with_room:
            return HoldReason.POLICY, None
        return HoldReason.VIEW_BEHIND if doubted else HoldReason.ASSIGNED_TO_OTHERS, None

    def _request(self) -> Amounts:
        assert self._pending.job
        return self._pending.job.request

    def _in_the_pool(self) -> list[str]:
        return [name for name in self._offered if name not in self._pool.outside]

    def _with_room(self, names: Sequence[str]) -> list[str]:
        nodes, request = self._pool.cluster.nodes, self._request()
        return [name for name in names if name in nodes and fits(request, nodes[name].free)]

    # The answers.

    def _pass(self, nodes: Sequence[str]) -> FilterResult:
        self._assignments.note_lag(self._pending)
        self._pending.mark_passed(self._pending.node in nodes, self._assignments.now)
        self._assignments.wakeups.cancel(self._pending)
        return FilterResult(nodes)

    def _pass_exempt(self) -> FilterResult:
        nominated = self._copy.nominated
        return self._pass([nominated] if nominated in self._offered else self._offered)

    def _answer_unmodelled(self) -> FilterResult:
        assignments, pending = self._assignments, self._pending
        if not any(name in self._pool.nodes for name in self._offered):
            return self._leave_the_pool_if_it_is_no_use()
        offer = Offer(assignments, pending, self._offered)
        if nodes := offer.best_nodes():
            if not pending.binding_failed:  # Or each of its retries would idle the node anew.
                offer.take(nodes[0])
            choice = nodes if pending.pod.has_preferences else nodes[:1]
            return self._pass([node.name for node in choice])
        if claimant := offer.claimant():
            return self._hold(HoldReason.KEPT, assignments.pending[claimant.name].pod)
        return self._hold(HoldReason.ASSIGNED_TO_OTHERS)

    def _leave_the_pool_if_it_is_no_use(self) -> FilterResult:
        """That is so if it has room for an unmodelled pod, and kube-scheduler offers none of it."""
        assignments, pending, pool = self._assignments, self._pending, self._pool
        if pool.outside.issuperset(self._offered) and pool.could_ever_hold(pending.pod):
            if not any(assignments.fits_if_unreserved(pending, name) for name in pool.nodes):
                return self._wait_for_the_pool()
            if self._sample_again():
                assignments.wakeups.add(pending)
                return self._hold(HoldReason.OUTSIDE_POOL)
        return self._pass(self._offered)

    def _give_way(self, nodes: Sequence[str]) -> FilterResult:
        """kube-scheduler seems to know better, so let it place the pod."""
        self._assignments.miss(self._pending, Outcome.NOT_OFFERED)
        self._pending.back_off()
        self._assignments.journal.failed_open(self._pending.pod, FailOpen.DOUBT)
        return self._pass(nodes)

    def _wait_for_the_pool(self) -> FilterResult:
        """Only nodes outside it were offered. Wait, unless the pod has no use for the pool."""
        pending = self._pending
        if pending.node and self._sample_again():
            self._assignments.wakeups.add(pending)
        elif pending.node or pending.backoff.nodes or not self._pool.could_ever_hold(pending.pod):
            return self._give_way(self._offered)
        if self._is_sample:
            return self._hold(HoldReason.OUTSIDE_POOL)
        # It fits nowhere in the pool, so it may preempt there.
        message = self._note_hold(HoldReason.OUTSIDE_POOL, None, fits_on=())
        return FilterResult((), message, [*self._pool.outside])

    def _hold(self, reason: HoldReason, kept_for: Pod | None = None) -> FilterResult:
        message = self._note_hold(reason, kept_for, fits_on=self._offered[:COMPLETE_BELOW])
        pool = self._pool
        if self._assignments.lag.is_high and len(pool.nodes) + len(pool.outside) < COMPLETE_BELOW:
            message = STEADY_MESSAGE  # For every node, so that their counts do not change either.
        elif not pool.evictable.outranks_any(self._pending.pod):
            return FilterResult((), message, self._offered)
        # Ruling out every node keeps preemption off even if we die before `preempt` is asked.
        return FilterResult((), message, [*self._offered, *pool.nodes, *pool.outside])

    def _note_hold(self, reason: HoldReason, kept_for: Pod | None, fits_on: Sequence[str]) -> str:
        assignments, pending = self._assignments, self._pending
        message = hold_message(reason, self._pool.settings.policy, kept_for)
        assignments.journal.held(pending, reason, message)
        offered = tuple(map(intern, fits_on))
        pending.mark_held(Hold(reason, assignments.now, self._copy.version, offered))
        if pending.node and not pending.woken:
            assignments.wakeups.add(pending)
        return message
