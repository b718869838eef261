"""These are the few fields of `resource.k8s.io/v1` that we read."""

from msgspec import field

from extender.kube.schema import Named, NodeSelector, Object, Taint


class Cel(Object, frozen=True):
    expression: str = ""


class DeviceSelector(Object, frozen=True):
    cel: Cel = Cel()


class DeviceClassSpec(Object, frozen=True):
    selectors: tuple[DeviceSelector, ...] | None = None
    extended_resource_name: str | None = None


class DeviceClassObject(Named, frozen=True):
    spec: DeviceClassSpec = DeviceClassSpec()


class Attribute(Object, frozen=True):
    text: str | None = field(default=None, name="string")
    number: int | None = field(default=None, name="int")
    truth: bool | None = field(default=None, name="bool")


class DeviceObject(Object, frozen=True):
    name: str = ""
    attributes: dict[str, Attribute] | None = None
    taints: tuple[Taint, ...] | None = None
    consumes_counters: tuple[Object, ...] | None = None
    allow_multiple_allocations: bool | None = None


class PoolOfSlice(Object, frozen=True):
    name: str = ""
    generation: int = 0
    resource_slice_count: int = 1


class SliceSpec(Object, frozen=True):
    driver: str = ""
    pool: PoolOfSlice = PoolOfSlice()
    node_name: str | None = None
    devices: tuple[DeviceObject, ...] | None = None


class SliceObject(Named, frozen=True):
    spec: SliceSpec = SliceSpec()


class TaintedDevices(Object, frozen=True):
    driver: str | None = None
    pool: str | None = None
    device: str | None = None


class TaintRuleSpec(Object, frozen=True):
    device_selector: TaintedDevices | None = None
    taint: Taint = Taint()


class TaintRuleObject(Named, frozen=True):
    spec: TaintRuleSpec = TaintRuleSpec()


class ExactRequest(Object, frozen=True):
    device_class_name: str = ""
    allocation_mode: str = ""
    count: int = 0
    selectors: tuple[Object, ...] | None = None
    tolerations: tuple[Object, ...] | None = None
    capacity: Object | None = None
    admin_access: bool | None = None


class DeviceRequest(Object, frozen=True):
    exactly: ExactRequest | None = None


class DeviceRequests(Object, frozen=True):
    requests: tuple[DeviceRequest, ...] | None = None
    constraints: tuple[Object, ...] | None = None


class DeviceClaimSpec(Object, frozen=True):
    devices: DeviceRequests = DeviceRequests()


class AllocatedDevice(Object, frozen=True):
    driver: str = ""
    pool: str = ""
    device: str = ""
    admin_access: bool | None = None


class AllocatedDevices(Object, frozen=True):
    results: tuple[AllocatedDevice, ...] | None = None


class AllocationResult(Object, frozen=True):
    devices: AllocatedDevices = AllocatedDevices()
    node_selector: NodeSelector | None = None


class DeviceClaimStatus(Object, frozen=True):
    allocation: AllocationResult | None = None


class DeviceClaimObject(Named, frozen=True):
    spec: DeviceClaimSpec = DeviceClaimSpec()
    status: DeviceClaimStatus = DeviceClaimStatus()


class ClaimTemplateSpec(Object, frozen=True):
    spec: DeviceClaimSpec = DeviceClaimSpec()


class ClaimTemplateObject(Named, frozen=True):
    spec: ClaimTemplateSpec = ClaimTemplateSpec()
