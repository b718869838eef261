"""The chart is installed on the real API server, and its programs run as its Deployment says."""

import random
import signal
from itertools import count

import pytest
import urllib3
import yaml

from extender.kube.marks.names import GATE
from tests.e2e.chart import (
    CHART,
    GATED,
    LEASES,
    NAMESPACE,
    PLAIN,
    ROOT,
    Replica,
    admitted,
    gates,
    install_gated,
    remove_namespace,
)
from tests.e2e.control_plane import NODES, PODS
from tests.e2e.kubelet import Kubelet
from tests.e2e.live import gang_of
from tests.e2e.processes import START_UP, eventually
from tests.e2e.test_gangs import in_mid_start, wait_until_running

pytestmark = pytest.mark.filterwarnings("ignore::urllib3.exceptions.InsecureRequestWarning")

THEIRS = {"name": "example.com/quota"}


def test_the_chart_schedules_pods_from_install_through_upgrade_to_uninstall(release, live):
    release.install(policy="bf-js")
    replica = Replica(release, "first").wait_until_ready()
    live.add_node("node", 10)
    live.create("blocker", 10)
    live.node_of("blocker")
    for size in (3, 4, 6, 5):
        live.queue(f"pod-{size}", size)
    live.finish("blocker")
    eventually(lambda: len(live.running()) == 2, "two pods to run")
    assert set(live.running()) == {"pod-6", "pod-4"}
    assert replica.metric(live, "wakes_total", result="failed") == 0
    for port, status in (8888, 400), (8889, 404):
        url = f"http://127.0.0.1:{replica.ports[port]}/filter"
        assert urllib3.request("POST", url, json={}).status == status

    before = release.get("deployment")["spec"]["template"]
    release.install(policy="bf-js", scheduler={"qps": 500})
    assert release.get("deployment")["spec"]["template"] != before  # So its pods are replaced.
    successor = Replica(release, "second").wait_until_ready()
    assert replica.terminate() == [0, 0, 0]
    eventually(lambda: release.leader() == "second", "the Lease to pass")
    assert replica.denials() + successor.denials() == []

    renamed = release.helm("upgrade", "trial", CHART, values={"schedulerName": "other"})
    assert "would strand the pods that wait" in renamed.stderr

    def finish_the_first_two(hook):
        eventually(lambda: "2 left" in hook.log.read_text(), "the hook to wait")
        assert "deployment.apps/snugfit" in release.objects()
        live.finish("pod-6")
        live.finish("pod-4")

    status, log = release.uninstall(meanwhile=finish_the_first_two)
    assert status == 0, log
    assert set(live.running()) == {"pod-3", "pod-5"}
    assert release.objects() == []


def test_the_standby_writes_nothing_and_finishes_a_burst(release, live):
    install_gated(release)
    leader = Replica(release, "leader").wait_until_ready()
    eventually(lambda: release.leader() == "leader", "a leader")
    standby = Replica(release, "standby").wait_until_ready()
    for number in range(4):
        live.add_node(f"node-{number}", 16)
        live.create(f"blocker-{number}", 16, nodeName=f"node-{number}")
    draw = random.Random(5)
    durations = {f"pod-{number}": draw.uniform(0.2, 0.8) for number in range(150)}

    with Kubelet(live.plane, durations) as kubelet:
        for name in durations:
            live.create(name, draw.randint(2, 12), **PLAIN)
        eventually(lambda: standby.metric(live, "queue_pods") == 150, "a warm standby")
        for number in range(4):
            live.finish(f"blocker-{number}")
        eventually(lambda: len(kubelet.finished) >= 30, "the burst to be under way")
        assert leader.metric(live, "wakes_total", result="sent") > 0
        assert standby.metric(live, "wakes_total") == 0
        leader.kill()
        assert any(gates(pod["spec"]) for pod in live.pods().values())
        eventually(lambda: len(kubelet.finished) == len(durations), "every pod to run", 180)

    assert release.leader() == "standby"
    assert standby.metric(live, "assignments_total", outcome="kept") > 0
    live.wait_for_queue(0)
    assert kubelet.evicted == set()
    assert leader.denials() + standby.denials() == []


