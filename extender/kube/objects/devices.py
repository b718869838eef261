"""Dynamic Resource Allocation (DRA) can supply an extended resource that no node lists."""

from collections.abc import Iterable

from msgspec import Struct

from extender.kube.objects.requests import Requests
from extender.kube.schema import DeviceClassObject

_ANY_CLASS = "deviceclass.resource.kubernetes.io/"  # Every class can be asked for under this.


class DeviceClass(Struct, frozen=True, gc=False):
    key: str
    resource: str  # This is the extended resource that it supplies, if any.


def read_device_class(found: DeviceClassObject) -> DeviceClass:
    return DeviceClass(found.metadata.name, found.spec.extended_resource_name or "")


def dra_backed(requests: Requests, classes: Iterable[DeviceClass]) -> list[str]:
    supplied = {each.resource for each in classes}
    return [name for name in requests if name in supplied or name.startswith(_ANY_CLASS)]
