"""The extender's one door, for the webhook, the watches and the timer.

It takes the lock, tells the time, and fails open: whenever the books cannot be trusted, every pod
passes, and those that we held are woken.
"""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from threading import Lock

from extender import scores
from extender.books import Books
from extender.facts import GATE, Machine, Pod
from extender.journal import Journal, log
from extender.metrics import FailOpen, Metrics
from extender.offers import Answer
from extender.outbox import Outbox
from extender.settings import Settings
from extender.status.gauges import Gauges
from policies.core.amounts import SECOND

STALE_AFTER = 10 * SECOND  # A watch that has been down so long is no basis for a hold.
STUCK_AFTER = 120 * SECOND  # Without a tick, the lock is stuck and only a restart helps.
LOCK_TIMEOUT = 0.5  # Seconds. kube-scheduler gives up on us after one.
CATCH_UP = 0.3  # Seconds. With the timeout of the lock, still less than that one.

_EPOCH = time.time_ns() - time.monotonic_ns()


def steady_clock() -> int:
    """Comparable with the API's timestamps, but it never jumps."""
    return _EPOCH + time.monotonic_ns()


class Feed:
    """The state of one watch."""

    def __init__(self) -> None:
        self.listed = False
        self.heard_at = 0
        self.down_since: int | None = None
        self.list_again: Callable[[], None] = lambda: None

    def is_current(self, now: int) -> bool:
        return self.listed and (self.down_since is None or now - self.down_since < STALE_AFTER)


