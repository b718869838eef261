import pytest

from extender.fake import objects
from extender.scheduling.prioritize import _by_rank
from extender.scheduling.settings import Settings
from tests.extender.stage import Stage

PREFERRED = {"preferredDuringSchedulingIgnoredDuringExecution": [{"weight": 1}]}
PREFERENCES = [
    {"owner": "ReplicaSet"},
    {"owner": "StatefulSet"},
    {"affinity": {"nodeAffinity": PREFERRED}},
    {"affinity": {"podAntiAffinity": PREFERRED}},
    {"topologySpreadConstraints": [{"whenUnsatisfiable": "ScheduleAnyway"}]},
]


def scores(stage, pod):
    answer = stage.post("prioritize", pod, NodeNames=list(stage.api.nodes))
    return {entry["Host"]: entry["Score"] for entry in answer}


@pytest.mark.parametrize(
    ("policy", "expected"),
    [
        ("bf-js", {"a": 7, "b": 10, "c": 8, "tiny": 0}),
        ("fifo-ff", {"a": 10, "b": 9, "c": 8, "tiny": 0}),
    ],
)
def test_the_policys_node_gets_10_the_rest_go_by_tightness_and_nothing_changes(policy, expected):
    stage = Stage(Settings(policy), a=30, b=5, c=10, tiny=1)
    stage.create("p", 4)

    assert scores(stage, "p") == expected
    assert (stage.metric("queue_pods"), stage.metric("reserved_pods")) == (0, 0)


def test_among_many_nodes_only_the_best_has_the_top_score():
    ranked = _by_rank({str(rank): rank for rank in range(500)}, 10)

    assert (ranked["0"], ranked["1"], ranked["499"]) == (10, 9, 1)


def test_advise_mode_holds_nothing_and_steers_to_the_policys_node():
    stage = Stage(Settings("bf-js", advise=True), a=10, b=5)
    stage.create("first", 5)
    assert stage.post("filter", "first", NodeNames=["a", "b"])["NodeNames"] == ["a", "b"]
    stage.settle()
    stage.queue_behind_blocker(3, 4, 6)
    stage.finish("blocker")

    assert stage.running == {"first": "b", "p3": "a", "p4": "a"}
    assert (stage.api.patches, stage.reasons) == (0, {})


def test_pods_without_a_memory_request_are_spread_and_never_held():
    stage = Stage(Settings("vqs"), a=10, b=10, c=10)
    stage.submit("large", 5)
    for number in range(4):
        stage.submit(f"sizeless{number}", 0)

    assert [node for _, node in stage.bindings] == ["a", "b", "c", "b", "c"]


@pytest.mark.parametrize("preference", PREFERENCES)
def test_a_pod_keeps_its_preferences_unless_it_had_to_wait(preference):
    stage = Stage(a=10, b=5, c=20)
    stage.create("reserved", 20)
    stage.create("p", 4, **preference)
    stage.deliver()
    assert set(stage.post("filter", "p", NodeNames=["a", "b", "c"])["NodeNames"]) == {"a", "b"}
    assert set(scores(stage, "p").values()) == {0}

    stage.settle()
    stage.submit("late", 15, **preference)
    stage.api.delete("reserved")
    stage.api.put_node(objects.node("d", {"memory": "30Gi"}))
    stage.deliver()
    assert stage.post("filter", "late", NodeNames=["c", "d"])["NodeNames"] == ["d"]


def test_a_replica_is_spread_but_not_beside_idle_gpus():
    stage = Stage(Settings("snug"), a=10, b=20)
    stage.api.put_node(objects.node("gpu", {"memory": "8Gi", "nvidia.com/gpu": "2"}))
    stage.create("web", 4, owner="ReplicaSet")
    stage.deliver()

    assert stage.post("filter", "web", NodeNames=["a", "b", "gpu"])["NodeNames"] == ["a", "b"]
