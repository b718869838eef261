"""The real controller of LeaderWorkerSets makes the pods here, and each replica is a gang."""

import pytest

from tests.e2e.control_plane import PODS
from tests.e2e.live import GATED
from tests.e2e.neighbours import (
    LWS,
    QUEUED,
    add_queue,
    neighbours_installed,
    neighbours_on,
    template,
)
from tests.e2e.processes import eventually

REPLICAS = {"llm-0", "llm-0-1"}, {"llm-1", "llm-1-1"}
EXCLUSIVE = {"leaderworkerset.sigs.k8s.io/exclusive-topology": "rack"}


@pytest.fixture(scope="module")
def installed(plane):
    with neighbours_installed(plane):
        yield


@pytest.fixture
def controller(installed, live):
    with neighbours_on(live, "lws"):
        yield


def start(live, nodes):
    """Start with nodes of which each two share a rack."""
    for number, name in enumerate(nodes):
        live.add_node(name, 64, {"rack": str(number // 2)})
    live.start("snug")


def add_set(live, gate, metadata=None, **spec):
    """Add two replicas, each of a leader and a worker that cannot share a node."""
    spec["leaderWorkerTemplate"] = {"size": 2, "workerTemplate": template(48, **gate)}
    return live.add(LWS, "LeaderWorkerSet", "llm", metadata, spec={"replicas": 2, **spec})


def wait_for_one_whole_replica(live, path):
    eventually(lambda: status_of(live, path).get("readyReplicas") == 1, "a replica to be Ready")
    assert live.running().keys() in REPLICAS


def running_by_uid(live):
    pods = (pod for pod in live.pods().values() if pod["status"]["phase"] == "Running")
    return {pod["metadata"]["uid"]: pod["metadata"]["name"] for pod in pods}


def status_of(live, path):
    return live.plane.call("GET", path).get("status", {})


@pytest.mark.parametrize("policy", ["LeaderCreated", "LeaderReady"])
def test_one_of_two_replicas_starts_whole_where_there_is_room_for_two_pods(
    live, controller, gate, policy
):
    start(live, "ab")
    path = add_set(live, gate, startupPolicy=policy)
    wait_for_one_whole_replica(live, path)

    for name in "cd":
        live.add_node(name, 64)
    eventually(lambda: status_of(live, path).get("readyReplicas") == 2, "the other replica")


def test_a_leader_whose_workers_follow_it_starts_in_a_rack_that_holds_them(live, controller, gate):
    live.add_node("tightest", 50, {"rack": "alone"})
    start(live, "ab")

    wait_for_one_whole_replica(live, add_set(live, gate, {"annotations": EXCLUSIVE}, replicas=1))


def test_one_replica_runs_whole_again_after_a_worker_is_lost(live, controller, gate):
    """The controller then makes the whole replica anew, while the other one waits for the room."""
    start(live, "ab")
    wait_for_one_whole_replica(live, add_set(live, gate))
    before = running_by_uid(live).keys()

    live.plane.call("DELETE", f"{PODS}/{max(live.running())}")

    eventually(lambda: len(running_by_uid(live).keys() - before) == 2, "two other pods to start")
    assert set(running_by_uid(live).values()) in REPLICAS


@pytest.mark.parametrize(
    ("nodes", "surge", "gate"), [("abcd", 0, {}), ("abcdef", 1, GATED)], ids=["full", "surge"]
)
def test_a_rolling_update_replaces_every_replica(live, controller, gate, nodes, surge):
    start(live, nodes)
    limits = {"maxSurge": surge, "maxUnavailable": 1 - surge}
    strategy = {"type": "RollingUpdate", "rollingUpdateConfiguration": limits}
    path = add_set(live, gate, rolloutStrategy=strategy)
    eventually(lambda: status_of(live, path).get("readyReplicas") == 2, "both replicas")

    larger = {"leaderWorkerTemplate": {"workerTemplate": template(50, **gate)}}
    live.plane.call("PATCH", path, {"spec": larger})

    def is_rolled_out():
        pods = live.pods().values()
        sizes = [pod["spec"]["containers"][0]["resources"]["requests"]["memory"] for pod in pods]
        return sizes == ["50Gi"] * 4 and all(pod["status"]["phase"] == "Running" for pod in pods)

    eventually(is_rolled_out, "the update", timeout=120, pause=0.1)


@pytest.mark.parametrize(("policy", "gate"), [("LeaderCreated", {}), ("LeaderReady", GATED)])
def test_one_replica_starts_whole_of_two_that_kueue_admits(installed, live, gate, policy):
    """Kueue gives each leader its group's size, even if the workers are made only after it."""
    with neighbours_on(live, "kueue", "lws"):
        add_queue(live, 200)
        start(live, "ab")
        path = add_set(live, gate, {"labels": QUEUED}, startupPolicy=policy)
        wait_for_one_whole_replica(live, path)
