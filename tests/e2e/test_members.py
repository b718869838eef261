"""The real controllers make gangs' members, and no gang waits for one that cannot come.

Nodes have 64Gi.
"""

import pytest

from tests.builders import make_pod
from tests.e2e.control_plane import NODES, PODS
from tests.e2e.live import GATED
from tests.e2e.processes import eventually
from tests.e2e.test_controllers import READY


def start(live):
    live.start_controllers("job", "deployment", "replicaset", "statefulset")
    live.start("snug")


def template(app, requests, minimum, **spec):
    metadata = {"labels": {"app": app}, "annotations": {"snugfit/min-count": str(minimum)}}
    return {"metadata": metadata, "spec": make_pod(app, requests, **spec)["spec"]}


def add_job(live, name, requests, pods, gate, **spec):
    spec |= {"template": template(name, requests, pods, restartPolicy="Never", **gate)}
    return live.add("batch/v1", "Job", name, spec={"parallelism": pods, "completions": pods} | spec)


def add_replicas(live, kind, name, size, replicas, gate, **spec):
    spec |= {"replicas": replicas, "selector": {"matchLabels": {"app": name}}}
    spec |= {"template": template(name, size, replicas, **gate)}
    return live.add("apps/v1", kind, name, spec=spec)


def alive(live, app):
    """Return the names of the app's bound pods, and those of its waiting ones."""
    query = f"labelSelector=app={app}&fieldSelector=status.phase!=Succeeded,status.phase!=Failed"
    pods = live.plane.call("GET", f"{PODS}?{query}")["items"]
    nodes = {pod["metadata"]["name"]: pod["spec"].get("nodeName") for pod in pods}
    return [name for name in nodes if nodes[name]], [name for name in nodes if not nodes[name]]


def wait_for(live, app, bound, waiting=0):
    def found():
        pods = alive(live, app)
        return tuple(map(len, pods)) == (bound, waiting) and pods

    return eventually(found, f"{bound} pods of {app} to be bound, and {waiting} to wait")


def play_kubelet(live):
    """Make the bound pods Ready, and remove those that are told to stop."""
    for name, pod in live.pods().items():
        if "deletionTimestamp" in pod["metadata"]:
            live.plane.send("DELETE", f"{PODS}/{name}?gracePeriodSeconds=0")
        elif "nodeName" in pod["spec"] and pod["status"]["phase"] == "Pending":
            live.plane.send("PATCH", f"{PODS}/{name}/status", {"status": READY})


@pytest.mark.parametrize(("phase", "gate"), [("Succeeded", {}), ("Failed", GATED)])
def test_a_jobs_last_pod_starts_when_the_others_have_ended_and_been_collected(live, phase, gate):
    start(live)
    live.add_node("a", 64)
    spec = {"completionMode": "Indexed", "backoffLimitPerIndex": 1} if phase == "Failed" else {}
    if spec:
        rule = {"action": "FailIndex", "onPodConditions": [{"type": "Doomed"}]}
        spec["podFailurePolicy"] = {"rules": [rule]}
    job = add_job(live, "job", 8, 3, gate, **spec)
    (*ended, lost), _ = wait_for(live, "job", bound=3)
    for name in ended:
        status = {"phase": phase, "conditions": [{"type": "Doomed", "status": "True"}]}
        live.plane.call("PATCH", f"{PODS}/{name}/status", {"status": status})
    eventually(lambda: live.plane.call("GET", job)["status"].get(phase.lower()) == 2, "two ends")
    live.plane.call("DELETE", f"{NODES}/a")
    for name in ended:
        live.delete(name)
    # Suspending it loses the third pod without the Job's backoff of ten seconds.
    live.plane.call("PATCH", job, {"spec": {"suspend": True}})
    eventually(lambda: play_kubelet(live) or lost not in live.pods(), "the third pod to go")
    live.plane.call("PATCH", job, {"spec": {"suspend": False}})
    wait_for(live, "job", bound=0, waiting=1)

    live.add_node("b", 64)
    wait_for(live, "job", bound=1)