def test_a_new_leader_finishes_a_gang_in_mid_start_and_splits_no_other(release, live):
    release.install(policy="bf-js", scheduler={"featureGates": {"OpportunisticBatching": False}})
    leader = Replica(release, "leader").wait_until_ready()
    eventually(lambda: release.leader() == "leader", "a leader")
    standby = Replica(release, "standby").wait_until_ready()
    live.port = leader.ports[8889]
    for name in "abc":
        live.add_node(name, 64)
    for name in "x0", "x1":
        live.queue(name, 1, **gang_of("x", 3))
    with in_mid_start(live):
        leader.kill()

    wait_until_running(live, ["g0", "g1", "g2"])
    assert release.leader() == "standby"
    live.create("x2", 1, **gang_of("x", 3))
    eventually(lambda: {"x0", "x1", "x2"} <= live.running().keys(), "the other gang")
    assert standby.metric(live, "fail_open_total") == 0


def test_the_scheduler_outlives_its_extender_and_binds_the_pods_that_it_held(release, live):
    release.install(policy="fifo-ff", gatekeeper={"after": 5})
    replica = Replica(release, "only").wait_until_ready()
    assert replica.spec["initContainers"][0]["restartPolicy"] == "Always"
    live.add_node("node", 10)
    live.create("running", 5)
    live.node_of("running")
    live.queue("head", 6)
    live.port = replica.ports[8889]
    live.wait_for_queue(1)  # It fits nowhere, so only the watch tells the extender of it.
    live.queue("held", 1)
    live.create("gated", 1, schedulingGates=[{"name": GATE}])
    eventually(lambda: replica.metric(live, "queue_pods") == 3, "three pods to wait")

    assert replica.extender.stop(signal.SIGTERM) == 0
    live.create("later", 1)
    assert [live.node_of(name) for name in ("held", "gated", "later")] == ["node"] * 3


def test_uninstalling_refuses_to_strand_a_pod(release, live):
    """Nothing of snugfit runs here, as when it is down."""
    install_gated(release, uninstall={"wait": 0})
    live.create("ours", 1, **PLAIN)
    live.create("shared", 1, schedulingGates=[THEIRS], **PLAIN)

    def create_pods_until_it_ends(hook):
        def has_ended():
            live.create(f"late-{next(numbers)}", 1, **PLAIN)
            return hook.popen.poll() is not None

        numbers = count()
        eventually(has_ended, "the hook to end", START_UP, pause=0.1)

    status, log = release.uninstall(meanwhile=create_pods_until_it_ends)
    assert status == 1
    assert "deployment.apps/snugfit" in release.objects()
    pods = {name: pod["spec"] for name, pod in live.pods().items()}
    assert {name: gates(spec) for name, spec in pods.items() if gates(spec)} == {
        "shared": [THEIRS["name"]]
    }
    waiting = {name for name, spec in pods.items() if spec["schedulerName"] == "snugfit"}
    assert {"ours", "shared"} < waiting < set(pods)
    assert {line.split()[1] for line in log.splitlines() if line.startswith("default")} == waiting

    live.plane.call("DELETE", f"{PODS}?gracePeriodSeconds=0")
    assert release.uninstall()[0] == 0
    assert release.objects() == []


def test_a_refused_uninstall_can_be_taken_back(release, live):
    install_gated(release, uninstall={"wait": 0})
    live.create("ours", 1, **PLAIN)
    assert release.uninstall()[0] == 1
    assert admitted(live.plane) == ("default-scheduler", [])

    result = release.helm("rollback", "trial", "1")
    assert result.returncode == 0, result.stderr
    eventually(lambda: admitted(live.plane) == ("snugfit", [GATE]), "the policy to act")


def test_the_admission_policy_takes_only_the_pods_that_are_meant_for_us(release, plane):
    install_gated(release)
    daemon = {"apiVersion": "apps/v1", "kind": "DaemonSet", "name": "agent", "uid": "1"}
    job = daemon | {"apiVersion": "batch/v1", "kind": "Job"}
    repeats = {"name": "main", "image": "none", "env": [{"name": "A"}, {"name": "A"}]}
    taken, left = ("snugfit", [GATE]), ("default-scheduler", [])

    assert admitted(plane, metadata={"ownerReferences": [job]}) == taken
    assert admitted(plane, containers=[repeats]) == taken
    assert admitted(plane, schedulerName="snugfit") == taken
    assert admitted(plane, schedulingGates=[]) == taken
    assert admitted(plane, schedulingGates=[{"name": GATE}]) == taken
    assert admitted(plane, schedulingGates=[THEIRS]) == ("snugfit", [THEIRS["name"], GATE])
    assert admitted(plane, metadata={"ownerReferences": [daemon]}) == left
    assert admitted(plane, nodeName="node") == left
    assert admitted(plane, schedulerName="volcano") == ("volcano", [])
    assert admitted(plane, "kube-public") == left
    for own in own_pods(release):
        assert admitted(plane, metadata=own["metadata"]) == left

    release.install(admission=GATED | {"gates": False, "namespaces": []})
    plane.kubectl("create", "namespace", "team")
    try:
        plane.kubectl("label", "namespace", "team", "snugfit/scheduler=snugfit")
        eventually(lambda: admitted(plane, "team") == ("snugfit", []), "the label to count")
        eventually(lambda: admitted(plane) == left, "the list to be empty")
    finally:
        remove_namespace(plane, "team")


