"""These pods want devices, from a device plugin or by a claim, or want no memory."""

import pytest

from tests import dra
from tests.dra import GPU
from tests.e2e import devices
from tests.e2e.live import GATED, KEPT_FOR_LARGE
from tests.e2e.processes import eventually


@pytest.mark.parametrize("resource", [GPU, "cpu"])
def test_pods_that_ask_for_no_memory_are_packed(live, resource):
    live.add_history()
    for node in "abcd":
        live.add_node(node, {"memory": "64Gi", resource: "8"})
    live.start("snug")

    for number in range(4):
        live.create(f"one-{number}", {resource: "1"})
        live.node_of(f"one-{number}")
    assert len(set(live.running().values())) == 1
    live.create("eight", {resource: "8"})
    live.node_of("eight")


@pytest.mark.parametrize("resource", [GPU, "cpu"])
def test_pods_that_ask_for_no_memory_are_queued_and_have_room_kept(live, resource):
    live.add_node("a", {"memory": "64Gi", resource: "8"})
    live.add_history(requests={resource: "1"})
    live.create("worker", {resource: "1"}, nodeName="a")
    live.start("snug")
    live.submit("large", {resource: "8"})

    live.create("small", {resource: "1"})
    live.wait_for_hold("small", KEPT_FOR_LARGE)
    live.finish("worker")
    assert live.node_of("large") == "a"


def test_pods_that_ask_for_nothing_are_spread(live):
    for node in "abcd":
        live.add_node(node, 64)
    live.start("snug")

    for number in range(4):
        live.create(f"p{number}", {})
        live.node_of(f"p{number}")
        eventually(lambda: live.standing(f"p{number}") == "bound", "the extender to see it")  # noqa: B023
    assert sorted(live.running().values()) == [*"abcd"]


@pytest.mark.parametrize("resource", ["google.com/tpu", "nvidia.com/mig-1g.5gb"])
def test_a_plain_pod_keeps_off_idle_devices_of_any_name(live, resource):
    live.add_node("accelerated", {"memory": "64Gi", resource: "4"})
    live.add_node("plain", 64)
    live.start("snug")

    live.create("pod", 8)
    assert live.node_of("pod") == "plain"


def test_gated_pods_that_claim_a_busy_device_do_not_take_turns_at_the_memory(live):
    live.add_node("a", 36)
    devices.add(live, dra.gpu_class())
    devices.add(live, dra.resource_slice("a", 1))
    live.start("snug")
    live.create("user", 1, **devices.add_claim(live, "user", dra.exactly()))
    live.node_of("user")
    for name in (claimants := [f"claimant-{number}" for number in range(5)]):
        live.submit(name, 32, **devices.add_claim(live, name, dra.exactly()), **GATED)

    live.create("plain", 8, **GATED)
    assert live.node_of("plain") == "a"
    assert live.metric("assignments_total", outcome="never_offered") == 0

    live.finish("plain")
    live.finish("user")
    live.remove(f"{devices.CLAIMS}/user")
    [name] = eventually(live.running, "a claimant to start")
    assert name in claimants


def test_a_claim_gets_its_first_choice_though_the_second_is_on_a_tighter_node(live, gate):
    for node in ("fast", "slow"):
        live.add_node(node, 64)
        devices.add(live, dra.device_class(node, dra.of_type(node)))
        devices.add(live, dra.resource_slice(node, [dra.gpu(0, type_=node)]))
    live.create("worker", 4, nodeName="slow")  # From 17Gi, MostAllocated would outweigh the choice.
    live.start("snug")

    either = devices.add_claim(live, "either", dra.first_available("fast", "slow"))
    live.create("pod", 8, **either, **gate)
    assert live.node_of("pod") == "fast"
