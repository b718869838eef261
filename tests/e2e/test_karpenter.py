"""The real Karpenter buys nodes of 64Gi for the pods that ask, and removes those that it can."""

import signal
from contextlib import closing
from datetime import datetime, timedelta

import pytest

from tests.e2e import build
from tests.e2e.chart import PLAIN, Replica, gated, install_gated
from tests.e2e.karpenter import GPU, POOL_LABEL, Karpenter
from tests.e2e.live import GATED, gang_of
from tests.e2e.processes import eventually

pytestmark = pytest.mark.filterwarnings("ignore::urllib3.exceptions.InsecureRequestWarning")

CONSOLIDATION = 180  # Karpenter spares a node for 20 s, looks every 10 s, and checks for 15 s.


@pytest.fixture(scope="module")
def resource_types(plane):
    with plane.with_resource_types(build.karpenter() / "crds"):
        yield


@pytest.fixture
def karpenter(resource_types, live):
    with closing(Karpenter(live)) as karpenter:
        yield karpenter


def start_with_busy_node(live, karpenter, name, gi=64):
    node = karpenter.start_with_node()
    live.create(name, gi, nodeName=node)
    return node


def test_without_the_flag_no_node_is_bought_for_a_gated_pod(live, karpenter):
    karpenter.add_pool()
    start_with_busy_node(live, karpenter, "blocker")
    live.start_extender("snug")
    live.submit("waiting", 40, **GATED)
    assert karpenter.bought() == 1
    assert (gated(live), live.asking()) == ({"waiting"}, set())


def test_a_pod_asks_after_its_time_and_gets_its_node_though_a_better_bid_waits(live, karpenter):
    karpenter.add_pool()
    start_with_busy_node(live, karpenter, "blocker")
    live.start("snug", "--scale-up-after=10s")
    created = live.submit("asker", 40, **GATED)["metadata"]["creationTimestamp"]
    live.wait_for_asking("asker")
    assert gated(live) == {"asker"}
    eventually(lambda: karpenter.bought() == 2, "a node to be bought")
    live.submit("perfect-fit", 64, **GATED)
    node = karpenter.boot()
    assert live.node_of("asker") == node
    live.delete("perfect-fit")
    assert karpenter.bought() == 2
    assert karpenter.bought_at(node) >= datetime.fromisoformat(created) + timedelta(seconds=10)


def test_with_no_delay_a_pool_grows_from_zero_by_what_its_pods_need(live, karpenter):
    karpenter.add_pool()
    live.start("snug", "--scale-up-after=0s")
    sizes = {"large-1": 40, "large-2": 40, "small-1": 24, "small-2": 24}
    for name, gi in sizes.items():
        live.create(name, gi, **GATED)
    live.wait_for_asking(*sizes)
    assert gated(live) == sizes.keys()

    karpenter.boot()
    eventually(lambda: len(live.running()) == 2, "the first node to be filled")
    karpenter.boot()
    eventually(lambda: len(live.running()) == 4, "the second node to be filled")
    assert karpenter.bought() == 2
    assert live.asking() == set()


def test_a_first_gpu_node_waits_for_its_device_plugin_and_the_pod_that_asked(live, karpenter):
    karpenter.add_pool()
    live.start("snug", "--scale-up-after=1h")
    hurried = {"annotations": {"snugfit/max-hold": "5m"}}
    live.create("trainer", {"memory": "40Gi", GPU: "1"}, metadata=hurried, **GATED)
    live.submit("perfect-fit", 64, **GATED)
    live.wait_for_asking("trainer")

    node = karpenter.boot()
    assert karpenter.bought() == 1
    assert live.running() == {}
    karpenter.start_device_plugin(node)
    assert live.node_of("trainer") == node
    assert gated(live) == {"perfect-fit"}


def test_a_gang_asks_for_its_minimum_and_no_small_pod_takes_its_first_nodes(live, karpenter):
    karpenter.add_pool(limit=4)
    live.start("snug", "--scale-up-after=3s")
    members = "rank-0", "rank-1", "rank-2"
    for name in (*members, "spare"):
        live.submit(name, 64, **gang_of("gang", 3), **GATED)
    live.wait_for_asking(*members)
    assert karpenter.bought() == 3
    live.delete("spare")

    # Only the pool's limit keeps the small pods from getting a node of their own.
    karpenter.set_limit(3)
    for name in "small-1", "small-2":
        live.submit(name, 8, **GATED)
    for ready in 1, 2:
        karpenter.boot()
        eventually(lambda n=ready: live.metric("gang_pods_with_room") == n, "the node to be held")
        live.wait_for_asking(*members, "small-1", "small-2")
        assert karpenter.bought() == 3
        assert live.running() == {}
    karpenter.boot()
    assert {live.node_of(name) for name in members} == karpenter.nodes()
    assert gated(live) == {"small-1", "small-2"}


