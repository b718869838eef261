"""Above 100 nodes kube-scheduler offers a sample, and a deep queue is best kept behind a gate."""

import json
import random
from concurrent.futures import ThreadPoolExecutor

import pytest

from extender.kube.client.api import Api, ApiError
from extender.kube.objects.kinds import POD
from extender.scheduling.outbox import Wake
from extender.serve.waker import is_gone
from snugfit_common.flags import DEFAULT_POLICY
from snugfit_common.registry import built_in_names
from tests.e2e.control_plane import NODES
from tests.e2e.kubelet import Kubelet
from tests.e2e.live import Live
from tests.e2e.processes import eventually

GATE = [{"name": "snugfit/queue"}]


class TestSampling:
    @pytest.fixture(scope="class")
    @classmethod
    def nodes(cls, plane):
        live = Live(plane, None)
        with ThreadPoolExecutor(8) as pool:
            list(pool.map(lambda n: live.add_node(f"n{n:03}", 8 + n % 5), range(1000)))
        yield
        plane.call("DELETE", NODES)

    @pytest.mark.parametrize("policy", built_in_names())
    def test_no_pod_is_stranded_at_1000_nodes(self, nodes, live, policy):
        """Pods keep their room until the end, so no departure makes kube-scheduler try again."""
        live.keeps_nodes = True
        live.start(policy)
        rng = random.Random(1)
        names = [f"p{number}" for number in range(300)]

        with Kubelet(live.plane, dict.fromkeys(names, 1e9)) as kubelet:
            for name in names:
                live.create(name, rng.choice([1, 2, 3, 5, 8]))
            eventually(lambda: len(kubelet.started) == len(names), "every pod to run", 240)

        live.wait_for_queue(0)
        assert live.metric("assignments_total", outcome="not_sampled") > 0
        assert live.metric("fail_open_total") + live.metric("errors_total") == 0


def gates(live, name):
    return [gate["name"] for gate in live.pod(name)["spec"].get("schedulingGates", [])]


def test_kube_scheduler_tries_only_the_gated_pods_that_are_assigned(live):
    live.add_node("a", 10)
    live.create("blocker", 10, nodeName="a")
    live.start("bf-js")
    for size in (3, 4, 6, 5):
        live.create(f"p{size}", size, schedulingGates=GATE)
    live.create("kueued", 10, schedulingGates=[{"name": "example.com/quota"}, *GATE])
    live.wait_for_queue(4)

    live.finish("blocker")
    live.wait_for_queue(2)
    assert live.running() == {"p6": "a", "p4": "a"}
    assert live.metric("webhook_duration_seconds_count", verb="filter") == 2
    assert live.pod("p6")["metadata"]["annotations"]["snugfit/assigned-node"] == "a"
    assert gates(live, "p3") == ["snugfit/queue"]
    assert gates(live, "kueued") == ["example.com/quota", "snugfit/queue"]


def test_the_gate_is_lifted_for_a_pod_that_could_preempt_and_at_max_hold(live):
    live.add_node("a", 10)
    live.create("victim", 10, nodeName="a")
    live.start(DEFAULT_POLICY, "--max-hold", "5s")

    live.create("patient", 5, schedulingGates=GATE)
    eventually(lambda: not gates(live, "patient"), "the gate to be lifted")
    assert "gated for its longest hold" in live.extender.log.read_text()

    live.create("urgent", 5, schedulingGates=GATE, priorityClassName="urgent")
    assert eventually(live.evicted, "an eviction") == ["victim"]
    assert "it could preempt" in live.extender.log.read_text()


def test_a_wake_up_for_a_pod_that_is_gone_does_not_reach_its_namesake(live):
    old = POD.decode(json.dumps(live.create("twin", 1, schedulingGates=GATE)).encode())[0]
    live.delete("twin")
    live.create("twin", 1, schedulingGates=GATE)

    with pytest.raises(ApiError) as refusal:
        Api(str(live.plane.kubeconfig)).patch_pod("default", "twin", Wake(old, "a", "1").patch)
    assert is_gone(refusal.value)
    assert gates(live, "twin") == ["snugfit/queue"]
