"""These pods have claims that are missing, bound to a zone, or still being provisioned."""

from itertools import count

from tests.e2e.kubelet import Kubelet
from tests.e2e.live import KEPT_FOR_LARGE
from tests.e2e.processes import eventually

MOUNT = {"volumes": [{"name": "data", "persistentVolumeClaim": {"claimName": "training-set"}}]}
ACCESS = {"accessModes": ["ReadWriteOnce"], "storageClassName": "disk"}
BOUND = {"annotations": {"pv.kubernetes.io/bind-completed": "yes"}}


def add_claim(live, **access):
    spec = ACCESS | access | {"resources": {"requests": {"storage": "1Gi"}}}
    return live.add("v1", "PersistentVolumeClaim", "training-set", spec=spec)


def provision(live, claim, zone):
    """Bind a claim to a new volume, as a provisioner and the volume controller would."""
    in_zone = {"matchExpressions": [{"key": "zone", "operator": "In", "values": [zone]}]}
    spec = ACCESS | {
        "capacity": {"storage": "1Gi"},
        "csi": {"driver": "disk.example.com", "volumeHandle": "disk"},
        "nodeAffinity": {"required": {"nodeSelectorTerms": [in_zone]}},
        "claimRef": {"namespace": "default", "name": "training-set"},
    }
    live.add("v1", "PersistentVolume", "disk", spec=spec)
    live.plane.call("PATCH", claim, {"metadata": BOUND, "spec": {"volumeName": "disk"}})
    live.plane.call("PATCH", f"{claim}/status", {"status": {"phase": "Bound"}})


def add_busy_nodes(live, *zones):
    live.add_history()
    for zone in zones:
        live.add_node(zone, 64, {"zone": zone})
        live.create(f"on-{zone}", 8, nodeName=zone)


def test_no_room_is_kept_for_a_pod_whose_claim_is_missing_and_explain_names_it(live, gate):
    add_busy_nodes(live, "east", "north", "west")
    live.start("snug")
    live.submit("large", 60, **MOUNT, **gate)

    live.create("small", 6, **gate)
    live.node_of("small")
    assert live.metric("kept_nodes") == 0
    explanation = live.explain("large")
    assert "training-set" in explanation
    assert "could run on 3 of 3 nodes" not in explanation


def test_no_room_is_kept_for_a_pod_whose_claim_has_no_volume(live):
    add_busy_nodes(live, "east")
    add_claim(live)
    live.start("snug")
    live.submit("large", 60, **MOUNT)

    live.create("small", 6)
    assert live.node_of("small") == "east"


def test_no_room_is_kept_for_a_pod_whose_claim_serves_one_pod_and_is_in_use(live):
    add_busy_nodes(live, "east")
    provision(live, add_claim(live, accessModes=["ReadWriteOncePod"]), "east")
    live.create("database", {}, nodeName="east", schedulerName="other", **MOUNT)
    live.start("snug")
    live.submit("large", 60, **MOUNT)

    live.create("small", 6)
    assert live.node_of("small") == "east"


def test_room_is_kept_for_a_pod_once_its_claim_appears(live, gate):
    add_busy_nodes(live, "east")
    live.start("snug")
    live.submit("large", 60, **MOUNT, **gate)
    live.create("early", 6)
    live.node_of("early")
    live.finish("early")

    provision(live, add_claim(live), "east")
    eventually(lambda: live.standing("large") == "no_room", "the extender to hear of the disk")
    live.create("late", 6)
    live.wait_for_hold("late", KEPT_FOR_LARGE)
    live.finish("on-east")
    assert live.node_of("large") == "east"


def test_room_is_kept_only_in_the_zone_of_the_disk(live):
    add_busy_nodes(live, "east", "west")
    provision(live, add_claim(live), "west")
    live.start("snug")
    live.submit("large", 60, **MOUNT)

    for zone in ("east", "west"):
        live.create(f"for-{zone}", 6, nodeSelector={"zone": zone})
    assert live.node_of("for-east") == "east"
    live.wait_for_hold("for-west", KEPT_FOR_LARGE)


def test_a_pod_whose_disk_is_in_the_busy_zone_starts_while_small_pods_keep_coming(live):
    for zone in ("busy", "quiet"):
        live.add_node(zone, 64, {"zone": zone})
    live.add_history(seconds=2)
    provision(live, add_claim(live), "busy")
    live.start("snug")
    numbers, kubelet = count(), Kubelet(live.plane, {})

    def keep_them_coming():
        while len(kubelet.durations) - len(kubelet.finished) < 10:
            number = next(numbers)
            kubelet.durations[f"p{number}"] = 1.5 + number % 5 / 4  # Or all would end together.
            live.create(f"p{number}", 8, nodeSelector={"zone": "busy"})

    def has_started():
        keep_them_coming()
        return live.pod("large")["spec"].get("nodeName")

    keep_them_coming()
    eventually(lambda: len(live.running()) == 8, "the zone to fill")
    live.submit("large", 60, **MOUNT)
    with kubelet:
        assert eventually(has_started, "the large pod to start", 180, pause=0.1) == "busy"
    assert live.metric("assignments_total", outcome="never_offered") == 0


def test_a_pod_that_is_nominated_while_its_volume_binds_is_not_said_to_have_preempted(live):
    live.add_node("east", 64, {"zone": "east"})
    on_demand = {"provisioner": "disk.example.com", "volumeBindingMode": "WaitForFirstConsumer"}
    live.add("storage.k8s.io/v1", "StorageClass", "disk", **on_demand)
    claim = add_claim(live)
    live.start("snug")
    live.create("trainer", 8, **MOUNT)
    eventually(lambda: live.pod("trainer")["status"].get("nominatedNodeName"), "a nomination")
    live.extender.stop()  # The next one has only the pod to go by.
    live.extender.start()
    live.wait_for_extender()

    explanation = live.explain("trainer")
    assert "east" in explanation
    assert "preempt" not in explanation
    assert "victim" not in explanation

    provision(live, claim, "east")
    assert live.node_of("trainer") == "east"


def test_explain_says_that_a_pod_has_preempted_once_it_has(live):
    live.add_node("a", 64)
    live.create("victim", 64, nodeName="a")
    live.start("snug")
    live.create("urgent", 8, priorityClassName="urgent")

    assert eventually(live.evicted, "an eviction") == ["victim"]
    eventually(lambda: "it has preempted" in live.explain("urgent"), "the explanation")
