"""A kind says how its objects are decoded. An odd object is skipped, and stops nothing."""

import re
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, Generic, TypeVar

import msgspec

from extender.kube.log import log
from extender.kube.marks.gangs import NATIVE, PodGroup, read_pod_group
from extender.kube.objects.budgets import read_budget
from extender.kube.objects.controllers import Controller, read_replicas
from extender.kube.objects.dra.claims import read_claim_template, read_device_claim
from extender.kube.objects.dra.classes import read_device_class
from extender.kube.objects.dra.schema import (
    ClaimTemplateObject,
    DeviceClaimObject,
    DeviceClassObject,
    SliceObject,
    TaintRuleObject,
)
from extender.kube.objects.dra.slices import read_slice, read_taint_rule
from extender.kube.objects.lineage import read_batch_job
from extender.kube.objects.nodes import read_node
from extender.kube.objects.pod_rules import read_namespace
from extender.kube.objects.pods import read_pod
from extender.kube.objects.quotas import read_quota
from extender.kube.objects.volumes import read_claim, read_storage_class, read_volume
from extender.kube.schema import (
    BudgetObject,
    ClaimObject,
    ControllerObject,
    LeaseObject,
    Named,
    NodeObject,
    PodGroupObject,
    PodObject,
    QuotaObject,
    StorageClassObject,
    VolumeObject,
)
from policies.core.errors import InputError

T = TypeVar("T")
Obj = TypeVar("Obj", bound=Named)
Fact = TypeVar("Fact")

UNREADABLE = (msgspec.DecodeError, InputError, UnicodeDecodeError, RecursionError)
KEPT_DEPTH = 100

_TOKEN = re.compile(rb'"(?:[^"\\]++|\\.)*+"|[\[\]{}]')


class _Identity(msgspec.Struct, rename="camel"):
    name: str = ""
    namespace: str = "default"
    uid: str = ""
    resource_version: str = ""


class _Identified(msgspec.Struct):
    metadata: _Identity


class Kind(Generic[Obj, Fact]):
    def __init__(self, name: str, schema: type[Obj], read: Callable[[Obj], Fact]) -> None:
        self.name = name
        self._decoder = msgspec.json.Decoder(schema)
        self._read = read

    def read(self, raw: bytes | msgspec.Raw) -> Fact:
        """Return the object, or raise one of `UNREADABLE` if it is odd."""
        return self._read(self._decoder.decode(raw))

    def decode(self, raw: bytes | msgspec.Raw) -> tuple[Fact | None, str]:
        """Return the object, or None if it is odd, and its resource version."""
        try:
            decoded = self._decoder.decode(raw)
            return self._read(decoded), decoded.metadata.resource_version
        except UNREADABLE as error:
            identity = identify(raw)
            fields = {"kind": self.name, "name": identity.name, "reason": str(error)}
            log.warning("skipped an object", extra={"fields": fields})
            return None, identity.resource_version

    def bare(self, raw: bytes | msgspec.Raw) -> Fact | None:
        """Return an odd object with nothing but its name, which is enough to forget it by."""
        return self.decode(msgspec.json.encode(_Identified(identify(raw))))[0]


def identify(raw: bytes | msgspec.Raw) -> _Identity:
    with suppress(*UNREADABLE):
        return msgspec.json.decode(raw, type=_Identified).metadata
    return _Identity()


POD = Kind("pods", PodObject, read_pod)
NODE = Kind("nodes", NodeObject, read_node)
LEASE = Kind("leases", LeaseObject, lambda lease: lease.spec.holder_identity or "")
CLAIM = Kind("persistentvolumeclaims", ClaimObject, read_claim)
BUDGET = Kind("poddisruptionbudgets", BudgetObject, read_budget)
VOLUME = Kind("persistentvolumes", VolumeObject, read_volume)
STORAGE_CLASS = Kind("storageclasses", StorageClassObject, read_storage_class)
DEVICE_CLASS = Kind("deviceclasses", DeviceClassObject, read_device_class)
DEVICE_CLAIM = Kind("resourceclaims", DeviceClaimObject, read_device_claim)
SLICE = Kind("resourceslices", SliceObject, read_slice)
TAINT_RULE = Kind("devicetaintrules", TaintRuleObject, read_taint_rule)
DRA_KINDS: tuple[Kind[Any, Any], ...] = DEVICE_CLASS, DEVICE_CLAIM, SLICE, TAINT_RULE
# Only a recording reads these, for the pods whose claims have gone.
CLAIM_TEMPLATE = Kind("resourceclaimtemplates", ClaimTemplateObject, read_claim_template)
QUOTA = Kind("resourcequotas", QuotaObject, read_quota)
NAMESPACE = Kind("namespaces", Named, read_namespace)
BATCH_JOB = Kind("jobs", ControllerObject, read_batch_job)


