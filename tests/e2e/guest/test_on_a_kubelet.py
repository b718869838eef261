"""The chart runs on a real kubelet, and snugfit learns from the statuses that this writes."""

import base64
import time
from datetime import datetime

import pytest

from extender.history.config_map import BODY_KEY, VERSION_KEY
from extender.history.format import Packed, unpack
from tests.e2e.chart import NAMESPACE, PLAIN, install_gated
from tests.e2e.control_plane import PODS
from tests.e2e.guest.machine import BUSYBOX, PATIENCE, SCHEDULER, is_ready
from tests.snugfit.test_sigterm import STUCK_IN_AN_IMPORT

OUR_PODS = f"/api/v1/namespaces/{NAMESPACE}/pods"
KEEP = {"finalizers": ["example.com/keep"]}  # A deleted pod then stays, with its last status.
CONTAINERS = "kube-scheduler", "extender", "gatekeeper"
MISSING = "localhost/missing:1"  # No registry runs in the guest.


def install(release):
    repository, tag = SCHEDULER.split(":")
    install_gated(
        release,
        replicas=1,
        image={"repository": "localhost/snugfit", "pullPolicy": "Never"},
        scheduler={"image": {"repository": repository, "tag": tag, "pullPolicy": "Never"}},
    )


@pytest.fixture
def replica(release, guest):
    """Install the chart, unless it runs already. Give its pod, once that is ready and leads."""
    install(release)

    def leading():
        for pod in our_pods(release):
            assert not restarts(pod), pod["status"]
            if is_ready(pod) and release.leader() == pod["metadata"]["name"]:
                return pod
        return None

    return guest.wait_for(leading, "the chart's pod")


def our_pods(release):
    return release.plane.call("GET", OUR_PODS)["items"]


def statuses(pod):
    status = pod["status"]
    every = status.get("initContainerStatuses", []) + status.get("containerStatuses", [])
    return {each["name"]: each for each in every}


def restarts(pod):
    return sum(each["restartCount"] for each in statuses(pod).values())


def state(pod, container):
    return statuses(pod).get(container, {}).get("state", {})


def seconds(timestamp):
    return datetime.fromisoformat(timestamp).timestamp()


def exit_codes_after(stop, name, release, guest):
    """Call `stop`, which deletes one of the chart's pods. Return how its containers end."""
    path = f"{OUR_PODS}/{name}"
    release.plane.call("PATCH", path, {"metadata": KEEP})
    stop()
    guest.wait_for(lambda: has_ended(release.plane.call("GET", path)), f"{name} to end")
    pod = release.plane.call("PATCH", path, {"metadata": {"finalizers": None}})
    assert not restarts(pod), pod["status"]
    return {each: state(pod, each)["terminated"]["exitCode"] for each in statuses(pod)}


def has_ended(pod):
    return pod["status"]["phase"] in ("Succeeded", "Failed")


def delete_the_deployment(release):
    release.plane.kubectl("delete", "-n", NAMESPACE, "deployment/snugfit", "--wait=false")


def container(name, *command, image=BUSYBOX, memory="16Mi"):
    resources = {"requests": {"memory": memory}}
    return {"name": name, "image": image, "command": command, "resources": resources}


def sleeper(name, length, **more):
    return container(name, "busybox", "sleep", str(length), **more)


def submit(live, name, containers, **spec):
    """Create a pod that has not heard of snugfit, and is a template of its own."""
    marks = {"annotations": {"snugfit/template": name}}
    spec = PLAIN | {"restartPolicy": "Never", "terminationGracePeriodSeconds": 1} | spec
    live.create(name, 0, metadata=marks, containers=containers, **spec)


def learnt(release):
    """Return each template's durations, as the extender last saved them."""
    saved = release.get("configmap", "snugfit-history")
    if "binaryData" not in saved:
        return {}
    packed = Packed(saved["data"][VERSION_KEY], base64.b64decode(saved["binaryData"][BODY_KEY]))
    templates = (each for namespace in unpack(packed).namespaces for each in namespace.templates)
    return {each.name: each.ended for each in templates if each.request is None}


def test_the_charts_pod_passes_its_probes_without_a_restart(replica):
    seen = {name: (each["started"], each["ready"]) for name, each in statuses(replica).items()}
    assert seen == dict.fromkeys(CONTAINERS, (True, True))
    assert restarts(replica) == 0


@pytest.mark.usefixtures("replica")
def test_pods_take_turns_in_one_hole_and_their_durations_are_learnt(release, live, guest):
    """The node has room for one of them. The kubelet would fail a pod that was bound too soon."""
    lengths, began = {"short": 5, "middling": 15, "long": 30}, time.time()
    for name, length in lengths.items():
        submit(live, name, [sleeper("main", length, memory="1500Mi")])
    guest.wait_for(lambda: all(has_ended(live.pod(name)) for name in lengths), "the pods to end")
    pods = sorted(map(live.pod, lengths), key=bound_at)
    assert {(p["spec"]["schedulerName"], p["status"]["phase"]) for p in pods} == {
        ("snugfit", "Succeeded")
    }

    guest.wait_for(lambda: lengths.keys() <= learnt(release).keys(), "the history to be saved")
    # A pod gets the room after the one before it has ended, and its own end is known before the
    # next is bound. So its wait cannot have been counted. Each of those times may be a second off.
    ends = [seconds(state(pod, "main")["terminated"]["finishedAt"]) for pod in pods]
    turns = zip([began, *ends], [*map(bound_at, pods[1:]), time.time()], strict=False)
    for pod, (earliest, latest) in zip(pods, turns, strict=True):
        name = pod["metadata"]["name"]
        (duration,) = learnt(release)[name]
        assert lengths[name] <= duration <= latest - earliest + 2


