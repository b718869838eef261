"""The real Kueue decides what is admitted here, and snugfit decides when and where it starts."""

import pytest

from extender.kube.marks.names import GATE, MIN_COUNT, POD_GROUP, TEMPLATE
from policies.core.amounts import SECOND
from tests.builders import run_snugfit
from tests.e2e.control_plane import NODES, PODS
from tests.e2e.learnt import KEEP_HISTORY, stop_and_read
from tests.e2e.neighbours import (
    KUEUE,
    QUEUED,
    URGENT,
    add_queue,
    neighbours_installed,
    neighbours_on,
    template,
)
from tests.e2e.processes import eventually
from tests.extender.history.support import counts

KUEUES_GATE = "kueue.x-k8s.io/admission"
HOSTNAME = "kubernetes.io/hostname"


@pytest.fixture(scope="module")
def installed(plane):
    with neighbours_installed(plane):
        yield


@pytest.fixture
def kubelet(installed, live):
    with neighbours_on(live, "kueue") as kubelet:
        yield kubelet


def start(live, nodes, quota):
    for name in nodes:
        live.add_node(name, 64)
    add_queue(live, quota)
    live.start("snug", KEEP_HISTORY)


def add_job(live, name, gi, gate, pods=1, labels=None, annotations=None):
    spec = {"parallelism": pods, "completions": pods}
    spec["template"] = template(gi, restartPolicy="Never", **gate)
    metadata = {"labels": QUEUED | (labels or {}), "annotations": annotations}
    return live.add("batch/v1", "Job", name, metadata, spec=spec)


def add_member(live, name, gi, gate, of=2, labels=None, annotations=None):
    """Add a pod to the group with which its name begins."""
    group = name.partition("-")[0]
    metadata = {
        "labels": QUEUED | {"kueue.x-k8s.io/pod-group-name": group} | (labels or {}),
        "annotations": {"kueue.x-k8s.io/pod-group-total-count": str(of)} | (annotations or {}),
    }
    return live.create(name, gi, metadata=metadata, restartPolicy="Never", **gate)


def wait_until_running(live, prefix, count):
    """Wait until so many pods whose names begin so are Running, and return their names."""

    def running():
        phases = {name: pod["status"]["phase"] for name, pod in live.pods().items()}
        names = [n for n, phase in phases.items() if n.startswith(prefix) and phase == "Running"]
        return len(names) == count and [names]

    return eventually(running, f"{count} pods of {prefix} to run")[0]


def gates_on(pod):
    return {gate["name"] for gate in pod["spec"].get("schedulingGates", [])}


def explain(live, what):
    """Ask as a user does. The API server alone can answer for what Kueue still holds."""
    flags = f"--kubeconfig={live.plane.kubeconfig}", "--namespace=default"
    return " ".join(run_snugfit("explain", what, *flags).stdout.split())


def test_a_job_that_kueue_admits_is_no_gang(live, kubelet, gate):
    start(live, "a", quota=80)
    job = add_job(live, "pair", 40, gate, pods=2)

    for _ in range(2):
        [name] = wait_until_running(live, "pair", 1)
        live.finish(name)

    eventually(lambda: "completionTime" in live.plane.call("GET", job)["status"], "the Job's end")


def test_a_job_with_a_minimum_starts_as_many_pods_as_kueue_admits_of_it(live, kubelet, gate):
    start(live, "a", quota=16)
    marks = {MIN_COUNT: "3", "kueue.x-k8s.io/job-min-parallelism": "2"}
    add_job(live, "shrunk", 8, gate, pods=3, annotations=marks)

    wait_until_running(live, "shrunk", 2)


def test_explain_names_the_member_of_a_gang_that_kueue_has_no_quota_for(live, kubelet, gate):
    """Kueue does not know of our own marks, so it admits these pods one by one."""
    start(live, "a", quota=8)
    metadata = {"labels": QUEUED | {POD_GROUP: "gang", MIN_COUNT: "2"}}
    live.submit("admitted", 8, metadata=metadata, **gate)
    live.create("queued", 8, metadata=metadata, **gate)

    eventually(lambda: "from 1 more member, of queued." in live.explain("admitted"), "its name")
    assert KUEUES_GATE in live.explain("admitted")
    advice = "describe", "workloads", "-n", "default"
    eventually(lambda: "insufficient unused quota" in live.plane.kubectl(*advice), "Kueue's reason")


def test_a_pod_group_waits_for_kueue_and_then_for_room_for_all_of_it(live, kubelet, gate):
    start(live, "ab", quota=80)
    live.submit("blocker", 40, nodeName="b")
    first = add_member(live, "group-0", 40, gate)
    assert {KUEUES_GATE, *gates_on({"spec": gate})} <= gates_on(first)
    answer = explain(live, "group-0")
    assert f"The removal of {KUEUES_GATE}" in answer
    assert "kubectl describe workloads -n default" in answer
    assert GATE not in answer

    add_member(live, "group-1", 40, gate)
    live.wait_for_queue(2)
    assert {live.standing(name) for name in ("group-0", "group-1")} == {"gang"}
    assert live.running() == {"blocker": "b"}

    live.finish("blocker")
    assert {live.node_of("group-0"), live.node_of("group-1")} == {"a", "b"}


