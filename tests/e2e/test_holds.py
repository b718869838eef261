"""These tests show what a hold counts on, what ends it, and which pods keep their gates."""

from datetime import datetime, timedelta

import pytest

from tests.e2e.control_plane import PODS
from tests.e2e.live import GATED, KEPT_FOR_LARGE
from tests.e2e.processes import eventually


def max_hold(text):
    return {"annotations": {"snugfit/max-hold": text}}


def hold_a_pod_for_a_large_one(live, **spec):
    live.submit("worker", 8, nodeName="a")
    live.submit("large", 60)
    live.create("held", 6, **spec)
    live.wait_for_hold("held", KEPT_FOR_LARGE)


@pytest.fixture
def snug(live):
    live.add_node("a", 64)
    live.add_history()
    live.start("snug")


def test_a_runner_far_older_than_most_pods_is_not_expected_to_leave(live):
    live.add_history(126, seconds=60)
    live.add_history(2, seconds=3 * 3600)
    for node in ("old", "new"):
        live.add_node(node, 64, {"runner": node})
    live.create_aged("old-runner", 2, "old", 3600)
    live.start("snug")
    live.submit("new-runner", 2, nodeName="new")
    live.submit("large", 63)

    live.create("beside-the-new", 4, nodeSelector={"runner": "new"})
    live.wait_for_hold("beside-the-new", KEPT_FOR_LARGE)
    live.create("small", 4)
    assert live.node_of("small") == "old"


def test_a_pod_that_is_30_s_past_its_grace_period_is_not_expected_to_leave(live, snug):
    """The API sets no deletion in the past, so this test takes 30 s."""
    hold_a_pod_for_a_large_one(live)

    worker = live.plane.call("DELETE", f"{PODS}/worker?gracePeriodSeconds=1")
    assert live.node_of("held", timeout=120) == "a"
    [scheduled] = live.pod("held")["status"]["conditions"]
    due = datetime.fromisoformat(worker["metadata"]["deletionTimestamp"])
    assert datetime.fromisoformat(scheduled["lastTransitionTime"]) >= due + timedelta(seconds=30)


def test_what_deleted_pods_taught_is_kept_when_the_first_gpu_node_joins(live):
    live.add_node("a", 64)
    for number in range(5):
        live.create_aged(f"p{number}", 8, "a", 600)
    live.start("snug")
    for number in range(5):
        live.delete(f"p{number}")
    live.wait_for_metric("running_pods", 0)

    live.add_node("gpu", {"memory": "1Gi", "nvidia.com/gpu": "8"})
    eventually(lambda: "nvidia.com/gpu" in live.get("/metrics"), "the extender to count GPUs")
    hold_a_pod_for_a_large_one(live)


def test_an_annotation_bounds_the_hold_of_its_pod_alone(live, snug, gate):
    hold_a_pod_for_a_large_one(live)

    live.create("hurried", 6, metadata=max_hold("2s"), **gate)
    assert live.node_of("hurried") == "a"
    assert "held" not in live.running()


def test_max_hold_counts_from_the_pods_arrival_as_a_launchers_patience_does(live, snug):
    live.submit("worker", 8, nodeName="a")
    live.submit("filler", 56, nodeName="a")
    live.submit("large", 60)
    live.submit("hurried", 6, metadata=max_hold("2s"))
    eventually(lambda: live.metric("oldest_wait_seconds", size="small") > 2, "its time to be up")

    live.finish("filler")
    assert live.node_of("hurried") == "a"
    assert live.holds_beside_room() == 0


def test_a_malformed_max_hold_is_ignored_and_explain_says_so(live, snug):
    hold_a_pod_for_a_large_one(live, metadata=max_hold("soon"))

    explanation = live.explain("held")
    assert "snugfit/max-hold" in explanation
    assert "soon" in explanation
    assert "ignored" in explanation


@pytest.mark.parametrize(
    ("labels", "size"),
    [({"disk": "ssd"}, 64), ({"pool": "yes"}, 64), ({"pool": "yes", "disk": "ssd"}, 1)],
    ids=["outside the pool", "on a node that they may not use", "on a node too small for them"],
)
def test_gates_stay_on_pods_that_outrank_only_a_pod_that_is_not_in_their_way(live, labels, size):
    live.add("scheduling.k8s.io/v1", "PriorityClass", "scavenger", value=-1)
    live.add_node("a", 64, {"pool": "yes", "disk": "ssd"})
    live.create("blocker", 64, nodeName="a")
    live.add_node("other", size, labels)
    live.start("snug", "--node-selector", "pool=yes")
    live.submit("scavenger", size, nodeName="other", priorityClassName="scavenger")
    waiting = {"nodeSelector": {"disk": "ssd"}, **GATED}
    for number in range(3):
        live.submit(f"p{number}", 8, **waiting)

    live.create("urgent", 8, priorityClassName="urgent", **waiting)
    eventually(live.evicted, "the urgent pod to lose its gate and preempt")
    gated = [name for name, pod in live.pods().items() if pod["spec"].get("schedulingGates")]
    assert gated == ["p0", "p1", "p2"]
