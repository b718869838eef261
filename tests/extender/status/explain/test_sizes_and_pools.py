"""`explain` sizes a pod by its dominant resource, and knows of the nodes outside the pool."""

import pytest

from extender.fake import objects
from extender.kube.marks.names import GATE, MIN_COUNT, POD_GROUP
from extender.kube.objects.constraints import parse_selector
from extender.scheduling.settings import Settings
from extender.status.explain.lookup import explain
from policies.core.options import Options
from snugfit_common.registry import built_in_names
from tests.extender.stage import Stage

GPU = "nvidia.com/gpu"
ALL_GPUS = {"memory": "16Gi", GPU: "8"}
TAINT = {"key": "pool", "effect": "NoSchedule"}
WEB = {"nodeSelector": {"tier": "web"}}
GANG = {"metadata": {"labels": {POD_GROUP: "g", MIN_COUNT: "2"}}}


def waiting_for_gpus(policy, requests, **options):
    stage = Stage(Settings(policy, Options(**options)))
    stage.api.put_node(objects.node("a", {"memory": "512Gi", "cpu": "64", GPU: "8"}))
    stage.submit("blocker", {"memory": "1Gi", "cpu": "64", GPU: "8"}, nodeName="a")
    stage.submit("p", requests)
    return stage


def size_of(stage):
    return explain(stage.extender, "default", "p").details["Size"][1:]


@pytest.mark.parametrize("policy", built_in_names())
def test_a_pod_with_all_the_gpus_is_a_whole_node_and_only_vqs_names_a_virtual_queue(policy):
    stage = waiting_for_gpus(policy, ALL_GPUS)
    share, *queue = size_of(stage)

    assert share == f"That is a whole node (a): 100% of its {GPU}."
    assert bool(queue) == policy.startswith("vqs")
    assert stage.metric("waiting_pods", size="huge") == 1


def test_a_share_names_the_resource_that_it_goes_by():
    stage = waiting_for_gpus("snug", {"memory": "16Gi", "cpu": "32", GPU: "1"})

    assert size_of(stage) == ["That is 50% of a node (a), by its cpu."]


@pytest.mark.parametrize(
    ("size_by", "queue"),
    [
        ("memory", "Virtual queue 10: shares of memory over 1/48 and up to 1/32."),
        ("dominant", "Virtual queue 0: sizes over 2/3 and up to 1."),
    ],
)
def test_a_virtual_queue_goes_by_the_policys_own_measure(size_by, queue):
    assert size_of(waiting_for_gpus("vqs", ALL_GPUS, size_by=size_by))[1] == queue


def beside_a_full_node(pool_size=10, **spec):
    stage = Stage(Settings("snug", node_selector=parse_selector("pool")))
    if pool_size:
        stage.add_node("ours", pool_size, {"pool": "batch"}, **spec)
    stage.api.put_node(objects.node("theirs", {"memory": "50Gi", GPU: "1"}, {"tier": "web"}))
    stage.submit("blocker", {"memory": "50Gi", GPU: "1"}, nodeName="theirs")
    return stage


@pytest.mark.parametrize("gate", [{}, {"schedulingGates": [{"name": GATE}]}])
@pytest.mark.parametrize(
    ("pool", "requests", "spec"),
    [
        ({"taints": [TAINT]}, 5, {}),
        ({}, 5, WEB),
        ({}, 5, WEB | GANG),
        ({}, 20, {}),
        ({}, {GPU: "1"}, {}),
        ({"pool_size": 0}, 5, {}),
    ],
    ids=["no toleration", "a selector", "a gang", "too large", "a device", "no pool"],
)
def test_a_pod_for_full_nodes_outside_the_pool_gets_kube_schedulers_reason(
    pool, requests, spec, gate
):
    stage = beside_a_full_node(**pool)
    for name in "p", "q":
        stage.submit(name, requests, **spec, **gate)
    answer = explain(stage.extender, "default", "p")

    assert answer.state == "for_other_nodes"
    assert answer.details["Pod condition"] == ["no node is available"]
    assert not any(word in answer.text() for word in ("tolerat", "elector", "larger"))
    queue = stage.client.get("/explain/default").json["pods"]
    assert {pod["no_forecast"] for pod in queue} == {"up to kube-scheduler"}


@pytest.mark.parametrize(
    ("requests", "spec", "state"),
    [
        (60, {}, "too_large"),
        (60, WEB, "for_other_nodes"),
        (5, {"nodeSelector": {"tier": "none"}}, "ruled_out"),
    ],
)
def test_a_pod_that_no_node_at_all_could_hold_is_promised_none_outside(requests, spec, state):
    stage = beside_a_full_node()
    stage.submit("p", requests, **spec)
    answer = explain(stage.extender, "default", "p")

    assert (answer.state, answer.details["Pod condition"]) == (state, ["no node is available"])
    assert "may start" not in answer.text()
