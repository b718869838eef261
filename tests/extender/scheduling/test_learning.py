"""Some pods teach the extender a duration, and some do not."""

from datetime import UTC, datetime

import pytest

from extender.scheduling.settings import Settings
from policies.core.amounts import SECOND
from tests.extender.stage import Stage

UNKNOWN = {"terminated": {"reason": "ContainerStatusUnknown"}}
NO_START = {"terminated": {"reason": "StartError"}}
PREEMPTED = [{"type": "DisruptionTarget", "status": "True", "reason": "PreemptionByScheduler"}]


@pytest.fixture
def stage():
    return Stage(Settings("snug"), a=10)


def submit(stage, name, template="build", namespace="default", size=10, **annotations):
    marks = {f"snugfit/{key}": text for key, text in {"template": template, **annotations}.items()}
    stage.submit(name, size, metadata={"namespace": namespace, "annotations": marks})


def delete(stage, name):
    stage.api.delete(name)
    stage.settle()


def succeed(stage, name):
    """Nobody has heard of it yet."""
    now = datetime.fromtimestamp(stage.api.now // SECOND, UTC).isoformat()
    status = {"name": "main", "state": {"terminated": {"finishedAt": now}}}
    stage.api.update(name, "status", phase="Succeeded", containerStatuses=[status])


def learnt(stage, template="build", namespace="default"):
    history = stage.extender.durations.namespaces.by_name[namespace].templates[template, None]
    return [duration / SECOND for duration in history.ended]


def list_again(stage):
    stage.api.pod_events.clear()
    stage.extender.replace_pods(list(stage.api.pods.values()))


@pytest.mark.parametrize("policy", ["snug", "bf-js"])
def test_a_pod_that_is_deleted_while_it_runs_teaches_its_duration(policy):
    stage = Stage(Settings(policy), a=10)
    submit(stage, "p")
    stage.advance(90)
    delete(stage, "p")
    assert learnt(stage) == [90]


def test_a_pods_wait_is_no_part_of_its_learnt_duration(stage):
    submit(stage, "first")
    submit(stage, "second")
    for name, seconds in ("first", 90), ("second", 20):
        stage.advance(seconds)
        delete(stage, name)
    assert learnt(stage) == [90, 20]


@pytest.mark.parametrize("end", [{}, {"phase": "Failed"}])
@pytest.mark.parametrize("is_seen_first", [True, False])
def test_a_preempted_pod_teaches_nothing(stage, end, is_seen_first):
    submit(stage, "p")
    stage.advance(5)
    stage.api.update("p", "status", conditions=PREEMPTED, **end)
    if not is_seen_first:
        stage.api.pod_events.clear()
    delete(stage, "p")
    assert (learnt(stage), stage.extender.durations.mean) == ([], 0)


def test_a_job_that_is_suspended_three_times_teaches_only_its_last_pod(stage):
    owners = [{"kind": "Job", "name": "train", "uid": "1", "controller": True}]
    for seconds in 4, 4, 4, 20:
        stage.submit("p", 10, metadata={"ownerReferences": owners})
        stage.advance(seconds)
        if seconds == 4:
            stage.api.update("p", "metadata", deletionTimestamp="2030-01-01T00:00:00Z")
        succeed(stage, "p")  # A pod that is told to stop may exit with 0 too.
        delete(stage, "p")
    assert learnt(stage, "Job/train") == [20]


def test_a_pod_that_was_spared_from_preemption_teaches_its_duration(stage):
    submit(stage, "p")
    for conditions in PREEMPTED, []:
        stage.api.update("p", "status", conditions=conditions)
        stage.advance(60)
    delete(stage, "p")
    assert learnt(stage) == [120]


def test_a_pod_that_vanished_while_we_did_not_watch_teaches_nothing(stage):
    submit(stage, "p")
    stage.api.delete("p")
    stage.api.now += 3600 * SECOND
    list_again(stage)
    assert (learnt(stage), stage.extender.durations.mean) == ([], 0)


def test_a_pod_that_finished_while_we_did_not_watch_teaches_its_own_times_once(stage):
    submit(stage, "p")
    stage.advance(90)
    succeed(stage, "p")
    stage.api.now += 3600 * SECOND
    list_again(stage)
    list_again(stage)
    assert learnt(stage) == [90]


def test_after_a_restart_finished_pods_teach_their_templates(stage):
    submit(stage, "p")
    stage.advance(90)
    succeed(stage, "p")
    stage.restart()
    assert learnt(stage) == [90]


def test_an_internal_error_neither_loses_a_duration_nor_counts_one_twice(stage):
    submit(stage, "deleted")
    stage.advance(90)
    delete(stage, "deleted")
    submit(stage, "listed")
    stage.advance(20)
    succeed(stage, "listed")
    stage.settle()
    stage.extender.observe_pods([(False, None)])
    assert stage.metric("errors_total") == 1
    stage.extender.replace_nodes(list(stage.api.nodes.values()))
    list_again(stage)
    assert learnt(stage) == [90, 20]


def test_namespaces_do_not_share_a_template(stage):
    for namespace, seconds in ("ours", 90), ("theirs", 1):
        submit(stage, "p", namespace=namespace)
        stage.advance(seconds)
        delete(stage, "p")
    assert (learnt(stage, namespace="ours"), learnt(stage, namespace="theirs")) == ([90], [1])


@pytest.mark.parametrize("clues", [{"template": "lint"}, {"template": "new", "estimate": "5s"}])
def test_a_short_pod_goes_before_an_older_long_one(stage, clues):
    for template, seconds in ("lint", 5), ("build", 100):
        submit(stage, "earlier", template)
        stage.advance(seconds)
        delete(stage, "earlier")
    submit(stage, "blocker")
    submit(stage, "long")
    submit(stage, "short", **clues)
    delete(stage, "blocker")
    assert stage.running == {"short": "a"}


def test_a_pod_that_is_marked_anew_while_it_waits_goes_by_its_new_marks(stage):
    submit(stage, "blocker", "other")
    submit(stage, "p", "build")
    stage.api.update("p", "metadata", annotations={"snugfit/template": "lint"})
    delete(stage, "blocker")
    stage.advance(5)
    delete(stage, "p")
    assert learnt(stage, "lint") == [5]


@pytest.mark.parametrize(
    ("phase", "container", "durations"),
    [
        ("Pending", {"state": {"waiting": {"reason": "ImagePullBackOff"}}}, []),
        ("Failed", {"state": UNKNOWN}, []),
        ("Failed", {"state": NO_START, "containerID": "containerd://1"}, []),
        ("Running", {"state": {"waiting": {}}, "lastState": NO_START}, []),
        ("Running", {"state": {"running": {}}, "lastState": NO_START}, [90]),
        ("Failed", {"state": UNKNOWN, "lastState": UNKNOWN}, [90]),
        ("Failed", {"state": UNKNOWN, "containerID": "containerd://1"}, [90]),
        ("Failed", {"state": {"terminated": {"reason": "Error"}}}, [90]),
    ],
)
@pytest.mark.parametrize("helpers", [[], [{"state": {"running": {}}, "containerID": "cri-o://2"}]])
def test_a_pod_whose_main_container_never_ran_teaches_nothing(
    stage, phase, container, durations, helpers
):
    submit(stage, "p")
    creating = {"waiting": {"reason": "ContainerCreating"}}
    stage.api.update("p", "status", phase="Pending", containerStatuses=[{"state": creating}])
    stage.advance(90)
    stage.api.update("p", "status", phase=phase, containerStatuses=[*helpers, container])
    delete(stage, "p")
    assert learnt(stage) == durations


def test_a_member_that_may_have_waited_for_its_group_teaches_nothing(stage):
    group = {"pod-group": "ranks", "size": 4}
    submit(stage, "other", "other", size=6)
    submit(stage, "first", **group)
    submit(stage, "second", **group)
    stage.advance(300)
    delete(stage, "other")
    stage.advance(60)
    delete(stage, "first")
    delete(stage, "second")
    assert learnt(stage) == [60]


@pytest.mark.parametrize("usual", [15, 18, 20, 25, 30, 40])
@pytest.mark.parametrize("estimate", [{}, {"estimate": "8h"}])
def test_a_pod_that_waited_for_a_pod_that_we_held_teaches_nothing(stage, usual, estimate):
    """Nothing marks that the driver waits for the child, which would spoil room for a large pod."""
    submit(stage, "earlier", "other")
    stage.advance(usual)
    delete(stage, "earlier")
    submit(stage, "driver", size=7, **estimate)
    submit(stage, "large", "other", size=9)
    submit(stage, "child", "other", size=2)
    held = 0
    while "child" not in stage.running and held <= 2 * usual:
        stage.advance(1)
        held += 1
    assert "child" in stage.running
    stage.advance(5)
    delete(stage, "driver")
    assert learnt(stage) == ([] if held else [5])
    assert bool(held) != bool(estimate)  # No hold rests on an end that is so far off.


def test_a_list_does_not_teach_again_the_pods_that_the_cache_has_forgotten(stage, monkeypatch):
    monkeypatch.setattr("extender.scheduling.cache.cache.TOMBSTONES", 3)
    for name in "abcde":
        submit(stage, name)
        stage.advance(10)
        succeed(stage, name)
        stage.settle()
    list_again(stage)
    assert learnt(stage) == [10] * 5
