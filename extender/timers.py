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


class Timers:
    def __init__(self, assignments: Assignments, offers: Offers) -> None:
        self.assignments = assignments
        self.offers = offers
        self.pool = assignments.pool

    def run(self, pods_heard_at: int) -> bool:
        """Act on every ticket that is due. Says whether our view of the API seems to be behind."""
        now, behind = self.assignments.now, False
        for ticket in list(self.assignments.tickets.values()):
            if not ticket.watched:
                behind |= now - max(ticket.heard_at, pods_heard_at) > LIST_AFTER
                if now - ticket.heard_at > UNWATCHED:
                    self.assignments.close(ticket)
                    continue
            if ticket.node:
                self._expire(ticket)
            elif ticket.doubted:
                behind |= self._settle_doubt(ticket)
            elif ticket.hold:
                self._wake_to_preempt(ticket)
            elif ticket.pod.gates:
                self.release_if_due(ticket)
            if ticket.forgive_at is not None and ticket.forgive_at <= now:
                ticket.parked, ticket.forgive_at = False, None
                ticket.refused.clear()
                self.assignments.reconsider(ticket)
        self.pool.limits.trim(t.pod.constraints for t in self.assignments.tickets.values())
        return behind

    def release_if_due(self, ticket: Ticket) -> None:
        """Lift our gate from a pod that it would harm: a gated pod is invisible to Kubernetes."""
        pod, max_hold = ticket.pod, self.pool.settings.options.max_hold
        if GATE not in pod.gates or ticket.woken_at or ticket.node:
            return
        if ticket.job is None:
            reason = "the policy has no say in it"
        elif self.pool.could_preempt(pod):
            reason = "it could preempt"
        elif max_hold is not None and self.assignments.now - ticket.arrival >= max_hold:
            reason = "it has been gated for --max-hold"
        else:
            return
        self.assignments.journal.released(ticket, reason)
        self.assignments.wake(ticket)

    def _wake_to_preempt(self, ticket: Ticket) -> None:
        """kube-scheduler does not retry a held pod when the room that it was offered fills up."""
        if ticket.offered and self.pool.could_preempt(ticket.pod):
            still_there = (self.offers.fits_if_unreserved(ticket, name) for name in ticket.offered)
            if not any(still_there):
                ticket.hold = None
                self.assignments.wake(ticket)

    def _expire(self, ticket: Ticket) -> None:
        now = self.assignments.now
        if ticket.pinned:
            return
        if ticket.passed_at is not None:
            if now - ticket.passed_at > BINDING:
                self.assignments.miss(ticket, Outcome.NEVER_BOUND, park=True)
        elif now > min(
            max(ticket.assigned_at, self.offers.backlog_at) + SILENCE,
            ticket.assigned_at + SILENCE_WHILE_BUSY,
        ):
            self.assignments.miss(ticket, Outcome.NEVER_OFFERED, park=True)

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
