"""The event, `explain`, the metrics and the page all say when room is kept, and for which pod."""

import pytest

from extender.fake import objects
from extender.scheduling.settings import Settings
from extender.status import gauges
from policies.core.amounts import SECOND
from policies.snug.constants import BLIND_TURN
from tests.extender.stage import Stage


def seasoned():
    """snug keeps no room until it has seen that pods end."""
    stage = Stage(Settings("snug"), a=16)
    stage.submit("earlier", 1)
    stage.api.now += 600 * SECOND
    stage.finish("earlier")
    return stage


@pytest.fixture
def keeping():
    """One departure would let a whole-node pod onto a, so snug turns a small one away."""
    stage = seasoned()
    stage.submit("running", 5)
    for number in range(3):
        stage.submit(f"large-{number}", 16)
    stage.submit("small", 1)
    return stage


def test_the_held_pods_event_is_the_short_form_and_does_not_change(keeping):
    answer = keeping.client.get("/explain/default/small").json
    assert answer["reason"] == "the free room is kept for default/large-0"
    assert answer["details"]["Ahead of it"][0].endswith("is kept: default/large-0.")
    assert answer["details"]["Closest nodes"] == ["a has room, and keeps room for default/large-0."]

    for _ in range(3):
        assert keeping.reasons.pop("small") == f"snugfit: {answer['reason']}"
        keeping.advance(10)
        keeping.try_pod("small")


def test_the_pod_for_which_room_is_kept_is_told_so(keeping):
    first, second = (keeping.client.get(f"/explain/default/large-{n}").json for n in range(2))

    assert "Room is being kept for it on a." in first["details"]["Waits for"]
    assert len(second["details"]["Waits for"]) == 1
    assert second["details"]["Ahead of it"][0].endswith("came earlier: default/large-0.")


def test_the_metrics_and_the_page_name_the_pod_for_which_room_is_kept(keeping):
    assert keeping.metric("kept_nodes") == 1
    assert keeping.metric("kept_for_nodes", for_pod="default/large-0") == 1
    assert keeping.metric("kept_ratio", resource="memory") == 11 / 16
    assert "kept for default/large-0" in keeping.client.get("/").text


def test_a_scrape_names_only_a_few_pods():
    stage = seasoned()
    for name in "abcdefg":
        stage.add_node(name, 16, {"name": name})
        stage.submit(f"on-{name}", 5, nodeName=name)
        for number in range(3):
            stage.submit(f"large-{name}{number}", 16, nodeSelector={"name": name})
    stage.submit("small", 1)

    assert stage.metric("kept_nodes") == 7
    assert stage.client.get("/metrics").text.count("for_pod=") == gauges.NAMED_PODS


@pytest.mark.parametrize(("gi", "slots"), [(16, "110"), (5, "1")])
def test_a_full_node_keeps_no_room_though_it_is_claimed(gi, slots):
    stage = seasoned()
    stage.api.put_node(objects.node("a", {"memory": "16Gi", "pods": slots}))
    stage.submit("running-0", gi)
    stage.submit("large", 16)
    for number in range(
        BLIND_TURN + 1
    ):  # Pods that name the node keep it full, until large's turn.
        stage.api.now += 600 * SECOND
        stage.create(f"running-{number + 1}", gi, nodeName="a")
        stage.finish(f"running-{number}")
    with stage.extender.reading() as cache:
        assert cache.pool.policy.kept_for(cache.pool.cluster.nodes["a"])

    assert stage.metric("kept_nodes") == stage.metric("kept_ratio", resource="memory") == 0
    assert "kept for default/large" not in stage.client.get("/").text
    assert "kept" not in stage.client.get("/explain/default/large").text
