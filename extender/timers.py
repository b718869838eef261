"""What must happen when nothing does. kube-scheduler never says that it has given up on a pod."""

from extender.assignments import Assignments
from extender.facts import GATE
from extender.offers import Offers
from extender.ticket import Outcome, Ticket
from policies.core.amounts import SECOND

SILENCE = 10 * SECOND  # An idle kube-scheduler offers a woken pod at once.
SILENCE_WHILE_BUSY = 60 * SECOND  # It retries every waiting pod on every departure.
BINDING = 60 * SECOND
LIST_AFTER = 3 * SECOND  # So long may our view lag kube-scheduler's before we list again,
TRUST_AFTER = 10 * SECOND  # and so long before we take its word.
UNWATCHED = 60 * SECOND  # A pod that the watch never shows was deleted before we heard of it.
TICKETS_A_TICK = 300  # A deep queue is looked over in turns, so that `filter` need not wait.


class Timers:
    def __init__(self, assignments: Assignments, offers: Offers) -> None:
        self.assignments = assignments
        self.offers = offers
        self.pool = assignments.pool
        self._round: list[str] = []
        self._silent_at = 0  # When a pod was last found never to be offered.

    def run(self, pods_heard_at: int) -> bool:
        """Act on the tickets that are due. Says whether our view of the API seems to be behind."""
        assignments, now, behind = self.assignments, self.assignments.now, False
        for ticket in [t for reserved in assignments.reserved.values() for t in reserved]:
            self._expire(ticket)
        for ticket in self._next_turn():
            if not ticket.watched:
                behind |= now - max(ticket.heard_at, pods_heard_at) > LIST_AFTER
                if now - ticket.heard_at > UNWATCHED:
                    assignments.close(ticket)
                    continue
            if ticket.doubted:
                behind |= self._settle_doubt(ticket)
            elif ticket.hold and not ticket.node:
                self._wake_to_preempt(ticket)
            elif ticket.pod.gates:
                self.release_if_due(ticket)
            if ticket.forgive_at is not None:
                self._forgive_if_due(ticket, ticket.forgive_at)
        return behind

    def release_if_due(self, ticket: Ticket) -> None:
        """Lift our gate from a pod that it would harm: a gated pod is invisible to Kubernetes."""
        pod, pool, settings = ticket.pod, self.pool, self.pool.settings
        if GATE not in pod.gates or ticket.woken_at or ticket.node:
            return
        max_hold = settings.options.max_hold
        if settings.advise or pool.request_of(pod) is None:
            reason = "the policy has no say in it"
        elif not pool.could_ever_hold(pod):
            reason = "no node of the pool could hold it"
        elif pool.could_preempt(pod):
            reason = "it could preempt"
        elif max_hold is not None and self.assignments.now - ticket.arrival >= max_hold:
            reason = "it has been gated for --max-hold"
        else:
            return
        self.assignments.journal.released(ticket, reason)
        self.assignments.wake(ticket)

    def _next_turn(self) -> list[Ticket]:
        tickets = self.assignments.tickets
        if not self._round:
            self._round = list(reversed(tickets))
            self.pool.limits.trim(ticket.pod.constraints for ticket in tickets.values())
        turn, self._round[-TICKETS_A_TICK:] = self._round[-TICKETS_A_TICK:], []
        return [tickets[uid] for uid in reversed(turn) if uid in tickets]

    def _wake_to_preempt(self, ticket: Ticket) -> None:
        """kube-scheduler may not retry a held pod when the room that it was offered fills up."""
        outranks = ticket.offered and self.pool.could_preempt(ticket.pod)
        if outranks and not self.offers.still_fits(ticket):
            ticket.hold = None
            self.assignments.wake(ticket)

    def _expire(self, ticket: Ticket) -> None:
        now, offers = self.assignments.now, self.offers
        if ticket.pod.nominated == ticket.node:
            return  # It waits for its victims or its volumes, and kube-scheduler says when not.
        if ticket.passed_at is not None:
            if now - ticket.passed_at > BINDING:
                self.assignments.miss(ticket, Outcome.NEVER_BOUND, park=True)
            return
        waited = now - ticket.assigned_at
        busy = now - offers.backlog_at <= SILENCE and offers.lapped_at < ticket.assigned_at + SECOND
        if waited > (SILENCE_WHILE_BUSY if busy else SILENCE):
            self._prefer_proven_pods(ticket.node)
            self.assignments.miss(ticket, Outcome.NEVER_OFFERED, park=True)
            self._silent_at = now

    def _prefer_proven_pods(self, name: str) -> None:
        """Pods that cannot run come in sets, such as replicas. Do not try each for ten seconds.

        kube-scheduler has by now offered the node to every pod that can use it. If there is one,
        keep the others off that node.
        """
        if self._silent_at == self.assignments.now:
            return  # It walks the whole queue, so once a tick.
        waiting = [t for t in self.assignments.tickets.values() if t.job and not t.node]
        proven = {t for t in waiting if t.hold and name in t.offered}
        if any(self.offers.fits_if_unreserved(ticket, name) for ticket in proven):
            for ticket in waiting:
                unproven = ticket not in proven and not ticket.pod.gates
                if unproven and self.offers.fits_if_unreserved(ticket, name):
                    self.assignments.refuse(ticket, name)
                    self.assignments.reconsider(ticket)

    def _forgive_if_due(self, ticket: Ticket, due: int) -> None:
        """Not while other pods are being found out, or the last of them would never get a turn."""
        if self.assignments.now >= max(due, self._silent_at + 2 * SILENCE):
            ticket.parked, ticket.forgive_at, ticket.samples = False, None, 0
            ticket.refused.clear()
            self.assignments.reconsider(ticket)

    def _settle_doubt(self, ticket: Ticket) -> bool:
        now, changed_at = self.assignments.now, self.pool.changed_at.get(ticket.doubted, 0)
        if changed_at > ticket.doubted_at or self.offers.fits_if_unreserved(ticket, ticket.doubted):
            ticket.doubted = ""  # The event that we were waiting for has come.
        elif now - ticket.doubted_at > TRUST_AFTER:
            ticket.doubted, ticket.trusted_until = "", now + SILENCE_WHILE_BUSY
            self.assignments.wake(ticket)
        elif now - ticket.doubted_at > LIST_AFTER:
            # If the node had just changed, it was kube-scheduler that lagged.
            return changed_at < ticket.doubted_at - SECOND
        return False
