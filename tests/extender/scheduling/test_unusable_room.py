"""Room is kept only for a pod that can use it, and only on the end of pods that will end."""

from datetime import UTC, datetime

import msgspec
import pytest

from extender.fake import objects
from extender.kube.objects import kinds as decoding
from extender.kube.objects.constraints import parse_selector
from extender.kube.watch_state import WatchState
from extender.scheduling.settings import Settings
from extender.status.explain.lookup import explain
from policies.core.amounts import SECOND
from tests.builders import make_pod
from tests.extender.stage import Stage
from tests.extender.stories import UNUSABLE, owned_by

GATED = {"schedulingGates": [{"name": "snugfit/queue"}]}
UNMODELLED = [pytest.param(spec, id=kind) for kind, spec in UNUSABLE.items() if spec]
DISK = {"volumes": [{"name": "v", "persistentVolumeClaim": {"claimName": "disk"}}]}


@pytest.fixture
def stage():
    """Return one 64Gi node under `snug`, which has seen a pod run for ten minutes."""
    stage = Stage(Settings("snug"))
    stage.add_node("a", 64, {"zone": "a"})
    learn(stage, 600)
    put(
        stage,
        decoding.DEVICE_CLAIM,
        "in-use",
        spec={"devices": {"requests": [{"firstAvailable": []}]}},
    )
    yield stage
    assert stage.metric("errors_total") == 0


def learn(stage, seconds, pods=1):
    for _ in range(pods):
        stage.submit("earlier", 1)
        stage.api.now += seconds * SECOND
        stage.api.delete("earlier")
        stage.settle()


def put(stage, kind, name, deleted=False, **fields):
    fact, _ = kind.decode(msgspec.json.encode({"metadata": {"name": name}, **fields}))
    stage.extender.observe_references(kind, [(deleted, fact)])
    stage.settle()


def submit_with(stage, name, size, metadata, **spec):
    stage.submit(name, size, metadata=metadata, **spec)


def says(stage, name):
    return " ".join(explain(stage.extender, "default", name).text().split())


def small_is_held(stage, **spec):
    stage.submit("busy", 8, nodeName="a")
    stage.submit("large", 60, **spec)
    stage.submit("small", 6)
    return "small" not in stage.running


def test_room_is_kept_for_a_plain_large_pod(stage):
    assert small_is_held(stage)


@pytest.mark.parametrize("spec", UNMODELLED)
def test_no_room_is_kept_for_an_unmodelled_pod(stage, spec):
    assert not small_is_held(stage, **spec)
    assert "left to kube-scheduler, since it" in says(stage, "large")
    assert "Pod condition no node is available" in says(stage, "large")


@pytest.mark.parametrize("spec", UNMODELLED)
def test_gated_unmodelled_pods_reserve_nothing_and_lose_their_gates(stage, spec):
    stage.rules_out = lambda pod, node: pod != "plain"
    for number in range(5):
        stage.create(f"p{number}", 32, **spec, **GATED)
    stage.submit("plain", 8, **GATED)

    assert stage.running == {"plain": "a"}
    assert not any(pod.gates for pod in stage.api.pods.values())


@pytest.mark.parametrize("first", ["port", "plain"])
def test_an_unmodelled_pod_and_a_plain_one_get_a_hole_in_order_of_age(stage, first):
    stage.submit("blocker", 64)
    for name in sorted(["port", "plain"], key=lambda name: name != first):
        stage.submit(name, 40, **UNUSABLE.get(name, {}))
    stage.finish("blocker")

    assert stage.running == {first: "a"}


def test_an_unmodelled_pod_is_woken_when_the_room_that_it_lost_is_given_back(stage):
    stage.submit("blocker", 64)
    stage.submit("plain", 40)
    stage.submit("port", 40, **UNUSABLE["port"])
    stage.rules_out = lambda pod, node: pod == "plain"
    stage.finish("blocker")
    stage.advance(12)

    assert stage.running == {"port": "a"}


