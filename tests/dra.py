"""These functions build DRA's objects in the shape that NVIDIA's GPU driver gives them."""

VERSION = "resource.k8s.io/v1"
DRIVER = GPU_CLASS = "gpu.nvidia.com"
GPU = "nvidia.com/gpu"


def _object(kind, name, spec, **metadata):
    return {
        "apiVersion": VERSION,
        "kind": kind,
        "metadata": {"name": name, **metadata},
        "spec": spec,
    }


def of_type(type_, driver=DRIVER):
    return f"device.driver == '{driver}' && device.attributes['{driver}'].type == '{type_}'"


def device_class(name, *expressions, **spec):
    selectors = [{"cel": {"expression": each}} for each in expressions]
    return _object("DeviceClass", name, {"selectors": selectors, **spec})


def gpu_class():
    return device_class(GPU_CLASS, of_type("gpu"), extendedResourceName=GPU)


def mig_class():
    return device_class("mig.nvidia.com", of_type("mig"))


def gpu(number, product="NVIDIA A100-SXM4-80GB", type_="gpu", **more):
    attributes = {
        "type": {"string": type_},
        "uuid": {"string": f"GPU-{number:08x}"},
        "productName": {"string": product},
        "architecture": {"string": "Ampere"},
        "cudaComputeCapability": {"version": "8.0.0"},
        "resource.kubernetes.io/pcieRoot": {"string": f"pci0000:{number // 2:02x}"},
    }
    capacity = {"memory": {"value": "80Gi"}}
    return {"name": f"{type_}-{number}", "attributes": attributes, "capacity": capacity, **more}


def resource_slice(node, devices, part=0, parts=1, generation=1, driver=DRIVER, **more):
    """Return a slice of the node's pool. A number stands for so many whole GPUs."""
    spec = {
        "driver": driver,
        "nodeName": node,
        "pool": {"name": node, "generation": generation, "resourceSliceCount": parts},
        "devices": [*map(gpu, range(devices))] if isinstance(devices, int) else devices,
    }
    return _object("ResourceSlice", f"{node}-{driver}-{part}", spec | more)


def dynamic_mig_slices(node):
    """Return the pool of one GPU that is handed out either whole or as two halves."""

    def using_up(memory):
        counters = {"memory": {"value": memory}}
        return {"consumesCounters": [{"counterSet": "gpu-0", "counters": counters}]}

    counters = [{"name": "gpu-0", "counters": {"memory": {"value": "80Gi"}}}]
    halves = [gpu(number, type_="mig", **using_up("40Gi")) for number in range(2)]
    return [
        resource_slice(node, None, part=0, parts=2, sharedCounters=counters),
        resource_slice(node, [gpu(0, **using_up("80Gi")), *halves], part=1, parts=2),
    ]


def exactly(count=1, of=GPU_CLASS, **more):
    """Return what a claim asks for, as its `spec.devices`."""
    request = {"deviceClassName": of, "allocationMode": "ExactCount", "count": count, **more}
    return {"requests": [{"name": "gpu", "exactly": request}]}


def first_available(*classes):
    choices = [{"name": f"choice-{at}", "deviceClassName": of} for at, of in enumerate(classes)]
    return {"requests": [{"name": "gpu", "firstAvailable": choices}]}


def claim(name, devices):
    return _object("ResourceClaim", name, {"devices": devices}, namespace="default")


def allocation(node, numbers):
    """Return what a claim's status has once it has been given these GPUs of a node."""
    source = {"request": "gpu", "driver": DRIVER, "pool": node}
    term = {"matchFields": [{"key": "metadata.name", "operator": "In", "values": [node]}]}
    return {
        "devices": {"results": [source | {"device": f"gpu-{number}"} for number in numbers]},
        "nodeSelector": {"nodeSelectorTerms": [term]},
        "allocationTimestamp": "2025-01-01T00:00:00Z",
    }


def claim_template(name, devices):
    spec = {"spec": {"devices": devices}}
    return _object("ResourceClaimTemplate", name, spec, namespace="default")


def taint_rule(name, effect="NoSchedule", **selector):
    spec = {"deviceSelector": selector, "taint": {"key": "broken", "effect": effect}}
    return _object("DeviceTaintRule", name, spec)


def using(name):
    """Return the part of a pod's spec that names a claim."""
    return {"resourceClaims": [{"name": "gpu", "resourceClaimName": name}]}


def from_template(name):
    return {"resourceClaims": [{"name": "gpu", "resourceClaimTemplateName": name}]}
