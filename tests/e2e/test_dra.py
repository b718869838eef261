"""Whole GPUs that DRA supplies are one more resource, beside Kubernetes' own claim controller."""

import itertools
import json
from contextlib import closing
from random import Random

import pytest

from tests import dra
from tests.builders import run_snugfit
from tests.dra import GPU
from tests.e2e import devices
from tests.e2e.chart import Replica
from tests.e2e.control_plane import NODES
from tests.e2e.devices import WAYS, Gpus
from tests.e2e.live import GATED, KEPT_FOR_LARGE, gang_of, live_on
from tests.e2e.processes import eventually
from tests.e2e.test_gangs import OWN_GANGS, gang_plane, native, served  # noqa: F401
from tests.e2e.test_gates import events_of

# ruff: noqa: F811

URGENT = {"priorityClassName": "urgent"}
KEPT = "kept_for_another_pod"


@pytest.fixture
def gpus(live):
    with closing(Gpus(live)) as gpus:
        yield gpus


def wait_until_running(live, *names):
    eventually(lambda: live.running().keys() == {*names}, f"only {names} to run")


def wait_for_standing(live, name, state):
    eventually(lambda: live.standing(name) == state, f"{name} to be {state}")


def wait_for_words(live, name, words):
    eventually(lambda: words in live.get(f"/explain/default/{name}"), f"{name}: {words}")


def start(gpus, name, *wants, **spec):
    """Create a pod, and return its node once the extender has seen it there."""
    gpus.create(name, *wants, **spec)
    node = gpus.live.node_of(name)
    wait_for_standing(gpus.live, name, "bound")
    return node


def queue(gpus, name, *wants, state="no_room", **spec):
    gpus.create(name, *wants, **spec)
    wait_for_standing(gpus.live, name, state)


def end(live, name):
    """End a pod, and wait until the extender has heard of that."""
    live.finish(name)
    path = f"/explain/default/{name}"
    eventually(lambda: json.loads(live.get(path))["state"] != "bound", f"the end of {name}")


def is_gated(live, name):
    return "schedulingGates" in live.pod(name)["spec"]


def let_kube_scheduler_catch_up(live):
    live.queue("marker", 1, nodeSelector={"no": "node"})
    live.delete("marker")


def check_that_all_went_as_planned(live):
    live.check_that_every_assignment_was_kept()
    assert live.metric("errors_total") == live.metric("fail_open_total", reason="doubt") == 0


def test_a_class_with_no_device_leaves_a_device_plugins_pods_in_the_policy(live, gpus, gate):
    gpus.add_node("a", 8, plugin=True)
    live.add_history(requests={GPU: "1"})
    live.start("snug")
    start(gpus, "worker", 1, "extended", **gate)
    queue(gpus, "large", 8, "extended", **gate)
    queue(gpus, "small", 1, "extended", state=KEPT, **gate)

    live.finish("worker")
    wait_until_running(live, "large")


def test_gpus_are_packed_however_pods_ask_for_them(live, gpus, gate):
    for name in "abcd":
        gpus.add_node(name, 8)
    live.start("snug")

    assert len({start(gpus, way, 2, way, **gate) for way in WAYS}) == 1
    assert len({start(gpus, f"whole-{way}", 8, way, **gate) for way in WAYS[:3]}) == 3
    live.wait_for_metric("utilisation_ratio", 1, resource=GPU)
    check_that_all_went_as_planned(live)


def test_in_a_mixed_pool_only_an_extended_resource_gets_a_device_plugins_gpus(live, gpus, gate):
    gpus.add_node("plugin", 8, plugin=True)
    gpus.add_node("dra", 4)
    live.start("snug")
    assert start(gpus, "first", 4, "extended", **gate) == "dra"
    claimants = "template", "claim", "implicit"
    for way in claimants:
        queue(gpus, way, 1, way, **gate)
    assert start(gpus, "second", 4, "extended", **gate) == "plugin"

    live.finish("first")
    wait_until_running(live, "second", *claimants)
    assert {live.node_of(name) for name in claimants} == {"dra"}
    check_that_all_went_as_planned(live)


def test_under_stock_kube_scheduler_small_pods_keep_overtaking_a_large_one(live, gpus):
    gpus.add_node("a", 8)
    live.start_scheduler(live.stock_config("MostAllocated"))
    gpus.create("small-0", 1, "template")
    live.node_of("small-0")
    live.queue("large", **gpus.wanting("large", 8, "template"))

    for number in range(1, 5):
        gpus.create(f"small-{number}", 1, "template")
        live.node_of(f"small-{number}")
        live.finish(f"small-{number - 1}")
    assert live.running().keys() == {"small-4"}


