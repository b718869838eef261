"""Write an invented past as the samples that scrapes of kube-state-metrics would have left.

Times are seconds after `START`. `test_record_prometheus.py` checks the same reader against the real
exporter, so this only has to be awkward in ways that a short test cannot wait for.
"""

import json
from bisect import bisect_left
from dataclasses import dataclass, field
from math import inf

START = 1_700_006_400  # This is a midnight.
GI = 2**30
PHASES = ("Pending", "Running", "Succeeded", "Failed", "Unknown")
USUAL_TOLERATIONS = ("node.kubernetes.io/not-ready", "node.kubernetes.io/unreachable")


@dataclass
class PastPod:
    name: str
    created: float
    started: float = inf
    ended: float = inf
    kept: float = 300  # It is deleted so long after it ends.
    node: str = "a"
    requests: dict = field(default_factory=lambda: {"memory": GI})
    owner: tuple = ("", "")
    priority_class: str = ""
    tolerates: tuple = ()
    phase: str = "Succeeded"
    namespace: str = "default"
    scheduler: str = "default-scheduler"
    more: tuple = ()  # These are further series, in the form in which `series` yields them.

    @property
    def span(self):
        return self.created, self.ended + self.kept

    def series(self):
        """Yield each series' metric, labels and value, and the times between which it has that."""
        own = {"namespace": self.namespace, "pod": self.name, "uid": f"{self.name}-{self.created}"}
        for metric, labels, *rest in (*self._usual(), *self.more):
            yield f"kube_pod_{metric}", own | labels, *rest

    def _usual(self):
        kind, owner = self.owner
        info = {"created_by_kind": kind, "created_by_name": owner}
        info["priority_class"] = self.priority_class
        for node, *times in (("", -inf, self.started), (self.node, self.started, inf)):
            yield "info", info | {"node": node}, 1, *times
            for resource, amount in self.requests.items():
                labels = {"container": "main", "node": node, "resource": resource}
                yield "container_resource_requests", labels, amount, *times
        yield "owner", {"owner_kind": kind, "owner_name": owner, "owner_is_controller": "true"}, 1
        yield "scheduler", {"name": self.scheduler}, 1
        for key in (*USUAL_TOLERATIONS, *self.tolerates):
            yield "tolerations", {"key": key, "operator": "Exists"}, 1
        yield "created", {}, START + self.created // 1
        for metric in ("status_scheduled_time", "start_time"):
            yield metric, {}, START + self.started // 1, self.started
        yield "completion_time", {}, START + self.ended // 1, self.ended
        bound = min(self.started, self.ended)
        stages = ("Pending", -inf, bound), ("Running", bound, self.ended), (self.phase, self.ended)
        for phase in PHASES:
            for current, *times in stages:
                yield "status_phase", {"phase": phase}, int(phase == current), *times


@dataclass
class PastNode:
    name: str = "a"
    span: tuple = (-inf, inf)
    allocatable: dict = field(default_factory=lambda: {"memory": 64 * GI})
    taints: dict = field(default_factory=dict)
    labels: dict = field(default_factory=dict)  # The keys are sanitised.
    more: tuple = ()

    def series(self):
        own = {"node": self.name}
        for resource, amount in ({"cpu": 16, "pods": 110} | self.allocatable).items():
            yield "kube_node_status_allocatable", own | {"resource": resource}, amount
        yield "kube_node_created", own, START + max(self.span[0], -START / 2) // 1
        for key, value in self.taints.items():
            taint = {"key": key, "value": value, "effect": "NoSchedule"}
            yield "kube_node_spec_taint", own | taint, 1
        if self.labels:
            yield "kube_node_labels", own | {f"label_{k}": v for k, v in self.labels.items()}, 1
        for metric, labels, *rest in self.more:
            yield metric, own | labels, *rest


@dataclass
class PastJob:
    name: str
    span: tuple
    owner: tuple = ("", "")

    def series(self):
        own = {"namespace": "default", "job_name": self.name}
        yield "kube_job_created", own, START + self.span[0]
        yield "kube_job_owner", own | {"owner_kind": self.owner[0], "owner_name": self.owner[1]}, 1


@dataclass
class Exporter:
    start: float = 0
    end: float = 3600
    interval: float = 30
    labels: dict = field(default_factory=dict)  # Prometheus gives these to each of its series.
    down: tuple = (0, 0)  # Its scrapes fail between these times.
    dropped: tuple = ()  # A relabelling drops these metrics and labels.
    renamed: dict = field(default_factory=dict)  # It gives these labels other names.
    without_uid: tuple = ()  # An older exporter gives these metrics no such label.
    cluster_made: int = 1

    def samples(self, objects):
        """Yield lines of OpenMetrics."""
        count = int((self.end - self.start) / self.interval)
        every = [self.start + 7 + number * self.interval for number in range(count)]
        times = [time for time in every if not self._is_down(time)]
        stamps = [f" {START + time}\n" for time in times]
        if "up" not in self.dropped:
            up = self._name("up", {}, dropped=())
            yield from (f"{up} {int(not self._is_down(t))} {START + t}\n" for t in every)

        def lines(span, metric, labels, value, since=-inf, until=inf):
            first, last = (
                bisect_left(times, t) for t in (max(since, span[0]), min(until, span[1]))
            )
            if first >= last or metric in self.dropped:
                return ""
            head = f"{self._name(metric, labels, self.dropped)} {value}"
            return head + head.join(stamps[first:last])

        kube_system = {"namespace": "kube-system"}
        yield lines((-inf, inf), "kube_namespace_created", kube_system, self.cluster_made)
        for each in objects:
            if each.span[0] < self.end + 7 and each.span[1] > self.start:
                yield from (lines(each.span, *series) for series in each.series())

    def _is_down(self, time):
        return self.down[0] <= time < self.down[1]

    def _name(self, metric, labels, dropped):
        target = {"job": "kube-state-metrics", "instance": "10.0.0.1:8080"} | self.labels
        labels = {self.renamed.get(k, k): v for k, v in labels.items()}
        dropped = (*dropped, "uid") if metric in self.without_uid else dropped
        own = {f"exported_{k}" if k in target else k: v for k, v in labels.items() if v}
        pairs = (f"{k}={json.dumps(v)}" for k, v in (own | target).items() if k not in dropped)
        return f"{metric}{{{','.join(pairs)}}}"
