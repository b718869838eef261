"""Whenever the extender cannot be sure, pods schedule as if it were not there."""

import pytest

from extender.kube.watch_state import WatchState
from extender.scheduling.cache.pool import Pool
from extender.scheduling.cycle import Cycle
from extender.scheduling.extender import Extender
from extender.scheduling.settings import Settings
from extender.serve.app import create_app
from policies.core.amounts import SECOND
from policies.core.options import Options
from policies.vqs import VirtualQueueScheduling
from tests.builders import make_pod
from tests.extender.stage import Stage

GATED = {"schedulingGates": [{"name": "snugfit/queue"}]}


def holding():
    stage = Stage(Settings("vqs"), a=10)
    stage.submit("half", 5)
    stage.submit("held", 1)
    assert "held" not in stage.running
    return stage


def test_before_the_first_list_the_extender_is_alive_not_ready_and_passes_every_node():
    client = create_app(Extender(Settings())).test_client()
    pod = make_pod("p", 1, {"uid": "1"})
    offer = {"Pod": pod, "NodeNames": ["a", "b"]}

    assert client.post("/filter", json=offer).json["NodeNames"] == ["a", "b"]
    assert {entry["Score"] for entry in client.post("/prioritize", json=offer).json} == {0}
    assert (client.get("/healthz").status_code, client.get("/readyz").status_code) == (200, 503)


def test_the_extender_asks_for_a_restart_when_its_timer_is_stuck(stage):
    stage.api.now += 120 * SECOND
    assert stage.client.get("/healthz").status_code == 503

    stage.advance(1)
    assert stage.client.get("/healthz").status_code == 200


def test_a_clean_stop_wakes_held_pods_and_lifts_our_gates():
    stage = holding()
    stage.submit("gated", 1, **GATED)
    stage.extender.stop()
    stage.settle()

    assert stage.running.keys() == {"half", "held", "gated"}
    assert stage.client.get("/readyz").status_code == 503


def test_a_watch_that_stays_down_ends_all_holds_until_it_is_back():
    stage = holding()
    stage.extender.pods.down_since = stage.api.now
    stage.advance(9)
    assert "held" not in stage.running
    stage.advance(1)
    assert "held" in stage.running

    stage.extender.pods.down_since = None
    stage.submit("later", 1)
    assert "later" not in stage.running


def test_after_an_exception_in_a_policy_pods_pass_and_the_extender_starts_afresh(monkeypatch):
    stage = holding()
    with monkeypatch.context() as patch:
        patch.setattr(VirtualQueueScheduling, "schedule", lambda *_: 1 / 0)
        stage.watching = False
        stage.submit("unlucky", 1)
    assert stage.running.keys() == {"half", "held", "unlucky"}
    assert stage.metric("errors_total") == 1

    stage.watching = True
    stage.advance(1)
    assert stage.client.get("/readyz").status_code == 200
    with stage.extender.reading() as cache:
        assert cache.pool.cluster.nodes["a"].free[0] == 3 * 2**30


def test_when_the_lock_is_not_to_be_had_pods_pass_and_nothing_is_evicted(monkeypatch):
    monkeypatch.setattr("extender.scheduling.extender.LOCK_TIMEOUT", 0)
    stage = holding()
    victims = {"a": {"Pods": [{"UID": "uid-0"}]}}
    with stage.extender.reading():
        assert stage.post("filter", "held", NodeNames=["a"])["NodeNames"] == ["a"]
        answer = stage.post("preempt", "held", NodeNameToMetaVictims=victims)
    assert answer == {"NodeNameToMetaVictims": {}}


def test_a_standby_is_ready_writes_nothing_and_takes_over_warm(stage):
    stage.queue_behind_blocker(3, 4, 6, 5, **GATED)
    stage.extender.set_leading(False)
    stage.finish("blocker")
    stage.advance(100)
    assert (stage.api.patches, stage.client.get("/readyz").status_code) == (0, 200)

    stage.extender.set_leading(True)
    stage.settle()
    assert stage.running == {"p4": "a", "p6": "a"}


def test_the_extender_is_not_ready_and_holds_nothing_while_it_cannot_see_the_lease():
    stage = holding()
    stage.extender.lease = WatchState()
    assert stage.client.get("/readyz").status_code == 503
    stage.extender.set_leading(True)
    assert stage.client.get("/readyz").status_code == 200

    stage.extender.lease.down_since = stage.api.now
    stage.advance(10)
    assert stage.client.get("/readyz").status_code == 503
    assert "held" in stage.running
    assert stage.metric("watch_age_seconds", kind="leases") == 10


def test_a_gate_that_was_about_to_be_lifted_is_lifted_when_the_lease_is_back(stage):
    stage.create("sizeless", 0, **GATED)
    stage.deliver()
    stage.extender.set_leading(False)
    stage.extender.set_leading(True)
    stage.advance(1)

    assert stage.running == {"sizeless": "a"}