def test_a_replacement_starts_alone_in_a_pod_group_of_which_one_member_has_succeeded(
    live, kubelet, gate
):
    start(live, "a", quota=64)
    for number in range(3):
        add_member(live, f"group-{number}", 20, gate, of=3)
    wait_until_running(live, "group", 3)
    live.finish("group-0")
    live.plane.call("PATCH", f"{PODS}/group-1/status", {"status": {"phase": "Failed"}})

    add_member(live, "group-again", 20, gate, of=3)

    assert live.node_of("group-again") == "a"


def test_a_replacement_does_not_wait_for_a_preempted_member_that_exited_cleanly(
    live, kubelet, gate
):
    """Kueue takes that member to be done, and deletes any pod that would replace it."""
    start(live, "a", quota=40)
    for name in "group-clean", "group-killed":
        add_member(live, name, 20, gate)
    wait_until_running(live, "group", 2)
    kubelet.exit_cleanly.add("group-clean")
    add_job(live, "urgent", 40, gate, labels=URGENT)
    [urgent] = wait_until_running(live, "urgent", 1)
    wait_until_running(live, "group", 0)

    add_member(live, "group-again", 20, gate)
    live.finish(urgent)

    assert live.node_of("group-again") == "a"


def test_a_stateful_set_under_kueue_starts_pod_by_pod(live, kubelet, gate):
    start(live, "a", quota=24)
    labels = {"app": "db"}
    spec = {"replicas": 3, "selector": {"matchLabels": labels}}
    spec["template"] = template(8, {"labels": labels}, **gate)
    live.add("apps/v1", "StatefulSet", "db", {"labels": QUEUED}, spec=spec)

    for name in wait_until_running(live, "db", 3):
        marks = live.pod(name)["metadata"]["annotations"]
        assert marks["kueue.x-k8s.io/pod-group-total-count"] == "3"


def test_only_the_true_duration_is_learnt_of_a_job_that_kueue_preempts_three_times(
    live, kubelet, gate
):
    start(live, "a", quota=8)
    add_job(live, "patient", 8, gate)
    for number in range(3):
        [name] = wait_until_running(live, "patient", 1)
        if number == 1:
            kubelet.exit_cleanly.add(name)
        add_job(live, f"urgent-{number}", 8, gate, labels=URGENT)
        [urgent] = wait_until_running(live, "urgent", 1)
        assert "it is suspended" in explain(live, "job/patient")
        live.finish(urgent)
    [last] = wait_until_running(live, "patient", 1)
    kubelet.let_run(last, seconds=3)
    live.finish(last)

    learnt = stop_and_read(live)
    assert counts(learnt) == {"Job/patient": 1, "Job/urgent": 3}
    assert max(learnt.overall.ascending) > 2 * SECOND


def test_a_pod_group_that_kueue_preempts_teaches_nothing_and_comes_back_whole(live, kubelet, gate):
    start(live, "ab", quota=80)
    for name in "patient-0", "patient-1":
        add_member(live, name, 40, gate, labels={TEMPLATE: "preempted"})
    wait_until_running(live, "patient", 2)

    kubelet.exit_cleanly |= {"patient-0", "patient-1"}
    add_job(live, "urgent", 40, gate, labels=URGENT)
    [urgent] = wait_until_running(live, "urgent", 1)
    eventually(lambda: list(live.pods()) == [urgent], "the group's pods to go")
    live.submit("blocker", 40, nodeName=live.node_of(urgent))
    for name in "patient-2", "patient-3":
        add_member(live, name, 40, gate, labels={TEMPLATE: "finished"})
    live.finish(urgent)
    live.wait_for_queue(2)
    assert list(live.running()) == ["blocker"]

    live.finish("blocker")
    for name in wait_until_running(live, "patient", 2):
        live.finish(name)
    assert counts(stop_and_read(live)).keys() & {"preempted", "finished"} == {"finished"}


def test_a_pod_group_starts_on_the_nodes_that_kueue_has_chosen_by_their_rack(live, kubelet, gate):
    """Kueue adds a node selector as it lifts its gates. Best fit would take the small node."""
    ready = {"status": {"conditions": [{"type": "Ready", "status": "True"}]}}
    for name, gi, rack in ("a", 64, "1"), ("b", 64, "1"), ("small", 40, "2"):
        live.add_node(name, gi, {HOSTNAME: name, "rack": rack, "pool": "batch"})
        live.plane.call("PATCH", f"{NODES}/{name}/status", ready)
    levels = [{"nodeLabel": "rack"}, {"nodeLabel": HOSTNAME}]
    live.add(KUEUE, "Topology", "racks", spec={"levels": levels})
    add_queue(live, 80, topologyName="racks", nodeLabels={"pool": "batch"})
    live.start("snug")

    in_one_rack = {"kueue.x-k8s.io/podset-required-topology": "rack"}
    for name in "group-0", "group-1":
        add_member(live, name, 40, gate, annotations=in_one_rack)

    assert {live.node_of("group-0"), live.node_of("group-1")} == {"a", "b"}
    live.check_that_every_assignment_was_kept()
