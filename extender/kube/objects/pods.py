"""A pod is cut down here to what scheduling needs, since we keep one for every pod."""

from datetime import UTC, datetime, timedelta
from sys import intern

from msgspec import Struct

from extender.kube.marks.argo import awaits_other_pods
from extender.kube.marks.clues import template_and_time_limit, was_interrupted
from extender.kube.marks.frameworks import (
    frameworks_run,
    marked_group,
    marked_leader,
    marked_parent,
    own_run,
)
from extender.kube.marks.gangs import (
    NATIVE,
    REPLICATED,
    is_in_kueues_care,
    marked_minimum,
    pod_group_named,
    replicas_group,
)
from extender.kube.marks.names import ESTIMATE, GATE, MAX_HOLD, SIGNAL, WOKEN, WOKEN_AT
from extender.kube.objects.constraints import Constraints, constraints_of
from extender.kube.objects.labels import Labels, labels_of
from extender.kube.objects.pod_rules import PodRules, rules_of
from extender.kube.objects.requests import Requests, pod_limits, pod_requests
from extender.kube.plain import object_name, shared
from extender.kube.schema import Condition, Metadata, Owner, PodClaim, PodObject, PodSpec
from policies.core.amounts import SECOND
from policies.core.errors import InputError
from snugfit_common.duration import parse_duration
from snugfit_common.wording import excerpt

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_ONE_SECOND = timedelta(seconds=1)
UNMADE = ""  # This stands for a claim that has yet to be made from its template.
_LONGEST_REASON = 2000  # kube-scheduler may quote a webhook, which may say anything.


class Charge(Struct, frozen=True, gc=False):
    """A ResourceQuota looks at this, beside the pod's requests."""

    limits: Requests
    priority_class: str
    has_deadline: bool


class Signalled(Struct, frozen=True, gc=False):
    """We have told autoscalers that the pod needs a node."""

    why: str
    at: int | None


