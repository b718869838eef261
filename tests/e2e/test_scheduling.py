"""These tests show what a real kube-scheduler does with the extender's answers."""

import random
import signal
from itertools import islice

import pytest

from tests.builders import run_snugfit
from tests.e2e.kubelet import Kubelet
from tests.e2e.processes import eventually

URGENT = {"priorityClassName": "urgent"}


@pytest.fixture
def full_node(live):
    """Fill a node before kube-scheduler starts, since a late node would reorder its queue."""
    live.add_node("a", 10)
    live.create("blocker", 10, nodeName="a")


def free_a_node_for_3_4_6_5(live):
    for size in (3, 4, 6, 5):
        live.queue(f"p{size}", size)
    live.finish("blocker")
    return eventually(lambda: len(running := live.running()) == 2 and running, "two pods to run")


def test_best_fit_gives_a_freed_node_to_6_and_4(live, full_node):
    live.start("bf-js")

    assert free_a_node_for_3_4_6_5(live).keys() == {"p6", "p4"}


def test_the_verdicts_configuration_makes_the_default_scheduler_pack(live, tmp_path):
    flags = "--no-extender", "--kubeconfig", live.plane.kubeconfig
    (path := tmp_path / "packing.yaml").write_text(run_snugfit("scheduler-config", *flags).stdout)
    for node in "abc":
        live.add_node(node, 10)
    live.create("first", 2, nodeName="b")
    live.run("packer", live.plane.binary, "kube-scheduler", f"--config={path}", "--secure-port=0")

    for name in "second", "third", "fourth":
        live.create(name, 2, schedulerName="default-scheduler")
        assert live.node_of(name, timeout=180) == "b"


@pytest.mark.parametrize("strategy", [None, "MostAllocated"])
def test_the_stock_scheduler_gives_a_freed_node_to_3_and_4(live, full_node, strategy):
    live.start_scheduler(live.stock_config(strategy))

    assert free_a_node_for_3_4_6_5(live).keys() == {"p3", "p4"}


@pytest.mark.parametrize("policy", ["bf-js", "vqs-bf", "snug"])
def test_a_burst_of_500_pods_all_run_and_leave_nothing_reserved(live, policy):
    rng = random.Random(1)
    for number in range(12):
        live.add_node(f"n{number}", rng.choice([32, 48, 64]))
    live.start(policy)
    durations = {f"p{number}": rng.expovariate(1) for number in range(500)}
    names = iter(durations)

    def create(pods):
        for name in islice(names, pods):
            live.create(name, rng.choice([1, 2, 3, 5, 8, 13, 21]))

    create(150)  # The nodes hold half of these, so a queue forms however slowly the rest arrive.
    with Kubelet(live.plane, durations) as kubelet:
        create(350)
        eventually(lambda: len(kubelet.finished) == 500, "all pods to finish", timeout=280)

    live.wait_for_queue(0)
    assert live.metric("wakes_total", result="sent") > 0, "no queue formed"
    assert live.metric("pod_wait_seconds_count") == 500
    assert live.metric("errors_total") == 0


def test_a_hold_evicts_nobody_and_a_pod_that_fits_nowhere_still_preempts(live):
    live.add_node("a", 10)
    live.add_node("full", 10)
    live.create("victim", 10, nodeName="full")
    live.start("vqs")
    live.create("half", 5, **URGENT)
    assert live.node_of("half") == "a"

    live.queue("held", 1, **URGENT)  # VQS serves only halves on a.
    assert "snugfit: vqs keeps the free room" in live.reason("held")
    live.queue("marker", 1, nodeSelector={"no": "node"})  # It is tried once that try has ended.
    # An eviction may come later, but the try that decides on one says so at once.
    assert "preemption: 0/2 nodes are available" in live.reason("held")
    assert "nominatedNodeName" not in live.pod("held")["status"]
    assert live.evicted() == []
    live.delete("held")

    live.create("large", 9, **URGENT)
    assert eventually(live.evicted, "an eviction") == ["victim"]
    live.delete("victim")
    assert live.node_of("large") == "full"


def test_a_pod_that_was_held_preempts_once_its_room_is_gone(live):
    live.add_node("a", 10)
    live.add_node("full", 10)
    live.create("victim", 10, nodeName="full")
    live.start("vqs")
    live.create("half", 5, **URGENT)
    live.node_of("half")
    live.queue("held", 1, **URGENT)

    live.create("theirs", 5, nodeName="a", schedulerName="other", **URGENT)
    assert eventually(live.evicted, "an eviction") == ["victim"]


@pytest.mark.parametrize("obstacle", ["selector", "taint", "host port"])
def test_a_pod_that_cannot_use_its_node_does_not_keep_the_hole(live, obstacle):
    taints = [{"key": "special", "effect": "NoSchedule"}] if obstacle == "taint" else []
    live.add_node("a", 10, taints=taints)
    live.create("server", {}, port=80, nodeName="a", schedulerName="other")
    live.create("blocker", 10, nodeName="a")
    live.start("bf-js")
    unable = {"selector": {"nodeSelector": {"disk": "ssd"}}, "taint": {}, "host port": {"port": 80}}
    live.queue("unable", 9, **unable[obstacle])
    live.queue("next", 8, tolerations=[{"key": "special", "operator": "Exists"}])

    live.finish("blocker")
    assert live.node_of("next") == "a"
    assert live.metric("assignments_total", outcome="never_offered") == 0
    assert live.metric("wakes_total") <= 2


def test_pods_schedule_without_the_extender_and_a_new_one_takes_over(live):
    live.add_node("a", 10)
    live.add_node("roomy", 2)
    live.start("bf-js")
    live.extender.stop()

    live.create("blocker", 8)
    assert live.node_of("blocker") == "a"
    live.create("packed", 1)
    assert live.node_of("packed") == "a"  # As most-allocated would: 9/10 against 1/2.
    live.delete("packed")
    for size in (3, 4, 6, 5):
        live.queue(f"p{size}", size)

    live.extender.start()
    live.wait_for_extender()
    live.finish("blocker")
    live.wait_for_queue(2)
    assert live.running() == {"p6": "a", "p4": "a"}


def test_sigterm_wakes_the_held_pods(live):
    live.add_node("a", 10)
    live.start("vqs")
    live.create("half", 5)
    live.node_of("half")
    live.queue("held", 1)

    assert live.extender.stop(signal.SIGTERM) == 0
    assert live.node_of("held") == "a"


def test_in_advise_mode_scores_alone_steer_pods(live):
    # Best fit wants `tight`, with 4 free. MostAllocated wants `busy`, and the default `roomy`.
    for name, size, used in [("tight", 4, 0), ("busy", 100, 90), ("roomy", 100, 0)]:
        live.add_node(name, size)
        live.create(f"on-{name}", {"memory": f"{used}Gi"}, nodeName=name)
    live.start("bf-js", "--mode", "advise")

    for name, size, node in [("p", 2, "tight"), ("q", 1, "tight"), ("r", 2, "busy")]:
        live.create(name, size)
        assert live.node_of(name) == node
    live.wait_for_metric("webhook_duration_seconds_count", 3, verb="prioritize")
    assert (live.metric("holds_total"), live.metric("wakes_total")) == (0, 0)
