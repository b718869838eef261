"""`filter` and `preempt`: what we say when kube-scheduler offers a pod some nodes."""

from collections.abc import Sequence
from functools import partial
from sys import intern
from typing import NamedTuple

from extender.assignments import Assignments
from extender.facts import Pod
from extender.metrics import FailOpen
from extender.reasons import hold_message
from extender.ticket import Hold, Outcome, Ticket
from policies.core.amounts import SECOND, Amounts, fits, minus, plus
from policies.core.model import Job

COMPLETE_BELOW = 100  # A shorter offer has every node that fits. A longer one may be a sample.
ONE_TRY = SECOND  # From `filter` to `preempt`.
SAMPLES_TRIED = 50  # Samples rotate, and so many cover 5,000 nodes. Then we give up on the node.


class Answer(NamedTuple):
    nodes: Sequence[str]  # Those that the pod may take. With none, it is held.
    message: str = ""
    rejected: Sequence[str] = ()


class Offers:
    def __init__(self, assignments: Assignments) -> None:
        self.assignments = assignments
        self.pool = assignments.pool
        self.backlog_at = 0  # When kube-scheduler last offered a pod that had been waiting.
        self.lapped_at = 0  # It has been through its whole queue since this time.

    def answer(self, ticket: Ticket, pod: Pod, offered: Sequence[str]) -> Answer:
        """`pod` is kube-scheduler's copy, which may be older or newer than the ticket's."""
        self._note_offer(ticket, pod, offered)
        if len(offered) >= COMPLETE_BELOW and self.assignments.enforcing and not ticket.submitted:
            self.assignments.try_among(ticket, offered)  # Its best node of all is seldom sampled.
        self.assignments.settle()
        if pod.nominated:
            return self._let_go(ticket, [pod.nominated] if pod.nominated in offered else offered)
        if self.pool.request_of(ticket.pod) is None or ticket.pinned:
            return self._let_go(ticket, offered)
        if not self.assignments.enforcing:
            return self._advise(ticket, offered)
        if ticket.node and ticket.node not in offered and self._predates_wake(ticket, pod, offered):
            return self._hold(ticket, offered, Hold.WAKING)
        if self.pool.outside.issuperset(offered):
            return self._outside_the_pool(ticket, offered)

        if ticket.node and ticket.node not in offered:
            self._choose_again(ticket, offered)
        if ticket.node not in offered and (name := self._outrank_reservations(ticket, offered)):
            return self._give_way(ticket, [name])
        if ticket.node in offered:
            return self._let_go(ticket, self._choice(ticket, offered))
        if ticket.trusted_until > self.assignments.now:
            return self._give_way(ticket, [n for n in offered if n not in self.pool.outside])
        return self._hold(ticket, offered, *self._reason(ticket, offered))

    def may_preempt(self, ticket: Ticket, pod: Pod, asked_at: int) -> bool:
        """Not in the try that we held: the pod fits somewhere, and only we keep it from there.

        kube-scheduler skips `filter` when nothing fits, so the hold may belong to an earlier try.
        A veto then is costly, since no patch wakes a pod that fits nowhere.
        """
        same_try = (
            ticket.hold is not None
            and pod.version == ticket.held_version
            and asked_at - ticket.held_at <= ONE_TRY
        )
        return not (same_try and (ticket.doubted or self.still_fits(ticket)))

    def still_fits(self, ticket: Ticket) -> bool:
        """Whether any room that the pod was last offered is still there."""
        outside = self.pool.outside
        return any(n in outside or self.fits_if_unreserved(ticket, n) for n in ticket.offered)

    def fits_if_unreserved(self, ticket: Ticket, name: str) -> bool:
        """Whether we agree with kube-scheduler, which knows nothing of our reservations."""
        machine, request = self.pool.machines.get(name), self.pool.request_of(ticket.pod)
        if machine is None or request is None or not machine.allows(ticket.pod.constraints):
            return False
        return fits(request, self._room_without(name, [*self.assignments.reserved.get(name, ())]))

    def _note_offer(self, ticket: Ticket, pod: Pod, offered: Sequence[str]) -> None:
        if self.assignments.now - ticket.heard_at > SECOND:
            self.backlog_at = self.assignments.now
        if ticket.hold:
            self.lapped_at = max(self.lapped_at, ticket.held_at)
        ticket.held_version = pod.version
        if pod.nominated and pod.nominated != ticket.pod.nominated:
            self.assignments.update(ticket, pod)
        if ticket.parked or not ticket.refused.isdisjoint(offered):
            ticket.parked = False
            ticket.refused.difference_update(offered)
            self.assignments.reconsider(ticket)

    def _advise(self, ticket: Ticket, offered: Sequence[str]) -> Answer:
        """Reserve the policy's node for `prioritize` to name, and hold nothing."""
        self.assignments.queue(ticket, only=frozenset(offered))
        self.assignments.settle()
        if not ticket.node:
            self.assignments.withdraw(ticket, Outcome.REVOKED)
        return self._let_go(ticket, [n for n in offered if n not in self.pool.outside] or offered)

    def _outside_the_pool(self, ticket: Ticket, offered: Sequence[str]) -> Answer:
        """Wait for the pool, unless the pod turns out to have no use for it."""
        if ticket.node and self._sample_again(ticket, offered):
            self.assignments.wake(ticket)
        elif ticket.node or ticket.refused or not self.pool.could_ever_hold(ticket.pod):
            return self._give_way(ticket, offered)
        answer = self._hold(ticket, offered, Hold.OUTSIDE_POOL)
        if len(offered) >= COMPLETE_BELOW:
            return answer
        ticket.offered = ()  # It fits nowhere in the pool, so it may preempt there.
        return answer._replace(rejected=[*self.pool.outside])

    def _sample_again(self, ticket: Ticket, offered: Sequence[str]) -> bool:
        """Whether the pod's node may just have been left out of a sample. Counts the try."""
        ticket.samples += 1
        return len(offered) >= COMPLETE_BELOW and ticket.samples <= SAMPLES_TRIED

    def _predates_wake(self, ticket: Ticket, pod: Pod, offered: Sequence[str]) -> bool:
        """An offer made before kube-scheduler heard of the room says nothing against that node."""
        assert ticket.job
        unheard = ticket.woken and pod.woken_at != ticket.woken_at
        return unheard and not self._with_room(ticket.job, offered)

    def _choose_again(self, ticket: Ticket, offered: Sequence[str]) -> None:
        """Decide among the offered nodes, while the room that was assigned goes to the next pod."""
        assignments, job = self.assignments, ticket.job
        assert job
        if self._sample_again(ticket, offered):
            assignments.withdraw(ticket, Outcome.NOT_SAMPLED)
        else:
            assignments.miss(ticket, Outcome.NOT_OFFERED)
        assignments.queue(ticket, only=frozenset(offered))
        assignments.settle()
        if not ticket.node:
            if len(offered) < COMPLETE_BELOW:
                others = [*self.pool.machines.keys() - offered]
                ticket.refused.update(self._with_room(job, others))
            assignments.queue(ticket)
            assignments.settle()

    def _outrank_reservations(self, ticket: Ticket, offered: Sequence[str]) -> str | None:
        """Take back room promised to lower priorities. Once bound, they would be evicted for it.

        Room that one of them preempted for stays reserved, so that node is returned, to pass to.
        """
        assert ticket.job
        request, reserved = ticket.job.request, self.assignments.reserved
        for name in filter(reserved.__contains__, offered):
            lower = [
                other
                for other in reserved[name]
                if other.pod.priority < ticket.pod.priority and other.passed_at is None
            ]
            if lower and fits(request, self._room_without(name, lower)):
                if any(other.pinned for other in lower):
                    return name
                for other in lower:
                    self.assignments.queue(other)
                self.assignments.settle()
                break
        return None

    def _choice(self, ticket: Ticket, offered: Sequence[str]) -> list[str]:
        """One node, unless the pod has preferences of its own and did not have to wait."""
        assert ticket.job
        if ticket.waited or not ticket.pod.has_preferences:
            return [ticket.node]
        nodes, policy = self.pool.cluster.nodes, self.pool.policy
        strands = partial(policy.strands, ticket.job.request)
        least = strands(nodes[ticket.node])
        others = (nodes[n] for n in self._with_room(ticket.job, offered) if n != ticket.node)
        harmless = (n.name for n in others if not policy.kept_for(n) and strands(n) <= least)
        return [ticket.node, *harmless]

    def _reason(self, ticket: Ticket, offered: Sequence[str]) -> tuple[Hold, Pod | None]:
        assert ticket.job
        if ticket.node:
            return Hold.WAKING, None
        with_room = set(self._with_room(ticket.job, offered))
        full = (name for name in offered if name not in with_room and name not in self.pool.outside)
        doubted = next((name for name in full if not self.fits_if_unreserved(ticket, name)), "")
        if doubted and not ticket.doubted:
            ticket.doubted, ticket.doubted_at = doubted, self.assignments.now
        for name in sorted(with_room):
            if job := self.pool.policy.kept_for(self.pool.cluster.nodes[name]):
                return Hold.KEPT, self.assignments.tickets[job.name].pod
        if with_room:
            return Hold.POLICY, None
        return Hold.VIEW_BEHIND if doubted else Hold.ASSIGNED_TO_OTHERS, None

    def _hold(
        self, ticket: Ticket, offered: Sequence[str], hold: Hold, kept_for: Pod | None = None
    ) -> Answer:
        message = hold_message(hold, self.pool.settings.policy, kept_for)
        self.assignments.journal.held(ticket, hold, message)
        ticket.hold, ticket.held_at, ticket.waited = hold, self.assignments.now, True
        ticket.offered = tuple(map(intern, offered[:COMPLETE_BELOW]))
        if ticket.node and not ticket.woken:
            self.assignments.wake(ticket)
        if not self.pool.could_preempt(ticket.pod):
            return Answer((), message, offered)
        # Ruling out every node keeps preemption off even if we die before `preempt` is asked.
        return Answer((), message, [*offered, *self.pool.machines, *self.pool.outside])

    def _give_way(self, ticket: Ticket, nodes: Sequence[str]) -> Answer:
        self.assignments.miss(ticket, Outcome.NOT_OFFERED, park=True)
        self.assignments.settle()
        self.assignments.journal.failed_open(ticket.pod, FailOpen.DOUBT)
        return self._let_go(ticket, nodes)

    def _let_go(self, ticket: Ticket, nodes: Sequence[str]) -> Answer:
        ticket.hold, ticket.woken, ticket.doubted = None, False, ""
        if ticket.node in nodes:
            ticket.passed_at = self.assignments.now
        self.assignments.let_sleep(ticket)
        return Answer(nodes)

    def _with_room(self, job: Job, names: Sequence[str]) -> list[str]:
        nodes = self.pool.cluster.nodes
        return [n for n in names if n in nodes and fits(job.request, nodes[n].free)]

    def _room_without(self, name: str, tickets: list[Ticket]) -> Amounts:
        node = self.pool.cluster.nodes[name]
        room = minus(node.free, node.overdrawn) if node.overdrawn else node.free
        for ticket in tickets:
            assert ticket.job
            room = plus(room, ticket.job.request)
        return tuple(max(0, amount) for amount in room)
