"""Our waiting pods: which are queued, which have room reserved, and which must be woken."""

from collections.abc import Sequence

from extender.facts import GATE, Pod
from extender.journal import Journal
from extender.outbox import Outbox, Wake
from extender.pool import Pool
from extender.ticket import Outcome, Ticket
from policies.core.amounts import SECOND
from policies.core.model import Job

FORGIVE_AFTER = 60 * SECOND  # Doubles with each miss, so a pod that can never run costs little.
MAX_DOUBLINGS = 6


class Assignments:
    def __init__(self, pool: Pool, outbox: Outbox, journal: Journal) -> None:
        self.pool = pool
        self.journal = journal
        self.tickets: dict[str, Ticket] = {}  # By UID, which is also the name of a ticket's job.
        self.reserved: dict[str, dict[Ticket, None]] = {}  # By node.
        self.enforcing = False  # Otherwise no pod stays in the policy's queue.
        self._outbox = outbox
        self._stale: dict[Ticket, None] = {}
        self._to_wake: dict[Ticket, None] = {}
        self._last_mark = 0

    @property
    def now(self) -> int:
        return self.pool.cluster.now

    def admit(self, pod: Pod, listed: bool = False) -> Ticket:
        """A pod found in a list has been waiting since before we knew of it."""
        arrival = min(self.now, pod.created or self.now) if listed else self.now
        ticket = Ticket(pod, next(self.pool.orders), arrival, self.now, waited=listed)
        self.tickets[pod.uid] = ticket
        self.update(ticket, pod)
        return ticket

    def update(self, ticket: Ticket, pod: Pod) -> None:
        ticket.pod = pod
        self.pool.want(pod)
        self._stale[ticket] = None

    def close(self, ticket: Ticket, bound: Pod | None = None) -> None:
        """The pod waits no more: it was bound, or it is gone."""
        pod, job, kept = bound or ticket.pod, ticket.job, None
        if bound and job and ticket.node == bound.node and job.request == self.pool.request_of(pod):
            # Its job lives on as the running pod's.
            kept, ticket.job = job if job.node else None, None
        elsewhere = Outcome.BOUND_ELSEWHERE if bound else Outcome.REVOKED
        self.withdraw(ticket, Outcome.KEPT if kept else elsewhere)
        del self.tickets[pod.uid]
        self._stale.pop(ticket, None)
        self.let_sleep(ticket)
        if bound:
            self.pool.bind(bound, kept)
            self.journal.bound(ticket)

    def set_enforcing(self, enforcing: bool) -> None:
        if enforcing != self.enforcing:
            self.enforcing = enforcing
            self._stale.update(dict.fromkeys(self.tickets.values()))
            if enforcing:
                self.pool.cluster.free_all()

    def settle(self) -> None:
        """Bring the policy's queue up to date, and reserve the room that it hands out."""
        pool, rebuilt = self.pool, self.pool.outgrown
        if rebuilt:
            self._rebuild()
        shaken, newly_limited = pool.take_changes()
        if rebuilt or newly_limited:
            self._stale.update(dict.fromkeys(self.tickets.values()))
        for name in sorted(shaken & self.reserved.keys()):
            self._stale.update(self.reserved[name])
        entered = [ticket for ticket in self._stale if self._refresh(ticket)]
        self._stale.clear()
        self._revoke_overdrawn(shaken.union(ticket.node for ticket in entered))
        for job in pool.policy.decide():
            assert job.node
            job.limit = None  # It may be a whole offer, which a running pod must not keep alive.
            self._assign(self.tickets[job.name], job.node.name)
        for ticket in entered:
            ticket.waited |= self.enforcing and not ticket.node

    def queue(self, ticket: Ticket, only: frozenset[str] | None = None) -> None:
        """Queue a pod afresh, with its age. `only` limits it to nodes that were offered."""
        self.withdraw(ticket, Outcome.REVOKED)
        cluster, pod = self.pool.cluster, ticket.pod
        if (request := self.pool.request_of(pod)) is None:
            return
        job = Job(pod.uid, request, ticket.arrival, ticket.order, pod.priority)
        if node := cluster.nodes.get(pod.nominated):
            cluster.adopt(job, node)
            ticket.job, ticket.pinned = job, True
            self._reserve(ticket, node.name)
        elif only or (self.enforcing and not ticket.parked):
            job.limit = only or self.pool.limits.of(pod.constraints, ticket.refused)
            (cluster.requeue if ticket.submitted else cluster.submit)(job)
            ticket.job, ticket.submitted = job, True

    def try_among(self, ticket: Ticket, names: Sequence[str]) -> None:
        """A new pod's first decision, on these nodes alone. If none takes it, all are next."""
        if ticket not in self._stale or ticket.job or ticket.pod.nominated or self.pool.outgrown:
            return
        limit = self.pool.limits.of(ticket.pod.constraints, ticket.refused)
        if only := frozenset(name for name in names if limit is None or name in limit):
            del self._stale[ticket]
            self.queue(ticket, only)
            self.settle()
            if not ticket.node:
                self.reconsider(ticket)

    def withdraw(self, ticket: Ticket, outcome: Outcome) -> None:
        """Take a pod out of the queue, or give its room back."""
        if ticket.job:
            self.pool.cluster.withdraw(ticket.job)
        if ticket.node:
            self.journal.ended(ticket, outcome)
            del self.reserved[ticket.node][ticket]
            if not self.reserved[ticket.node]:
                del self.reserved[ticket.node]
        ticket.job, ticket.node, ticket.passed_at = None, "", None
        ticket.pinned = ticket.woken = False

    def miss(self, ticket: Ticket, outcome: Outcome, park: bool = False) -> None:
        """kube-scheduler did not go along, so stay off that node for a while, or off all."""
        if ticket.node:
            self.refuse(ticket, ticket.node)
        self.withdraw(ticket, outcome)
        ticket.parked = park
        if outcome is Outcome.NEVER_OFFERED and GATE in ticket.pod.gates:
            # Our patch never got through, which is not the pod's fault. Nor may it land later,
            # or every pod whose turn came meanwhile would lose its gate.
            self.let_sleep(ticket)
            ticket.woken_at, ticket.forgive_at = "", self.now
        else:
            ticket.forgive_at = self.now + (FORGIVE_AFTER << min(ticket.misses, MAX_DOUBLINGS))
            ticket.misses += 1

    def refuse(self, ticket: Ticket, node: str) -> None:
        ticket.refused.add(node)
        ticket.forgive_at = ticket.forgive_at or self.now + FORGIVE_AFTER

    def reconsider(self, ticket: Ticket) -> None:
        self._stale[ticket] = None

    def wake(self, ticket: Ticket) -> None:
        self._to_wake[ticket] = None

    def let_sleep(self, ticket: Ticket) -> None:
        self._to_wake.pop(ticket, None)
        if ticket.woken_at:
            self._outbox.cancel(ticket.pod.uid)

    def cancel_wakes(self) -> None:
        self._outbox.clear()
        for ticket in self.tickets.values():
            ticket.woken_at = ""

    def send_wakes(self) -> None:
        """Called last, so that a pod that was answered in the meantime costs no API write."""
        for ticket in self._to_wake:
            self._last_mark = max(self.now, self._last_mark + 1)
            ticket.woken_at, ticket.woken = str(self._last_mark), bool(ticket.node)
            self._outbox.put(Wake(ticket.pod, ticket.node, ticket.woken_at))
        self._to_wake.clear()

    def _refresh(self, ticket: Ticket) -> bool:
        """Queue the pod again if its job no longer matches it. Says whether it did."""
        job, pod = ticket.job, ticket.pod
        nominated = pod.nominated if pod.nominated in self.pool.cluster.nodes else ""
        if job is None or job.request != self.pool.request_of(pod):
            current = False
        elif job.node is None:
            queued = job.shape is not None and self.enforcing and not nominated
            current = queued and job.limit == self.pool.limits.of(pod.constraints, ticket.refused)
        elif nominated or ticket.pinned:
            current = nominated == ticket.node
        elif ticket.passed_at is not None:
            current = True
        else:
            current = self.enforcing and self.pool.machines[ticket.node].allows(pod.constraints)
            if current and pod.unschedulable and not ticket.woken_at:
                self.wake(ticket)  # kube-scheduler tried it before it heard of the room.
        if not current:
            self.queue(ticket)
        return not current

    def _assign(self, ticket: Ticket, node: str) -> None:
        self._reserve(ticket, node)
        self.journal.assigned(ticket, "room came free" if ticket.waited else "it fits at once")
        if ticket.waited or ticket.hold or ticket.pod.unschedulable or GATE in ticket.pod.gates:
            self.wake(ticket)

    def _reserve(self, ticket: Ticket, node: str) -> None:
        ticket.node, ticket.assigned_at, ticket.doubted = node, self.now, ""
        self.reserved.setdefault(node, {})[ticket] = None

    def _revoke_overdrawn(self, names: set[str]) -> None:
        """Someone else took the room: the newest assignments there go back to the queue."""
        for name in sorted(names & self.reserved.keys()):
            node = self.pool.cluster.nodes[name]
            for ticket in reversed([*self.reserved[name]]):
                assert ticket.job
                shares_the_blame = any(map(min, ticket.job.request, node.overdrawn or ()))
                if shares_the_blame and ticket.passed_at is None and not ticket.pinned:
                    self.queue(ticket)

    def _rebuild(self) -> None:
        """Carry the reservations over to a new cluster. The queue follows through `_refresh`."""
        self.pool.rebuild()
        cluster = self.pool.cluster
        for ticket in self.tickets.values():
            job, ticket.job, ticket.submitted = ticket.job, None, False
            if job and (node := cluster.nodes.get(ticket.node)):
                request = self.pool.amounts(ticket.pod.requests)
                ticket.job = Job(job.name, request, job.arrival, job.order, job.priority)
                cluster.adopt(ticket.job, node)
        if any(ticket.waited for ticket in self.tickets.values()):
            cluster.free_all()