def test_a_job_starts_once_its_parallelism_is_lowered_to_what_fits(live):
    start(live)
    live.add_node("a", 64)
    job = add_job(live, "job", 30, 3, GATED)
    _, (name, *_) = wait_for(live, "job", bound=0, waiting=3)
    eventually(lambda: "that are there: 3" in live.get(f"/explain/default/{name}"), "the gang")

    live.plane.call("PATCH", job, {"spec": {"parallelism": 2}})
    wait_for(live, "job", bound=2)


def test_a_rollout_ends_under_every_strategy_on_a_pool_with_no_room_to_spare(live, gate):
    start(live)
    for name in "abc":
        live.add_node(name, 64)
    web = add_replicas(live, "Deployment", "web", 40, 2, gate)

    def is_rolled_out():
        play_kubelet(live)
        found = live.plane.call("GET", web)
        counts = [found["status"].get(key) for key in ("updatedReplicas", "availableReplicas")]
        is_current = found["status"].get("observedGeneration") == found["metadata"]["generation"]
        return is_current and counts == [2, 2] and len(live.pods()) == 2

    eventually(is_rolled_out, "the first replicas")
    for surge, unavailable in (1, 0), (2, 0), (0, 1), (1, 1), (1, 2), (None, None):
        limits = {"maxSurge": surge, "maxUnavailable": unavailable}
        strategy = {"type": "Recreate", "rollingUpdate": None}
        strategy = strategy if surge is None else {"rollingUpdate": limits}
        revision = {"metadata": {"annotations": {"revision": str(limits)}}}
        live.plane.call("PATCH", web, {"spec": {"strategy": strategy, "template": revision}})
        eventually(is_rolled_out, f"the rollout with {limits}")


def test_an_ordered_stateful_set_starts_one_by_one_and_a_parallel_one_whole(live, gate):
    start(live)
    for name in "ab":
        live.add_node(name, 64)
    parallel = {"podManagementPolicy": "Parallel"}
    add_replicas(live, "StatefulSet", "whole", 40, 3, gate, **parallel)
    wait_for(live, "whole", bound=0, waiting=3)
    add_replicas(live, "StatefulSet", "ordered", 4, 3, gate)

    eventually(lambda: play_kubelet(live) or len(alive(live, "ordered")[0]) == 3, "all three")
    assert not alive(live, "whole")[0]
    live.add_node("c", 64)
    wait_for(live, "whole", bound=3)


def test_explain_and_a_metric_name_the_quota_that_two_gangs_share_and_the_cure_works(live):
    live.start_controllers("job", "resourcequota")
    live.add_node("a", {"memory": "64Gi", "nvidia.com/gpu": "16"})
    gpus, two = "requests.nvidia.com/gpu", {"nvidia.com/gpu": "2"}
    quota = live.add("v1", "ResourceQuota", "gpus", spec={"hard": {gpus: "8"}})
    eventually(lambda: "used" in live.plane.call("GET", quota)["status"], "the quota to count")
    # Jobs that are made together race for the quota. Here each is sure to get half of it.
    jobs = [add_job(live, name, two, 4, GATED, parallelism=2) for name in "xy"]
    for name in "xy":
        wait_for(live, name, bound=0, waiting=2)
    for job in jobs:
        live.plane.call("PATCH", job, {"spec": {"parallelism": 4}})
    live.start("snug")

    live.wait_for_metric("gangs_short_of_quota", 2, quota="default/gpus")
    said = live.explain(alive(live, "x")[1][0])
    assert f"The ResourceQuota default/gpus allows 8 of {gpus}, of which 8 is used" in said

    live.plane.call("PATCH", jobs[1], {"spec": {"suspend": True}})
    wait_for(live, "x", bound=4)