def test_pods_of_another_scheduler_pass(stage):
    stage.queue_behind_blocker()
    stage.create("theirs", 1, schedulerName="other")

    assert stage.post("filter", "theirs", NodeNames=["a"])["NodeNames"] == ["a"]
    assert stage.metric("queue_pods") == 0


def test_our_gate_is_lifted_from_the_assigned_pods_alone(stage):
    stage.queue_behind_blocker(3, 4, 6, 5, **GATED)
    stage.finish("blocker")

    assert stage.running == {"p4": "a", "p6": "a"}
    assert [name for name, pod in stage.api.pods.items() if pod.gates] == ["p3", "p5"]
    assert stage.metric("webhook_duration_seconds_count", verb="filter") == 2


def test_a_pod_behind_someone_elses_gate_is_not_waiting_for_us_yet(stage):
    stage.submit("p", 9, schedulingGates=[{"name": "kueue"}, {"name": "snugfit/queue"}])
    assert (stage.metric("queue_pods"), stage.metric("reserved_pods")) == (0, 0)

    stage.api.update("p", "spec", **GATED)
    stage.settle()
    assert stage.running == {"p": "a"}


def test_the_gate_is_lifted_where_it_would_do_harm():
    stage = Stage(Settings("bf-js", Options(max_hold=60 * SECOND)), a=10)
    stage.queue_behind_blocker(3, **GATED)
    stage.submit("sizeless", 0, **GATED)
    stage.submit("urgent", 3, priority=1, **GATED)
    stage.submit("polite", 3, priority=1, preemptionPolicy="Never", **GATED)
    stage.advance(59)
    assert [name for name, pod in stage.api.pods.items() if pod.gates] == ["p3", "polite"]

    stage.advance(1)
    assert not any(pod.gates for pod in stage.api.pods.values())


@pytest.mark.parametrize("change", ["deleted", "cordoned", "daemon"])
def test_the_gate_is_lifted_once_no_node_could_hold_the_pod(change):
    stage = Stage(a=10, small=2)
    stage.queue_behind_blocker(9, **GATED)
    stage.advance(1)
    assert stage.api.pods["p9"].gates

    if change == "deleted":
        stage.api.delete_node("a")
    elif change == "cordoned":
        stage.add_node("a", 10, unschedulable=True)
    else:
        stage.create("agent", 2, owner="DaemonSet", nodeName="a")
    stage.advance(2)
    assert not stage.api.pods["p9"].gates


def test_gated_pods_are_checked_against_the_nodes_without_a_walk_for_each(monkeypatch):
    stage = Stage(**{f"n{at}": 1 + at % 10 for at in range(50)})
    walked, walk = [], Pool._capacity
    monkeypatch.setattr(Pool, "_capacity", lambda *a, **k: walked.append(1) or walk(*a, **k))
    for at in range(40):
        stage.create(f"p{at}", 10 + at % 2, **GATED)
    stage.advance(3)

    assert sum(bool(pod.gates) for pod in stage.api.pods.values()) == 15
    assert len(walked) == 50

    stage.submit("agent", 0, owner="DaemonSet", nodeName="n0")
    stage.advance(3)
    assert len(walked) == 52, "the changed node alone is resized, and gets a new ceiling"
    assert stage.metric("errors_total") == 0


def test_wake_ups_that_fail_for_a_while_lift_no_more_gates_than_there_are_holes(stage, monkeypatch):
    stage.queue_behind_blocker(6, 7, 8, 9, 10, **GATED)
    with monkeypatch.context() as patch:
        patch.setattr(stage, "send_wakes", lambda: False)
        stage.finish("blocker")
        stage.advance(35)
    stage.advance(1)

    assert len(stage.running) == 1
    assert sum(bool(pod.gates) for pod in stage.api.pods.values()) == 4
    for _ in range(4):
        stage.finish(*stage.running)
        stage.advance(60)
    assert not stage.api.pending


def test_a_gated_pod_starts_soon_after_wake_ups_get_through_again(stage, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(stage, "send_wakes", lambda: False)
        stage.submit("p", 3, **GATED)
        stage.advance(600)
    stage.advance(22)

    assert stage.running == {"p": "a"}


def test_advise_mode_lifts_the_gate_at_once():
    stage = Stage(Settings("bf-js", advise=True), a=10)
    stage.submit("p", 3, **GATED)

    assert stage.running == {"p": "a"}


def test_max_hold_lifts_the_gate_while_a_watch_is_down():
    stage = Stage(Settings("bf-js", Options(max_hold=60 * SECOND)), a=10)
    stage.extender.nodes.down_since = stage.api.now - 60 * SECOND
    stage.submit("p", 3, **GATED)
    stage.advance(60)

    assert stage.running == {"p": "a"}


def test_the_extender_is_not_ready_until_its_first_decision_is_over(monkeypatch):
    extender, seen = Extender(Settings()), []
    monkeypatch.setattr(Cycle, "run", lambda *_, **__: seen.append(extender.ready))
    extender.replace_nodes([])
    extender.replace_pods([])

    assert (seen, extender.ready) == ([False], True)