class Pod(Struct, frozen=True, gc=False):
    uid: str
    namespace: str
    name: str
    scheduler: str
    requests: Requests
    charge: Charge | None  # It is kept only until the pod is bound.
    priority: int
    constraints: Constraints
    claims: tuple[str, ...]  # These are the names of its PersistentVolumeClaims.
    unmodelled: str  # This says what it asks of a node that only kube-scheduler can check.
    device_claims: tuple[str, ...]  # These are the keys of its ResourceClaims.
    has_uncounted_claims: bool  # Their devices are not among its requests.
    dra_resources: tuple[str, ...]  # DRA has supplied these extended resources to it.
    rules: PodRules
    labels: Labels
    group: str  # It is set only if a mark names one. `lineage_of` follows the owners too.
    own_run: str  # Its author has named this run. `lineage_of` finds the one that counts.
    frameworks_run: str  # Its framework's marks name this build or workflow.
    independent: bool  # Its framework made its group, and it waits for no other member.
    min_count: int  # A mark on the pod says that so many of its group must start together.
    pod_group: str  # This is the key of the PodGroup that it names, which may have a minimum.
    owner: Owner | None  # This made it. An owner that keeps it running does not count.
    controller: Owner | None  # This Job or set of replicas makes the pods of its group.
    is_in_kueues_care: bool  # If it exits with 0, for whatever cause, it is not replaced.
    is_leader: bool  # The rest of its group may be made only once it has started.
    workers_follow_by: str  # They are made once it is bound, for nodes that share this label.
    max_hold: int | None  # A mark sets it. A replica's is 0, since its service waits for it.
    template: str  # Every run of its work in its namespace shares this. It may be empty.
    estimate: int | None  # Its author expects it to run this long.
    time_limit: int | None  # It is stopped once it has run this long.
    ignored: str  # This names the marks of ours that could not be read, and says why.
    node: str  # This is empty until it is bound.
    nominated: str  # It has preempted for this node, or is binding its volumes there.
    gates: tuple[str, ...]
    woken_at: str  # This is the mark of the latest wake-up that has reached it.
    version: str  # It is kept only until the pod is bound.
    daemon: bool  # It belongs to a DaemonSet.
    replica: bool  # Its controller keeps it running, so its end says nothing about jobs.
    prefers_nodes: bool  # It has preferred affinity, or is spread.
    may_preempt: bool
    unschedulable: bool  # It is gated, or kube-scheduler has tried it and put it aside.
    wants_a_node: bool  # An autoscaler sees that, by kube-scheduler's word or by our signal.
    signal: Signalled | None
    scheduler_said: str  # This is the reason, in kube-scheduler's words.
    binding_failed: bool
    deleting: bool
    grace_ends: int | None  # A pod that is being deleted should be gone by then.
    finished: bool
    succeeded: bool
    interrupted: bool  # It was cut short or never ran, or the cluster is about to cut it short.
    created: int | None  # Times are nanoseconds since 1970, rounded down to whole seconds.
    started: int | None
    ended: int | None
    own_requests: Requests | None = None  # These are set once `requests` has the claims' devices.

    @property
    def written_requests(self) -> Requests:
        """Return the requests of its containers, without the devices that it claims."""
        return self.requests if self.own_requests is None else self.own_requests

    @property
    def title(self) -> str:
        return f"{self.namespace}/{self.name}"

    @property
    def has_preferences(self) -> bool:
        """Return whether kube-scheduler's scores would do more for the pod than pack it.

        A claim that we cannot count may rank its choices of device.
        """
        return self.prefers_nodes or self.has_uncounted_claims

    def is_sibling_of(self, other: "Pod") -> bool:
        """Return whether the two seem to have been made from one template."""
        made_alike = self.owner == other.owner and (self.owner or self.labels == other.labels)
        return (
            bool(made_alike) and self.namespace == other.namespace and self.asks_the_same_as(other)
        )

    def asks_the_same_as(self, other: "Pod") -> bool:
        return (self.requests, self.constraints) == (other.requests, other.constraints)

    def seems_grouped_with(self, other: "Pod") -> bool:
        """Guess by the mark, or else the nearest owner. `lineage_of` follows the whole chain."""
        if self.group:
            return self.group == other.group
        return self.owner is not None and self.owner == other.owner

    @property
    def has_native_group(self) -> bool:
        return self.pod_group.startswith(f"{NATIVE}/")

    @property
    def gated_by_others(self) -> bool:
        return any(gate != GATE for gate in self.gates)


