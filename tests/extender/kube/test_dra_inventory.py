"""The inventory counts each whole device once, under the class that selects it."""

import msgspec
import pytest

from extender.kube.objects.kinds import DEVICE_CLAIM
from extender.kube.objects.nodes import NodeInfo
from extender.kube.objects.references import References
from tests import dra
from tests.dra import GPU
from tests.extender.dra_stage import KINDS

BY_CLASS = "deviceclass.resource.kubernetes.io/"
NODE = NodeInfo("a", {}, {}, ())
OURS = "device.attributes['gpu.nvidia.com']"


def observe(references, found):
    kind = KINDS[found["kind"]]
    return references.observe_devices(kind, [(False, kind.read(msgspec.json.encode(found)))])


def inventory_of(*objects):
    references = References()
    for each in objects:
        observe(references, each)
    return references.devices


def supply(*objects):
    return inventory_of(*objects).with_devices(NODE).allocatable


def test_each_of_nvidias_classes_counts_its_own_devices():
    devices = [dra.gpu(0), dra.gpu(1), dra.gpu(2, type_="mig")]
    counts = supply(dra.gpu_class(), dra.mig_class(), dra.resource_slice("a", devices))
    assert counts == {GPU: 2, f"{BY_CLASS}mig.nvidia.com": 1}


@pytest.mark.parametrize(
    ("expression", "count"),
    [
        ('device.driver == "gpu.nvidia.com"', 2),
        ("device.driver=='other'", 0),
        (f"\n  {OURS}.type == 'gpu' &&\n  {OURS}.index == 1\n", 1),
        (f"{OURS}.index == '1'", 0),
        (f"{OURS}.spare == true", 1),
        (f"{OURS}.spare == 1", 0),
        ("device.attributes['resource.kubernetes.io'].pcieRoot == 'pci0000:00'", 2),
        (f"{OURS}.pcieRoot == 'pci0000:00'", 0),
    ],
)
def test_equalities_select_as_in_cel(expression, count):
    marked = dra.gpu(1)
    marked["attributes"] |= {"index": {"int": 1}, "spare": {"bool": True}}
    objects = dra.device_class("c", expression), dra.resource_slice("a", [dra.gpu(0), marked])
    assert supply(*objects).get(f"{BY_CLASS}c", 0) == count
    assert not inventory_of(*objects).uncounted_on("a", NODE)


@pytest.mark.parametrize(
    "expression",
    [
        "device.driver != 'other'",
        "device.driver == 'other' || device.driver == 'gpu.nvidia.com'",
        "device.driver == 'other' && true || true",
        "!(device.driver == 'other')",
        f"{OURS}.productName == 'a && b'",
        f"{OURS}.type == 'g\\x70u'",
        "",
    ],
)
def test_a_class_with_any_other_selector_is_not_counted(expression):
    objects = (
        dra.device_class("c", expression, extendedResourceName=GPU),
        dra.resource_slice("a", 2),
    )
    assert supply(*objects) == {}
    assert inventory_of(*objects).uncounted_on("a", NODE) == {GPU, f"{BY_CLASS}c"}


def test_of_classes_that_overlap_only_one_is_counted_and_an_equal_one_is_another_name_for_it():
    objects = (
        dra.gpu_class(),
        dra.device_class("ampere", dra.of_type("gpu"), f"{OURS}.architecture == 'Ampere'"),
        dra.device_class("anything"),
        dra.device_class("equal", dra.of_type("gpu")),
        dra.resource_slice("a", 4),
    )
    assert supply(*objects) == {GPU: 4}
    resources = map(inventory_of(*objects).resource_of, ["ampere", "anything", "equal"])
    assert [*resources] == [None, None, GPU]


