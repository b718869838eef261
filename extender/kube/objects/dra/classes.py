"""A DeviceClass selects devices. This file says which classes we count, and as which resources.

A selector is a CEL expression. Drivers write theirs as equalities that are joined by `&&`, and we
understand only those.
"""

import re
from collections.abc import Collection, Iterable
from datetime import datetime

from msgspec import Struct

from extender.kube.objects.dra.schema import DeviceClassObject
from extender.kube.objects.dra.slices import DRIVER, Device, Trait, literal

ANY_CLASS = "deviceclass.resource.kubernetes.io/"  # Every class can be asked for under this.

_TEXT = r"""(?:'[^'\\]*'|"[^"\\]*")"""
_EQUALITY = re.compile(
    rf"device\.(?:driver|attributes\[(?P<domain>{_TEXT})\]\.(?P<name>\w+))\s*==\s*"
    rf"(?:(?P<text>{_TEXT})|(?P<other>0|-?[1-9]\d*|true|false))",
    re.ASCII,
)


class DeviceClass(Struct, frozen=True, gc=False):
    key: str
    extended_resource: str  # It is empty if the class supplies none.
    traits: frozenset[Trait]  # Each of its devices has all of these.
    is_understood: bool  # It has no selector beside those.
    created: datetime | None

    def may_select(self, device: Device) -> bool:
        return self.traits.issubset(device.traits)

    def may_overlap(self, other: "DeviceClass") -> bool:
        """Say whether one device could be in both, since they contradict each other nowhere."""
        traits = self.traits | other.traits
        return len(dict(traits)) == len(traits)


class ClassTable:
    """This table gives each device to one resource at most, so that none is counted twice.

    If classes overlap, we count the one that supplies an extended resource, or else the broadest.
    A narrower class is in effect a selector, so its pods are left to kube-scheduler.
    """

    def __init__(self, classes: Collection[DeviceClass] = ()) -> None:
        self.by_request = {ANY_CLASS + each.key: each for each in classes}
        # If two classes name one extended resource, kube-scheduler takes the newer, then the first.
        by_name = sorted(classes, key=lambda each: each.key)
        for each in sorted(by_name, key=_age):
            if each.extended_resource:
                self.by_request.setdefault(each.extended_resource, each)

        self.counted: dict[str, DeviceClass] = {}  # The key is the resource.
        for name, each in sorted(self.by_request.items(), key=_preference):
            if each.is_understood and not any(map(each.may_overlap, self.counted.values())):
                self.counted[name] = each

        # Each name under which a pod can ask for counted devices leads to their resource.
        by_traits = {each.traits: resource for resource, each in self.counted.items()}
        self.resources = {resource: resource for resource in self.counted} | {
            ANY_CLASS + each.key: by_traits[each.traits]
            for each in classes
            if each.is_understood and each.traits in by_traits
        }

    @property
    def entries(self) -> set[tuple[str, str | None, DeviceClass]]:
        """Return each request with the resource as which it is counted, if any, and its class."""
        return {(name, self.resources.get(name), each) for name, each in self.by_request.items()}

    def resource_of(self, device: Device) -> str | None:
        return next((name for name, each in self.counted.items() if each.may_select(device)), None)

    def among(self, requests: Iterable[str]) -> list[str]:
        """Return the requests that a class may supply."""
        return [name for name in requests if name in self.by_request or name.startswith(ANY_CLASS)]


def read_device_class(found: DeviceClassObject) -> DeviceClass:
    selectors = [_traits_in(each.cel.expression) for each in found.spec.selectors or ()]
    return DeviceClass(
        key=found.metadata.name,
        extended_resource=found.spec.extended_resource_name or "",
        traits=frozenset(trait for traits in selectors for trait in traits or ()),
        is_understood=None not in selectors,
        created=found.metadata.creation_timestamp,
    )


def _traits_in(expression: str) -> list[Trait] | None:
    """Return what an expression demands of a device, or None if it is not only equalities."""
    traits = []
    for clause in expression.split("&&"):
        if not (found := _EQUALITY.fullmatch(clause.strip())):
            return None
        key = f"{found['domain'][1:-1]}/{found['name']}" if found["name"] else DRIVER
        traits.append((key, found["other"] or literal(found["text"][1:-1])))
    return traits


def _age(device_class: DeviceClass) -> float:
    return -device_class.created.timestamp() if device_class.created else 0


def _preference(request: tuple[str, DeviceClass]) -> tuple[bool, int, str]:
    name, device_class = request
    return name.startswith(ANY_CLASS), len(device_class.traits), name
