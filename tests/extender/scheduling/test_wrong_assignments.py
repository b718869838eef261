"""kube-scheduler knows more than we do, and sometimes sooner. No hole is lost over it."""

import pytest

from extender.fake import objects
from extender.kube.objects.constraints import parse_selector
from extender.scheduling.settings import Settings
from tests.builders import make_pod
from tests.extender.stage import Stage

TAINT = {"key": "gpu", "effect": "NoSchedule"}
GATE = [{"name": "snugfit/queue"}]


def test_a_selector_that_rules_out_the_node_costs_no_time(stage):
    stage.queue_behind_blocker(3)
    stage.submit("picky", 9, nodeSelector={"disk": "ssd"})
    stage.finish("blocker")
    assert stage.running == {"p3": "a"}

    stage.add_node("b", 10, {"disk": "ssd"})
    assert stage.running["picky"] == "b"


@pytest.mark.parametrize("change", [{"unschedulable": True}, {"taints": [TAINT]}, None])
def test_an_assignment_moves_when_its_node_closes_or_goes(stage, change):
    stage.add_node("b", 20)
    stage.create("p", 9)
    stage.deliver()
    if change:
        stage.add_node("a", 10, **change)
    else:
        stage.api.delete_node("a")
        stage.settle()

    assert stage.running == {"p": "b"}
    assert stage.metric("assignments_total", outcome="revoked") == 1


def test_a_pod_whose_node_is_not_offered_takes_another_and_its_room_goes_on(stage):
    stage.add_node("b", 20)
    stage.submit("half", 10, nodeName="b")
    stage.rules_out = lambda pod, node: (pod, node) in {("ported", "a"), ("next", "b")}
    stage.create("ported", 9)
    stage.create("next", 9)
    stage.settle()
    stage.advance(1)

    assert stage.running == {"half": "b", "ported": "b", "next": "a"}


def test_a_pod_that_is_never_offered_passes_its_room_on_within_15_seconds(stage):
    stage.queue_behind_blocker(3, 9)
    stage.rules_out = lambda pod, node: pod == "p9"
    stage.finish("blocker")
    assert stage.running == {}

    stage.advance(14)
    assert stage.running == {"p3": "a"}
    assert stage.metric("assignments_total", outcome="never_offered") == 1


def test_a_pod_that_can_never_run_is_tried_twice_and_runs_once_it_can(stage):
    for name in "bcdefg":
        stage.add_node(name, 10)
    stage.rules_out = lambda pod, node: True
    stage.submit("p", 9)
    stage.advance(1000)
    assert stage.api.patches == 2

    stage.rules_out = lambda pod, node: False
    stage.api.retry_all()
    stage.settle()
    assert "p" in stage.running


def test_a_busy_scheduler_gets_longer_to_offer_the_woken_pod(stage):
    stage.queue_behind_blocker(9)
    for number in range(13):
        stage.submit(f"backlog{number}", 8)
    stage.advance(2)
    stage.rules_out = lambda pod, node: pod == "p9"
    stage.api.delete("blocker")
    stage.api.to_try.clear()
    stage.settle()
    for number in range(12):
        stage.try_pod(f"backlog{number}")
        stage.advance(5)
        assert stage.running == {}

    stage.advance(1)
    assert stage.running == {"backlog0": "a"}


