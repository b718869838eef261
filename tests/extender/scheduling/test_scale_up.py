"""With `--scale-up-after`, gated pods ask an autoscaler for a node, and get the one that comes."""

import pytest

from extender.fake import objects
from extender.kube.objects.constraints import parse_selector
from extender.kube.objects.kinds import DEVICE_CLASS, SLICE
from extender.scheduling.cache.resources import MOST_EXPECTED
from extender.scheduling.metrics import FailOpen
from policies.core.amounts import SECOND
from policies.core.scaling.asking import SLOW_BOOT
from tests.extender.full_scheduler import FullScheduler
from tests.extender.scaling import (
    GATED,
    condition_of,
    gated,
    marks,
    scaling,
    scaling_stage,
    signalled,
    skip,
    submit_gang,
    writes,
)
from tests.extender.scheduling.test_members import Controlled
from tests.extender.scheduling.test_unusable_room import put
from tests.extender.stage import Stage
from tests.extender.status.explain.test_explain import explain

GPU = "example.com/gpu"
NOT_READY = [{"key": "node.kubernetes.io/not-ready", "effect": "NoSchedule"}]


@pytest.fixture(autouse=True)
def no_internal_error(caplog):
    yield
    assert not [each.message for each in caplog.get_records("call") if each.levelname == "ERROR"]


@pytest.fixture
def asked():
    """Return a full node, behind which p6 has asked."""
    stage = scaling_stage(a=10)
    stage.queue_behind_blocker(6, **GATED)
    skip(stage, 90)
    assert signalled(stage) == {"p6"}
    return stage


def put_node(stage, name, more=None, **spec):
    stage.api.put_node(objects.node(name, {"memory": "10Gi", "cpu": "8"} | (more or {}), **spec))
    stage.settle()


# A pod asks.


@pytest.mark.parametrize("policy", ["snug", "bf-js", "vqs"])
def test_a_pod_asks_once_it_has_waited_and_keeps_its_gate_until_its_node_comes(policy):
    stage = scaling_stage(policy=policy, a=10)
    stage.queue_behind_blocker(6, **GATED)
    skip(stage, 89)
    assert not signalled(stage)

    skip(stage, 1)
    assert signalled(stage) == gated(stage) == {"p6"}
    assert condition_of(stage, "p6") == ("False", "Unschedulable")
    assert stage.metric("asking_pods") == 1

    stage.add_node("b", 10)
    assert stage.running["p6"] == "b"
    assert stage.metric("asking_pods") == 0
    assert writes(stage) == {"sent": 1}  # The wake-up makes a withdrawal needless.


def test_with_0s_every_waiting_pod_asks_at_once_and_no_pod_that_has_room():
    stage = scaling_stage(0, a=10)
    for name in "pqr":
        stage.submit(name, 6, **GATED)
    skip(stage, 1)
    assert signalled(stage) == {"q", "r"}
    assert writes(stage) == {"sent": 2}


def test_nothing_is_signalled_without_the_flag():
    stage = scaling_stage(None, a=10)
    stage.queue_behind_blocker(6, 11, **GATED)
    skip(stage, 1000)
    assert not writes(stage)
    assert "p11" not in gated(stage)


def test_a_signal_keeps_the_other_conditions_and_is_not_taken_for_kube_schedulers_word():
    stage = scaling_stage(a=10)
    stage.queue_behind_blocker(6, **GATED)
    other = {"type": "example.com/Checked", "status": "True"}
    stage.api.update("p6", "status", conditions=[other])
    stage.settle()
    skip(stage, 90)

    assert other in stage.api.objects["p6"]["status"]["conditions"]
    with stage.extender.reading() as cache:
        (pending,) = cache.pending.values()
    assert pending.pod.signal
    assert not pending.was_tried
    assert not pending.binding_failed


def test_a_pod_with_a_longest_hold_asks_in_time_for_a_slow_node():
    stage = scaling_stage(600, a=10)
    stage.queue_behind_blocker(6, **GATED)
    stage.submit("hasty", 6, metadata=marks(max_hold="11m"), **GATED)
    skip(stage, 60)
    assert signalled(stage) == {"hasty"}
    assert "longest hold" in stage.api.pods["hasty"].signal.why


def test_a_lone_pod_is_not_spared_because_it_is_now_expected_to_be_shorter_than_at_first():
    stage = scaling_stage(policy="bf-js", a=10)
    stage.submit("brief", 1)
    stage.submit("blocker", 9, owner="ReplicaSet")
    stage.submit("p", 6, **GATED)
    skip(stage, 5)
    stage.finish("brief")
    skip(stage, 85)
    assert signalled(stage) == {"p"}


