"""Whole GPUs that DRA supplies are queued and packed as a device plugin's are."""

import re
from random import Random

import pytest

from extender.fake import objects
from extender.kube.objects.constraints import parse_selector
from extender.kube.objects.kinds import DEVICE_CLAIM, SLICE
from extender.kube.watch_state import WatchState
from extender.scheduling.settings import Settings
from extender.serve.app import create_app
from extender.status.explain.lookup import explain
from policies.core.amounts import SECOND
from tests import dra
from tests.dra import GPU
from tests.extender.dra_stage import WAYS, DraStage
from tests.extender.scaling import scaling, signalled, skip
from tests.extender.scheduling.test_gangs import NATIVE, pod_group

GATED = {"schedulingGates": [{"name": "snugfit/queue"}]}
every_way = pytest.mark.parametrize("way", WAYS)
gated_or_not = pytest.mark.parametrize("gate", [GATED, {}], ids=["gated", "ungated"])


@pytest.fixture
def stage():
    """Return one node of 8 GPUs under `snug`, which has seen a pod run for ten minutes."""
    stage = DraStage(Settings("snug"))
    stage.add_gpu_node("a", 8)
    stage.submit_gpus("earlier", 1, "extended")
    stage.api.now += 600 * SECOND
    stage.finish("earlier")
    yield stage
    assert stage.metric("errors_total") == 0


def says(stage, name):
    return " ".join(explain(stage.extender, "default", name).text().split())


def gang(name, minimum):
    return {"metadata": {"labels": {"snugfit/pod-group": name, "snugfit/min-count": str(minimum)}}}


def free_gpus(stage, node="a"):
    with stage.extender.reading() as cache:
        cluster = cache.pool.cluster
        return cluster.nodes[node].free[cluster.resources.index(GPU)]


def is_gated(stage, name):
    return bool(stage.api.pods[name].gates)


# The same as a device plugin.


def play(seed, policy, way, plugins, gate):
    """Play random pods and gangs on four nodes, and return each binding with its time."""
    rng, stage, ends, log = Random(seed), DraStage(Settings(policy)), {}, []
    for at, gpus in enumerate([8, 8, 4, 2]):
        stage.add_gpu_node(f"n{at}", gpus, plugin=at in plugins)
    stage.add_node("plain", 16)
    lengths = {}
    for step in range(150):
        if step < 50:
            size = rng.choice([0, 1, 1, 1, 2, 4, 8]), way, rng.choice([1, 4, 16])
            members = rng.choice([1, 1, 1, 1, 2])
            marks = gang(f"g{step}", members) if members > 1 else {}
            for name in (f"p{step}-{member}" for member in range(members)):
                lengths[name] = rng.choice([1, 2, 3, 8])
                stage.submit_gpus(name, *size, **marks, **gate)
        for name in [name for name, end in ends.items() if end == step]:
            stage.finish(name)
        stage.api.now += 59 * SECOND
        stage.advance(1)
        for name, node in sorted(stage.bindings[len(log) :]):
            ends[name] = step + 1 + lengths[name]
            log.append((name, node, step))
    assert len(log) == len(lengths)
    assert stage.metric("errors_total") == 0
    assert stage.metric("assignments_total", outcome="kept") == len(log)
    return log


@pytest.mark.parametrize("policy", ["snug", "bf-js", "vqs-bf"])
@pytest.mark.parametrize(("seed", "gate"), [(0, GATED), (1, {})], ids=["gated", "ungated"])
def test_a_workload_is_placed_alike_under_dra_and_under_a_device_plugin(policy, seed, gate):
    with_a_plugin = play(seed, policy, "extended", range(4), gate)

    assert play(seed, policy, "extended", [0, 3], gate) == with_a_plugin
    for way in WAYS:
        assert play(seed, policy, way, [], gate) == with_a_plugin, way


@every_way
@gated_or_not
def test_room_is_kept_for_a_large_pod_until_the_last_claim_is_freed(stage, way, gate):
    stage.submit_gpus("worker", 1, way)
    stage.submit_gpus("large", 8, way, **gate)
    stage.submit_gpus("small", 1, way, **gate)
    assert "kept for default/large" in says(stage, "small")
    assert f"8 {GPU}" in says(stage, "large")

    stage.has_a_controller, patches = False, stage.api.patches
    stage.finish("worker")
    stage.advance(30)
    assert (stage.running, stage.api.patches) == ({}, patches)
    assert "waiting for an earlier pod's devices to be freed" in says(stage, "large")

    stage.has_a_controller = True
    stage.settle()
    assert stage.running == {"large": "a"}


