"""These are the metrics of kube-state-metrics that we read, and the ways to read their labels."""

import math

from extender.recording.prometheus.client import Series

INFO, OWNER, SCHEDULER = "kube_pod_info", "kube_pod_owner", "kube_pod_scheduler"
CREATED, SCHEDULED = "kube_pod_created", "kube_pod_status_scheduled_time"
# The kubelet takes a pod up a moment after it is bound. A deletion's time is its grace's end.
TAKEN_UP, DELETED = "kube_pod_start_time", "kube_pod_deletion_timestamp"
COMPLETED = "kube_pod_completion_time"  # It appears as soon as any one container ends.
PHASE, REASON = "kube_pod_status_phase", "kube_pod_status_reason"
DISRUPTION = "kube_pod_status_disruption_reason"
REQUESTS = "kube_pod_container_resource_requests"
INIT_REQUESTS = "kube_pod_init_container_resource_requests"
INIT_INFO = "kube_pod_init_container_info"
OVERHEAD = {"kube_pod_overhead_cpu_cores": "cpu", "kube_pod_overhead_memory_bytes": "memory"}
TOLERATIONS, DEVICE_CLAIMS = "kube_pod_tolerations", "kube_pod_resourceclaim_info"
LABELS, ANNOTATIONS = "kube_pod_labels", "kube_pod_annotations"
NODE_SELECTORS = "kube_pod_nodeselectors"

JOB_CREATED, JOB_OWNER = "kube_job_created", "kube_job_owner"
NAMESPACE_CREATED = "kube_namespace_created"

ALLOCATABLE, NODE_LABELS = "kube_node_status_allocatable", "kube_node_labels"
ROLE, TAINT, CORDONED = "kube_node_role", "kube_node_spec_taint", "kube_node_spec_unschedulable"
NODE_CREATED = "kube_node_created"

# Without `honor_labels`, the exporter's own pod, namespace or node takes the name of a label, and
# Prometheus puts this before the true one.
EXPORTED = "exported_"

_OF_AN_OBJECT = ("namespace", "pod", "uid", "node", "container", "resource", "unit", "reason")
_NOT_OF_A_TARGET = frozenset(
    ("__name__", "phase", *_OF_AN_OBJECT, *(EXPORTED + name for name in _OF_AN_OBJECT))
)

Target = frozenset[tuple[str, str]]  # These labels tell which exporter a series was scraped from.


def label(series: Series, name: str) -> str:
    """Return a label as the exporter wrote it."""
    return series.metric.get(EXPORTED + name) or series.metric.get(name, "")


def labels_under(prefix: str, series: Series) -> dict[str, str]:
    """Return an object's labels, annotations or selector, by their sanitised names."""
    return {k.removeprefix(prefix): v for k, v in series.metric.items() if k.startswith(prefix)}


def metric_of(series: Series) -> str:
    return series.metric.get("__name__", "")


def number(series: Series) -> float:
    """Return the value, or 0 for one that no count, time or amount could be."""
    try:
        value = float(series.value[1])
    except ValueError:
        return 0
    return value if 0 < value < math.inf else 0


def target_of(series: Series) -> Target:
    labels = series.metric
    return frozenset(
        (name, value)
        for name, value in labels.items()
        if name not in _NOT_OF_A_TARGET or EXPORTED + name in labels
    )