def own_pods(release):
    hooks = yaml.safe_load_all(release.helm("get", "hooks", "trial").stdout)
    job = next(hook for hook in hooks if hook["kind"] == "Job")
    return [owner["spec"]["template"] for owner in (release.get("deployment"), job)]


def test_our_pods_pass_the_restricted_profile_and_have_few_rights(release, plane):
    release.install()
    path = f"/api/v1/namespaces/{NAMESPACE}/pods?dryRun=All"
    for pod in own_pods(release):
        pod["metadata"]["name"] = "trial"
        spec = plane.call("POST", path, pod)["spec"]
        assert (spec["schedulerName"], spec["preemptionPolicy"]) == ("default-scheduler", "Never")
        del pod["spec"]["securityContext"]
        assert plane.send("POST", path, pod).status == 403

    def may(verb, resource, namespace, name=""):
        group, _, resource = resource.rpartition("/")
        attributes = {"verb": verb, "group": group, "resource": resource}
        attributes |= {"namespace": namespace, "name": name}
        spec = {"user": f"system:serviceaccount:{NAMESPACE}:snugfit"}
        review = {"spec": spec | {"resourceAttributes": attributes}}
        reviews = "/apis/authorization.k8s.io/v1/subjectaccessreviews"
        return plane.call("POST", reviews, review)["status"]["allowed"]

    assert may("update", "coordination.k8s.io/leases", NAMESPACE, "snugfit")
    for watched in "persistentvolumes", "resource.k8s.io/deviceclasses", "batch/jobs":
        assert may("list", watched, "")
        assert may("watch", watched, "")
    assert not may("create", "batch/jobs", "default")
    assert not may("update", "coordination.k8s.io/leases", NAMESPACE, "another")
    assert not may("get", "secrets", NAMESPACE)
    assert not may("get", "configmaps", "kube-system")
    assert not may("create", "pods", "default")
    assert not may("patch", "nodes", "")
    assert not may(
        "delete", "admissionregistration.k8s.io/mutatingadmissionpolicies", "", "snugfit"
    )


def test_our_calls_have_the_api_priority_of_the_clusters_own_scheduler(release, plane):
    levels = plane.call("GET", "/apis/flowcontrol.apiserver.k8s.io/v1/prioritylevelconfigurations")
    names = {level["metadata"]["uid"]: level["metadata"]["name"] for level in levels["items"]}
    lease = f"{LEASES}/snugfit"
    calls = [("GET", lease), ("PUT", lease), ("POST", f"{PODS}/pod/binding"), ("GET", NODES)]

    def priorities(token):
        headers = {"Authorization": f"Bearer {token}"}
        answers = (plane.http.request(verb, plane.url + at, headers=headers) for verb, at in calls)
        return [names[answer.headers["X-Kubernetes-PF-PriorityLevel-UID"]] for answer in answers]

    release.install(flowSchemas={"enabled": False})
    token = release.token()
    eventually(lambda: priorities(token) == ["workload-low"] * 4, "a workload's priority")

    release.install(flowSchemas={"enabled": True})
    expected = ["leader-election"] * 2 + ["workload-high"] * 2
    eventually(lambda: priorities(token) == expected, "a scheduler's priority")


def test_kubectl_applies_the_rendered_copy(plane):
    manifest = ROOT / "deploy/snugfit.yaml"
    try:
        plane.kubectl("apply", "--warnings-as-errors", "-f", manifest)
        found = plane.kubectl("get", "-n", "snugfit", "deployments,jobs", "-o=name")
        assert found.split() == ["deployment.apps/snugfit"]
    finally:
        plane.kubectl("delete", "--wait=false", "--ignore-not-found", "-f", manifest)
        remove_namespace(plane, "snugfit")
