"""Read the objects of a recording, with checks so that whatever is written can be read back."""

import re
from typing import Any

from msgspec import Struct
from msgspec.structs import replace

from extender.kube.marks.names import ASSIGNED_NODE, GATE, WOKEN
from extender.kube.objects.kinds import (
    BATCH_JOB,
    CLAIM,
    CLAIM_TEMPLATE,
    DEVICE_CLAIM,
    DEVICE_CLASS,
    SLICE,
    TAINT_RULE,
    VOLUME,
    Kind,
)
from extender.kube.objects.nodes import read_node
from extender.kube.objects.pods import Pod, read_pod
from extender.kube.schema import NodeObject, PodObject
from extender.recording.devices.claims import PodsClaim, claims_of
from extender.recording.node_lives import SeenNode
from policies.core.amounts import SECOND
from policies.core.errors import InputError
from snugfit_common.duration import MAX_SECONDS
from snugfit_common.quantity import MAX_AMOUNT, has_a_domain
from snugfit_common.recording import nanos_of

MIRROR = "kubernetes.io/config.mirror"  # The kubelet puts this on its copy of a static pod.

# A recording reads these of the kinds that pods refer to. The keys are their names in a dump.
RECORDED_KINDS: dict[str, Kind[Any, Any]] = {
    "Job": BATCH_JOB,
    "PersistentVolumeClaim": CLAIM,
    "PersistentVolume": VOLUME,
}
DEVICE_KINDS: dict[str, Kind[Any, Any]] = {
    "DeviceClass": DEVICE_CLASS,
    "ResourceSlice": SLICE,
    "ResourceClaim": DEVICE_CLAIM,
    "ResourceClaimTemplate": CLAIM_TEMPLATE,
    "DeviceTaintRule": TAINT_RULE,
}

# Spaces and bars separate the names in a list, and we put a # in the name of a pod's namesake.
_NAME = re.compile(r"[^\s|#]{1,253}")
_STANDARD = re.compile(r"memory|cpu|ephemeral-storage|hugepages-\d{1,9}[KMG]i", re.ASCII)


class SeenPod(Struct, frozen=True, gc=False):
    """This is a pod as one list, event or dump showed it."""

    pod: Pod  # Here `daemon` is true of a static pod too.
    latest: int  # This is the last time that it mentions, or 0.
    ungated: int = 0  # Other people's gates were lifted then, if the same dump shows that.
    has_our_mark: bool = False  # It has a gate, annotation or condition that snugfit gave it.
    claims: tuple[PodsClaim, ...] = ()


def read_seen_pod(found: PodObject) -> SeenPod:
    meta = found.metadata
    try:
        pod = read_pod(found)
        changes = (each.last_transition_time for each in found.status.conditions or ())
        changed = [int(time.timestamp()) * SECOND for time in changes if time]
    except (OverflowError, OSError, ValueError) as error:  # The calendar may lack a time.
        raise InputError(str(error)) from None
    _check_name(pod.namespace)
    _check_name(pod.name)
    if not -(2**31) <= pod.priority < 2**31:
        raise InputError("its priority has more than 32 bits")
    for resource, amount in pod.requests.items():
        if not is_resource(resource) or amount > MAX_AMOUNT:
            raise InputError(f"Kubernetes would refuse its request for {resource[:60]!r}")
    claims = claims_of(found) if found.spec.resource_claims else ()
    pod = replace(
        pod,
        has_uncounted_claims=bool(claims),
        daemon=pod.daemon or MIRROR in (meta.annotations or ()),
        created=plausible(pod.created),
        started=plausible(pod.started),
        ended=plausible(pod.ended),
    )
    times = pod.created, pod.started, pod.ended, *map(plausible, changed)
    latest = max(filter(None, times), default=0)
    is_woken = pod.woken_at or found.status.condition(WOKEN)
    has_our_mark = is_woken or GATE in pod.gates or ASSIGNED_NODE in (meta.annotations or ())
    return SeenPod(pod, latest, has_our_mark=bool(has_our_mark), claims=claims)


def read_seen_node(found: NodeObject) -> SeenNode:
    info = read_node(found)
    _check_name(info.name)
    conditions = found.status.conditions or ()
    ready = (c.last_transition_time for c in conditions if (c.type, c.status) == ("Ready", "True"))
    times = found.metadata.creation_timestamp, next(ready, None)
    created, became_ready = (plausible(nanos_of(t)) if t and t.tzinfo else None for t in times)
    facts = info.name, info.allocatable, info.labels, info.taints
    return SeenNode(*facts, created=created, ready=became_ready)


def is_resource(name: str) -> bool:
    return bool(_STANDARD.fullmatch(name)) or has_a_domain(name)


def _check_name(name: str) -> None:
    if not (_NAME.fullmatch(name) and name.isprintable()):
        raise InputError("Kubernetes would refuse its name")


def plausible(time: int | None) -> int | None:
    """Return the time, or None for one like 1970, which runtimes write when they do not know."""
    return time if time and 0 < time < (MAX_SECONDS - 2) * SECOND else None