def read_pod(pod: PodObject) -> Pod:
    meta, spec, status = pod.metadata, pod.spec, pod.status
    if not (meta.uid and meta.name):
        raise InputError("a pod needs metadata.uid and metadata.name")
    kind = next((o.kind for o in meta.owner_references or () if o.controller is not False), "")
    labels, annotations = meta.labels or {}, meta.annotations or {}
    minimum = marked_minimum(meta)
    native = spec.scheduling_group and spec.scheduling_group.pod_group_name
    group, independent = marked_group(labels, annotations, native or "")
    controller = _controller(meta)
    if controller and controller.kind in REPLICATED and not group:
        group = replicas_group(controller, labels) if minimum.pods > 1 else ""
        controller = controller if group else None
    is_leader, workers_follow_by = marked_leader(labels, annotations)
    if is_leader and kind == "StatefulSet":  # That makes the leaders of all groups, and no worker.
        controller = None
    max_hold, bad_hold = _marked_time(MAX_HOLD, labels, annotations)
    estimate, bad_estimate = _marked_time(ESTIMATE, labels, annotations)
    if estimate == 0:
        estimate, bad_estimate = None, f"{ESTIMATE} is ignored: it is zero; write a time like 20m"
    template, time_limit = template_and_time_limit(pod)
    scheduled = status.condition("PodScheduled")
    bound_at = scheduled.last_transition_time if scheduled and scheduled.status == "True" else None
    refusal = scheduled if scheduled and scheduled.status == "False" else None
    wants_a_node = refusal is not None and refusal.reason == "Unschedulable" and not spec.node_name
    signal = _signal_in(refusal) if refusal and wants_a_node else None
    said = refusal.message if refusal and refusal.reason != "SchedulingGated" and not signal else ""
    woken = None if spec.node_name else status.condition(WOKEN)
    finished = status.phase in ("Succeeded", "Failed")
    return Pod(
        uid=meta.uid,
        namespace=intern(meta.namespace),
        name=meta.name,
        scheduler=intern(object_name(spec.scheduler_name)),
        requests=pod_requests(pod),
        charge=None if spec.node_name else _charge(spec),
        priority=spec.priority or 0,
        constraints=constraints_of(spec),
        claims=_claims(pod),
        unmodelled=_unmodelled(spec),
        device_claims=_device_claims(pod),
        has_uncounted_claims=bool(spec.resource_claims),
        dra_resources=_dra_resources(pod),
        rules=rules_of(spec, meta.namespace),
        labels=labels_of(labels),
        group=_key(meta, group),
        own_run=_key(meta, own_run(labels, annotations)),
        frameworks_run=_key(meta, frameworks_run(labels, annotations)),
        independent=independent and not awaits_other_pods(spec),
        min_count=minimum.pods,
        pod_group=pod_group_named(meta, spec),
        owner=owner_of(meta),
        controller=controller,
        is_in_kueues_care=is_in_kueues_care(labels, group),
        is_leader=is_leader,
        workers_follow_by=workers_follow_by,
        max_hold=0 if kind in REPLICATED else max_hold,
        template=template,
        estimate=estimate,
        time_limit=time_limit,
        ignored=". ".join(filter(None, (bad_hold, bad_estimate, minimum.complaint))),
        node=intern(spec.node_name),
        nominated=status.nominated_node_name,
        gates=tuple([gate.name for gate in spec.scheduling_gates or ()]),
        woken_at=max(annotations.get(WOKEN_AT, ""), woken.message if woken else ""),
        version="" if spec.node_name else meta.resource_version,
        daemon=kind == "DaemonSet",
        replica=kind in REPLICATED,
        prefers_nodes=_prefers_nodes(spec, kind),
        may_preempt=spec.preemption_policy != "Never",
        unschedulable=refusal is not None,
        wants_a_node=wants_a_node and not status.nominated_node_name,
        signal=signal,
        scheduler_said=excerpt(said, _LONGEST_REASON),
        binding_failed=refusal is not None and refusal.reason == "SchedulerError",
        deleting=meta.deletion_timestamp is not None,
        grace_ends=_nanos(meta.deletion_timestamp),
        finished=finished,
        succeeded=status.phase == "Succeeded",
        interrupted=was_interrupted(pod),
        created=_nanos(meta.creation_timestamp),
        started=_nanos(bound_at or status.start_time) if spec.node_name else None,
        ended=_ended(pod) if finished else None,
    )


def owner_of(meta: Metadata) -> Owner | None:
    """Return the owner that counts: a pod, which may be waiting for this one, or the controller."""
    if meta.labels and (parent := marked_parent(meta.labels)):
        return Owner("Pod", parent)
    if not meta.owner_references:
        return None
    owners = [o for o in meta.owner_references if o.kind not in (*REPLICATED, "DaemonSet")]
    if len(owners) == 1:
        return owners[0]
    return min(owners, key=lambda o: (o.kind != "Pod", not o.controller), default=None)


def _key(meta: Metadata, name: str) -> str:
    return name and shared(f"{meta.namespace}/{name}")


def _signal_in(condition: Condition) -> Signalled | None:
    if not condition.message.startswith(SIGNAL):
        return None
    why = excerpt(condition.message.removeprefix(SIGNAL))
    return Signalled(shared(why), _nanos(condition.last_probe_time))