def test_a_service_with_no_room_is_seen_at_once():
    stage = scaling_stage(a=10)
    stage.queue_behind_blocker(6, owner="ReplicaSet", **GATED)
    assert stage.api.pods["p6"].wants_a_node


def test_a_pod_for_which_room_is_kept_asks_long_before_its_time():
    stage = scaling_stage(3600, a=10)
    stage.submit("earlier", 1)
    skip(stage, 100)
    stage.finish("earlier")
    for name, size in zip("vutsr", [8, 7, 10, 10, 2], strict=True):
        stage.submit(name, size, **GATED)
    assert stage.metric("kept_nodes") == 1
    stage.advance(15)
    (name,) = signalled(stage)
    assert stage.metric("kept_for_nodes", for_pod=f"default/{name}") == 1
    assert "room is kept" in stage.api.pods[name].signal.why


# A new node goes to the pods that asked.


def test_a_new_node_goes_to_the_pod_that_asked_though_another_fits_it_better(asked):
    asked.submit("better", 10, **GATED)
    asked.add_node("b", 10)
    assert asked.running == {"blocker": "a", "p6": "b"}


def test_a_pod_without_a_gate_is_never_written_to_and_counts_as_asking():
    stage = scaling_stage(policy="bf-js", a=10)
    stage.queue_behind_blocker(6)
    stage.submit("better", 10, **GATED)
    assert stage.metric("asking_pods") == 1
    stage.add_node("b", 10)
    assert stage.running == {"blocker": "a", "p6": "b"}
    assert not writes(stage)


@pytest.mark.parametrize("is_a_gang", [False, True], ids=["pod", "gang"])
@pytest.mark.parametrize("policy", ["snug", "bf-js"])
def test_a_node_that_comes_tainted_and_lists_its_gpu_late_goes_to_those_that_asked(
    policy, is_a_gang
):
    stage = scaling_stage(policy=policy, a=10)
    stage.queue_behind_blocker()
    request = {"memory": "4Gi", GPU: "1"}
    askers = submit_gang(stage, "g", 2 if is_a_gang else 1, request, pods=2)
    skip(stage, 90)
    stage.submit("plain", 9, **GATED)
    stage.submit("rival", {"memory": "9Gi", GPU: "2"}, **GATED)

    put_node(stage, "b", taints=NOT_READY)
    stage.submit("daemon", 1, owner="DaemonSet", nodeName="b", schedulerName="other")
    stage.advance(2)
    put_node(stage, "b")
    stage.advance(2)
    assert signalled(stage) == askers
    put_node(stage, "b", {GPU: "2"})

    assert stage.running.keys() == {"blocker", "daemon", *askers}
    assert writes(stage) == {"sent": 2}


def test_a_node_that_comes_tainted_requeues_no_waiting_pod(asked):
    """That would hold the lock for seconds behind a deep queue."""

    def jobs():
        with asked.extender.reading() as cache:
            return [pending.job for pending in cache.pending.values()]

    (before,) = jobs()
    put_node(asked, "b", taints=NOT_READY)
    assert jobs()[0] is before


def test_a_late_gpu_goes_to_the_pod_that_asked_though_another_that_asked_runs_there_already():
    stage = scaling_stage(policy="bf-js")
    stage.submit("plain", 2, **GATED)
    stage.submit("gpu", {"memory": "4Gi", GPU: "1"}, **GATED)
    skip(stage, 90)
    stage.submit("rival", {"memory": "8Gi", GPU: "1"}, **GATED)
    put_node(stage, "b")
    assert stage.running == {"plain": "b"}
    put_node(stage, "b", {GPU: "1"})
    assert stage.running == {"plain": "b", "gpu": "b"}