@pytest.mark.parametrize("way", ["template", "claim"])
def test_a_pod_that_requests_only_a_claim_is_queued(stage, way):
    stage.submit_gpus("worker", 8, way, memory=0)
    stage.submit_gpus("next", 8, way, memory=0, **GATED)
    stage.advance(120)
    assert is_gated(stage, "next")

    stage.finish("worker")
    assert stage.running == {"next": "a"}


def test_a_class_with_no_device_takes_no_pod_out_of_the_policy():
    stage = DraStage()
    stage.add_gpu_node("plugin", 1, plugin=True)
    for name in "busy", "next":
        stage.submit_gpus(name, 1, "extended", **GATED)
    stage.advance(2)

    assert is_gated(stage, "next")
    assert "no node has room for it yet" in says(stage, "next")


@pytest.mark.parametrize("way", ["template", "claim"])
def test_a_claim_is_given_no_gpu_of_a_device_plugin(stage, way):
    stage.add_gpu_node("plugin", 8, plugin=True)
    stage.submit_gpus("worker", 8, way)
    stage.submit_gpus("next", 1, way, **GATED)
    stage.advance(2)
    assert is_gated(stage, "next")
    assert "a device plugin has the devices there" in says(stage, "next")

    stage.submit_gpus("extended", 8, "extended", **GATED)
    assert stage.running == {"worker": "a", "extended": "plugin"}


def test_a_device_plugin_wins_on_a_node_that_has_slices_too(stage):
    stage.api.put_node(objects.node("a", {"memory": "64Gi", GPU: "2"}))
    stage.submit_gpus("claimant", 4, "claim", **GATED)
    assert (stage.running, free_gpus(stage)) == ({"claimant": "a"}, 2)

    stage.finish("claimant")
    stage.api.put_node(objects.node("a", {"memory": "64Gi", GPU: "0"}))
    stage.settle()
    assert free_gpus(stage) == 8


@every_way
def test_a_new_extender_counts_the_gpus_in_use(stage, way):
    stage.submit_gpus("worker", 3, way)
    stage.submit_gpus("next", 6, way, **GATED)

    stage.watching = False
    stage.restart()
    stage.watching = True
    stage.settle()
    assert free_gpus(stage) == 5
    stage.finish("worker")
    assert stage.running == {"next": "a"}


@every_way
def test_the_gpus_of_another_schedulers_pod_are_not_handed_out(stage, way):
    stage.submit_gpus("theirs", 3, way, schedulerName="other")
    stage.bind(stage.api.pods["theirs"], "a")
    stage.settle()
    assert free_gpus(stage) == 5

    stage.finish("theirs")
    assert free_gpus(stage) == 8


# Claims come and go a little after their pods.


def test_a_pod_keeps_its_gate_and_takes_no_room_until_its_claim_is_made(stage):
    stage.has_a_controller = False
    stage.submit_gpus("early", 8, "template", memory=64, **GATED)
    stage.submit("plain", 64, **GATED)
    stage.advance(30)
    assert (stage.running, is_gated(stage, "early")) == ({"plain": "a"}, True)
    assert "its resource claim has yet to be made" in says(stage, "early")

    stage.has_a_controller = True
    stage.finish("plain")
    assert stage.running == {"early": "a"}


def test_the_wait_for_its_claim_does_not_cost_a_new_pod_its_preferences(stage):
    stage.add_gpu_node("b", 8)
    liking = {"weight": 1, "preference": {"matchExpressions": [{"key": "k", "operator": "Exists"}]}}
    affinity = {"nodeAffinity": {"preferredDuringSchedulingIgnoredDuringExecution": [liking]}}
    stage.create_gpus("choosy", 1, "template", affinity=affinity)
    stage.deliver()

    assert sorted(stage.post("filter", "choosy", NodeNames=["a", "b"])["NodeNames"]) == ["a", "b"]


