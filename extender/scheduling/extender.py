"""`Extender` is the one door for the webhook, the watches and the timer.

A call that brings facts takes the lock, records them, and ends with a cycle. Whenever the cache
cannot be trusted, the extender fails open: every pod passes, and those that we held are woken.
"""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from threading import Lock
from typing import Any

from extender.forecast.forecaster import Forecaster
from extender.kube.clock import steady_clock
from extender.kube.log import log
from extender.kube.objects.kinds import BATCH_JOB, CONTROLLERS, DRA_KINDS, NAMESPACE, Kind
from extender.kube.objects.nodes import NodeInfo
from extender.kube.objects.pods import Pod
from extender.kube.objects.references import Keyed, References
from extender.kube.watch_state import WatchState
from extender.scheduling.cache.cache import Cache
from extender.scheduling.cycle import Cycle
from extender.scheduling.evictions import GangEviction
from extender.scheduling.filter import Filter, FilterArgs, FilterResult
from extender.scheduling.grace import Grace
from extender.scheduling.journal import Journal
from extender.scheduling.metrics import FailOpen, Metrics
from extender.scheduling.outbox import Outbox
from extender.scheduling.preemption.verb import Candidates, allowed_nodes
from extender.scheduling.prioritize import score
from extender.scheduling.reasons import HoldReason, hold_message
from extender.scheduling.refusal import WakeRefusal
from extender.scheduling.settings import Settings
from extender.scheduling.timers import Timers
from policies.core.amounts import SECOND
from policies.core.cluster import Cluster
from policies.core.durations.estimator import Durations
from policies.core.policy import Policy

STUCK_AFTER = 120 * SECOND  # Without a tick, the lock is stuck and only a restart helps.
LOCK_TIMEOUT = 0.5  # kube-scheduler gives up on us after one second.
CATCH_UP = 0.3  # With the lock's timeout, this is still less than that second.


