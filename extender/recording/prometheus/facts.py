"""Gather what the series say of one pod, and write it as the object that a watch would have got."""

from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import UTC, datetime

from extender.kube.marks.names import GATE
from extender.kube.schema import (
    Condition,
    Container,
    Gate,
    Metadata,
    Owner,
    PodClaim,
    PodObject,
    PodSpec,
    PodStatus,
    ResourceRequirements,
    Toleration,
)
from extender.recording.prometheus import series as metrics
from extender.recording.prometheus.client import Series
from extender.recording.prometheus.inferred import generate_name_of, marks_of
from extender.recording.prometheus.names import POD_ANNOTATIONS, POD_LABELS, resource_named
from extender.recording.prometheus.relabelling import container_in
from extender.recording.prometheus.series import label, labels_under, metric_of, number
from extender.recording.seen import MIRROR
from snugfit_common.duration import MAX_SECONDS

_TIMES = (metrics.CREATED, metrics.SCHEDULED, metrics.TAKEN_UP, metrics.COMPLETED)
_NO_DISRUPTION = ("SchedulingGated", "Other")  # "Other" may be a deadline, which is none.

_Amounts = dict[str, str | int | float]


@dataclass(slots=True)
class Facts:
    namespace: str
    name: str
    uid: str
    metrics: set[str] = field(default_factory=set)  # It has had a series of each of these.
    times: dict[str, float] = field(default_factory=dict)  # The keys are metrics.
    node: str = ""
    scheduler: str = ""
    priority_class: str = ""
    owners: dict[tuple[str, str], bool] = field(default_factory=dict)  # One may be its controller.
    job_uid: str = ""
    containers: dict[str, _Amounts] = field(default_factory=dict)
    init_containers: dict[str, _Amounts] = field(default_factory=dict)
    sidecars: set[str] = field(default_factory=set)
    overhead: _Amounts = field(default_factory=dict)
    tolerations: set[Toleration] = field(default_factory=set)
    labels: dict[str, str] = field(default_factory=dict)
    annotations: dict[str, str] = field(default_factory=dict)
    selector: dict[str, str] = field(default_factory=dict)  # Its keys are still sanitised.
    phase: str = ""  # It is empty until the pod has finished.
    is_disrupted: bool = False
    is_ours: bool = False
    # These are the times of the first scrape that saw it so, or else 0.
    first_unbound: float = 0
    first_bound: float = 0
    # These are the times of the last.
    last_gated: float = 0
    last_alive: float = 0

    def deployment_of_snugfit(self) -> str:
        """Return the Deployment's name, which is our scheduler's, if this is a pod of our chart."""
        if "extender" in self.containers and (
            "gatekeeper" in self.containers or "kube-scheduler" in self.sidecars
        ):
            return next(
                (n.rpartition("-")[0] for kind, n in self.owners if kind == "ReplicaSet"), ""
            )
        return ""

    def add(self, series: Series) -> None:
        metric = metric_of(series)
        self.metrics.add(metric)
        if metric in _TIMES:
            if 0 < number(series) < MAX_SECONDS:
                self.times[metric] = number(series)
        elif read := _READERS.get(metric):
            read(self, series)

    def as_object(self, selector: dict[str, str], priority: int, is_gated: bool) -> PodObject:
        """Return the pod without its times, which `pods.py` works out."""
        owners = tuple(
            Owner(kind, name, self.job_uid if kind == "Job" else "", is_controller)
            for (kind, name), is_controller in self.owners.items()
        )
        labels, annotations = marks_of(self.name, owners)
        if any(owner.kind == "Node" for owner in owners):
            annotations[MIRROR] = ""
        # A pod that has finished is soon gone once it is deleted, so a scrape seldom sees that.
        was_stopped = metrics.DELETED in self.metrics and self.phase != "Succeeded"
        metadata = Metadata(
            name=self.name,
            generate_name=generate_name_of(self.name),
            namespace=self.namespace,
            uid=self.uid or f"{self.namespace}/{self.name}@{self.times.get(metrics.CREATED)}",
            deletion_timestamp=datetime.fromtimestamp(0, UTC) if was_stopped else None,
            labels=labels | self.labels,
            annotations=annotations | self.annotations,
            owner_references=owners,
        )
        # The order of init containers is not exported. Sidecars are usually put first.
        first = sorted(self.init_containers, key=lambda name: name not in self.sidecars)
        spec = PodSpec(
            containers=tuple(self._container(*each) for each in self.containers.items()),
            init_containers=tuple(self._container(n, self.init_containers[n]) for n in first),
            overhead=self.overhead,
            scheduler_name=self.scheduler,
            node_name=self.node,
            priority=priority,
            node_selector=selector,
            tolerations=tuple(sorted(self.tolerations, key=repr)),
            scheduling_gates=(Gate(GATE if self.is_ours else "unknown"),) if is_gated else None,
            resource_claims=(PodClaim(),) if metrics.DEVICE_CLAIMS in self.metrics else None,
        )
        conditions = (Condition("DisruptionTarget", "True"),) if self.is_disrupted else None
        return PodObject(metadata, spec, PodStatus(self.phase, conditions=conditions))

    def _container(self, name: str, requests: _Amounts) -> Container:
        policy = "Always" if name in self.sidecars else None
        return Container(name, resources=ResourceRequirements(requests), restart_policy=policy)


