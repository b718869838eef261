"""Read the marks that make a pod group a gang, and the PodGroups to which some of them point."""

import re
from collections.abc import Mapping
from typing import NamedTuple

from msgspec import Struct

from extender.kube.marks.frameworks import FRAMEWORKS
from extender.kube.marks.names import MIN_COUNT
from extender.kube.plain import object_name
from extender.kube.schema import Metadata, Owner, PodGroupObject, PodSpec
from policies.core.amounts import SECOND

GATHERING = 15 * SECOND  # A gang's pods and its PodGroup are all made within this time.
NATIVE = "scheduling.k8s.io"  # This is the API group of Kubernetes' own PodGroups.
REPLICATED = ("ReplicaSet", "ReplicationController", "StatefulSet")  # They keep their pods running.

_MINIMUMS = {MIN_COUNT: ""} | {each.minimum: each.one_by_one for each in FRAMEWORKS if each.minimum}
_WITH_OBJECTS = tuple(framework for framework in FRAMEWORKS if framework.pod_groups)
_MANAGED_BY_KUEUE = "kueue.x-k8s.io/managed"
_COUNT = re.compile(r"\+?\d{1,9}", re.ASCII)
# The first is the condition's name in 1.37, and the second in 1.36.
_TRIED = "PodGroupInitiallyScheduled", "PodGroupScheduled"


class PodGroup(Struct, frozen=True, gc=False):
    key: str  # The key is API-GROUP/NAMESPACE/NAME.
    minimum: int
    is_tried_whole: bool  # kube-scheduler has its own gang support on, and has tried this one.


class Minimum(NamedTuple):
    pods: int = 0
    complaint: str = ""  # A slip in a mark must not make the pod odd.


def marked_minimum(meta: Metadata) -> Minimum:
    """Return the minimum that a pod states, or the Job that makes pods.

    A count of pods that come one by one is no minimum: a StatefulSet makes its second pod only
    once the first is Ready.
    """
    labels, annotations = meta.labels or {}, meta.annotations or {}
    for key, one_by_one in _MINIMUMS.items():
        text = annotations.get(key, labels.get(key))
        if text is not None and annotations.get(one_by_one) != "true":
            if _COUNT.fullmatch(text.strip()):
                return Minimum(int(text))
            return Minimum(0, f"{key} is ignored: {text[:40]!r} is not a whole number of pods")
    return Minimum()


def is_in_kueues_care(labels: Mapping[str, str], group: str) -> bool:
    """Say whether the real Kueue manages the pod as a member of this group.

    Kueue then counts the pod as done once it exits with 0, even if it was preempted or deleted. It
    deletes a replacement for such a pod, so none can come.
    """
    return labels.get(_MANAGED_BY_KUEUE) == "true" and group.startswith("Kueue/")


def replicas_group(controller: Owner, labels: Mapping[str, str]) -> str:
    """Name the group of replicas that state a minimum. A Deployment's revisions are one group."""
    suffix = f"-{labels.get('pod-template-hash')}"
    if controller.kind == "ReplicaSet" and controller.name.endswith(suffix):
        return f"Deployment/{controller.name.removesuffix(suffix)}"
    return f"{controller.kind}/{controller.name}"


def is_one_controllers(group: str) -> bool:
    """Say whether a group, given by its key, is named after the controller of all its pods."""
    return group.count("/") > 1 and group.split("/")[1] in ("Job", "Deployment", *REPLICATED)


def pod_group_named(meta: Metadata, spec: PodSpec) -> str:
    """Return the key of the PodGroup object to which the pod says that it belongs."""
    if name := spec.scheduling_group and spec.scheduling_group.pod_group_name:
        return f"{NATIVE}/{meta.namespace}/{name}"
    labels: Mapping[str, str] = meta.labels or {}
    for framework in _WITH_OBJECTS:
        if name := labels.get(framework.group) or (meta.annotations or {}).get(framework.group):
            return f"{framework.pod_groups}/{meta.namespace}/{object_name(name)}"
    return ""


def read_pod_group(found: PodGroupObject, api_group: str = "") -> PodGroup:
    """Read a PodGroup. `api_group` is for the items of a list, which may state no API version."""
    meta, policy = found.metadata, found.spec.scheduling_policy
    return PodGroup(
        f"{api_group or found.api_version.partition('/')[0]}/{meta.namespace}/{meta.name}",
        policy.gang.min_count if policy and policy.gang else found.spec.min_member,
        any(each.type in _TRIED for each in found.status.conditions or ()),
    )
