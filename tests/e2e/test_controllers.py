"""The real kube-controller-manager runs Jobs, a CronJob and a Deployment beside the extender."""

import random
from datetime import UTC, datetime

import pytest

from extender.kube.objects.pods import read_pod
from tests.builders import decoded, make_pod
from tests.e2e.control_plane import PODS
from tests.e2e.kubelet import READY, Kubelet
from tests.e2e.learnt import KEEP_HISTORY, stop_and_read
from tests.e2e.live import KEPT_FOR_LARGE, owned_by
from tests.e2e.processes import eventually
from tests.extender.history.support import counts

# These Jobs' pods end at once, and so would rightly go before a large pod of the usual duration.
BRIEF = {"annotations": {"snugfit/template": "brief", "snugfit/estimate": "0.001s"}}


def template(app, size, **spec):
    pod = make_pod(app, size, **spec)
    return {"metadata": {"labels": {"app": app}}, "spec": pod["spec"]}


def job_spec(size, **spec):
    return {"template": template("job", size, restartPolicy="Never"), **spec}


def add_job(live, size, metadata=None, **spec):
    return live.add("batch/v1", "Job", "job", metadata, spec=job_spec(size, **spec))


def pods_of(live, app):
    """Return the app's pods that have not ended."""
    query = f"labelSelector=app={app}&fieldSelector=status.phase!=Succeeded"
    pods = live.plane.call("GET", f"{PODS}?{query}")["items"]
    return {pod["metadata"]["name"]: pod for pod in pods}


def wait_for_jobs_pods(live, running, waiting=0):
    """Wait until so many of the Job's pods run and so many wait, and return both lists of names."""

    def split():
        pods = pods_of(live, "job")
        bound = [name for name, pod in pods.items() if "nodeName" in pod["spec"]]
        rest = [name for name in pods if name not in bound]
        return (len(bound), len(rest)) == (running, waiting) and (bound, rest)

    return eventually(split, f"{running} pods of the Job to run and {waiting} to wait")


def wait_until_complete(live, job):
    eventually(lambda: "completionTime" in live.plane.call("GET", job)["status"], "the Job's end")


def template_of(live, name):
    return read_pod(decoded(live.pod(name))).template


def start(live, *controllers, policy="snug", history=600):
    live.add_node("a", 64)
    live.add_history(seconds=history)
    live.start_controllers(*controllers)
    live.start(policy)


@pytest.mark.parametrize("mode", ["NonIndexed", "Indexed"])
def test_a_job_whose_pods_end_only_together_completes_while_a_large_pod_waits(live, mode):
    start(live, "job")
    live.submit("blocker", 56, nodeName="a")
    job = add_job(live, 6, parallelism=2, completions=2, completionMode=mode)
    wait_for_jobs_pods(live, running=1, waiting=1)
    live.submit("large", 60)

    live.finish("blocker")
    for name in wait_for_jobs_pods(live, running=2)[0]:
        assert template_of(live, name) == "Job/job"
        live.finish(name)
    wait_until_complete(live, job)
    assert live.node_of("large") == "a"


def test_the_pods_of_a_suspended_job_teach_nothing(live):
    live.add_node("a", 64)
    live.start_controllers("job")
    live.start("snug", KEEP_HISTORY)
    job = add_job(live, 6)
    for phase in "Failed", "Succeeded", None:  # A stopped pod may report either, or just vanish.
        [name], _ = wait_for_jobs_pods(live, running=1)
        live.plane.call("PATCH", job, {"spec": {"suspend": True}})
        eventually(lambda name=name: "deletionTimestamp" in live.pod(name)["metadata"], "its stop")
        if phase:
            live.plane.call("PATCH", f"{PODS}/{name}/status", {"status": {"phase": phase}})
        live.delete(name)
        wait_for_jobs_pods(live, running=0)
        live.plane.call("PATCH", job, {"spec": {"suspend": False}})
    [name], _ = wait_for_jobs_pods(live, running=1)
    live.finish(name)
    wait_until_complete(live, job)
    live.delete(name)

    assert counts(stop_and_read(live)) == {"Job/job": 1}


def test_a_pod_that_waits_for_a_job_that_it_owns_is_not_stalled(live):
    start(live, "job")
    launcher = live.submit("launcher", 8, nodeName="a")
    live.submit("large", 60)
    live.create("stranger", 6)
    live.wait_for_hold("stranger", KEPT_FOR_LARGE)
    live.delete("stranger")

    job = add_job(live, 6, owned_by(launcher))
    [name], _ = wait_for_jobs_pods(live, running=1)
    live.finish(name)
    wait_until_complete(live, job)
    live.finish("launcher")
    assert live.node_of("large") == "a"


