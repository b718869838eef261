"""These Prometheus metrics count events. Every label has a small set of values."""

from collections.abc import Iterable, Sequence
from enum import StrEnum
from itertools import product

from prometheus_client import CollectorRegistry, Counter, Histogram

from extender.kube.objects.kinds import REFERENCED
from extender.scheduling.namespace_waits import NamespaceWaits
from extender.scheduling.reasons import HoldReason
from extender.scheduling.refusal import Cause, PodPart

WAIT_BUCKETS = (0.1, 0.5, 1, 5, 15, 30, 60, 120, 300, 600, 1800, 3600, 7200, 21_600, 86_400)
RUN_BUCKETS = (1, 5, 15, 30, 60, 120, 300, 600, 1200, 1800, 3600, 7200, 14_400, 28_800, 86_400)
WEBHOOK_BUCKETS = (0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1)
VERBS = ("filter", "prioritize", "preempt")
KINDS = ("pods", "nodes", "leases", *(kind.name for kind in REFERENCED))


class Outcome(StrEnum):
    """An assignment ends in one of these ways. The values are metric labels."""

    KEPT = "kept"
    NOT_OFFERED = "not_offered"  # kube-scheduler offered the pod other nodes.
    NOT_SAMPLED = "not_sampled"  # It did so from a sample, as is routine above 100 nodes.
    NEVER_OFFERED = "never_offered"
    NEVER_BOUND = "never_bound"
    BOUND_ELSEWHERE = "bound_elsewhere"
    REFUSED = "refused"  # The API server would not lift its gate.
    REVOKED = "revoked"  # The room or the pod went away.


class FailOpen(StrEnum):
    """A pod is let through without the policy's word for one of these reasons."""

    UNSYNCED = "unsynced"
    STANDBY = "standby"
    STOPPING = "stopping"
    BUSY = "busy"
    ERROR = "error"
    DOUBT = "doubt"


class SignalResult(StrEnum):
    """A patch for an autoscaler ends in one of these ways. The values are metric labels."""

    SENT = "sent"
    WITHDRAWN = "withdrawn"
    OUTDATED = "outdated"  # The pod had changed, or gone.
    FAILED = "failed"
    REFUSED = "refused"


class Metrics:
    def __init__(self) -> None:
        self.registry = registry = CollectorRegistry()
        self.wait = self._times(
            "pod_wait", "Time from a pod's joining the queue to its binding.", WAIT_BUCKETS
        )
        self.run_time = self._times(
            "run_time", "Time from a run's first pod's arrival to its last pod's end.", RUN_BUCKETS
        )
        self.run_delay = self._times(
            "run_delay", "An estimate of how much of a run's time was due to queueing.", RUN_BUCKETS
        )
        self.by_namespace = NamespaceWaits(WAIT_BUCKETS)  # The gauges scrape it, with the queue.
        self.finished_runs = Counter(
            "snugfit_finished_runs", "Runs that have finished.", registry=registry
        )
        self.webhook = Histogram(
            "snugfit_webhook_duration_seconds",
            "Time taken to answer kube-scheduler.",
            ["verb"],
            buckets=WEBHOOK_BUCKETS,
            registry=registry,
        )
        for verb in VERBS:
            self.webhook.labels(verb)
        self.holds = self._counter("holds", "Offers that were turned down.", "reason", HoldReason)
        self.assignments = self._counter(
            "assignments", "Assignments that have ended.", "outcome", Outcome
        )
        self.fail_open = self._counter(
            "fail_open", "Pods let through without the policy's word.", "reason", FailOpen
        )
        self.wakes = self._counter(
            "wakes", "Wake-ups, with each try.", "result", ("sent", "gone", "failed", "refused")
        )
        self.wake_refusals = Counter(
            "snugfit_wake_refusals",
            "Patches of wake-ups that the API server refused. Another patch may have got through.",
            ["part", "cause"],
            registry=registry,
        )
        for labels in product(PodPart, Cause):
            self.wake_refusals.labels(*labels)
        self.signals = self._counter(
            "signals",
            "Patches that ask an autoscaler for a node, or cease to. One is outdated if its pod "
            "had changed meanwhile.",
            "result",
            SignalResult,
        )
        self.evictions = self._counter(
            "evictions", "Pods that gangs have preempted.", "result", ("evicted", "refused")
        )
        self.gave_way = Counter(
            "snugfit_gave_way",
            "Pods of other schedulers that started in room that we had left alone for them.",
            registry=registry,
        )
        self.lists = self._counter("lists", "Full lists read from the API.", "kind", KINDS)
        self.skipped = self._counter(
            "skipped_objects",
            "API objects that could not be read. The log names them.",
            "kind",
            KINDS,
        )
        self.errors = Counter(
            "snugfit_errors", "Internal errors, each followed by a fresh start.", registry=registry
        )

    def _times(self, name: str, help_: str, buckets: Sequence[float]) -> Histogram:
        return Histogram(f"snugfit_{name}_seconds", help_, buckets=buckets, registry=self.registry)

    def _counter(self, name: str, help_: str, label: str, values: Iterable[str]) -> Counter:
        counter = Counter(f"snugfit_{name}", help_, [label], registry=self.registry)
        for value in values:
            counter.labels(value)  # A series that exists from the start has a rate from the start.
        return counter
