import pytest

from extender.scheduling.settings import Settings
from policies.core.amounts import SECOND
from tests.extender.stage import Stage

VICTIMS = {"full": {"Pods": [{"UID": "uid-0"}], "NumPDBViolations": 1}}


def victims_allowed(stage, pod):
    return stage.post("preempt", pod, NodeNameToMetaVictims=VICTIMS)["NodeNameToMetaVictims"]


@pytest.fixture
def held():
    """`urgent` fits on a, where VQS holds it, and could evict `victim` from the other node."""
    stage = Stage(Settings("vqs"), a=10, full=10)
    stage.submit("victim", 10, nodeName="full")
    stage.submit("half", 5, priority=9)
    stage.submit("urgent", 1, priority=9)
    assert "urgent" not in stage.running
    return stage


def test_a_hold_rules_out_every_node_and_every_victim(held):
    answer = held.post("filter", "urgent", NodeNames=["a"])

    assert answer["FailedAndUnresolvableNodes"].keys() == {"a", "full"}
    assert not answer.get("Error")
    assert victims_allowed(held, "urgent") == {}
    held.advance(30)
    assert held.api.patches == 0


def test_a_pod_that_was_held_and_now_fits_nowhere_may_preempt(held):
    held.submit("theirs", 5, nodeName="a", schedulerName="default-scheduler")

    held.advance(1)
    assert held.api.patches == 1
    assert victims_allowed(held, "urgent") == VICTIMS


def test_lower_priorities_do_not_take_the_room_of_a_held_pod(held):
    held.submit("humble", 5)

    assert "humble" not in held.running


def test_a_pod_that_fits_nowhere_keeps_its_victims_in_either_form(stage):
    stage.queue_behind_blocker(9, priority=9)
    whole = {"full": {"Pods": [stage.api.objects["blocker"]], "NumPDBViolations": 1}}

    assert victims_allowed(stage, "p9") == VICTIMS
    assert stage.post("preempt", "p9", NodeNameToVictims=whole) == {
        "NodeNameToMetaVictims": VICTIMS
    }


def test_the_room_that_a_pod_preempted_for_is_kept_for_it(stage):
    stage.submit("first", 5)
    stage.submit("second", 5)
    stage.submit("small", 4)
    stage.submit("urgent", 10, priority=9)
    stage.api.update("urgent", "status", nominatedNodeName="a")
    stage.finish("first")
    stage.advance(100)
    assert stage.running == {"second": "a"}

    stage.finish("second")
    assert stage.running == {"urgent": "a"}


def test_room_is_freed_when_a_nomination_is_cleared(stage):
    stage.submit("first", 5)
    stage.create("urgent", 10, priority=9)
    stage.api.update("urgent", "status", nominatedNodeName="a")
    stage.submit("small", 4)
    assert "small" not in stage.running

    stage.api.update("urgent", "status", nominatedNodeName="")
    stage.settle()
    assert "small" in stage.running


def test_a_higher_priority_takes_room_that_is_reserved_and_not_yet_bound(stage):
    stage.create("humble", 9)
    stage.deliver()
    stage.submit("urgent", 9, priority=9)

    assert stage.running == {"urgent": "a"}


def test_a_higher_priority_takes_reserved_room_when_its_own_assignment_turns_out_wrong():
    stage = Stage(a=9, b=10)
    stage.rules_out = lambda pod, node: (pod, node) == ("urgent", "a")
    stage.create("urgent", 9, priority=9)
    stage.submit("humble", 9)

    assert stage.running == {"urgent": "b", "humble": "a"}


def test_room_that_a_lower_priority_preempted_for_is_not_kept_from_a_higher_one(stage):
    stage.submit("victim", 5)
    stage.submit("middle", 10, priority=5)
    stage.api.update("middle", "status", nominatedNodeName="a")
    stage.submit("top", 4, priority=9)

    assert "top" in stage.running


def test_a_later_try_may_preempt_even_if_the_scheduler_is_ahead_of_us(held):
    held.watching = False
    held.api.update("urgent", "metadata", resourceVersion="after the hold was written")

    assert victims_allowed(held, "urgent") == VICTIMS


def test_a_veto_waits_for_news_that_the_room_has_gone(held, monkeypatch):
    held.create("theirs", 5, nodeName="a", schedulerName="default-scheduler")
    monkeypatch.setattr("extender.scheduling.extender.CATCH_UP", 60)
    monkeypatch.setattr("time.sleep", lambda _: held.deliver())

    assert victims_allowed(held, "urgent") == VICTIMS


def test_a_vetos_wait_for_news_does_not_make_the_try_look_like_a_later_one(held, monkeypatch):
    def sleep(_):
        held.api.now += 2 * SECOND

    monkeypatch.setattr("time.sleep", sleep)
    assert victims_allowed(held, "urgent") == {}
