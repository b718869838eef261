"""A ResourceClaim asks for devices, and shows which ones it has been allocated."""

from datetime import datetime

from msgspec import Struct

from extender.kube.objects.dra.schema import (
    ClaimTemplateObject,
    DeviceClaimObject,
    DeviceRequest,
    DeviceRequests,
)
from extender.kube.objects.dra.slices import DevicePool
from extender.kube.schema import Term

# kube-scheduler makes such a claim for a pod's extended resources, just before it binds the pod.
_FOR_EXTENDED_RESOURCES = "resource.kubernetes.io/extended-resource-claim"


class Allocation(Struct, frozen=True, gc=False):
    devices: tuple[tuple[DevicePool, str], ...]
    terms: tuple[Term, ...] | None  # Its pods must run on a node that matches one, unless None.


class DeviceClaim(Struct, frozen=True, gc=False):
    key: str  # The key is NAMESPACE/NAME.
    counts: tuple[tuple[str, int], ...]  # It asks for so many devices of each of these classes.
    uncountable: str  # If it asks for anything else, this says what.
    allocation: Allocation | None = None
    made_for: str = ""  # kube-scheduler made it for the extended resources of the pod of this UID.
    deleting: bool = False
    created: datetime | None = None

    @property
    def pools(self) -> set[DevicePool]:
        return {pool for pool, _ in self.allocation.devices} if self.allocation else set()


def read_device_claim(found: DeviceClaimObject) -> DeviceClaim:
    meta, wanted = found.metadata, found.spec.devices
    exact = filter(None, (each.exactly for each in wanted.requests or ()))
    is_for_a_pod = _FOR_EXTENDED_RESOURCES in (meta.annotations or ())
    owners = meta.owner_references if is_for_a_pod else None
    return DeviceClaim(
        key=f"{meta.namespace}/{meta.name}",
        counts=tuple((each.device_class_name, each.count or 1) for each in exact),
        uncountable=_uncountable(wanted),
        allocation=_allocation(found),
        made_for=owners[0].uid if owners else "",
        deleting=meta.deletion_timestamp is not None,
        created=meta.creation_timestamp,
    )


def read_claim_template(found: ClaimTemplateObject) -> DeviceClaim:
    """Return a claim like those that are made from the template, under the template's own key."""
    return read_device_claim(DeviceClaimObject(found.metadata, found.spec.spec))


def _allocation(found: DeviceClaimObject) -> Allocation | None:
    if (allocation := found.status.allocation) is None:
        return None
    # A monitor's admin access leaves a device free for others.
    results = (each for each in allocation.devices.results or () if not each.admin_access)
    devices = tuple((DevicePool(each.driver, each.pool), each.device) for each in results)
    selector = allocation.node_selector
    return Allocation(devices, (selector.node_selector_terms or ()) if selector else None)


def _uncountable(wanted: DeviceRequests) -> str:
    if wanted.constraints:
        return "has constraints among its devices"
    return next(filter(None, map(_beyond_a_count, wanted.requests or ())), "")


def _beyond_a_count(request: DeviceRequest) -> str:
    if (exactly := request.exactly) is None:
        return "has alternatives (firstAvailable)"
    features = {
        "selects among the devices of its class": exactly.selectors,
        "asks for all devices of a node": exactly.allocation_mode not in ("", "ExactCount"),
        "asks for a part of a device": exactly.capacity,
        "asks for admin access": exactly.admin_access,
        "tolerates tainted devices": exactly.tolerations,
    }
    return next((words for words, is_used in features.items() if is_used), "")