def test_a_pod_whose_claim_never_comes_loses_its_gate(stage):
    stage.submit("lost", 1, **dra.using("absent"), **GATED)
    stage.advance(61)

    assert not is_gated(stage, "lost")
    assert "its resource claim absent does not exist" in says(stage, "lost")


def test_a_pod_whose_claim_only_kube_scheduler_has_seen_takes_no_kept_room(stage):
    stage.submit_gpus("worker", 1, "claim")
    stage.submit_gpus("large", 8, "claim")
    stage.watching_dra = False
    stage.submit_gpus("small", 1, "claim")
    stage.advance(3)
    stage.watching_dra = True
    stage.settle()

    assert stage.running == {"worker": "a"}


def test_a_pod_that_was_held_until_we_saw_its_claim_is_woken_for_a_node_outside_the_pool():
    stage = DraStage(Settings("snug", node_selector=parse_selector("pool=yes")))
    stage.add_gpu_node("outside", 8)
    stage.watching_dra = False
    stage.submit_gpus("stray", 1, "claim")
    stage.advance(2)
    assert stage.running == {}

    stage.watching_dra = True
    stage.advance(2)
    assert stage.running == {"stray": "outside"}


def test_a_daemon_is_not_held_until_we_see_its_claim(stage):
    owner = {"apiVersion": "apps/v1", "kind": "DaemonSet", "name": "d", "controller": True}
    stage.watching_dra = False
    stage.submit_gpus("daemon", 1, "claim", metadata={"ownerReferences": [owner]})

    assert stage.running == {"daemon": "a"}


def test_a_pod_that_needs_no_freed_gpu_does_not_wait_for_the_claim(stage):
    stage.submit_gpus("worker", 4, "claim", memory=64)
    stage.submit_gpus("other-half", 4, "claim", **GATED)
    stage.submit("plain", 1, **GATED)
    stage.has_a_controller = False
    stage.finish("worker")

    assert stage.running.keys() == {"other-half", "plain"}


@every_way
def test_an_offer_from_just_before_a_claim_was_freed_does_not_cost_a_pod_its_node(stage, way):
    stage.add_gpu_node("tight", 2)
    stage.submit_gpus("worker", 2, way)
    stage.finish("worker")
    stage.create_gpus("next", 2, way)
    stage.deliver()
    assert stage.post("filter", "next", NodeNames=["a"])["NodeNames"] == []

    stage.settle()
    assert stage.running == {"next": "tight"}
    assert stage.metric("assignments_total", outcome="not_offered") == 0


def test_each_freed_claim_lets_a_pod_start_although_later_ones_are_still_allocated(stage):
    for name in "early", "late", "next", "last":
        stage.submit_gpus(name, 4, "claim", **GATED)
    stage.has_a_controller = False
    stage.finish("early")
    stage.finish("late")
    stage.put(dra.claim("early", dra.exactly(4)))

    assert (stage.running, is_gated(stage, "last")) == ({"next": "a"}, True)


def test_a_claim_that_is_never_freed_makes_its_node_smaller_until_it_is(stage):
    stage.submit_gpus("worker", 1, "claim")
    stage.submit_gpus("large", 8, "claim", **GATED)
    stage.submit_gpus("small", 1, "claim", **GATED)
    stage.has_a_controller = False
    stage.finish("worker")
    stage.advance(61)
    assert stage.running == {"small": "a"}
    assert "a resource claim that no one pod holds" in says(stage, "large")
    assert "1 node: resource claims that no one pod holds leave too little" in says(stage, "large")

    stage.has_a_controller = True
    stage.finish("small")
    assert stage.running == {"large": "a"}


def test_a_claim_that_is_freed_before_we_hear_of_its_pods_end_changes_nothing(stage):
    stage.submit_gpus("worker", 8, "claim")
    stage.put(dra.claim("worker", dra.exactly(8)))

    assert free_gpus(stage) == 0