class Extender:
    """Many threads bring news and questions. It lets them at the cache one at a time."""

    def __init__(
        self,
        settings: Settings,
        clock: Callable[[], int] = steady_clock,
        lease: WatchState | None = None,
    ) -> None:
        """An extender that is given the watch of a `lease` stands by until it leads."""
        self.settings = settings
        self.clock = clock
        self.leading = lease is None
        self.metrics = Metrics()
        self.journal = Journal(self.metrics, clock)
        self.outbox = Outbox(clock)
        self.pods, self.nodes, self.lease = WatchState(), WatchState(), lease
        self.references = References()
        self.durations = Durations()  # Read it under the lock. It outlives a cache.
        self.forecaster = Forecaster(self._reading_policy)  # It takes the lock itself.
        self.on_loaded: Callable[[], None] = lambda: None  # It is called before we are ready.
        self._start_afresh()
        self._lock = Lock()
        self._grace = Grace()
        self._stopping = False
        self._loading = False  # The instant that completes our view takes seconds at full size.
        self.started_at = self._ticked_at = clock()

    @property
    def watches(self) -> dict[str, WatchState]:
        """Return the state of each watch that we need, by the kind of object."""
        watches = {"pods": self.pods, "nodes": self.nodes}
        return watches | {"leases": self.lease} if self.lease else watches

    @property
    def healthy(self) -> bool:
        return self.clock() - self._ticked_at < STUCK_AFTER

    @property
    def ready(self) -> bool:
        """A standby is ready too, or a rolling update would hang."""
        return self.why_open() in (None, FailOpen.STANDBY) and not self._loading

    def why_open(self) -> FailOpen | None:
        now = self.clock()
        if self._stopping:
            return FailOpen.STOPPING
        is_current = self.pods.is_current(now) and self.nodes.is_current(now)
        sees_the_lease = self.lease is None or self.lease.is_current(now)
        if not (is_current and sees_the_lease and self.references.have_answered):
            return FailOpen.UNSYNCED
        return None if self.leading else FailOpen.STANDBY

    @contextmanager
    def reading(self) -> Iterator[Cache]:
        """Lend the cache, to look at and not to change."""
        with self._lock:
            yield self._cache

    @contextmanager
    def _reading_policy(self) -> Iterator[tuple[Cluster, Policy]]:
        with self.reading() as cache:
            yield cache.pool.cluster, cache.pool.policy

    @contextmanager
    def restoring(self) -> Iterator[Durations]:
        """Lend the durations, to put saved ones in."""
        with self._lock:
            yield self.durations
            if not (self.pods.listed and self.nodes.listed):
                # This cache has yet to learn from finished pods, and would count saved ones again.
                self._start_afresh()

    # The watches call these. Each call is one instant, with one decision at its end.

    def observe_pods(self, events: Sequence[tuple[bool, Pod]]) -> None:
        """Each event says whether the pod was deleted."""
        with self._lock, self._instant() as cache:
            for deleted, pod in events:
                if deleted:
                    cache.delete_pod(pod)
                else:
                    cache.see_pod(pod)

    def observe_nodes(self, events: Sequence[tuple[bool, NodeInfo]]) -> None:
        with self._lock, self._instant() as cache:
            for deleted, info in events:
                if deleted:
                    cache.remove_node(info.name)
                else:
                    cache.set_node(info)

    def replace_pods(self, pods: Sequence[Pod]) -> None:
        with self._lock, self._instant() as cache:
            cache.replace_pods(pods)
            self.pods.listed, self.pods.down_since = True, None

    def replace_nodes(self, nodes: Sequence[NodeInfo]) -> None:
        with self._lock, self._instant() as cache:
            cache.replace_nodes(nodes)
            self.nodes.listed, self.nodes.down_since = True, None

    def observe_references(
        self, kind: Kind[Any, Any], events: Sequence[tuple[bool, Keyed]]
    ) -> None:
        with self._lock, self._instant() as cache:
            if kind in DRA_KINDS:
                for concerned in self.references.observe_devices(kind, events):
                    cache.devices.note(concerned)
            elif changed := self.references.observe(kind, events):
                if kind is NAMESPACE:
                    cache.pool.neighbours.note_namespaces_changed()
                concerns = self.references.concerns(kind, changed)
                cache.reconsider(concerns, regroup=kind is BATCH_JOB)
            if kind in CONTROLLERS.values():
                cache.gangs.note_controllers({fact.key for _, fact in events})

    def replace_references(self, kind: Kind[Any, Any], listed: Sequence[Keyed]) -> None:
        gone = self.references.missing_from(kind, listed)  # Only this thread writes the kind.
        self.observe_references(kind, [(True, f) for f in gone] + [(False, f) for f in listed])
        with self._lock, self._instant():
            self.references.watches.setdefault(kind.name, WatchState()).listed = True

    def observe_refusal(self, pod: Pod, refusal: WakeRefusal | None) -> None:
        """Hear what the API server has refused of a wake-up, or that it has now taken one whole."""
        with self._lock, self._instant() as cache:
            if refusal:
                self.journal.refused(pod, refusal)
            if pending := cache.pending.get(pod.uid):
                cache.note_refusal(pending, refusal)

    def observe_refused_signal(self, pod: Pod) -> None:
        with self._lock, self._instant() as cache:
            if pending := cache.pending.get(pod.uid):
                cache.note_refused_signal(pending)

    def set_leading(self, leading: bool) -> None:
        with self._lock, self._instant():
            if leading != self.leading:
                log.info("leading" if leading else "standing by")
            self.leading = leading
            if self.lease:
                self.lease.listed, self.lease.down_since = True, None
            if not leading:
                self._cycle.wakeups.take_all_back()

    def tick(self) -> None:
        with self._lock, self._instant() as cache:
            self._ticked_at = self.clock()
            for run in cache.pool.cluster.runs.take_finished():  # No event says that a run is over.
                self.journal.run_finished(run)
            behind = self._has_cache and self._timers.run(self.pods.heard_at)
            for state in (self.pods, self.nodes):
                if behind or not state.listed:
                    state.list_again()
        try:
            self.forecaster.learn()
        except Exception:  # No decision rests on a forecast, so the cache is still good.
            log.exception("internal error in a forecast")

    def stop(self) -> None:
        """Release the held pods. With a Lease, a successor takes over the gated ones."""
        with self._lock, self._instant():
            self._stopping = True
            self._release_all(gated_too=self.lease is None)

    # The thread that evicts calls these.

    def eviction_refused(self, eviction: GangEviction, victim: Pod, reason: str) -> None:
        with self._lock, self._instant():
            self.journal.not_evicted(victim, reason)
            self._cycle.preemption.note_refusal(eviction, victim, reason)

    def eviction_dropped(self, eviction: GangEviction) -> None:
        with self._lock, self._instant():
            self._cycle.preemption.note_dropped(eviction)

    # kube-scheduler calls these.

    def filter(self, args: FilterArgs) -> FilterResult:
        result = None  # It stays so after an internal error, which `_instant` takes care of.
        with self._in_time() as in_time:
            reason = self.why_open() if in_time else FailOpen.BUSY
            if reason is None:
                with self._instant():
                    result = self._filter.run(args)
                if result is not None and self.pods.listed:
                    return result
        is_member = not self.settings.advise and self._may_be_in_a_gang(args.pod)
        if is_member and self._grace.holds(args.pod.uid, self.clock()):
            return FilterResult((), hold_message(HoldReason.GANG, self.settings.policy), args.nodes)
        self.journal.failed_open(args.pod, reason or FailOpen.ERROR)
        return FilterResult(args.nodes)

    def prioritize(self, pod: Pod, offered: Sequence[str]) -> dict[str, int]:
        with self._in_time() as in_time:
            if (
                in_time
                and self.why_open() is None
                and pod.scheduler == self.settings.scheduler_name
            ):
                with self._guard() as cache:
                    pending = cache.pending.get(pod.uid)
                    return score(cache.pool, pending.pod if pending else pod, pending, offered)
        return {}

    def preempt(self, pod: Pod, candidates: Candidates) -> list[str]:
        """Return the nodes on which the pod may preempt.

        Let the watch catch up before a veto: kube-scheduler may have seen the room go first.
        """
        asked_at, deadline = self.clock(), time.monotonic() + CATCH_UP
        while not (nodes := self._allowed_nodes(pod, candidates, asked_at)):
            if time.monotonic() > deadline:
                break
            time.sleep(CATCH_UP / 20)
        return nodes

    def _allowed_nodes(self, pod: Pod, candidates: Candidates, asked_at: int) -> list[str]:
        with self._in_time() as in_time:
            if in_time:
                with self._instant() as cache:
                    return allowed_nodes(cache, self._cycle.preemption, pod, candidates, asked_at)
        return []  # An eviction cannot be undone, and the pod will be tried again.

    def _may_be_in_a_gang(self, pod: Pod) -> bool:
        """This only looks things up, so it needs no lock."""
        is_ours = pod.scheduler == self.settings.scheduler_name and not pod.nominated
        return is_ours and self.references.may_be_in_a_gang(pod)

    @property
    def _has_cache(self) -> bool:
        """Say whether the cache is whole and ours to act on. It may be stale."""
        return self.leading and self._is_whole

    @property
    def _is_whole(self) -> bool:
        return self.pods.listed and self.nodes.listed and self.references.have_answered

    @contextmanager
    def _in_time(self) -> Iterator[bool]:
        in_time = self._lock.acquire(timeout=LOCK_TIMEOUT)
        try:
            yield in_time
        finally:
            if in_time:
                self._lock.release()

    @contextmanager
    def _instant(self) -> Iterator[Cache]:
        """Set the time, let the caller record its facts, and then run the cycle."""
        self._loading = not self._is_whole
        with self._guard() as cache:
            cache.pool.cluster.set_time(self.clock())
            self._take_stance()
            yield cache
            self._take_stance()
            if self.leading:
                for uid in self._grace.take_due(cache.enforcing, cache.now):
                    if pending := cache.pending.get(uid):
                        cache.news.graced[pending] = None
            if self.pods.listed and self.nodes.listed:
                self._cycle.run(wakes=self.leading)
            else:
                self._wake_without_a_cycle()
        if self._loading and self._is_whole:
            self.on_loaded()
        self._loading = False

    @contextmanager
    def _guard(self) -> Iterator[Cache]:
        """Start again from the API after an error, since the cache may be half written."""
        try:
            yield self._cache
        except Exception:
            log.exception("internal error; letting pods through until the API is read again")
            self.metrics.errors.inc()
            self._release_all(gated_too=True)
            self._wake_without_a_cycle()
            self._start_afresh()

    def _start_afresh(self) -> None:
        cache = Cache(self.settings, self.outbox, self.journal, self.references, self.durations)
        self._cache, self._cycle, self._timers = cache, Cycle(cache), Timers(cache)
        self._filter = Filter(cache, self._cycle, self._timers)
        self.pods.listed = self.nodes.listed = False

    def _take_stance(self) -> None:
        """Hold pods only while we can decide, and release them when that ends."""
        enforcing = self.why_open() is None and not self.settings.advise
        if self._cache.enforcing and not enforcing:
            self._release_all(gated_too=False)
        if not enforcing:  # Those that are on their pods stay, for whoever decides next.
            self.outbox.signals.clear()
        self._cache.set_enforcing(enforcing)

    def _release_all(self, gated_too: bool) -> None:
        """Pods that a predecessor held look like any other, so wake all that were put aside."""
        if not self.leading:
            return
        cache, has_a_successor = self._cache, self._stopping and self.lease is not None
        for pending in sorted(cache.pending.values(), key=lambda each: each.hold is None):
            if pending.is_gated and not gated_too:
                continue
            if has_a_successor and cache.gangs.governing(pending):
                continue  # If kube-scheduler tried it once we are gone, the gang would split.
            if pending.pod.gates or pending.hold or pending.pod.unschedulable:
                cache.news.outdated[pending] = None

    def _wake_without_a_cycle(self) -> None:
        """The cycle needs a whole view, but the pods that we release must not wait for one."""
        if self.leading:
            self._cycle.wakeups.send_outdated()