@pytest.mark.parametrize(("gates", "seconds"), [([], 15), (GATE, 15)])
def test_many_pods_that_cannot_run_do_not_starve_one_that_can(stage, gates, seconds):
    stage.rules_out = lambda pod, node: pod != "p8"
    stage.queue_behind_blocker(8, schedulingGates=gates)
    for number in range(20):
        stage.create(f"replica{number}", 9, schedulingGates=gates)
    stage.settle()
    stage.finish("blocker")
    for _ in range(seconds // 5):
        stage.advance(5)
        stage.api.retry_all()

    assert stage.running == {"p8": "a"}


def test_a_nomination_to_a_node_that_is_gone_does_not_loop(stage):
    stage.queue_behind_blocker(9)
    stage.rules_out = lambda pod, node: True
    stage.api.update("p9", "status", nominatedNodeName="gone")
    stage.finish("blocker")
    stage.advance(15)

    assert (stage.api.patches, stage.metric("reserved_pods")) == (1, 0)


def test_a_node_that_lost_a_gpu_in_use_still_takes_pods_that_want_none(stage):
    stage.api.put_node(objects.node("a", {"memory": "10Gi", "nvidia.com/gpu": "2"}))
    stage.api.create(make_pod("train", {"memory": "1Gi", "nvidia.com/gpu": "2"}))
    stage.settle()
    stage.api.put_node(objects.node("a", {"memory": "10Gi", "nvidia.com/gpu": "1"}))
    stage.submit("p", 1, schedulingGates=GATE)

    assert stage.running == {"train": "a", "p": "a"}


def test_cordons_do_not_requeue_the_waiting_pods_and_an_opened_node_is_used(stage):
    stage.add_node("b", 10, unschedulable=True)
    stage.queue_behind_blocker(3, schedulingGates=GATE)

    def queued_job():
        with stage.extender.reading() as cache:
            return next(iter(cache.pending.values())).job

    before = queued_job()
    stage.add_node("a", 10, unschedulable=True)
    assert queued_job() is before

    stage.add_node("b", 10)
    assert stage.running["p3"] == "b"


def test_a_pod_that_passes_and_is_never_bound_gives_its_room_back(stage):
    stage.create("lost", 9)
    stage.post("filter", "lost", NodeNames=["a"])
    stage.api.to_try.clear()
    stage.submit("next", 8)
    stage.advance(61)

    assert stage.running == {"next": "a"}


def test_an_offer_from_before_the_wake_up_does_not_cost_the_pod_its_node(stage):
    stage.add_node("b", 9)
    stage.submit("other", 9)
    stage.queue_behind_blocker(3, 9)
    stage.api.delete("blocker")
    stage.deliver()

    assert stage.post("filter", "p9", NodeNames=["b"])["NodeNames"] == []
    stage.settle()
    assert stage.running == {"other": "b", "p9": "a"}


def test_when_the_scheduler_hears_of_a_departure_first_the_oldest_does_not_win(stage):
    stage.queue_behind_blocker(3, 4, 6, 5)
    stage.watching = False
    stage.finish("blocker")
    assert stage.running == {}
    assert stage.metric("holds_total", reason="view_behind") == 4

    stage.watching = True
    stage.settle()
    assert stage.running == {"p4": "a", "p6": "a"}


def test_a_view_that_stays_behind_is_listed_again(stage):
    stage.queue_behind_blocker(3, 4, 6, 5)
    stage.advance(2)
    stage.watching = False
    stage.finish("blocker")
    stage.advance(4)

    assert stage.running == {"p4": "a", "p6": "a"}


def test_if_a_new_list_leaves_our_view_behind_we_take_the_schedulers_word(stage):
    stage.queue_behind_blocker(3)
    stage.api.used["a"]["memory"] = 0  # It counts the blocker differently.
    stage.api.retry_all()
    stage.settle()
    stage.advance(11)

    assert "p3" in stage.running
    assert stage.metric("fail_open_total", reason="doubt") == 1


def test_when_another_scheduler_takes_the_hole_the_assignment_is_revoked(stage):
    stage.create("ours", 9)
    stage.deliver()
    stage.submit("theirs", 5, nodeName="a", schedulerName="default-scheduler")
    stage.submit("small", 4)

    assert stage.running == {"theirs": "a", "small": "a"}


def test_a_pod_that_only_the_webhook_ever_showed_is_forgotten(stage):
    stage.queue_behind_blocker()
    stage.create("ghost", 3)
    stage.post("filter", "ghost", NodeNames=["a"])
    stage.api.delete("ghost")
    stage.api.pod_events.clear()
    assert stage.metric("queue_pods") == 1

    stage.advance(61)
    assert stage.metric("queue_pods") == 0


@pytest.fixture
def pooled():
    stage = Stage(Settings("bf-js", node_selector=parse_selector("pool=batch")))
    stage.add_node("a", 10, {"pool": "batch"})
    stage.add_node("outside", 50, {"pool": "web"})
    return stage


def test_pods_wait_for_their_pool(pooled):
    pooled.queue_behind_blocker(3)
    pooled.advance(100)
    assert pooled.reasons["p3"] == "snugfit: waiting for room in its node pool"

    pooled.finish("blocker")
    assert pooled.running == {"p3": "a"}


def test_a_pod_that_cannot_use_the_pool_is_not_stranded(pooled):
    pooled.rules_out = lambda pod, node: (pod, node) == ("volume", "a")
    pooled.submit("agent", 1, nodeName="a", owner="DaemonSet")
    pooled.submit("huge", 10)
    pooled.submit("gated", 1, nodeSelector={"pool": "web"}, schedulingGates=GATE)
    pooled.submit("volume", 1)

    assert pooled.running == {"agent": "a"} | dict.fromkeys(["huge", "gated", "volume"], "outside")


def test_an_offer_from_before_the_wake_up_does_not_send_a_pod_out_of_the_pool(pooled):
    pooled.queue_behind_blocker(3)
    pooled.api.delete("blocker")
    pooled.deliver()

    assert pooled.post("filter", "p3", NodeNames=["outside"])["NodeNames"] == []


def test_room_outside_the_pool_does_not_keep_a_pod_from_preempting_inside(pooled):
    pooled.queue_behind_blocker(3, priority=9)
    victims = {"a": {"Pods": [{"UID": "uid-0"}], "NumPDBViolations": 0}}

    answer = pooled.post("filter", "p3", NodeNames=["outside"])
    assert [*answer["FailedAndUnresolvableNodes"]] == ["outside"]
    assert pooled.post("preempt", "p3", NodeNameToMetaVictims=victims)["NodeNameToMetaVictims"]