@gated_or_not
def test_an_allocated_claim_pins_its_pod(stage, gate):
    stage.add_gpu_node("b", 8)
    stage.submit("blocker", 64, nodeName="b")
    stage.put(dra.claim("early", dra.exactly(6)))
    stage.allocate("early", "b", range(6))
    stage.submit("pinned", 8, **dra.using("early"), **gate)
    assert "pinned" not in stage.running
    assert "one of its resource claims is allocated on another node" in says(stage, "pinned")
    assert free_gpus(stage, "b") == 2

    stage.finish("blocker")
    assert (stage.running, free_gpus(stage, "b")) == ({"pinned": "b"}, 2)
    assert stage.metric("assignments_total", outcome="kept") == 2
    stage.finish("pinned")
    assert free_gpus(stage, "b") == 8


# Gangs.


@every_way
@gated_or_not
def test_no_member_of_a_gang_starts_until_all_of_its_gpus_are_freed(stage, way, gate):
    stage.add_gpu_node("b", 8)
    stage.submit_gpus("worker", 1, way)
    for name in "g0", "g1":
        stage.submit_gpus(name, 8, way, **gang("g", 2), **gate)
    stage.has_a_controller = False
    stage.finish("worker")
    stage.advance(20)
    assert stage.running == {}

    stage.has_a_controller = True
    stage.settle()
    assert stage.running.keys() == {"g0", "g1"}


def test_a_gang_that_lacks_the_gpus_of_an_unfreed_claim_is_not_called_too_large(stage):
    stage.submit_gpus("worker", 1, "claim")
    for name in "g0", "g1":
        stage.submit_gpus(name, 4, "claim", **gang("g", 2), **GATED)
    stage.has_a_controller = False
    stage.finish("worker")
    stage.advance(61)

    assert "Waits for Resource claims that no one pod holds to be freed" in says(stage, "g0")


@every_way
def test_a_gang_evicts_lower_priorities_for_their_gpus(stage, way):
    for name in "low0", "low1", "low2":
        stage.submit_gpus(name, 2, way, terminationGracePeriodSeconds=0)
    for name in "g0", "g1":
        stage.submit_gpus(name, 3, way, priority=10, **gang("g", 2), **GATED)
    stage.advance(2)

    assert len(stage.api.evictions) == 2
    assert {"g0", "g1"} < stage.running.keys()


@every_way
def test_a_gang_evicts_no_more_pods_while_the_claims_of_its_victims_are_not_freed(stage, way):
    stage.add_gpu_node("b", 8)
    for name in "low0", "low1":
        stage.submit_gpus(name, 8, way, terminationGracePeriodSeconds=0)
    for name in "g0", "g1":
        stage.create_gpus(name, 4, way, priority=10, **gang("g", 2), **GATED)
    stage.deliver()
    stage.has_a_controller = False
    stage.advance(70)
    assert len(stage.api.evictions) == len(stage.running) == 1

    stage.has_a_controller = True
    stage.settle()
    assert len(stage.running) == 3


def test_a_gang_does_not_evict_the_replacement_that_took_over_its_victims_claim(stage):
    stage.submit_gpus("victim", 8, "claim", terminationGracePeriodSeconds=2)
    for name in "g0", "g1":
        stage.submit_gpus(name, 4, "claim", priority=10, **gang("g", 2), **GATED)
    stage.submit("replacement", 1, **dra.using("victim"), terminationGracePeriodSeconds=2)
    stage.advance(10)

    assert [each.victim.name for each in stage.api.evictions] == ["victim"]
    assert stage.running == {"replacement": "a"}


@pytest.mark.parametrize(("plugin", "victims"), [(False, 1), (True, 0)], ids=["dra", "plugin"])
def test_snugfit_evicts_for_a_pod_group_only_what_kube_scheduler_cannot(plugin, victims):
    stage = DraStage(Settings("snug"))
    stage.add_gpu_node("a", 8, plugin=plugin)
    stage.submit_gpus("low", 8, "extended")
    stage.extender.replace_references(NATIVE, [pod_group(NATIVE, 2, is_tried_whole=True)])
    for name in "g0", "g1":
        stage.create_gpus(name, 4, "extended", priority=10, schedulingGroup={"podGroupName": "g"})
    for _ in range(7):
        stage.deliver()
        stage.api.now += SECOND
        stage.extender.tick()
    stage.settle()

    assert stage.metric("evictions_total", result="evicted") == victims


# What cannot be counted.