def test_a_pool_at_its_limit_serves_its_queue_as_a_fixed_one_does(live, karpenter):
    karpenter.add_pool(limit=1)
    node = start_with_busy_node(live, karpenter, "blocker")
    live.start("bf-js", "--scale-up-after=0s")
    for name, gi in ("oldest", 40), ("best-fit", 64), ("next-best", 50):
        live.submit(name, gi, **GATED)
    live.wait_for_asking("oldest", "best-fit", "next-best")
    assert karpenter.bought() == 1

    order = ["blocker", "best-fit", "next-best", "oldest"]
    for at, name in enumerate(order[1:]):
        live.finish(order[at])
        assert eventually(live.running, "the next pod to run") == {name: node}
        assert gated(live) == live.asking() == set(order[at + 2 :])
    assert karpenter.bought() == 1


def test_no_node_is_bought_for_a_pod_that_has_room_outside_the_pool(live, karpenter):
    karpenter.add_pool()
    karpenter.add_pool("other", limit=1)
    outside = karpenter.start_with_node("other")
    live.start("snug", "--scale-up-after=0s", f"--node-selector={POOL_LABEL}=pool")
    live.create("while-at-zero", 8, **GATED)
    assert live.node_of("while-at-zero") == outside

    live.create("selective", 64, nodeSelector={POOL_LABEL: "pool"}, **GATED)
    own = karpenter.boot()
    assert live.node_of("selective") == own

    live.create("while-full", 8, **GATED)
    live.wait_for_asking("while-full")
    assert karpenter.bought() == 2
    assert "Give such pods a nodeSelector for the pool." in live.explain("while-full")


def test_a_node_that_is_kept_for_a_large_pod_is_not_consolidated_away(live, karpenter):
    """Karpenter would move the worker to the other node, and remove the one that it leaves."""
    karpenter.add_pool(limit=2)
    kept = start_with_busy_node(live, karpenter, "worker", 8)
    other = start_with_busy_node(live, karpenter, "service", 50)
    live.add_history()
    live.start("snug", "--scale-up-after=1h")
    live.submit("large", 60, **GATED)
    live.submit("held", 20, **GATED)
    live.wait_for_asking("large")

    karpenter.consolidate()

    def is_judged():
        assert karpenter.nodes() == {kept, other}
        return karpenter.said("Unconsolidatable", name=kept)

    judgement = eventually(is_judged, "Karpenter to judge the kept node", CONSOLIDATION, pause=0.5)
    assert judgement == ["Can't replace with a cheaper node"]
    assert live.evicted() == []

    karpenter.set_limit(3)
    own = karpenter.boot()
    assert live.node_of("large") == own
    assert live.node_of("held") == kept


def test_an_empty_node_stays_while_a_gang_asks_and_goes_once_it_has_ceased_to(live, karpenter):
    karpenter.add_pool(limit=1)
    karpenter.add_pool("other", taints=[{"key": "other", "effect": "NoSchedule"}])
    live.start_extender("snug", "--scale-up-after=0s")
    for name in "rank-0", "rank-1":
        live.create(name, 64, **gang_of("gang", 2), **GATED)
    needed = karpenter.boot()
    unneeded = karpenter.start_with_node("other")  # It is the later to be left alone.

    karpenter.consolidate()
    eventually(lambda: unneeded not in karpenter.nodes(), "a node to go", CONSOLIDATION, pause=0.5)
    assert karpenter.nodes() == {needed}

    live.delete("rank-1")
    live.wait_for_asking()
    eventually(lambda: not karpenter.nodes(), "the gang's node to go", CONSOLIDATION, pause=0.5)
    assert gated(live) == {"rank-0"}


def test_a_node_that_boots_while_the_extender_is_dead_goes_to_the_pod_that_asked(live, karpenter):
    karpenter.add_pool()
    live.start("snug", "--scale-up-after=0s")
    live.create("asker", 40, **GATED)
    live.wait_for_asking("asker")
    live.extender.stop()
    live.create("perfect-fit", 64, **GATED)
    node = karpenter.boot()

    # With so long a time, the pod's signal is all that tells the extender that it has asked.
    live.start_extender("snug", "--scale-up-after=1h")
    assert live.node_of("asker") == node
    assert karpenter.bought() == 1
    assert (gated(live), live.asking()) == ({"perfect-fit"}, set())


def test_signals_outlast_a_leader_and_no_pod_is_stranded_without_one(release, live, karpenter):
    karpenter.add_pool()
    install_gated(release, scaleUpAfter="1s", gatekeeper={"after": 5})
    leader = Replica(release, "leader").wait_until_ready()
    leader.wait_until_leading(live)
    standby = Replica(release, "standby").wait_until_ready()
    live.create("first", 40, **PLAIN)
    live.wait_for_asking("first")

    leader.scheduler.stop(signal.SIGTERM)  # It gives up the Lease, which saves the test 15 s.
    leader.kill()
    standby.wait_until_leading(live)
    live.create("second", 40, **PLAIN)

    def second_asks():
        asking = live.asking()
        assert "first" in asking
        return "second" in asking

    eventually(second_asks, "the new leader to signal")
    assert gated(live) == {"first", "second"}

    standby.extender.stop()
    live.create("third", 40, **PLAIN)
    nodes = {karpenter.boot() for _ in range(3)}
    assert {live.node_of(name) for name in ("first", "second", "third")} == nodes
    assert karpenter.bought() == 3
    assert leader.denials() + standby.denials() == []