def test_unmodelled_pods_leave_a_claimed_node_to_the_starving_pod(stage):
    stage.submit("p0", 8, **UNUSABLE["port"])
    stage.submit("large", 60)
    for number in range(1, 30):
        stage.advance(300)
        stage.submit(f"p{number}", 8, **UNUSABLE["port"])
        stage.finish(f"p{number - 1}")
        if "large" in stage.running:
            break

    assert "large" in stage.running


def test_an_unmodelled_pod_waits_for_its_pool_unless_it_cannot_use_it():
    stage = Stage(Settings("snug", node_selector=parse_selector("pool")), outside=64)
    stage.add_node("a", 64, {"pool": "batch"})
    stage.submit("blocker", 64)
    stage.submit("p", 8, **UNUSABLE["port"])
    assert "p" not in stage.running

    stage.rules_out = lambda pod, node: node == "a"
    stage.finish("blocker")
    assert stage.running == {"p": "outside"}


def test_a_running_pods_anti_affinity_makes_a_plain_pod_unmodelled_while_it_runs(stage):
    term = {"labelSelector": {"matchLabels": {"app": "big"}}, "topologyKey": "zone"}
    anti = {"podAntiAffinity": {"requiredDuringSchedulingIgnoredDuringExecution": [term]}}
    stage.submit("busy", 8)
    submit_with(stage, "large", 60, {"labels": {"app": "big"}})
    stage.submit("small", 6)
    assert "small" not in stage.running

    stage.submit("loner", 1, nodeName="a", affinity=anti)
    assert "small" in stage.running
    stage.finish("loner")
    assert explain(stage.extender, "default", "large").state == "no_room"


def test_a_pod_whose_binding_is_refused_reserves_nothing_on_its_retries(stage):
    stage.create("refused", 40)
    for _ in range(2):
        assert stage.post("filter", "refused", NodeNames=["a"])["NodeNames"] == ["a"]
    stage.api.to_try.clear()
    stage.submit("next", 30)

    assert stage.running == {"next": "a"}


# Volumes and devices.


def bind_disk(stage, zone):
    where = {"matchExpressions": [{"key": "zone", "operator": "In", "values": [zone]}]}
    affinity = {"required": {"nodeSelectorTerms": [where]}}
    put(stage, decoding.CLAIM, "disk", spec={"volumeName": "pv"}, status={"phase": "Bound"})
    put(stage, decoding.VOLUME, "pv", spec={"nodeAffinity": affinity})


@pytest.mark.parametrize(("zone", "held"), [("a", True), ("b", False)])
def test_room_is_kept_only_where_the_pods_disk_is(stage, zone, held):
    bind_disk(stage, zone)
    assert small_is_held(stage, **DISK) == held


def test_a_volume_claim_that_comes_and_goes_is_followed(stage):
    stage.submit("busy", 8)
    stage.submit("large", 60, **DISK)
    assert "its volume claim disk does not exist" in says(stage, "large")

    bind_disk(stage, "a")
    stage.submit("small", 6)
    assert "small" not in stage.running

    put(stage, decoding.CLAIM, "disk", deleted=True)
    assert "small" in stage.running


@pytest.mark.parametrize(
    ("mode", "provisioner", "zone", "held"),
    [
        ("WaitForFirstConsumer", "disk.example.com", "a", True),
        ("WaitForFirstConsumer", "disk.example.com", "b", False),
        ("WaitForFirstConsumer", "kubernetes.io/no-provisioner", "a", False),
        ("Immediate", "disk.example.com", "a", False),
    ],
)
def test_an_unbound_claim_counts_only_if_its_volume_will_follow_the_pod(
    stage, mode, provisioner, zone, held
):
    zones = [{"matchLabelExpressions": [{"key": "zone", "values": [zone]}]}]
    fields = {"volumeBindingMode": mode, "provisioner": provisioner, "allowedTopologies": zones}
    put(stage, decoding.STORAGE_CLASS, "fast", **fields)
    put(stage, decoding.CLAIM, "disk", spec={"storageClassName": "fast"})

    assert small_is_held(stage, **DISK) == held


