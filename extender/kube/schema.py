"""These are the few fields of Kubernetes' JSON that we read. msgspec skips the rest.

The client's own model classes are far slower, and one odd object would fail a whole list.
"""

from datetime import datetime

from msgspec import Raw, Struct, field
from msgspec.structs import force_setattr

from extender.kube.plain import object_name

Quantities = dict[str, str | int | float] | None

DEFAULT_SCHEDULER = "default-scheduler"


class Object(Struct, rename="camel", frozen=True, gc=False):
    """This is the base of every object.

    Go writes an empty list or map as null, so those fields may be None.
    """


class Owner(Object, frozen=True):
    kind: str = ""
    name: str = ""
    uid: str = ""
    controller: bool | None = None

    def __post_init__(self) -> None:
        """The API takes any text here, and it becomes the names of groups and runs."""
        for part in "kind", "name", "uid":
            force_setattr(self, part, object_name(getattr(self, part)))


class Metadata(Object, frozen=True, kw_only=True):
    name: str = ""
    generate_name: str | None = None
    namespace: str = "default"
    uid: str = ""
    resource_version: str = ""
    creation_timestamp: datetime | None = None
    deletion_timestamp: datetime | None = None
    labels: dict[str, str] | None = None
    annotations: dict[str, str] | None = None
    owner_references: tuple[Owner, ...] | None = None


class ResourceRequirements(Object, frozen=True):
    requests: Quantities = None
    limits: Quantities = None


class Port(Object, frozen=True):
    host_port: int = 0
    protocol: str = ""
    host_ip: str = field(default="", name="hostIP")


class Variable(Object, frozen=True):
    name: str = ""
    value: str = ""


class Container(Object, frozen=True):
    name: str = ""
    env: tuple[Variable, ...] | None = None
    ports: tuple[Port, ...] | None = None
    resources: ResourceRequirements | None = None
    restart_policy: str | None = None


class Requirement(Object, frozen=True):
    key: str = ""
    operator: str = ""
    values: tuple[str, ...] | None = None


class Term(Object, frozen=True):
    match_expressions: tuple[Requirement, ...] | None = None
    match_fields: tuple[Requirement, ...] | None = None


class NodeSelector(Object, frozen=True):
    node_selector_terms: tuple[Term, ...] | None = None


class LabelSelector(Object, frozen=True):
    match_labels: dict[str, str] | None = None
    match_expressions: tuple[Requirement, ...] | None = None


class PodAffinityTerm(Object, frozen=True):
    label_selector: LabelSelector | None = None
    namespaces: tuple[str, ...] | None = None
    namespace_selector: LabelSelector | None = None
    topology_key: str = ""


class Preferences(Object, frozen=True):
    preferred_during_scheduling_ignored_during_execution: tuple[Object, ...] | None = None


class PodAffinity(Preferences, frozen=True):
    required_during_scheduling_ignored_during_execution: tuple[PodAffinityTerm, ...] | None = None


class NodeAffinity(Preferences, frozen=True):
    required_during_scheduling_ignored_during_execution: NodeSelector | None = None


class Affinity(Object, frozen=True):
    node_affinity: NodeAffinity | None = None
    pod_affinity: PodAffinity | None = None
    pod_anti_affinity: PodAffinity | None = None


class Taint(Object, frozen=True):
    key: str = ""
    value: str = ""
    effect: str = ""


class Toleration(Taint, frozen=True):
    operator: str = ""


class Spread(Object, frozen=True):
    when_unsatisfiable: str = ""


class Gate(Object, frozen=True):
    name: str = ""


class ClaimSource(Object, frozen=True):
    claim_name: str = ""


class PodVolume(Object, frozen=True):
    name: str = ""
    persistent_volume_claim: ClaimSource | None = None
    ephemeral: Object | None = None


class SchedulingGroup(Object, frozen=True):
    pod_group_name: str | None = None


class PodClaim(Object, frozen=True):
    """A pod's spec names the claim, or else its status does once a template has been filled in."""

    name: str = ""
    resource_claim_name: str | None = None
    resource_claim_template_name: str | None = None


class PodSpec(Object, frozen=True):
    containers: tuple[Container, ...] | None = None
    init_containers: tuple[Container, ...] | None = None
    overhead: Quantities = None
    resources: ResourceRequirements | None = None
    scheduler_name: str = DEFAULT_SCHEDULER
    node_name: str = ""
    priority: int | None = None
    priority_class_name: str | None = None
    preemption_policy: str | None = None
    active_deadline_seconds: int | None = None
    node_selector: dict[str, str] | None = None
    affinity: Affinity | None = None
    tolerations: tuple[Toleration, ...] | None = None
    topology_spread_constraints: tuple[Spread, ...] | None = None
    scheduling_gates: tuple[Gate, ...] | None = None
    scheduling_group: SchedulingGroup | None = None
    volumes: tuple[PodVolume, ...] | None = None
    resource_claims: tuple[PodClaim, ...] | None = None


class Condition(Object, frozen=True):
    type: str = ""
    status: str = ""
    reason: str = ""
    message: str = ""
    last_probe_time: datetime | None = None
    last_transition_time: datetime | None = None


class Terminated(Object, frozen=True):
    finished_at: datetime | None = None
    reason: str = ""


class ContainerWaiting(Object, frozen=True):
    reason: str = ""


class ContainerState(Object, frozen=True):
    waiting: ContainerWaiting | None = None
    terminated: Terminated | None = None


class ContainerStatus(Object, frozen=True):
    name: str = ""
    allocated_resources: Quantities = None
    resources: ResourceRequirements | None = None
    state: ContainerState | None = None
    last_state: ContainerState | None = None
    container_id: str = field(default="", name="containerID")