def _replicas(kind: str) -> Kind[ControllerObject, Controller]:
    return Kind(f"{kind.lower()}s", ControllerObject, partial(read_replicas, kind=kind))


REPLICA_SET = _replicas("ReplicaSet")
STATEFUL_SET = _replicas("StatefulSet")
REPLICATION_CONTROLLER = _replicas("ReplicationController")
CONTROLLERS: dict[str, Kind[Any, Any]] = {
    "Job": BATCH_JOB,
    "ReplicaSet": REPLICA_SET,
    "StatefulSet": STATEFUL_SET,
    "ReplicationController": REPLICATION_CONTROLLER,
}


def _pod_groups(api_group: str, version: str) -> tuple[Kind[PodGroupObject, PodGroup], str]:
    read = partial(read_pod_group, api_group=api_group)
    kind = Kind(f"podgroups.{version}.{api_group}", PodGroupObject, read)
    return kind, f"/apis/{api_group}/{version}/podgroups"


POD_GROUPS = dict(
    [
        _pod_groups(NATIVE, "v1beta1"),
        _pod_groups(NATIVE, "v1alpha2"),  # Kubernetes 1.36 serves this one.
        _pod_groups("scheduling.x-k8s.io", "v1alpha1"),
        _pod_groups("scheduling.volcano.sh", "v1beta1"),
    ]
)
# A dump calls them all PodGroup, and each object in it states its own API.
ANY_POD_GROUP = Kind("podgroups", PodGroupObject, read_pod_group)

DRA_API = "/apis/resource.k8s.io/v1"

# Pods refer to these kinds, which have these paths. The cluster may lack or forbid any.
REFERENCED: dict[Kind[Any, Any], str] = {
    CLAIM: "/api/v1/persistentvolumeclaims",
    VOLUME: "/api/v1/persistentvolumes",
    STORAGE_CLASS: "/apis/storage.k8s.io/v1/storageclasses",
    **{kind: f"{DRA_API}/{kind.name}" for kind in DRA_KINDS},
    NAMESPACE: "/api/v1/namespaces",
    BATCH_JOB: "/apis/batch/v1/jobs",
    REPLICA_SET: "/apis/apps/v1/replicasets",
    STATEFUL_SET: "/apis/apps/v1/statefulsets",
    REPLICATION_CONTROLLER: "/api/v1/replicationcontrollers",
    BUDGET: "/apis/policy/v1/poddisruptionbudgets",
    QUOTA: "/api/v1/resourcequotas",
    **POD_GROUPS,
}


def decode_shallow(body: bytes, type_: type[T]) -> T:
    """Decode JSON, and cut off whatever is nested deeper than Python can decode.

    The API server stores such JSON in a pod's managed fields. One such pod must not stop every
    list, and nothing that we read lies that deep.
    """
    try:
        return msgspec.json.decode(body, type=type_)
    except RecursionError:
        return msgspec.json.decode(_pruned(body), type=type_)


def _pruned(body: bytes) -> bytes:
    """Return the same JSON, with null for whatever lies below `KEPT_DEPTH`."""
    kept, start, depth = [], 0, 0
    for token in _TOKEN.finditer(body):
        if token[0] in b"[{":
            depth += 1
            if depth == KEPT_DEPTH:
                kept += [body[start : token.start()], b"null"]
                start = len(body)
        elif token[0] in b"]}":
            if depth == KEPT_DEPTH:
                start = token.end()
            depth -= 1
    return b"".join([*kept, body[start:]])