class Extender:
    def __init__(
        self, settings: Settings, clock: Callable[[], int] = steady_clock, lease: Feed | None = None
    ) -> None:
        """With the watch of a `lease`, it stands by until it is told that it leads."""
        self.settings = settings
        self.clock = clock
        self.leading = lease is None
        self.metrics = Metrics()
        self.journal = Journal(self.metrics, clock)
        self.outbox = Outbox()
        self.pods, self.nodes, self.lease = Feed(), Feed(), lease
        self._books = Books(settings, self.outbox, self.journal)
        self._lock = Lock()
        self._stopping = False
        self._ticked_at = clock()
        self.metrics.registry.register(Gauges(self))

    @property
    def healthy(self) -> bool:
        return self.clock() - self._ticked_at < STUCK_AFTER

    @property
    def ready(self) -> bool:
        """A standby is ready too, or a rolling update would hang."""
        return self.why_open() in (None, FailOpen.STANDBY)

    def why_open(self) -> FailOpen | None:
        now = self.clock()
        if self._stopping:
            return FailOpen.STOPPING
        if not all(feed.is_current(now) for feed in (self.pods, self.nodes, self.lease) if feed):
            return FailOpen.UNSYNCED
        return None if self.leading else FailOpen.STANDBY

    @contextmanager
    def reading(self) -> Iterator[Books]:
        """The books, to look at and not to change."""
        with self._lock:
            yield self._books

    # From the watches. Each call is one instant, with one decision at its end.

    def observe_pods(self, events: Sequence[tuple[bool, Pod]]) -> None:
        """Each event says whether the pod was deleted."""
        with self._lock, self._instant() as books:
            for deleted, pod in events:
                if deleted:
                    books.forget_pod(pod.uid)
                else:
                    books.see_pod(pod)

    def observe_nodes(self, events: Sequence[tuple[bool, Machine]]) -> None:
        with self._lock, self._instant() as books:
            for deleted, machine in events:
                if deleted:
                    books.pool.remove_machine(machine.name)
                else:
                    books.pool.set_machine(machine)

    def replace_pods(self, pods: Sequence[Pod]) -> None:
        with self._lock, self._instant() as books:
            books.replace_pods(pods)
            self.pods.listed, self.pods.down_since = True, None

    def replace_nodes(self, machines: Sequence[Machine]) -> None:
        with self._lock, self._instant() as books:
            books.replace_machines(machines)
            self.nodes.listed, self.nodes.down_since = True, None

    def set_leading(self, leading: bool) -> None:
        with self._lock, self._instant() as books:
            if leading != self.leading:
                log.info("leading" if leading else "standing by")
            self.leading = leading
            if self.lease:
                self.lease.listed, self.lease.down_since = True, None
            if not leading:
                books.assignments.cancel_wakes()

    def tick(self) -> None:
        with self._lock, self._instant() as books:
            self._ticked_at = self.clock()
            behind = self._has_books and books.timers.run(self.pods.heard_at)
            for feed in (self.pods, self.nodes):
                if behind or not feed.listed:
                    feed.list_again()

    def stop(self) -> None:
        with self._lock, self._instant():
            self._stopping = True
            self._release_all(gated_too=True)

    # From kube-scheduler.

    def filter(self, pod: Pod, offered: Sequence[str]) -> Answer:
        answer = None
        with self._in_time() as in_time:
            reason = self.why_open() if in_time else FailOpen.BUSY
            if reason is None:
                with self._instant() as books:
                    ticket = books.ticket_for(pod) if offered else None
                    answer = (
                        books.offers.answer(ticket, pod, offered) if ticket else Answer(offered)
                    )
                if answer is not None and self.pods.listed:
                    return answer
        self.journal.failed_open(pod, reason or FailOpen.ERROR)
        return Answer(offered)

    def prioritize(self, pod: Pod, offered: Sequence[str]) -> dict[str, int]:
        with self._in_time() as in_time:
            if (
                in_time
                and self.why_open() is None
                and pod.scheduler == self.settings.scheduler_name
            ):
                with self._guard() as books:
                    ticket = books.assignments.tickets.get(pod.uid)
                    return scores.score(books.pool, pod, ticket, offered)
        return {}

    def may_preempt(self, pod: Pod) -> bool:
        """Before a veto, let the watch catch up: kube-scheduler may have seen the room go first."""
        asked_at, deadline = self.clock(), time.monotonic() + CATCH_UP
        while not self._may_preempt(pod, asked_at):
            if time.monotonic() > deadline:
                return False
            time.sleep(CATCH_UP / 20)
        return True

    def _may_preempt(self, pod: Pod, asked_at: int) -> bool:
        with self._in_time() as in_time:
            if in_time:
                with self._instant() as books:
                    ticket = books.assignments.tickets.get(pod.uid)
                    return ticket is None or books.offers.may_preempt(ticket, pod, asked_at)
        return False  # An eviction cannot be undone, and the pod will be tried again.

    @property
    def _has_books(self) -> bool:
        """They may be stale, but they are whole, and it is ours to act on them."""
        return self.leading and self.pods.listed and self.nodes.listed

    @contextmanager
    def _in_time(self) -> Iterator[bool]:
        in_time = self._lock.acquire(timeout=LOCK_TIMEOUT)
        try:
            yield in_time
        finally:
            if in_time:
                self._lock.release()

    @contextmanager
    def _instant(self) -> Iterator[Books]:
        with self._guard() as books:
            books.pool.cluster.now = self.clock()
            self._take_stance()
            yield books
            self._take_stance()
            if self.pods.listed and self.nodes.listed:
                books.assignments.settle()
            if self._has_books:
                for ticket in books.gated.values():
                    books.timers.release_if_due(ticket)
                books.gated.clear()
            if self.leading:
                books.assignments.send_wakes()

    @contextmanager
    def _guard(self) -> Iterator[Books]:
        """After an error the books may be half written, so start again from the API."""
        try:
            yield self._books
        except Exception:
            log.exception("internal error; letting pods through until the API is read again")
            self.metrics.errors.inc()
            self._release_all(gated_too=True)
            self._books = Books(self.settings, self.outbox, self.journal)
            self.pods.listed = self.nodes.listed = False

    def _take_stance(self) -> None:
        assignments = self._books.assignments
        enforcing = self.why_open() is None and not self.settings.advise
        if assignments.enforcing and not enforcing:
            self._release_all(gated_too=False)
        assignments.set_enforcing(enforcing)

    def _release_all(self, gated_too: bool) -> None:
        """Pods that a predecessor held look like any other, so wake all that were put aside."""
        if not self.leading:
            return
        assignments = self._books.assignments
        for ticket in sorted(assignments.tickets.values(), key=lambda ticket: ticket.hold is None):
            if GATE in ticket.pod.gates and not gated_too:
                continue
            if ticket.pod.gates or ticket.hold or ticket.pod.unschedulable:
                assignments.wake(ticket)
        assignments.send_wakes()
