"""Queueing, reserving, holding and waking."""

from datetime import UTC, datetime

import pytest

from extender.fake import objects
from extender.scheduling.settings import Settings
from policies.core.amounts import SECOND
from policies.core.cluster import Observer
from policies.core.options import Options
from tests.builders import make_pod
from tests.extender.stage import Stage


def test_a_freed_node_goes_to_the_best_fit_and_not_to_the_oldest(stage):
    stage.queue_behind_blocker(3, 4, 6, 5)
    stage.finish("blocker")

    assert stage.running == {"p4": "a", "p6": "a"}
    assert stage.api.objects["p6"]["metadata"]["annotations"]["snugfit/assigned-node"] == "a"
    assert stage.reasons["p3"] == "snugfit: the free room is assigned to other pods"
    assert (stage.metric("queue_pods"), stage.metric("reserved_pods")) == (2, 0)


@pytest.mark.parametrize("watch_first", [True, False])
def test_a_pod_that_fits_is_answered_on_its_first_offer_without_a_write(stage, watch_first):
    stage.add_node("b", 5)
    stage.watching = watch_first
    stage.submit("p", 4)

    assert (stage.running, stage.api.patches) == ({"p": "b"}, 0)


def test_an_assignment_reserves_its_room_before_the_binding_is_seen(stage):
    stage.create("first", 6)
    stage.create("second", 6)

    assert stage.post("filter", "first", NodeNames=["a"])["NodeNames"] == ["a"]
    assert stage.post("filter", "second", NodeNames=["a"])["NodeNames"] == []
    assert stage.post("filter", "first", NodeNames=["a"])["NodeNames"] == ["a"]


def test_a_pod_made_again_under_its_name_is_a_new_pod(stage):
    stage.create("p", 9)
    stale = stage.api.objects["p"]
    stage.deliver()
    stage.api.delete("p")
    stage.create("p", 8)
    stage.deliver()
    stage.client.post("/filter", json={"Pod": stale, "NodeNames": ["a"]})
    stage.settle()

    assert stage.running == {"p": "a"}
    assert (stage.metric("queue_pods"), stage.metric("reserved_pods")) == (0, 0)


def test_the_wait_is_measured_from_arrival_to_binding(stage):
    stage.queue_behind_blocker(3)
    stage.advance(7)
    stage.finish("blocker")

    assert stage.metric("pod_wait_seconds_sum") == 7
    assert stage.metric("assignments_total", outcome="kept") == 1


def test_a_terminating_pod_holds_its_room_and_a_deleted_waiting_pod_gets_none(stage):
    stage.queue_behind_blocker(3, 9)
    for name in ("blocker", "p9"):
        stage.api.update(name, "metadata", deletionTimestamp="2026-01-01T00:00:00Z")
    stage.settle()
    assert stage.metric("reserved_pods") == 0

    stage.api.delete("blocker")
    stage.deliver()
    assert stage.post("filter", "p3", NodeNames=["a"])["NodeNames"] == ["a"]


@pytest.mark.parametrize("other", [{"owner": "DaemonSet"}, {"schedulerName": "default-scheduler"}])
def test_other_pods_shrink_a_node_and_leave_it_empty_for_vqs(other):
    stage = Stage(Settings("vqs"), a=12)
    stage.submit("agent", 2, nodeName="a", **other)
    stage.submit("small", 1)
    stage.submit("whole", 10)
    assert "whole" not in stage.running

    stage.finish("small")
    assert stage.running == {"agent": "a", "whole": "a"}


def test_a_running_pod_that_shrinks_frees_room(stage):
    stage.queue_behind_blocker(3)
    stage.api.update("blocker", "spec", **make_pod("blocker", {"memory": "7Gi"})["spec"])
    stage.settle()

    assert "p3" in stage.running


def test_fit_is_checked_on_a_resource_that_no_pod_wanted_before(stage):
    stage.api.put_node(objects.node("b", {"memory": "20Gi", "example.com/fpga": "1"}))
    stage.create("reserved", 10)
    stage.deliver()
    for name in ("first", "second"):
        stage.api.create(make_pod(name, {"memory": "1Gi", "example.com/fpga": "1"}))
    stage.deliver()
    assert (stage.metric("queue_pods"), stage.metric("reserved_pods")) == (1, 2)

    stage.settle()
    assert stage.running == {"reserved": "a", "first": "b"}


def test_the_pod_count_of_a_node_is_kept(stage):
    stage.api.put_node(objects.node("b", {"memory": "5Gi", "pods": "1"}))
    stage.submit("first", 1)
    stage.submit("second", 1)

    assert stage.running == {"first": "b", "second": "a"}
    assert stage.metric("assignments_total", outcome="not_offered") == 0


def test_max_hold_lets_a_pod_through_with_no_further_event():
    stage = Stage(Settings("vqs", Options(max_hold=60 * SECOND)), a=10)
    stage.submit("service", 5)
    stage.submit("small", 1)
    stage.advance(59)
    assert stage.reasons["small"].startswith("snugfit: vqs keeps the free room")

    stage.advance(1)
    assert "small" in stage.running


def test_a_restart_takes_over_from_the_api_alone(stage):
    stage.queue_behind_blocker(3, 4, 6, 5)
    stage.api.delete("blocker")
    stage.restart()
    stage.settle()

    assert stage.running == {"p4": "a", "p6": "a"}


def test_after_a_restart_the_policy_is_told_of_the_pods_that_have_ended(stage, monkeypatch):
    stage.submit("p", 3)
    started = stage.api.now
    ended = datetime.fromtimestamp(started // SECOND + 90, UTC).isoformat()
    status = {"name": "main", "state": {"terminated": {"finishedAt": ended}}}
    stage.advance(100)
    stage.api.update("p", "status", phase="Succeeded", containerStatuses=[status])
    told = []
    monkeypatch.setattr(Observer, "job_ran_earlier", lambda _, *ran: told.append(ran))
    stage.restart()

    assert told == [((3 * 2**30, 1), started, started + 90 * SECOND)]


@pytest.mark.parametrize("owner", ["ReplicaSet", "StatefulSet"])
def test_a_rollout_does_not_make_services_look_like_jobs(owner):
    stage = Stage(Settings("snug"), a=10)
    stage.submit("web", 1, owner=owner)
    stage.api.now += 10**6 * SECOND
    stage.submit("job", 1, owner="Job")
    stage.api.now += 60 * SECOND
    stage.finish("job")
    stage.api.delete("web")
    stage.settle()

    with stage.extender.reading() as cache:
        assert cache.pool.cluster.durations.overall.horizon == 120 * SECOND
