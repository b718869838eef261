"""Where over 100 nodes fit a pod, kube-scheduler offers only some of them."""

import pytest

from extender.scheduling.settings import Settings
from tests.builders import make_pod
from tests.extender.stage import Stage

SAMPLE = [f"n{number:03}" for number in range(100)]


def pool(policy, **more):
    return Stage(Settings(policy), **dict.fromkeys(SAMPLE, 10), **more)


def offer(stage, pod, nodes=SAMPLE):
    return stage.post("filter", pod, NodeNames=nodes)["NodeNames"]


@pytest.mark.parametrize("watched", [True, False])
def test_a_node_left_out_of_one_sample_is_asked_for_again(watched):
    stage = pool("vqs", n100=10)
    for number in range(100):  # These nodes serve type 0 from now on, so only n100 will do.
        stage.create(f"large{number}", 7)
    stage.settle()
    stage.create("p", 1)
    if watched:
        stage.deliver()
    stage.api.to_try.clear()

    assert offer(stage, "p") == []
    stage.settle()
    assert stage.running["p"] == "n100"


@pytest.mark.parametrize("policy", ["bf-js", "vqs-bf", "snug"])
def test_a_pod_first_heard_of_in_a_sample_is_decided_once(policy):
    stage = pool(policy, a=2)
    stage.create("p", 1)

    assert offer(stage, "p") == ["n000"]
    assert [each.node for each in stage.extender.journal.recent] == ["n000"]


def test_a_pod_first_heard_of_in_a_sample_stays_off_a_node_that_was_cordoned_since():
    stage = pool("bf-js")
    stage.add_node("n000", 10, unschedulable=True)
    stage.create("p", 1)

    assert offer(stage, "p") == ["n001"]


def test_a_pod_with_room_is_not_taken_for_a_new_one_after_a_rebuild():
    stage = pool("bf-js")
    stage.create("p", 6)
    stage.deliver()
    assert offer(stage, "p", ["n050"]) == ["n050"]
    stage.api.create(make_pod("first-to-want-cpu", {"memory": "1Gi", "cpu": "1"}))
    stage.deliver()

    assert offer(stage, "p") == ["n050"]
    assert stage.metric("assignments_total", outcome="revoked") == 0