def _charge(spec: PodSpec) -> Charge:
    has_deadline = spec.active_deadline_seconds is not None
    return Charge(pod_limits(spec), spec.priority_class_name or "", has_deadline)


def _claims(pod: PodObject) -> tuple[str, ...]:
    names = []
    for volume in pod.spec.volumes or ():
        if volume.persistent_volume_claim is not None:
            names.append(object_name(volume.persistent_volume_claim.claim_name))
        elif volume.ephemeral is not None:
            names.append(f"{pod.metadata.name}-{volume.name}")
    return tuple(names)


def _device_claims(pod: PodObject) -> tuple[str, ...]:
    """Return the pod's claims. Once it is bound, they include one for its extended resources."""
    spec, status = pod.spec, pod.status
    extended = status.extended_resource_claim_status
    if not (spec.resource_claims or extended):
        return ()
    names = [name for _, name in named_claims(pod)]
    if extended and spec.node_name:
        names.append(extended.resource_claim_name)
    needed = (name for name in names if name is not None)
    keys = (name and f"{pod.metadata.namespace}/{object_name(name)}" for name in needed)
    return tuple(dict.fromkeys(keys))


def named_claims(pod: PodObject) -> list[tuple[PodClaim, str | None]]:
    """Return each claim in the pod's spec with its name, or with None if it is not needed."""
    statuses, claims = pod.status.resource_claim_statuses or (), pod.spec.resource_claims or ()
    made = {each.name: each.resource_claim_name for each in statuses}
    return [(each, each.resource_claim_name or made.get(each.name, UNMADE)) for each in claims]


def _dra_resources(pod: PodObject) -> tuple[str, ...]:
    claim = pod.status.extended_resource_claim_status
    return tuple(each.resource_name for each in claim.request_mappings or ()) if claim else ()


def _unmodelled(spec: PodSpec) -> str:
    spread = spec.topology_spread_constraints
    if spread and any(each.when_unsatisfiable == "DoNotSchedule" for each in spread):
        return "it has a hard topology spread constraint"
    return ""


def _controller(meta: Metadata) -> Owner | None:
    owners = meta.owner_references or ()
    return next((o for o in owners if o.kind == "Job" or o.kind in REPLICATED), None)


def _marked_time(
    key: str, labels: dict[str, str], annotations: dict[str, str]
) -> tuple[int | None, str]:
    """Return the time in a mark, or else a complaint.

    A slip in a mark must not make the pod odd.
    """
    text = annotations.get(key, labels.get(key))
    try:
        return None if text is None else parse_duration(text.strip()), ""
    except InputError as error:
        return None, f"{key} is ignored: {error}"


def _prefers_nodes(spec: PodSpec, owner: str) -> bool:
    """This misses `PreferNoSchedule` taints, and default spreading that comes from a Service."""
    if spec.affinity:
        kinds = spec.affinity.node_affinity, spec.affinity.pod_affinity
        for kind in (*kinds, spec.affinity.pod_anti_affinity):
            if kind and kind.preferred_during_scheduling_ignored_during_execution:
                return True
    if spread := spec.topology_spread_constraints:
        return any(each.when_unsatisfiable == "ScheduleAnyway" for each in spread)
    return owner in REPLICATED  # These are spread by default.


def _ended(pod: PodObject) -> int | None:
    statuses = *(pod.status.init_container_statuses or ()), *(pod.status.container_statuses or ())
    ends = (s.state.terminated.finished_at for s in statuses if s.state and s.state.terminated)
    return max(filter(None, map(_nanos, ends)), default=None)


def _nanos(time: datetime | None) -> int | None:
    """Convert a time to nanoseconds, or to None for the year 1, which Go writes for "never"."""
    if time and time.tzinfo is None:
        raise InputError(f"the timestamp {time.isoformat()} has no time zone")
    return (time - _EPOCH) // _ONE_SECOND * SECOND if time and time > _EPOCH else None