def test_the_newer_of_two_classes_supplies_their_extended_resource():
    old, new = dra.gpu_class(), dra.device_class("z", dra.of_type("mig"), extendedResourceName=GPU)
    old["metadata"]["creationTimestamp"] = "2026-01-01T00:00:00Z"
    new["metadata"]["creationTimestamp"] = "2026-02-01T00:00:00Z"
    devices = dra.resource_slice("a", [dra.gpu(0), dra.gpu(1), dra.gpu(2, type_="mig")])
    assert supply(old, new, devices) == {GPU: 1, f"{BY_CLASS}gpu.nvidia.com": 2}


@pytest.mark.parametrize(
    ("generations", "counts"), [([1], {}), ([1, 1], {GPU: 2}), ([1, 2], {}), ([1, 2, 2], {GPU: 2})]
)
def test_a_pool_counts_once_its_newest_generation_is_complete(generations, counts):
    slices = (
        dra.resource_slice("a", [dra.gpu(part)], part, parts=2, generation=generation)
        for part, generation in enumerate(generations)
    )
    assert supply(dra.gpu_class(), *slices) == counts


@pytest.mark.parametrize(("effect", "count"), [("NoSchedule", 1), ("NoExecute", 1), ("None", 3)])
def test_a_taint_in_a_slice_or_by_a_rule_takes_a_device_out_of_use(effect, count):
    devices = [dra.gpu(0, taints=[{"key": "xid", "effect": effect}]), dra.gpu(1), dra.gpu(2)]
    rules = dra.taint_rule("r", effect, device="gpu-1"), dra.taint_rule("s", effect, pool="b")
    assert supply(dra.gpu_class(), dra.resource_slice("a", devices), *rules) == {GPU: count}


@pytest.mark.parametrize(
    "trait", [{"consumesCounters": [{"counterSet": "s"}]}, {"allowMultipleAllocations": True}]
)
def test_partitions_and_devices_that_claims_share_are_not_counted(trait):
    objects = dra.gpu_class(), dra.resource_slice("a", [dra.gpu(0, **trait)])
    assert supply(*objects) == {}
    assert GPU in inventory_of(*objects).uncounted_on("a", NODE)


@pytest.mark.parametrize(
    ("change", "nodes", "claims"),
    [
        (dra.taint_rule("r", pool="a", device="gpu-0"), {"a"}, set()),
        (dra.taint_rule("r", driver="other"), set(), set()),
        (dra.device_class("other", dra.of_type("nic", "other")), set(), set()),
        (dra.mig_class(), {"b"}, set()),
        (dra.device_class("c", dra.of_type("gpu"), f"{OURS}.index == 1"), set(), set()),
        (dra.device_class("c", dra.of_type("gpu"), f"{OURS}.architecture != ''"), {"a"}, set()),
        (dra.device_class(dra.GPU_CLASS, dra.of_type("gpu")), {"a"}, {"default/used"}),
    ],
)
def test_a_class_or_rule_bears_only_on_the_nodes_and_claims_of_its_devices(change, nodes, claims):
    """To count every pod of a large cluster again takes longer than `filter` waits for the lock."""
    references = References()
    used = dra.claim("used", dra.exactly()) | {"status": {"allocation": dra.allocation("a", [0])}}
    slices = dra.resource_slice("a", 2), dra.resource_slice("b", [dra.gpu(0, type_="mig")])
    for each in dra.gpu_class(), *slices, used:
        observe(references, each)

    [concerned] = observe(references, change)
    assert (concerned.nodes, concerned.claims) == (nodes, claims)


def test_a_monitors_admin_access_uses_no_device():
    inventory = inventory_of(dra.gpu_class(), dra.resource_slice("a", 2))
    result = {"driver": dra.DRIVER, "pool": "a", "device": "gpu-0"}
    results = [result | {"adminAccess": True}, result | {"device": "gpu-1"}]
    status = {"status": {"allocation": {"devices": {"results": results}}}}
    claim = DEVICE_CLAIM.read(msgspec.json.encode(dra.claim("c", dra.exactly()) | status))
    assert inventory.allocated_to(claim, inventory.with_devices(NODE)) == {GPU: 1}