def test_no_gate_is_lifted_before_the_claims_are_read_or_found_unreadable(stage):
    claims = stage.extender.references.watches[decoding.CLAIM.name] = WatchState()
    stage.submit("blocker", 64, nodeName="a")
    stage.submit("p", 8, **DISK, **GATED)
    stage.advance(2)
    assert stage.api.pods["p"].gates

    claims.unavailable = True
    stage.advance(1)
    assert not stage.api.pods["p"].gates
    assert "cannot read its volume claims" in says(stage, "p")


# Pods that will not leave.


def test_a_pod_long_past_its_grace_period_is_not_counted_on_or_learnt_from(stage):
    assert small_is_held(stage)
    grace_ends = datetime.fromtimestamp(stage.api.now // SECOND + 10, UTC).isoformat()
    stage.api.update("busy", "metadata", deletionTimestamp=grace_ends)
    stage.advance(39)
    assert "small" not in stage.running

    stage.advance(1)
    assert "small" in stage.running
    stage.api.delete("busy")
    stage.settle()
    with stage.extender.reading() as cache:
        assert cache.pool.cluster.durations.overall.mean == 600 * SECOND


@pytest.mark.parametrize("size", [1, 8])
def test_a_pod_far_older_than_the_others_is_not_counted_on_to_end(size):
    stage = Stage(Settings("snug"), a=64)
    learn(stage, 3 * 3600, pods=2)
    learn(stage, 60, pods=126)
    stage.submit("runner", size)
    stage.api.now += 3600 * SECOND
    stage.submit("large", 64)
    stage.submit("small", 4)

    assert "small" in stage.running


def test_a_replica_is_not_counted_on_to_end(stage):
    stage.submit("web", 8, owner="ReplicaSet")
    stage.submit("large", 60)
    stage.submit("small", 6)

    assert "small" in stage.running


def test_the_parent_of_an_unmodelled_pod_is_not_counted_on_to_end(stage):
    assert small_is_held(stage)
    stage.rules_out = lambda pod, node: pod == "child"
    submit_with(stage, "child", 1, owned_by("Pod", "busy"), **UNUSABLE["claim"])

    assert "small" in stage.running


def test_a_jobs_owner_that_is_heard_of_late_still_joins_its_pods_to_their_launcher(stage):
    stage.submit("busy", 8)
    stage.submit("large", 60)
    submit_with(stage, "child", 6, owned_by("Job", "work"))
    assert "child" not in stage.running

    job = {"metadata": {"name": "work", "uid": "work", **owned_by("Pod", "busy")}}
    put(stage, decoding.BATCH_JOB, "work", **job)
    assert "child" in stage.running


# Holds with a bound of their own.


def test_replicas_keep_their_turns_after_one_loses_its_room(stage):
    stage.submit("x", 32)
    stage.submit("y", 32)
    for name in "ab":
        submit_with(stage, name, 32, owned_by("ReplicaSet", "web"), **GATED)
    stage.api.delete("x")
    stage.deliver()
    stage.submit("other", 32, schedulerName="default-scheduler", nodeName="a")
    for name in "other", "y":
        stage.api.delete(name)
        stage.settle()

    assert set(stage.running) == {"a", "b"}


def test_gated_pods_that_something_unseen_rules_out_do_not_take_turns(stage):
    stage.rules_out = lambda pod, node: pod != "plain"
    for number in range(20):
        submit_with(stage, f"p{number}", 60, owned_by("Job", f"j{number}"), **GATED)
    stage.submit("plain", 8, **GATED)
    stage.advance(35)

    assert stage.running == {"plain": "a"}


def test_explain_says_when_a_group_is_held_back_for_anothers_sake(stage):
    stage.submit("lone", 10)
    for name in "x-chief", "x-worker":
        submit_with(stage, name, 32, owned_by("TFJob", "x"))
    for name, size in ("y-worker", 32), ("y-chief", 16):
        # As part of a larger run, the chief would not be worth the room in the first place.
        own_run = {"labels": {"snugfit/run": name}}
        submit_with(stage, name, size, owned_by("TFJob", "y") | own_run)

    assert "from ever being whole. It starts anyway in 20m" in says(stage, "y-chief")
    assert "goes before" not in says(stage, "y-chief")


def test_a_label_bounds_a_hold_as_the_annotation_does(stage):
    assert small_is_held(stage)
    submit_with(stage, "labelled", 6, {"labels": {"snugfit/max-hold": "0s"}})

    assert "labelled" in stage.running


def test_a_replica_is_never_held_beside_room(stage):
    assert small_is_held(stage)
    stage.submit("web", 6, owner="ReplicaSet", **GATED)

    assert "web" in stage.running


@pytest.mark.parametrize("gates", [{}, GATED])
def test_an_annotation_bounds_one_pods_hold(stage, gates):
    assert small_is_held(stage)
    submit_with(stage, "task", 6, {"annotations": {"snugfit/max-hold": "1m"}}, **gates)
    stage.advance(59)
    assert "task" not in stage.running
    assert "once it has waited for 1m" in says(stage, "task")

    stage.advance(1)
    assert stage.running.keys() == {"busy", "task"}


@pytest.mark.parametrize("text", ["soon", "", "-5s", "1e99", "\x1b[2J"])
def test_a_malformed_max_hold_is_ignored_and_explain_says_so(stage, text):
    assert small_is_held(stage)
    submit_with(stage, "task", 6, {"annotations": {"snugfit/max-hold": text}})

    assert "task" not in stage.running
    assert "snugfit/max-hold is ignored" in says(stage, "task")


# Every request has a size, and gates go only where they harm.


@pytest.mark.parametrize("policy", ["snug", "bf-js", "most-allocated"])
@pytest.mark.parametrize("resource", ["nvidia.com/gpu", "cpu"])
def test_pods_that_ask_for_no_memory_are_packed(policy, resource):
    stage = Stage(Settings(policy))
    for name in "abcd":
        stage.api.put_node(objects.node(name, {"memory": "64Gi", resource: "8"}))
    for name, amount in zip("pqrst", "11118", strict=True):
        stage.api.create(make_pod(name, {resource: amount}))
        stage.settle()

    assert len(stage.running) == 5
    assert len(set(stage.running.values())) == 2


def test_room_is_kept_for_a_pod_that_asks_for_cpus_alone(stage):
    for name, cpus in ("busy", "1"), ("large", "8"), ("small", "1"):
        stage.api.create(make_pod(name, {"cpu": cpus}))
        stage.settle()

    assert stage.reasons["small"] == "snugfit: the free room is kept for default/large"


@pytest.mark.parametrize("device", ["google.com/tpu", "nvidia.com/mig-1g.5gb"])
def test_a_plain_pod_spares_a_node_with_any_idle_device(stage, device):
    stage.api.put_node(objects.node("0-first", {"memory": "32Gi", "cpu": "8", device: "4"}))
    stage.submit("p", 8)

    assert stage.running == {"p": "a"}


def test_what_deleted_pods_taught_outlasts_the_first_gpu_node(stage):
    stage.api.put_node(objects.node("gpu", {"memory": "1Gi", "nvidia.com/gpu": "8"}))
    assert small_is_held(stage)


@pytest.mark.parametrize(
    ("node", "size", "lifted"), [("outside", 40, False), ("a", 4, False), ("a", 40, True)]
)
def test_a_gate_is_lifted_only_if_preemption_would_make_room(node, size, lifted):
    stage = Stage(Settings("bf-js", node_selector=parse_selector("pool")), outside=64)
    stage.add_node("a", 64, {"pool": "batch"})
    stage.submit("low", size, nodeName=node, priority=-1)
    stage.submit("blocker", 64 - size * (node == "a"), nodeName="a")
    stage.submit("p", 30, **GATED)
    stage.advance(2)

    assert (not stage.api.pods["p"].gates) == lifted