class RequestMapping(Object, frozen=True):
    resource_name: str = ""


class ExtendedResourceClaim(Object, frozen=True):
    request_mappings: tuple[RequestMapping, ...] | None = None
    resource_claim_name: str = ""


class PodStatus(Object, frozen=True):
    phase: str = ""
    reason: str | None = None
    nominated_node_name: str = ""
    start_time: datetime | None = None
    conditions: tuple[Condition, ...] | None = None
    container_statuses: tuple[ContainerStatus, ...] | None = None
    init_container_statuses: tuple[ContainerStatus, ...] | None = None
    allocated_resources: Quantities = None
    resources: ResourceRequirements | None = None
    resource_claim_statuses: tuple[PodClaim, ...] | None = None
    extended_resource_claim_status: ExtendedResourceClaim | None = None

    def condition(self, type_: str) -> Condition | None:
        for condition in self.conditions or ():
            if condition.type == type_:
                return condition
        return None


class Named(Object, frozen=True):
    metadata: Metadata = Metadata()


class PodObject(Named, frozen=True):
    spec: PodSpec = PodSpec()
    status: PodStatus = PodStatus()


class NodeSpec(Object, frozen=True):
    unschedulable: bool = False
    taints: tuple[Taint, ...] | None = None


class NodeStatus(Object, frozen=True):
    allocatable: Quantities = None
    conditions: tuple[Condition, ...] | None = None


class NodeObject(Named, frozen=True):
    spec: NodeSpec = NodeSpec()
    status: NodeStatus = NodeStatus()


class ClaimSpec(Object, frozen=True):
    volume_name: str = ""
    storage_class_name: str | None = None
    access_modes: tuple[str, ...] | None = None


class ClaimStatus(Object, frozen=True):
    phase: str = ""


class ClaimObject(Named, frozen=True):
    spec: ClaimSpec = ClaimSpec()
    status: ClaimStatus = ClaimStatus()


class VolumeAffinity(Object, frozen=True):
    required: NodeSelector | None = None


class VolumeSpec(Object, frozen=True):
    node_affinity: VolumeAffinity | None = None


class VolumeObject(Named, frozen=True):
    spec: VolumeSpec = VolumeSpec()


class Topology(Object, frozen=True):
    match_label_expressions: tuple[Requirement, ...] | None = None


class StorageClassObject(Named, frozen=True):
    provisioner: str = ""
    volume_binding_mode: str | None = None
    allowed_topologies: tuple[Topology, ...] | None = None


class GangPolicy(Object, frozen=True):
    min_count: int = 0


class SchedulingPolicy(Object, frozen=True):
    gang: GangPolicy | None = None


class PodGroupSpec(Object, frozen=True):
    scheduling_policy: SchedulingPolicy | None = None  # Kubernetes' own PodGroup has this.
    min_member: int = 0  # Those of Volcano and scheduler-plugins have this.


class PodGroupStatus(Object, frozen=True):
    conditions: tuple[Condition, ...] | None = None


class BudgetSpec(Object, frozen=True):
    selector: LabelSelector | None = None


class BudgetStatus(Object, frozen=True):
    disruptions_allowed: int = 0


class BudgetObject(Named, frozen=True):
    spec: BudgetSpec = BudgetSpec()
    status: BudgetStatus = BudgetStatus()


class PodGroupObject(Named, frozen=True):
    api_version: str = ""
    spec: PodGroupSpec = PodGroupSpec()
    status: PodGroupStatus = PodGroupStatus()


class TemplateSpec(Object, frozen=True):
    scheduling_group: SchedulingGroup | None = None


class PodTemplate(Named, frozen=True):
    spec: TemplateSpec = TemplateSpec()


class ControllerSpec(Object, frozen=True):
    template: PodTemplate = PodTemplate()
    replicas: int = 1
    pod_management_policy: str = ""  # A StatefulSet has this.
    parallelism: int = 1  # A Job has this and the rest.
    completions: int | None = None
    suspend: bool = False


class ControllerStatus(Object, frozen=True):
    succeeded: int = 0
    failed_indexes: str | None = None
    conditions: tuple[Condition, ...] | None = None


class ControllerObject(Named, frozen=True):
    spec: ControllerSpec = ControllerSpec()
    status: ControllerStatus = ControllerStatus()


class Scope(Object, frozen=True):
    scope_name: str = ""
    operator: str = ""
    values: tuple[str, ...] | None = None


class ScopeSelector(Object, frozen=True):
    match_expressions: tuple[Scope, ...] | None = None


class QuotaSpec(Object, frozen=True):
    scopes: tuple[str, ...] | None = None
    scope_selector: ScopeSelector = ScopeSelector()


class QuotaStatus(Object, frozen=True):
    hard: Quantities = None
    used: Quantities = None


class QuotaObject(Named, frozen=True):
    spec: QuotaSpec = QuotaSpec()
    status: QuotaStatus = QuotaStatus()


class LeaseSpec(Object, frozen=True):
    holder_identity: str | None = None


class LeaseObject(Named, frozen=True):
    spec: LeaseSpec = LeaseSpec()


class ListMetadata(
    Object, frozen=True, rename={"resource_version": "resourceVersion", "next": "continue"}
):
    resource_version: str = ""
    next: str = ""


class ListPage(Struct):
    """A page is one part of a list.

    Its items stay undecoded, so that an odd one can be skipped alone.
    """

    metadata: ListMetadata = ListMetadata()
    items: list[Raw] | None = None


class WatchEvent(Struct):
    type: str
    object: Raw


class Status(Object, frozen=True):
    code: int = 0
    message: str = ""