@pytest.mark.parametrize("way", ["template", "extended"])  # The gangs below wait in every way.
def test_room_is_kept_for_a_large_pod_which_is_woken_once_the_claim_is_freed(live, gpus, way, gate):
    gpus.add_node("a", 8)
    live.add_history(requests={GPU: "1"})
    live.start("snug")
    start(gpus, "worker", 1, way, **gate)
    queue(gpus, "large", 8, way, **gate)
    queue(gpus, "small", 1, way, state=KEPT, **gate)
    if not gate:
        live.wait_for_hold("small", KEPT_FOR_LARGE)

    with gpus.controller_paused():
        live.finish("worker")
        wait_for_standing(live, "large", "freeing")
        let_kube_scheduler_catch_up(live)
        assert live.running() == {}
        assert "annotations" not in live.pod("large")["metadata"]  # A wake-up would add one.
        assert is_gated(live, "large") == bool(gate)
    wait_until_running(live, "large")
    live.finish("large")
    wait_until_running(live, "small")
    check_that_all_went_as_planned(live)


def test_a_pod_keeps_its_gate_until_its_claim_is_made(live, gpus):
    gpus.add_node("a", 8)
    live.start("snug")
    with gpus.controller_paused():
        queue(gpus, "early", 8, "template", 64, state="claim_unseen", **GATED)
        live.create("plain", 64, **GATED)
        live.node_of("plain")
        assert is_gated(live, "early")
    wait_for_standing(live, "early", "no_room")
    assert is_gated(live, "early")

    live.finish("plain")
    wait_until_running(live, "early")
    check_that_all_went_as_planned(live)


def test_an_allocated_claim_pins_its_pod_until_kube_scheduler_frees_it(live, gpus):
    gpus.add_node("a", 8)
    gpus.add_node("b", 8)
    live.create("blocker", 64, nodeName="b")
    for name, numbers in ("pinned", range(6)), ("moved", [7]):
        devices.add_claim(live, name, dra.exactly(len(numbers)))
        status = {"status": {"allocation": dra.allocation("b", numbers)}}
        live.plane.call("PATCH", f"{devices.CLAIMS}/{name}/status", status)
    live.start("snug")
    live.create("pinned", 8, **dra.using("pinned"), **GATED)
    wait_for_words(live, "pinned", "one of its resource claims is allocated on another node")

    live.create("moved", 8, **dra.using("moved"))  # kube-scheduler tries it, and finds b full.
    assert live.node_of("moved") == "a"
    live.finish("blocker")
    assert live.node_of("pinned") == "b"
    live.wait_for_metric("utilisation_ratio", 7 / 16, resource=GPU)
    check_that_all_went_as_planned(live)


def test_a_new_extender_counts_the_gpus_in_use_and_those_not_yet_freed(live, gpus):
    gpus.add_node("a", 8)
    live.start("snug")
    for way in WAYS:
        start(gpus, way, 2, way, **GATED)
    queue(gpus, "next", 4, "template", **GATED)

    with gpus.controller_paused():
        live.extender.stop()
        live.finish("claim")
        live.extender.start()
        live.wait_for_extender()
        wait_for_words(live, "next", f"a lacks 2 {GPU}")
        live.finish("extended")
        wait_for_standing(live, "next", "freeing")
        assert is_gated(live, "next")
    wait_until_running(live, "template", "implicit", "next")
    check_that_all_went_as_planned(live)


# Gangs and priorities.


def see_a_gang_wait_for_its_last_gpu(gpus, marks):
    live = gpus.live
    start(gpus, "worker", 1, "template")
    for way in WAYS:
        gpus.create(way, 4, way, **marks)
    for way in WAYS:
        wait_for_standing(live, way, "gang")
    live.wait_for_metric("gang_pods_with_room", 3)

    with gpus.controller_paused():
        live.finish("worker")
        for way in WAYS:
            wait_for_standing(live, way, "freeing")
        let_kube_scheduler_catch_up(live)
        assert live.running() == {}
    wait_until_running(live, *WAYS)
    check_that_all_went_as_planned(live)


def test_a_gang_starts_whole_once_its_last_gpu_is_freed(live, gpus, gate):
    for name in "ab":
        gpus.add_node(name, 8)
    live.start("snug")

    see_a_gang_wait_for_its_last_gpu(gpus, gang_of("g", 4) | gate)


@pytest.fixture
def gpus_with_pod_groups(served):
    with closing(Gpus(served, OWN_GANGS)) as gpus:
        served.start_extender("snug")
        served.start_scheduler(served.scheduler_config("snug"), OWN_GANGS)
        yield gpus


def test_a_pod_group_starts_whole_once_its_last_gpu_is_freed(served, gpus_with_pod_groups, gate):
    for name in "ab":
        gpus_with_pod_groups.add_node(name, 8)

    see_a_gang_wait_for_its_last_gpu(gpus_with_pod_groups, native(served, "g", 4) | gate)