BY_PRODUCT = "device.attributes['gpu.nvidia.com'].productName == 'NVIDIA A100-SXM4-80GB'"
UNCOUNTABLE = {
    "has alternatives": dra.first_available(dra.GPU_CLASS),
    "selects among": dra.exactly(selectors=[{"cel": {"expression": BY_PRODUCT}}]),
    "asks for all": dra.exactly(allocationMode="All"),
    "asks for a part": dra.exactly(capacity={"requests": {"memory": "1Gi"}}),
    "asks for admin": dra.exactly(adminAccess=True),
    "tolerates": dra.exactly(tolerations=[{"operator": "Exists"}]),
    "has constraints": dra.exactly() | {"constraints": [{"matchAttribute": "a/b"}]},
    "names the DeviceClass absent, which does not exist": dra.exactly(of="absent"),
    "names the DeviceClass a100, which overlaps": dra.exactly(of="a100"),
    "names the DeviceClass big, whose selectors": dra.exactly(of="big"),
}


@pytest.mark.parametrize("why", UNCOUNTABLE)
def test_a_claim_that_cannot_be_counted_keeps_no_room_and_counts_once_it_is_allocated(stage, why):
    stage.put(dra.device_class("a100", dra.of_type("gpu"), BY_PRODUCT))
    stage.put(dra.device_class("big", "device.capacity['gpu.nvidia.com'].memory.isInteger()"))
    stage.submit_gpus("worker", 8, "claim")
    stage.put(dra.claim("odd", UNCOUNTABLE[why]))
    stage.submit("odd", 60, **dra.using("odd"), **GATED)
    assert not is_gated(stage, "odd")
    assert f"left to kube-scheduler, since its resource claim odd {why}" in says(stage, "odd")

    stage.submit("plain", 60, **GATED)
    assert "plain" in stage.running
    stage.finish("plain")
    stage.finish("worker")
    assert (stage.running, free_gpus(stage)) == ({"odd": "a"}, 7)


def test_a_shared_claim_is_left_to_kube_scheduler_and_its_gpus_count_once(stage):
    stage.put(dra.claim("shared", dra.exactly(2)))
    for name, size in ("first", 1), ("second", 1), ("third", 64):
        stage.submit(name, size, **dra.using("shared"), **GATED)
    assert (stage.running.keys(), free_gpus(stage)) == ({"first", "second"}, 6)
    assert "other pods share its resource claim shared" in says(stage, "third")

    stage.api.delete("third")
    stage.finish("first")
    assert free_gpus(stage) == 6
    stage.finish("second")
    assert free_gpus(stage) == 8


def test_the_page_draws_the_gpus_of_a_shared_claim_as_used(stage):
    stage.put(dra.claim("shared", dra.exactly(2)))
    for name in "first", "second":
        stage.submit(name, 1, **dra.using("shared"))
    stage.submit_gpus("worker", 4, "claim")

    page = create_app(stage.extender, webhook=False).test_client().get(f"/?resource={GPU}").text
    blocks = re.findall(r'class="pod \w+" x="(.*?)" width="(.*?)".*?<title>(\S+)', page)
    assert blocks == [("0.00%", "25.00%", "Resource"), ("25.00%", "50.00%", "default/worker:")]
    assert "1 pod, 2 free" in page


@every_way
def test_only_pods_that_may_use_a_node_with_partitions_are_left_to_kube_scheduler(stage, way):
    stage.api.put_node(objects.node("a", {"memory": "64Gi"}, {"whole": "yes"}))
    stage.submit_gpus("worker", 8, way)
    stage.submit_gpus("anywhere", 8, way, **GATED)
    stage.submit_gpus("selective", 8, way, nodeSelector={"whole": "yes"}, **GATED)
    stage.add_node("mig", 64)
    stage.put(dra.resource_slice("mig", [dra.gpu(0, consumesCounters=[{"counterSet": "gpu-0"}])]))

    assert (is_gated(stage, "anywhere"), is_gated(stage, "selective")) == (False, True)
    assert "that snugfit cannot count, such as partitions" in says(stage, "anywhere")
    stage.api.delete_node("mig")
    stage.settle()
    assert "left to kube-scheduler" not in says(stage, "anywhere")


