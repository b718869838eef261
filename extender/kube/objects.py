"""Pods and nodes, cut down to what scheduling needs. We keep one of these for every pod."""

from datetime import UTC, datetime, timedelta
from sys import intern

from msgspec import Struct

from extender.kube.constraints import CORDON, Constraints, constraints_of
from extender.kube.pod_requests import Requests, amounts_of, pod_requests
from extender.kube.schema import NodeObject, PodObject, PodSpec, Taint
from policies.core.amounts import SECOND
from policies.core.errors import InputError

ASSIGNED_NODE = "snugfit/assigned-node"
WOKEN_AT = "snugfit/woken-at"  # Changes with every wake-up, even to the same node.
GATE = "snugfit/queue"
LIFT_GATE = {"schedulingGates": [{"$patch": "delete", "name": GATE}]}  # Patches a pod's spec.

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_REPLICATED = ("ReplicaSet", "ReplicationController", "StatefulSet")


class Pod(Struct, frozen=True, gc=False):
    uid: str
    namespace: str
    name: str
    scheduler: str
    requests: Requests
    priority: int
    constraints: Constraints
    node: str  # Empty until it is bound.
    nominated: str  # The node that it has preempted for, if any.
    gates: tuple[str, ...]
    woken_at: str
    version: str  # Kept only until it is bound.
    daemon: bool  # It belongs to a DaemonSet.
    replica: bool  # Its controller keeps it running, so its end says nothing about jobs.
    has_preferences: bool
    may_preempt: bool
    unschedulable: bool  # kube-scheduler has tried it and put it aside.
    deleting: bool
    finished: bool
    created: int | None  # Nanoseconds since 1970, in whole seconds.
    started: int | None
    ended: int | None

    @property
    def title(self) -> str:
        return f"{self.namespace}/{self.name}"

    @property
    def gated_by_others(self) -> bool:
        return any(gate != GATE for gate in self.gates)


class NodeInfo(Struct, frozen=True, gc=False):
    """A node as the API has it. A policy's `Node` is what is left of it for our pods."""

    name: str
    allocatable: Requests
    labels: dict[str, str]
    taints: tuple[Taint, ...]  # Those that keep pods off, a cordon included.

    def allows(self, constraints: Constraints) -> bool:
        return constraints.allow(self.name, self.labels, self.taints)


def read_pod(pod: PodObject) -> Pod:
    meta, spec, status = pod.metadata, pod.spec, pod.status
    if not (meta.uid and meta.name):
        raise InputError("a pod needs metadata.uid and metadata.name")
    owner = next((o.kind for o in meta.owner_references or () if o.controller is not False), "")
    scheduled = next((c for c in status.conditions or () if c.type == "PodScheduled"), None)
    bound_at = scheduled.last_transition_time if scheduled and scheduled.status == "True" else None
    finished = status.phase in ("Succeeded", "Failed")
    return Pod(
        uid=meta.uid,
        namespace=intern(meta.namespace),
        name=meta.name,
        scheduler=intern(spec.scheduler_name),
        requests=pod_requests(pod),
        priority=spec.priority or 0,
        constraints=constraints_of(spec),
        node=intern(spec.node_name),
        nominated=status.nominated_node_name,
        gates=tuple([gate.name for gate in spec.scheduling_gates or ()]),
        woken_at=meta.annotations.get(WOKEN_AT, "") if meta.annotations else "",
        version="" if spec.node_name else meta.resource_version,
        daemon=owner == "DaemonSet",
        replica=owner in _REPLICATED,
        has_preferences=_has_preferences(spec, owner),
        may_preempt=spec.preemption_policy != "Never",
        unschedulable=scheduled is not None and scheduled.status == "False",
        deleting=meta.deletion_timestamp is not None,
        finished=finished,
        created=_nanos(meta.creation_timestamp),
        started=_nanos(bound_at or status.start_time) if spec.node_name else None,
        ended=_ended(pod) if finished else None,
    )


def read_node(node: NodeObject) -> NodeInfo:
    if not node.metadata.name:
        raise InputError("a node needs metadata.name")
    taints = [taint for taint in node.spec.taints or () if taint.effect != "PreferNoSchedule"]
    return NodeInfo(
        name=intern(node.metadata.name),
        allocatable=amounts_of(node.status.allocatable),
        labels=node.metadata.labels or {},
        taints=(*taints, CORDON) if node.spec.unschedulable else tuple(taints),
    )


def _has_preferences(spec: PodSpec, owner: str) -> bool:
    """Whether kube-scheduler's scores would do more for the pod than pack it."""
    if spec.affinity:
        kinds = spec.affinity.node_affinity, spec.affinity.pod_affinity
        for kind in (*kinds, spec.affinity.pod_anti_affinity):
            if kind and kind.preferred_during_scheduling_ignored_during_execution:
                return True
    if spread := spec.topology_spread_constraints:
        return any(each.when_unsatisfiable == "ScheduleAnyway" for each in spread)
    return owner in _REPLICATED  # These are spread by default.


def _ended(pod: PodObject) -> int | None:
    statuses = *(pod.status.init_container_statuses or ()), *(pod.status.container_statuses or ())
    ends = (s.state.terminated.finished_at for s in statuses if s.state and s.state.terminated)
    return max(filter(None, map(_nanos, ends)), default=None)


def _nanos(time: datetime | None) -> int | None:
    """Go writes the year 1 for "never"."""
    if time and time.tzinfo is None:
        raise InputError(f"the timestamp {time.isoformat()} has no time zone")
    return (time - _EPOCH) // timedelta(seconds=1) * SECOND if time and time > _EPOCH else None