def test_an_array_job_with_a_backlog_does_not_starve_a_large_pod(live):
    start(live, "job", history=1)
    job = add_job(live, 8, parallelism=24, completions=1000, completionMode="Indexed")
    wait_for_jobs_pods(live, running=8, waiting=16)
    live.submit("large", 60)

    rng = random.Random(1)
    with Kubelet(live.plane, {}, generated=lambda: rng.uniform(0.5, 1.5)):
        assert live.node_of("large", timeout=180) == "a"
    assert live.plane.call("GET", job)["status"].get("succeeded", 0) < 500


def test_a_job_that_replaces_each_pod_as_it_ends_does_not_starve_a_large_pod(live):
    """No pod of the Job is waiting when one ends, and the Job is always partly running."""
    start(live, "job")
    add_job(live, 8, parallelism=2, completions=1000)
    running, _ = wait_for_jobs_pods(live, running=2)
    live.submit("large", 60, metadata=BRIEF)

    def answered():
        pods = pods_of(live, "job")
        return len(pods) == 2 and all("conditions" in pod["status"] for pod in pods.values())

    for _ in range(6):
        live.finish(running[0])
        eventually(answered, "the next pod to be started or held")
        # The oldest ends next. Beside one that lingered, short ones would rightly be let in.
        names = set(live.running()) - {"large"}
        running = sorted(names, key=running.count, reverse=True)
        if not running:
            break
    assert not running, "each pod of the Job that ended was replaced"
    assert live.node_of("large") == "a"


def test_the_runs_of_a_cron_job_are_separate_groups_of_one_template(live):
    start(live, "cronjob", "job")
    spec = {"schedule": "@yearly", "suspend": True, "jobTemplate": {"spec": job_spec(8)}}
    cron_job = live.add("batch/v1", "CronJob", "report", spec=spec)

    def miss_a_run(day):
        """The controller makes up for the last missed run at once, and names it by its date."""
        long_ago = datetime(datetime.now(UTC).year - 2, 1, 1, tzinfo=UTC).isoformat()
        live.plane.call(
            "PATCH", cron_job, {"spec": {"suspend": True, "schedule": f"0 0 {day} 1 *"}}
        )
        live.plane.call("PATCH", f"{cron_job}/status", {"status": {"lastScheduleTime": long_ago}})
        live.plane.call("PATCH", cron_job, {"spec": {"suspend": False}})

    miss_a_run(1)
    [first], _ = wait_for_jobs_pods(live, running=1)
    eventually(lambda: live.plane.call("GET", cron_job)["status"].get("active"), "its status")
    live.submit("large", 60, metadata=BRIEF)
    miss_a_run(2)
    _, [second] = wait_for_jobs_pods(live, running=1, waiting=1)
    live.wait_for_hold(second, KEPT_FOR_LARGE)
    assert template_of(live, first) == template_of(live, second) == "Job/report"

    live.finish(first)
    assert live.node_of("large") == "a"
    live.finish("large")
    assert live.node_of(second) == "a"


@pytest.mark.parametrize("policy", ["snug", "fifo-ff", "vqs"])
def test_a_rollouts_new_pods_are_never_held_beside_room_that_they_fit(live, policy):
    start(live, "deployment", "replicaset", policy=policy)
    spec = {
        "replicas": 2,
        "selector": {"matchLabels": {"app": "web"}},
        "strategy": {"rollingUpdate": {"maxUnavailable": 0, "maxSurge": 1}},
        "template": template("web", 2, terminationGracePeriodSeconds=0),
    }
    deployment = live.add("apps/v1", "Deployment", "web", spec=spec)

    def is_rolled_out(generation):
        for name, pod in pods_of(live, "web").items():
            if "nodeName" in pod["spec"] and pod["status"]["phase"] == "Pending":
                live.plane.call("PATCH", f"{PODS}/{name}/status", {"status": READY})
        status = live.plane.call("GET", deployment)["status"]
        counts = {status.get(key) for key in ("replicas", "updatedReplicas", "availableReplicas")}
        return status.get("observedGeneration") == generation and counts == {2}

    eventually(lambda: is_rolled_out(1), "the first rollout")
    old = pods_of(live, "web").keys()
    live.submit("batch", 8, nodeName="a")
    live.submit("large", 60)

    live.plane.call("PATCH", deployment, {"spec": {"template": template("web", 3)}})
    eventually(lambda: is_rolled_out(2), "the second rollout")
    assert old.isdisjoint(pods_of(live, "web"))
    assert live.holds_beside_room() == 0