def test_a_waiting_pod_follows_the_labels_of_a_node_with_partitions(stage):
    stage.api.put_node(objects.node("a", {"memory": "64Gi"}, {"mine": "yes"}))
    stage.add_node("mig", 64)
    stage.put(dra.resource_slice("mig", [dra.gpu(0, consumesCounters=[{"counterSet": "gpu-0"}])]))
    for name in "worker", "next":
        stage.submit_gpus(name, 8, "claim", nodeSelector={"mine": "yes"})

    for labels in {}, {"mine": "yes"}, {}:
        stage.add_node("mig", 64, labels)
        assert ("such as partitions" in says(stage, "next")) == bool(labels)


@every_way
@pytest.mark.parametrize("kind", [DEVICE_CLAIM, SLICE], ids=lambda kind: kind.name)
@pytest.mark.parametrize("trouble", [{"unavailable": True}, {"down_since": 1}], ids=str)
def test_no_pod_is_held_on_claims_or_slices_that_we_cannot_watch(stage, way, kind, trouble):
    watch = stage.extender.references.watches[kind.name] = WatchState()
    watch.listed = True
    stage.submit_gpus("worker", 8, way)
    stage.submit_gpus("next", 8, way, **GATED)
    vars(watch).update(trouble)
    stage.watching_dra = False
    stage.advance(11)
    assert "cannot read resource claims or slices" in says(stage, "next")

    stage.finish("worker")
    assert stage.running == {"next": "a"}


# Devices come and go.


def test_a_gpu_that_is_tainted_while_in_use_is_not_handed_out_after_its_pod(stage):
    stage.submit_gpus("worker", 1, "claim")
    stage.submit_gpus("large", 8, "claim", **GATED)
    tainted = dra.gpu(0, taints=[{"key": "xid", "effect": "NoSchedule"}])
    stage.put(dra.resource_slice("a", [tainted, *map(dra.gpu, range(1, 8))], generation=2))
    assert free_gpus(stage) == 7

    stage.finish("worker")
    assert (stage.running, free_gpus(stage)) == ({}, 7)
    stage.put(dra.resource_slice("a", 8, generation=3))
    assert stage.running == {"large": "a"}


@every_way
def test_a_waiting_pod_gets_a_new_node_once_its_gpus_are_published(stage, way):
    stage.submit_gpus("worker", 8, way)
    stage.submit_gpus("next", 8, way, **GATED)
    stage.add_node("new", 64)
    assert is_gated(stage, "next")

    stage.put(dra.resource_slice("new", 8))
    assert stage.running["next"] == "new"


@every_way
@pytest.mark.parametrize("has_a_node", [False, True], ids=["from no node", "from a full node"])
def test_a_new_node_whose_slices_come_late_goes_to_the_pod_that_asked(way, has_a_node):
    stage = DraStage(scaling(90))
    if has_a_node:
        stage.add_gpu_node("a", 8)
        stage.submit_gpus("worker", 8, way, memory=64)
    stage.submit_gpus("asker", 8, way, memory=32, **GATED)
    skip(stage, 89)
    assert not stage.api.pods["asker"].wants_a_node
    skip(stage, 1)
    assert signalled(stage) == {"asker"}

    stage.submit("plain", 48, **GATED)
    stage.add_node("new", 64)
    stage.advance(30)
    assert (signalled(stage), is_gated(stage, "asker")) == ({"asker"}, True)
    stage.put(dra.resource_slice("new", 8))
    assert stage.running["asker"] == "new"
    assert "plain" not in stage.running


@pytest.mark.parametrize("way", ["template", "claim"])
def test_the_gpus_of_a_running_pod_are_counted_again_when_their_class_comes_back(stage, way):
    stage.submit_gpus("worker", 3, way)
    stage.remove(dra.gpu_class())
    stage.put(dra.gpu_class())

    assert free_gpus(stage) == 5


def test_devices_that_no_pod_claims_do_not_set_their_nodes_apart(stage):
    driver = "compute-domain.nvidia.com"
    stage.add_node("b", 64)
    stage.put(dra.device_class(f"channel.{driver}", dra.of_type("channel", driver)))
    stage.put(dra.resource_slice("a", [dra.gpu(0, type_="channel")], driver=driver))

    with stage.extender.reading() as cache:
        assert cache.pool.cluster.resources == ("memory", GPU, "pods")