def owner_in(series: Series, prefix: str = "owner") -> tuple[str, str] | None:
    kind, name = label(series, f"{prefix}_kind"), label(series, f"{prefix}_name")
    return None if kind in ("", "<none>") else (kind, name)


def _read_info(facts: Facts, series: Series) -> None:
    facts.priority_class = label(series, "priority_class")
    if owner := owner_in(series, "created_by"):
        facts.owners[owner] = True


def _read_owner(facts: Facts, series: Series) -> None:
    if owner := owner_in(series):
        facts.owners[owner] = label(series, "owner_is_controller") == "true"


def _read_scheduler(facts: Facts, series: Series) -> None:
    facts.scheduler = label(series, "name")


def _read_phase(facts: Facts, series: Series) -> None:
    facts.phase = label(series, "phase")


def _read_reason(facts: Facts, series: Series) -> None:
    is_a_disruption = metric_of(series) == metrics.DISRUPTION
    facts.is_disrupted |= is_a_disruption or label(series, "reason") not in _NO_DISRUPTION


def _read_request(facts: Facts, series: Series) -> None:
    of = facts.containers if metric_of(series) == metrics.REQUESTS else facts.init_containers
    if resource := resource_named(label(series, "resource")):
        of.setdefault(container_in(series), {})[resource] = series.value[1]


def _read_init_info(facts: Facts, series: Series) -> None:
    if label(series, "restart_policy") == "Always":
        facts.sidecars.add(container_in(series))


def _read_overhead(facts: Facts, series: Series) -> None:
    facts.overhead[metrics.OVERHEAD[metric_of(series)]] = series.value[1]


def _read_toleration(facts: Facts, series: Series) -> None:
    parts = (label(series, part) for part in ("key", "value", "effect", "operator"))
    facts.tolerations.add(Toleration(*parts))


def _read_marks(facts: Facts, series: Series) -> None:
    for marks, prefix, keys in (
        (facts.labels, "label_", POD_LABELS),
        (facts.annotations, "annotation_", POD_ANNOTATIONS),
    ):
        marks.update((keys[k], v) for k, v in labels_under(prefix, series).items() if k in keys)


def _read_selector(facts: Facts, series: Series) -> None:
    facts.selector |= labels_under("nodeselector_", series)


_READERS: dict[str, Callable[[Facts, Series], None]] = {
    metrics.INFO: _read_info,
    metrics.OWNER: _read_owner,
    metrics.SCHEDULER: _read_scheduler,
    metrics.PHASE: _read_phase,
    **dict.fromkeys((metrics.REASON, metrics.DISRUPTION), _read_reason),
    **dict.fromkeys((metrics.REQUESTS, metrics.INIT_REQUESTS), _read_request),
    metrics.INIT_INFO: _read_init_info,
    **dict.fromkeys(metrics.OVERHEAD, _read_overhead),
    metrics.TOLERATIONS: _read_toleration,
    **dict.fromkeys((metrics.LABELS, metrics.ANNOTATIONS), _read_marks),
    metrics.NODE_SELECTORS: _read_selector,
}
