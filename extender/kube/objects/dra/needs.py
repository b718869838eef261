"""This file adds to a pod's requests the whole devices that it needs or holds through DRA."""

from collections import Counter
from collections.abc import Callable, Mapping
from typing import NamedTuple

from msgspec.structs import replace

from extender.kube.objects.dra.claims import DeviceClaim
from extender.kube.objects.dra.classes import ANY_CLASS
from extender.kube.objects.dra.inventory import Inventory
from extender.kube.objects.nodes import NodeInfo
from extender.kube.objects.pods import UNMADE, Pod
from extender.kube.objects.requests import Requests

IsShared = Callable[[str], bool]  # It says whether several pods name the claim with this key.


class Needs(NamedTuple):
    pod: Pod
    asked_as: tuple[str, ...] = ()  # It asks for devices under these names of `ClassTable`.
    uncounted: tuple[str, ...] = ()  # Under these, it may get devices that we do not count.
    unknown: str = ""  # If we cannot count what it needs, this says why.
    lacks_a_claim: bool = False  # kube-scheduler will not even try it until that is there.


def needs_of(
    pod: Pod,
    inventory: Inventory,
    is_shared: IsShared,
    claims: Mapping[str, DeviceClaim] | None = None,
) -> Needs:
    """Return a waiting pod, with the devices that it has yet to get among its requests.

    A claim that is allocated already needs no more devices, but pins the pod to their node.
    A recording gives the `claims` as they were. By default they are the inventory's.
    """
    table, claims = inventory.table, inventory.claims if claims is None else claims
    wanted, pins = Counter(pod.written_requests), []
    for key in pod.device_claims:
        claim, name = claims.get(key), key.partition("/")[2]
        if claim is None or claim.deleting:
            lack = "has yet to be made" if key == UNMADE else f"{name} does not exist"
            lack = f"{name} is being deleted" if claim else lack
            needs = left_to_kube_scheduler(pod, f"its resource claim {lack}")
            return needs._replace(lacks_a_claim=True)
        if is_shared(key):
            return left_to_kube_scheduler(pod, f"other pods share its resource claim {name}")
        if claim.allocation:
            pins += [claim.allocation.terms] if claim.allocation.terms is not None else []
        elif hindrance := _hindrance(claim, inventory):
            return left_to_kube_scheduler(pod, f"its resource claim {name} {hindrance}")
        else:
            for device_class, count in claim.counts:
                wanted[ANY_CLASS + device_class] += count

    asked_as = tuple(table.among(wanted))
    by_class = [name for name in asked_as if name.startswith(ANY_CLASS) and name in table.resources]
    for name in by_class:
        count = wanted.pop(name)
        wanted[table.resources[name]] += count
    claimed = tuple(sorted({table.resources[name] for name in by_class}))
    constraints = pod.constraints._replace(claimed=claimed, pins=tuple(pins))
    return Needs(replace(with_requests(pod, wanted), constraints=constraints), asked_as)


def left_to_kube_scheduler(pod: Pod, why: str) -> Needs:
    """Return a pod as its author wrote it, since only kube-scheduler can find it devices."""
    pod = replace(
        with_requests(pod, pod.written_requests),
        constraints=pod.constraints._replace(claimed=(), pins=()),
        has_uncounted_claims=bool(pod.device_claims),
    )
    return Needs(pod, unknown=why)


def held_by(pod: Pod, info: NodeInfo, inventory: Inventory, is_shared: IsShared) -> Requests | None:
    """Return a bound pod's requests, with the devices that are allocated to it alone.

    It is None if one of its claims shows no allocation, as when the watch of claims is behind.
    """
    written = pod.written_requests.items()
    requests = Counter({name: n for name, n in written if name not in pod.dra_resources})
    for key in pod.device_claims:
        claim = inventory.claims.get(key)
        if claim is None or claim.allocation is None:
            return None
        if not is_shared(key):
            requests.update(inventory.allocated_to(claim, info))
    return requests


def with_requests(pod: Pod, requests: Requests) -> Pod:
    """Return the pod with other requests, which stand for its claims too."""
    own = pod.written_requests
    return replace(pod, requests=dict(requests), own_requests=own, has_uncounted_claims=False)


def _hindrance(claim: DeviceClaim, inventory: Inventory) -> str:
    """Say why we cannot count what a claim asks for, if we cannot."""
    if claim.uncountable:
        return claim.uncountable
    for name, _ in claim.counts:
        if (device_class := inventory.classes.get(name)) is None:
            return f"names the DeviceClass {name}, which does not exist"
        if not device_class.is_understood:
            return f"names the DeviceClass {name}, whose selectors are more than equalities"
        if inventory.resource_of(name) is None:
            return f"names the DeviceClass {name}, which overlaps a class that snugfit counts"
    return ""