def see_a_gang_evict_and_wait_for_its_victims_claims(gpus, marks):
    live = gpus.live
    gpus.add_node("a", 8)
    for way in WAYS:
        start(gpus, way, 2, way)
    for name, way in ("g0", "template"), ("g1", "extended"):
        gpus.create(name, 3, way, **marks, **URGENT)
    live.wait_for_metric("evictions_total", 3, result="evicted")
    [spared] = set(WAYS).difference(victims := live.evicted())

    with gpus.controller_paused():
        for name in victims:
            live.delete(name)
        wait_for_standing(live, "g0", "freeing")
    wait_until_running(live, spared, "g0", "g1")
    assert live.evicted() == []
    check_that_all_went_as_planned(live)


def test_a_gang_evicts_for_gpus(live, gpus, gate):
    live.start("snug")

    see_a_gang_evict_and_wait_for_its_victims_claims(gpus, gang_of("g", 2) | gate)


def test_snugfit_evicts_for_the_gpus_of_a_pod_group(served, gpus_with_pod_groups, gate):
    marks = native(served, "g", 2, **URGENT) | gate

    see_a_gang_evict_and_wait_for_its_victims_claims(gpus_with_pod_groups, marks)


def test_a_lone_pod_evicts_nobody_for_gpus_but_goes_first(live, gpus, gate):
    gpus.add_node("a", 8)
    live.start("snug")
    start(gpus, "low", 8, "template")
    queue(gpus, "older", 8, "template", **gate)
    for way in WAYS:
        queue(gpus, way, 2, way, **URGENT, **gate)
        eventually(lambda: way in live.asking(), "kube-scheduler to try it")  # noqa: B023
    assert live.evicted() == []
    assert not any("nominatedNodeName" in pod["status"] for pod in live.pods().values())

    live.finish("low")
    wait_until_running(live, *WAYS)


# What cannot be counted.


def test_what_cannot_be_counted_starts_under_kube_scheduler_and_keeps_no_room(live, gpus, gate):
    gpus.add_node("a", 8)
    live.add_history(requests={GPU: "1"})
    live.start("snug")
    start(gpus, "worker", 8, "template")
    selector = {"cel": {"expression": "device.attributes['gpu.nvidia.com'].architecture != ''"}}
    shared = devices.add_claim(live, "shared", dra.exactly(2))
    odd = {
        "sharing-0": shared,
        "sharing-1": shared,
        "either": devices.add_claim(live, "either", dra.first_available(dra.GPU_CLASS)),
        "choosy": devices.add_claim(live, "choosy", dra.exactly(selectors=[selector])),
    }
    for name, using in odd.items():
        live.create(name, 15, **using, **gate)
    for name in odd:
        wait_for_standing(live, name, "unmodelled")
    live.create("plain", 60, **gate)
    live.node_of("plain")
    assert live.metric("kept_nodes") == 0

    live.finish("plain")
    live.finish("worker")
    wait_until_running(live, *odd)
    live.wait_for_metric("utilisation_ratio", 4 / 8, resource=GPU)
    start(gpus, "rest", 4, "template", **gate)
    assert live.metric("errors_total") == 0


def test_partitions_are_left_to_kube_scheduler(live, gpus, gate):
    live.add_node("mig", 64)
    for each in dra.dynamic_mig_slices("mig"):
        devices.add(live, each)
    gpus.add_node("whole", 1, labels={"gpus": "whole"})
    live.add_history(requests={GPU: "1"})
    live.start("snug")
    choosy = {"nodeSelector": {"gpus": "whole"}} | gate
    start(gpus, "worker", 1, "template", **choosy)
    queue(gpus, "counted", 1, "template", **choosy)

    def start_a_half(name):
        half = devices.add_claim(live, name, dra.exactly(of="mig.nvidia.com"))
        live.create(name, 1, **half, **gate)
        assert live.node_of(name) == "mig"

    start_a_half("left")
    queue(gpus, "entire", 1, "extended", 64, state="unmodelled", **gate)
    start_a_half("right")
    for name in "left", "right":
        live.finish(name)
    assert live.node_of("entire") == "mig"


# snugfit counts the devices that kube-scheduler would allocate.