def bound_at(pod):
    (scheduled,) = (each for each in pod["status"]["conditions"] if each["type"] == "PodScheduled")
    return seconds(scheduled["lastTransitionTime"])


HELPER, MAIN = sleeper("helper", "1d"), sleeper("main", "1d")
UNPULLABLE, UNSTARTABLE = MAIN | {"image": MISSING}, container("main", "no-such-command")
UNCONFIGURED = MAIN | {"envFrom": [{"secretRef": {"name": "missing"}}]}
# Each of these has the reason that its main container must come to show, and its spec.
NEVER_RUN = {
    "unpullable": ("ImagePullBackOff", {"containers": [HELPER, UNPULLABLE]}),
    "unpullable-after-a-sidecar": (
        "ImagePullBackOff",
        {"initContainers": [HELPER | {"restartPolicy": "Always"}], "containers": [UNPULLABLE]},
    ),
    "initializing": ("PodInitializing", {"initContainers": [HELPER], "containers": [MAIN]}),
    "unconfigured": ("CreateContainerConfigError", {"containers": [HELPER, UNCONFIGURED]}),
    "unstartable": ("StartError", {"containers": [HELPER, UNSTARTABLE]}),
    "unstartable-again-and-again": (
        "CrashLoopBackOff",
        {"containers": [HELPER, UNSTARTABLE], "restartPolicy": "OnFailure"},
    ),
}


@pytest.mark.usefixtures("replica")
def test_a_deleted_pod_teaches_its_duration_only_if_its_main_container_ran(release, live, guest):
    def run_and_delete(name, reason, spec):
        def has_come_so_far():
            pod = live.pod(name)
            shown = [each.get("reason", kind) for kind, each in state(pod, "main").items()]
            return "running" in state(pod, "helper") and shown == [reason]

        submit(live, name, **spec)
        guest.wait_for(has_come_so_far, f"{name} to show {reason}")
        live.plane.call("DELETE", f"{PODS}/{name}")
        guest.wait_for(lambda: name not in live.pods(), f"{name} to go")

    for name, (reason, spec) in NEVER_RUN.items():
        run_and_delete(name, reason, spec)
    run_and_delete("ran", "running", {"containers": [HELPER, MAIN]})

    # The extender hears of ends in order, so once it has saved the last it has heard of them all.
    guest.wait_for(lambda: "ran" in learnt(release), "the history to be saved")
    assert learnt(release).keys() & NEVER_RUN.keys() == set()


def test_the_charts_pod_stops_cleanly_and_keeps_what_it_has_learnt(replica, release, live, guest):
    submit(live, "last", [sleeper("main", 1)])
    guest.wait_for(lambda: has_ended(live.pod("last")), "the pod to end")

    name = replica["metadata"]["name"]
    codes = exit_codes_after(lambda: delete_the_deployment(release), name, release, guest)
    assert codes == dict.fromkeys(CONTAINERS, 0)
    assert "last" in learnt(release)
    assert not release.leader()  # A successor need not wait for the Lease to run out.


def test_a_pod_that_is_slow_to_start_is_not_restarted_and_stops_cleanly(release, guest):
    """Both of our containers stay in their imports, for longer than liveness alone would allow."""
    install(release)
    pod = release.get("deployment")["spec"]["template"]
    delete_the_deployment(release)
    guest.wait_for(lambda: not our_pods(release), "the chart's pod to go")
    prelude = {"sitecustomize.py": STUCK_IN_AN_IMPORT.format(module="click")}
    config_map = {"metadata": {"name": "slow"}, "data": prelude}
    release.plane.call("POST", f"/api/v1/namespaces/{NAMESPACE}/configmaps", config_map)
    pod["metadata"]["name"] = "slow"
    pod["spec"]["volumes"].append({"name": "slow", "configMap": {"name": "slow"}})
    for each in pod["spec"]["containers"]:
        each["env"] = [{"name": "PYTHONPATH", "value": "/slow"}]
        each.setdefault("volumeMounts", []).append({"name": "slow", "mountPath": "/slow"})
    release.plane.call("POST", OUR_PODS, pod)
    liveness = pod["spec"]["containers"][0]["livenessProbe"]
    allowed = liveness["periodSeconds"] * liveness["failureThreshold"]

    def has_outlived_liveness():
        (pod,) = our_pods(release)
        assert not restarts(pod), pod["status"]
        assert not is_ready(pod)
        running = state(pod, "extender").get("running")
        return running and time.time() - seconds(running["startedAt"]) > 2 * allowed

    guest.wait_for(has_outlived_liveness, "the extender to have been slow")
    path = f"{OUR_PODS}/slow"
    codes = exit_codes_after(lambda: release.plane.call("DELETE", path), "slow", release, guest)
    assert codes == dict.fromkeys(CONTAINERS, 0)


@pytest.mark.usefixtures("replica")
def test_helm_uninstall_runs_its_job_and_leaves_no_pod(release, guest):
    result = release.helm("uninstall", "trial", f"--timeout={PATIENCE}s")
    assert result.returncode == 0, result.stderr
    guest.wait_for(lambda: not our_pods(release), "the chart's pods to go")
    assert release.objects() == []
