"""These helpers publish devices for dynamic resource allocation, as a driver would."""

VERSION = "resource.k8s.io/v1"


def add_class(live, name, **spec):
    selector = {"cel": {"expression": f'device.driver == "{name}.example.com"'}}
    live.add(VERSION, "DeviceClass", name, spec={"selectors": [selector], **spec})


def add_devices(live, node, device_class, count=1):
    spec = {
        "driver": f"{device_class}.example.com",
        "nodeName": node,
        "pool": {"name": node, "generation": 1, "resourceSliceCount": 1},
        "devices": [{"name": f"device-{number}"} for number in range(count)],
    }
    live.add(VERSION, "ResourceSlice", f"{node}-{device_class}", spec=spec)


def add_claim(live, name, *classes):
    """Claim one device, of the first class that has one free. Return the spec that uses it."""
    if len(classes) == 1:
        request = {"exactly": {"deviceClassName": classes[0]}}
    else:
        request = {"firstAvailable": [{"name": c, "deviceClassName": c} for c in classes]}
    spec = {"devices": {"requests": [{"name": "device", **request}]}}
    live.add(VERSION, "ResourceClaim", name, spec=spec)
    return {"resourceClaims": [{"name": "device", "resourceClaimName": name}]}