def test_the_count_follows_generations_taints_and_device_plugins(live, gpus):
    live.add_node("a", 64)
    live.start("snug")
    names = (f"pod-{number}" for number in itertools.count())

    def kube_scheduler_refuses(count):
        """An ungated pod reaches kube-scheduler, which asks snugfit only if it finds a node."""
        live.queue(name := next(names), {GPU: str(count)})
        reason = live.reason(name)
        live.delete(name)
        return "snugfit" not in reason

    def see_that_it_has(count):
        shown = f"0 pods, {count} free" if count else "0 pods, none"
        eventually(lambda: shown in live.get(f"/?resource={GPU}"), shown)
        eventually(lambda: kube_scheduler_refuses(count + 1), "kube-scheduler to agree")
        if count:
            fitting = next(names)
            start(gpus, fitting, count, "extended", **GATED)
            end(live, fitting)
            eventually(lambda: not any(c.get("status") for c in gpus.claims().values()), "no claim")

    devices.add(live, dra.resource_slice("a", 2))
    see_that_it_has(2)

    numbers = iter(range(8))
    halves = [[dra.gpu(next(numbers)) for _ in range(4)] for _ in range(2)]
    halves[1][0]["taints"] = [{"key": "xid", "effect": "NoSchedule"}]
    halves[1][1]["taints"] = [{"key": "warm", "effect": "None"}]
    devices.add(live, dra.resource_slice("a", halves[0], part=1, parts=2, generation=2))
    see_that_it_has(0)
    devices.add(live, dra.resource_slice("a", halves[1], part=2, parts=2, generation=2))
    see_that_it_has(7)

    devices.add(live, dra.taint_rule("broken", driver=dra.DRIVER, pool="a", device="gpu-0"))
    see_that_it_has(6)

    for listed, count in (3, 3), (0, 6):
        amounts = {GPU: str(listed)}
        status = {"status": {"allocatable": amounts, "capacity": amounts}}
        live.plane.call("PATCH", f"{NODES}/a/status", status)
        see_that_it_has(count)


# The same as a device plugin.


def play(plane, folder, ways, plugins, gate):
    """Play 30 pods, one event at a time. Return the pods that started after each event."""
    folder.mkdir()
    rng, running, log = Random(3), {}, []
    with live_on(plane, folder) as live, closing(Gpus(live)) as gpus:
        for at, count in enumerate([8, 8, 4]):
            gpus.add_node(f"n{at}", count, plugin=at in plugins)
        live.start("bf-js")  # It learns nothing from real time, which differs from run to run.

        def note_starts():
            live.wait_for_metric("reserved_pods", 0)
            log.append(sorted(live.running().items() - running.items()))
            running.update(log[-1])

        def end_one():
            name = rng.choice(sorted(running))
            del running[name]
            end(live, name)
            note_starts()

        for number in range(30):
            name, way = f"pod-{number:02}", ways[number % len(ways)]
            gpus.create(name, rng.choice([1, 1, 2, 2, 4, 8]), way, rng.choice([1, 8, 24]), **gate)
            eventually(lambda: live.standing(name) != "claim_unseen", "its claim")  # noqa: B023
            note_starts()
            if number % 2:
                end_one()
        while running:
            end_one()
        check_that_all_went_as_planned(live)
    return log


def test_a_workload_is_placed_alike_under_dra_and_under_a_device_plugin(plane, tmp_path):
    with_a_plugin = play(plane, tmp_path / "plugin", ["extended"], range(3), GATED)
    names = [name for started in with_a_plugin for name, _ in started]
    assert len(names) == 30
    assert names != sorted(names)

    assert play(plane, tmp_path / "gated", WAYS, [], GATED) == with_a_plugin
    assert play(plane, tmp_path / "ungated", WAYS, [], {}) == with_a_plugin
    assert play(plane, tmp_path / "mixed", ["extended"], [1], GATED) == with_a_plugin


# What users see.


def test_claimed_gpus_are_shown_in_answers_events_metrics_and_on_the_page(live, gpus):
    gpus.add_node("a", 8)
    live.start("snug")
    start(gpus, "worker", 5, "template")
    queue(gpus, "next", 4, "template", **GATED)
    for name in "g0", "g1":
        queue(gpus, name, 4, "claim", state="gang", **gang_of("g", 2), **GATED)

    assert f"a lacks 1 {GPU}" in live.explain("next")
    assert f"4 {GPU}" in live.explain("g0")
    url = f"--url=http://127.0.0.1:{live.port}"
    assert "3 pods waiting" in run_snugfit("explain", "--namespace=default", url).stdout
    assert eventually(lambda: events_of(live, "next"), "an event", pause=1)
    assert live.metric("utilisation_ratio", resource=GPU) == 5 / 8
    assert "default/worker: 5" in live.get(f"/?resource={GPU}")


@pytest.mark.filterwarnings("ignore::urllib3.exceptions.InsecureRequestWarning")
def test_the_charts_rights_suffice(release, live, gpus):
    release.install()
    replica = Replica(release, "first").wait_until_ready()
    replica.wait_until_leading(live)
    gpus.add_node("a", 9)
    devices.add(live, dra.taint_rule("broken", device="gpu-0"))
    start(gpus, "worker", 8, "extended")
    for way in WAYS:
        queue(gpus, way, 2, way, **GATED)
    wait_for_words(live, "claim", f"a lacks 2 {GPU}")

    live.finish("worker")
    wait_until_running(live, *WAYS)
    assert replica.denials() == []
