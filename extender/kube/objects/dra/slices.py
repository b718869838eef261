"""A driver publishes its devices in ResourceSlices, and a DeviceTaintRule takes some out of use."""

from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

from msgspec import Struct

from extender.kube.objects.dra.schema import DeviceObject, SliceObject, SliceSpec, TaintRuleObject

DRIVER = "driver"  # An attribute's key has a domain, so this is unlike any.
_BARRING = "NoSchedule", "NoExecute"  # A taint with any other effect only informs.

Trait = tuple[str, str]  # This is the key of an attribute, and its value as a CEL literal.


class DevicePool(NamedTuple):
    driver: str
    name: str


class Device(Struct, frozen=True, gc=False):
    name: str
    traits: tuple[Trait, ...]
    is_whole: bool  # It is on one node, serves one claim, and shares no hardware with another.
    is_tainted: bool


class Slice(Struct, frozen=True, gc=False):
    key: str
    pool: DevicePool
    generation: int
    slices_in_pool: int
    node: str  # This is empty unless all of its devices are on one node.
    devices: tuple[Device, ...]


class TaintRule(Struct, frozen=True, gc=False):
    key: str
    # These are a driver, a pool and a device, where None means any. With None, it bars nothing.
    barred: tuple[str | None, str | None, str | None] | None

    def bars(self, pool: DevicePool, device: Device) -> bool:
        if self.barred is None:
            return False
        driver, name, device_name = self.barred
        is_its_pool = driver in (None, pool.driver) and name in (None, pool.name)
        return is_its_pool and device_name in (None, device.name)


def usable_slices(of_a_pool: Iterable[Slice]) -> list[Slice]:
    """Return the slices of the newest generation. Until all are there, none can be allocated."""
    slices = list(of_a_pool)
    generation = max((each.generation for each in slices), default=0)
    newest = [each for each in slices if each.generation == generation]
    return [each for each in newest if each.slices_in_pool == len(newest)]


def literal(text: str) -> str:
    """Quote a text, so that it is unlike any number or truth value."""
    return f"'{text}'"


def read_slice(found: SliceObject) -> Slice:
    spec = found.spec
    return Slice(
        key=found.metadata.name,
        pool=DevicePool(spec.driver, spec.pool.name),
        generation=spec.pool.generation,
        slices_in_pool=spec.pool.resource_slice_count,
        node=spec.node_name or "",
        devices=tuple(_read_device(device, spec) for device in spec.devices or ()),
    )


def read_taint_rule(found: TaintRuleObject) -> TaintRule:
    selector = found.spec.device_selector
    if selector is None or found.spec.taint.effect not in _BARRING:
        return TaintRule(found.metadata.name, None)
    return TaintRule(found.metadata.name, (selector.driver, selector.pool, selector.device))


def _read_device(device: DeviceObject, spec: SliceSpec) -> Device:
    traits = [_trait(DRIVER, literal(spec.driver))]
    for name, attribute in (device.attributes or {}).items():
        key = name if "/" in name else f"{spec.driver}/{name}"
        if attribute.text is not None:
            traits.append(_trait(key, literal(attribute.text)))
        elif attribute.number is not None:
            traits.append(_trait(key, str(attribute.number)))
        elif attribute.truth is not None:
            traits.append(_trait(key, str(attribute.truth).lower()))
    is_shared = device.consumes_counters or device.allow_multiple_allocations
    return Device(
        name=device.name,
        traits=tuple(traits),
        is_whole=bool(spec.node_name) and not is_shared,
        is_tainted=any(taint.effect in _BARRING for taint in device.taints or ()),
    )


@lru_cache(maxsize=4096)
def _trait(key: str, value: str) -> Trait:
    """Return one pair for all the devices that have it, since they may be tens of thousands."""
    return key, value