@pytest.mark.parametrize(("after", "wait"), [(90, 90), (1000, SLOW_BOOT // SECOND)])
def test_a_node_whose_gpu_never_comes_goes_to_a_pod_that_asks_or_in_the_end_to_any(after, wait):
    stage = scaling_stage(after)
    stage.submit("gpu", {"memory": "4Gi", GPU: "1"}, **GATED)
    skip(stage, after)
    put_node(stage, "b")
    stage.submit("plain", 9, **GATED)
    skip(stage, wait - 1)
    assert not stage.running
    stage.advance(2)
    assert stage.running == {"plain": "b"}


# No present node could hold the pod.


@pytest.mark.parametrize("policy", ["snug", "bf-js", "vqs", "vqs-bf", "backfill", "fair-share"])
def test_a_pod_asks_from_an_empty_pool_for_resources_that_no_node_has_listed(policy):
    stage = scaling_stage(policy=policy)
    stage.submit("p", {"memory": "4Gi", "cpu": "1", GPU: "1"}, **GATED)
    skip(stage, 89)
    assert not stage.api.pods["p"].wants_a_node
    skip(stage, 1)
    assert signalled(stage) == gated(stage) == {"p"}
    put_node(stage, "a", {GPU: "1"})
    assert stage.running == {"p": "a"}


def test_a_gang_asks_from_an_empty_pool_and_stays_whole_while_its_nodes_come():
    stage = scaling_stage()
    members = submit_gang(stage, "g", 3, {"memory": "8Gi", "cpu": "1"})
    skip(stage, 90)
    stage.submit("other", 8, **GATED)
    for node in "abc":
        assert signalled(stage) == members < gated(stage)
        assert not stage.running
        stage.add_node(node, 10)
        stage.advance(5)
    assert stage.running.keys() == members
    assert writes(stage) == {"sent": 3}


def test_a_member_that_requests_nothing_is_seen_if_no_node_would_take_it():
    stage = scaling_stage()
    stage.create("head", 0, metadata=marks(pod_group="g", min_count=3), **GATED)
    workers = submit_gang(stage, "g", 3, 8, pods=2)
    assert stage.api.pods["head"].wants_a_node
    assert gated(stage) == workers

    stage.add_node("a", 10)
    skip(stage, 90)
    skip(stage, 1)
    assert signalled(stage) == workers
    stage.add_node("b", 10)
    assert stage.running.keys() == {"head", *workers}


def test_a_pod_that_fits_only_outside_the_pool_goes_there_and_does_not_ask():
    stage = Stage(scaling(node_selector=parse_selector("pool=ours")), outside=10)
    stage.submit("fits", 6, **GATED)
    stage.submit("large", 20, **GATED)
    assert stage.running == {"fits": "outside"}

    skip(stage, 90)
    assert signalled(stage) == {"large"}
    stage.add_node("larger", 20)
    skip(stage, 1)
    assert stage.running["large"] == "larger"


def test_pods_that_want_too_many_unknown_resources_are_left_to_kube_scheduler_to_mark():
    stage = scaling_stage(0, a=10)
    for at in range(MOST_EXPECTED + 1):
        stage.submit(f"p{at}", {f"example.com/r{at}": "1"}, **GATED)
    skip(stage, 1)
    assert len(signalled(stage)) == MOST_EXPECTED
    assert all(pod.wants_a_node for pod in stage.api.pods.values())

    for name in list(stage.api.pods):
        stage.api.delete(name)
    stage.advance(2)
    stage.submit("later", {GPU: "1"}, **GATED)
    skip(stage, 1)
    assert signalled(stage) == {"later"}


def test_a_gang_starts_once_uncounted_devices_turn_out_to_supply_what_it_asked_for():
    stage = scaling_stage(0, a=10)
    stage.fits = lambda pod, node: True
    members = submit_gang(stage, "g", 2, {"memory": "1Gi", GPU: "1"})
    skip(stage, 1)
    assert signalled(stage) == members
    put(stage, DEVICE_CLASS, "gpu", spec={"extendedResourceName": GPU})
    assert signalled(stage) == members
    put(stage, SLICE, "pooled", spec={"allNodes": True, "devices": [{"name": "gpu-0"}]})
    assert stage.running.keys() == members


# Gangs ask.


def test_a_gang_asks_for_its_minimum_once_that_is_there_and_ceases_when_it_is_not():
    stage = scaling_stage(a=10)
    stage.queue_behind_blocker()
    members = submit_gang(stage, "g", 3, 6, pods=2)
    skip(stage, 1000)
    assert not signalled(stage)

    for name in "g2", "g3":
        stage.submit(name, 6, metadata=marks(pod_group="g", min_count=3), **GATED)
    skip(stage, 90)
    assert signalled(stage) == {*members, "g2"}

    stage.api.delete("g0")
    stage.advance(2)
    assert signalled(stage) == {"g1", "g2", "g3"}

    stage.api.delete("g1")
    stage.advance(2)
    assert not signalled(stage)
    assert condition_of(stage, "g2") == ("False", "SchedulingGated")
    assert writes(stage) == {"sent": 4, "withdrawn": 2}


def test_a_gang_asks_whole_if_the_autoscaler_sees_one_member_anyway():
    stage = scaling_stage()
    members = submit_gang(stage, "g", 3, 6, pods=2)
    stage.submit("ungated", 6, metadata=marks(pod_group="g", min_count=3))
    assert signalled(stage) == members


def test_leaders_that_take_turns_all_ask_and_still_leave_room_for_the_first_ones_workers():
    stage = Controlled("", GATED)
    stage.settings = scaling()
    stage.restart()
    for group in "xyz":
        stage.leader(group)
    stage.advance(20)
    assert all(pod.wants_a_node for pod in stage.api.pods.values())

    for node in "abc":
        stage.add_node(node, 10)
    stage.workers("x")
    stage.advance(2)
    assert stage.running.keys() == {"x", "x-1", "y"}
    assert signalled(stage) == {"z"}
    assert writes(stage) == {"sent": 2}


def test_a_leader_that_is_no_service_asks_out_of_turn_only_once_it_has_waited():
    stage = scaling_stage()
    for app in "xy":
        labels = {"spark-app-selector": app, "spark-role": "driver"}
        stage.submit(app, 8, metadata=marks(min_count=3) | {"labels": labels}, **GATED)
    stage.advance(80)
    assert not signalled(stage)
    assert explain(stage, "y").scale_up.asks_in_seconds == 10
    stage.advance(12)
    assert signalled(stage) == {"x", "y"}


def test_a_gang_whose_victims_are_leaving_does_not_ask():
    stage = FullScheduler(scaling(0))
    for node in "ab":
        stage.add_node(node, 10)
        stage.submit(f"on-{node}", 10)
    members = submit_gang(stage, "g", 2, 10, priority=5)
    stage.advance(10)
    assert len(stage.api.terminating) == 2
    assert not writes(stage)
    stage.advance(25)
    assert stage.running.keys() == members


# A signal lasts as long as it is true.


def test_a_pod_that_is_being_deleted_ceases_to_ask(asked):
    asked.api.update("p6", "metadata", deletionTimestamp="2024-01-01T00:00:00Z")
    asked.settle()
    assert condition_of(asked, "p6") == ("False", "SchedulingGated")


def test_a_pod_that_has_room_and_gives_way_ceases_to_ask_until_it_loses_that_room(asked):
    asked.submit("theirs", 6, schedulerName="other")
    asked.finish("blocker")
    assert gated(asked) == {"p6"}
    assert not signalled(asked)

    asked.api.bind("theirs", "a")
    asked.advance(2)
    assert signalled(asked) == {"p6"}


def test_a_restart_neither_writes_a_signal_again_nor_gives_its_node_to_another(asked):
    asked.submit("better", 10, **GATED)
    asked.settings = scaling(3600, "bf-js")
    asked.restart()
    asked.advance(3)
    assert signalled(asked) == {"p6"}
    asked.add_node("b", 10)
    assert asked.running["p6"] == "b"
    assert not writes(asked)


def test_a_restart_leaves_a_gangs_signals_as_they_are():
    stage = scaling_stage()
    members = submit_gang(stage, "g", 3, 6)
    skip(stage, 90)
    stage.restart()
    stage.advance(3)
    assert signalled(stage) == members
    assert not writes(stage)


def test_a_restart_without_the_flag_withdraws_the_signals(asked):
    asked.settings = scaling(None)
    asked.restart()
    asked.settle()
    assert condition_of(asked, "p6") == ("False", "SchedulingGated")
    assert gated(asked) == {"p6"}


def test_a_standby_writes_nothing_and_puts_the_signals_right_once_it_leads(asked):
    asked.submit("deleted", 6, **GATED)
    skip(asked, 90)
    asked.extender.set_leading(False)
    asked.submit("later", 6, **GATED)
    asked.api.update("deleted", "metadata", deletionTimestamp="2024-01-01T00:00:00Z")
    asked.settle()
    skip(asked, 90)
    assert signalled(asked) == {"p6", "deleted"}

    asked.extender.set_leading(True)
    asked.advance(1)
    assert signalled(asked) == {"p6", "later"}
    assert writes(asked) == {"sent": 3, "withdrawn": 1}


def test_signals_that_wait_their_turn_are_dropped_when_the_view_goes_stale():
    stage = scaling_stage(0)
    stage.submit("p", 6, **GATED)
    stage.extender.tick()
    stage.extender.pods.down_since = stage.api.now
    stage.api.now += 60 * SECOND
    stage.extender.tick()
    assert stage.extender.why_open() is FailOpen.UNSYNCED
    assert not stage.signaller.send_due()


def test_an_extender_that_stops_with_no_successor_leaves_the_asking_to_kube_scheduler(asked):
    asked.extender.stop()
    asked.settle()
    assert gated(asked) == signalled(asked) == set()
    assert asked.api.pods["p6"].wants_a_node
