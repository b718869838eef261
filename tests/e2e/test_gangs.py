"""Gangs start whole, with kube-scheduler's own gang support and without. Nodes have 64Gi."""

import csv
import json
import signal
from contextlib import contextmanager

import pytest

from tests.builders import SNUGFIT, make_pod
from tests.e2e.control_plane import PODS, running_plane
from tests.e2e.live import GATED, gang_of, live_on
from tests.e2e.processes import eventually

OWN_GANGS = "--feature-gates=GenericWorkload=true"
WAITS = "snugfit: its gang starts together"
NATIVE, PLUGINS, VOLCANO = (
    "scheduling.k8s.io/v1beta1",
    "scheduling.x-k8s.io/v1alpha1",
    "scheduling.volcano.sh/v1beta1",
)


@pytest.fixture(scope="module")
def gang_plane(tmp_path_factory):
    """Start a plane that serves every kind of PodGroup. The other tests' plane serves none."""
    folder = tmp_path_factory.mktemp("gangs")
    with running_plane(folder, OWN_GANGS, f"--runtime-config={NATIVE}") as plane:
        for api in PLUGINS, VOLCANO:
            define_pod_groups(plane, *api.split("/"))
        yield plane


def define_pod_groups(plane, group, version):
    schema = {"openAPIV3Schema": {"type": "object", "x-kubernetes-preserve-unknown-fields": True}}
    definition = {
        "metadata": {
            "name": f"podgroups.{group}",
            "annotations": {"api-approved.kubernetes.io": "unapproved, a test"},
        },
        "spec": {
            "group": group,
            "scope": "Namespaced",
            "names": {"plural": "podgroups", "kind": "PodGroup"},
            "versions": [{"name": version, "served": True, "storage": True, "schema": schema}],
        },
    }
    plane.call("POST", "/apis/apiextensions.k8s.io/v1/customresourcedefinitions", definition)
    path = f"/apis/{group}/{version}/podgroups"
    eventually(lambda: plane.send("GET", path).status == 200, f"{group} to be served")


@pytest.fixture
def served(gang_plane, tmp_path):
    with live_on(gang_plane, tmp_path) as live:
        yield live


def native(live, name, minimum, **spec):
    policy = {"schedulingPolicy": {"gang": {"minCount": minimum}}}
    live.add(NATIVE, "PodGroup", name, spec=policy | spec)
    return {"schedulingGroup": {"podGroupName": name}}


def kueue(live, name, minimum):
    count = {"kueue.x-k8s.io/pod-group-total-count": str(minimum)}
    return {"metadata": {"labels": {"kueue.x-k8s.io/pod-group-name": name}, "annotations": count}}


def plugins(live, name, minimum):
    live.add(PLUGINS, "PodGroup", name, spec={"minMember": minimum})
    return {"metadata": {"labels": {"scheduling.x-k8s.io/pod-group": name}}}


def volcano(live, name, minimum):
    live.add(VOLCANO, "PodGroup", name, spec={"minMember": minimum})
    return {"metadata": {"annotations": {"scheduling.k8s.io/group-name": name}}}


def volcano_by_annotation(live, name, minimum):
    marks = {"scheduling.k8s.io/group-name": name}
    marks["scheduling.volcano.sh/group-min-member"] = str(minimum)
    return {"metadata": {"annotations": marks}}


def start(live, nodes, *scheduler_flags, policy="snug"):
    for name in nodes:
        live.add_node(name, 64)
    live.start_extender(policy)
    live.start_scheduler(live.scheduler_config(policy), *scheduler_flags)


def wait_until_running(live, names):
    eventually(lambda: live.running().keys() == set(names), f"just {names} to run")


def see_it_wait_and_then_start_whole(live, marks):
    """Check that three pods of 40Gi wait on two nodes, and all start once there are three."""
    for name in "g0", "g1", "g2":
        live.submit(name, 40, **marks)
    live.create("lone", 40)
    wait_until_running(live, ["lone"])
    live.wait_for_queue(3)

    live.finish("lone")
    live.add_node("c", 64)
    wait_until_running(live, ["g0", "g1", "g2"])


@pytest.mark.parametrize("mark", [native, kueue, plugins, volcano, volcano_by_annotation])
def test_each_kind_of_mark_makes_a_gang(served, mark):
    start(served, "ab")

    see_it_wait_and_then_start_whole(served, mark(served, "g", 3))


def test_our_marks_make_a_gang_and_a_cluster_with_no_pod_groups_gives_no_warning(live, gate):
    start(live, "ab")

    see_it_wait_and_then_start_whole(live, gang_of("g", 3) | gate)

    lines = map(json.loads, live.extender.log.read_text().splitlines())
    assert [line for line in lines if line["level"] != "info" or "podgroups" in str(line)] == []


def test_a_gang_starts_whole_under_kube_schedulers_own_gang_support(served, gate):
    start(served, "ab", OWN_GANGS)

    see_it_wait_and_then_start_whole(served, native(served, "g", 3) | gate)


@pytest.mark.parametrize("flags", [(), (OWN_GANGS,)], ids=["alone", "with its own"])
def test_of_two_interleaved_gangs_one_starts_whole_and_then_the_other(served, flags, gate):
    start(served, "abcd", *flags)
    marks = {name: native(served, name, 3) | gate for name in "xy"}
    for number in range(3):
        for name in "xy":
            served.submit(f"{name}{number}", 40, **marks[name])
    wait_until_running(served, ["x0", "x1", "x2"])

    for name in "x0", "x1":
        served.finish(name)
    wait_until_running(served, ["x2", "y0", "y1", "y2"])


def test_a_spare_member_does_not_hold_back_a_native_gangs_minimum(served, gate):
    start(served, "ab", OWN_GANGS)
    served.submit("blocker", 40, nodeName="a")
    marks = native(served, "g", 2) | gate
    for name in "g0", "g1", "g2":
        served.submit(name, 40, **marks)

    served.finish("blocker")
    wait_until_running(served, ["g0", "g1"])
    served.finish("g0")
    wait_until_running(served, ["g1", "g2"])


def test_kube_scheduler_still_preempts_for_a_whole_native_gang(served, gate):
    start(served, "ab", OWN_GANGS)
    served.submit("low", 40, nodeName="a")
    urgent = {"priorityClassName": "urgent"}
    marks = native(served, "g", 2, **urgent) | urgent | gate
    for name in "g0", "g1":
        served.create(name, 40, **marks)

    eventually(lambda: served.evicted() == ["low"], "the preemption")
    assert served.running().keys() == {"low"}
    served.delete("low")
    wait_until_running(served, ["g0", "g1"])


def test_no_member_evicts_a_pod_for_a_gang_that_could_not_start(live):
    start(live, "ab")
    for node in "ab":
        live.submit(f"low-{node}", 40, nodeName=node)

    for name in "g0", "g1", "g2":
        live.queue(name, 40, priorityClassName="urgent", **gang_of("g", 3))
    live.queue("marker", 1, nodeSelector={"no": "node"})  # It is tried after them.

    assert live.evicted() == []
    assert not any("nominatedNodeName" in pod["status"] for pod in live.pods().values())


def test_an_indexed_job_starts_whole_and_its_replacement_goes_first(live):
    start(live, "abc", policy="bf-js")
    live.start_controllers("job")
    live.submit("blocker", 40, nodeName="a")
    pod = make_pod("train", 40, restartPolicy="Never")
    template = {"metadata": {"annotations": {"snugfit/min-count": "3"}}, "spec": pod["spec"]}
    spec = {"parallelism": 3, "completions": 3, "completionMode": "Indexed", "template": template}
    job = live.add("batch/v1", "Job", "train", spec=spec)
    eventually(lambda: len(live.pods()) == 4, "the Job's pods")
    members = sorted(live.pods().keys() - {"blocker"})
    for name in members:
        live.wait_for_hold(name, WAITS)
    assert "Members that are there: 3. With room now: 2." in live.explain(members[0])

    live.finish("blocker")
    wait_until_running(live, members)

    node = live.node_of(members[0])
    live.plane.call("PATCH", f"{PODS}/{members[0]}/status", {"status": {"phase": "Failed"}})
    live.create("stranger", 50)
    assert live.node_of("stranger") == node
    live.submit("larger", 60)
    known = {*members, "blocker", "stranger", "larger"}
    [replacement] = eventually(lambda: live.pods().keys() - known, "the replacement")
    live.standing(replacement)
    live.finish("stranger")
    assert live.node_of(replacement) == node

    for name in *members[1:], replacement:
        live.finish(name)
    eventually(lambda: "completionTime" in live.plane.call("GET", job)["status"], "the Job's end")


def test_members_with_a_host_port_get_a_node_each(live):
    start(live, "ab")
    for name in "g0", "g1", "g2":
        live.create(name, 1, port=2222, **gang_of("g", 3))
        live.wait_for_hold(name, WAITS)

    live.add_node("c", 64)
    wait_until_running(live, ["g0", "g1", "g2"])


def test_a_member_that_kube_scheduler_turns_down_gives_its_room_back(live):
    start(live, "ab")
    spread = {"maxSkew": 1, "topologyKey": "none", "whenUnsatisfiable": "DoNotSchedule"}
    live.create("g0", 40, **gang_of("g", 2))
    live.create("g1", 40, topologySpreadConstraints=[spread], **gang_of("g", 2))
    live.node_of("g0")

    live.create("lone", 40)

    wait_until_running(live, ["g0", "lone"])
    assert "Those that are bound stay" in live.explain("g1")
    assert live.evicted() == []


def test_a_missing_volume_holds_the_whole_gang_and_no_room(live):
    start(live, "ab")
    volume = {"name": "data", "persistentVolumeClaim": {"claimName": "missing"}}
    live.submit("g1", 40, volumes=[volume], **gang_of("g", 2))
    live.create("g0", 40, **gang_of("g", 2))
    live.wait_for_hold("g0", WAITS)

    for name in "lone", "another":
        live.create(name, 40)
    wait_until_running(live, ["lone", "another"])


def test_a_gang_that_fills_more_nodes_than_an_offer_names_starts_whole(live):
    names = [f"g{number}" for number in range(150)]
    start(live, [f"node-{number}" for number in range(160)])

    for name in names:
        live.create(name, 40, **gang_of("g", len(names)))

    wait_until_running(live, names)
    live.check_that_every_assignment_was_kept()


@contextmanager
def unpatchable(live, name):
    """Keep the pod's gate from being lifted, which stops a gang in the middle of its start."""
    api = "admissionregistration.k8s.io/v1"
    rule = {"apiGroups": [""], "apiVersions": ["v1"], "operations": ["UPDATE"]}
    policy = {
        "matchConstraints": {"resourceRules": [rule | {"resources": ["pods"]}]},
        "validations": [{"expression": f"object.metadata.name != '{name}'"}],
    }
    live.add(api, "ValidatingAdmissionPolicy", "stop", spec=policy)
    binding = {"policyName": "stop", "validationActions": ["Deny"]}
    path = live.add(api, "ValidatingAdmissionPolicyBinding", "stop", spec=binding)

    def is_patchable():
        patch = {"metadata": {"labels": {"tried": "yes"}}}
        return live.plane.send("PATCH", f"{PODS}/{name}?dryRun=All", patch).status == 200

    eventually(lambda: not is_patchable(), "the policy to act")
    yield
    live.remove(path)
    eventually(is_patchable, "the policy to end")


@contextmanager
def in_mid_start(live):
    """Stop a gang with two of three members bound, then add a better fit for the last node."""
    live.create("blocker", 40, nodeName="a")
    for name in "g0", "g1", "g2":
        live.submit(name, 40, **gang_of("g", 3), **GATED)
    with unpatchable(live, "g2"):
        live.finish("blocker")
        wait_until_running(live, ["g0", "g1"])
        yield
        live.create("rival", 64, **GATED)


def test_an_extender_that_is_killed_in_mid_start_finishes_the_gang_when_it_is_back(live):
    start(live, "abc", policy="bf-js")
    with in_mid_start(live):
        live.extender.stop()

    live.extender.start()

    wait_until_running(live, ["g0", "g1", "g2"])


def test_while_the_extender_is_down_only_native_gangs_stay_whole_without_gates(served):
    start(served, "ab", OWN_GANGS)
    served.extender.stop()
    marks = native(served, "x", 3)
    for name in "x0", "x1", "x2":
        served.create(name, 40, **marks)
    eventually(lambda: served.reason("x0"), "the PodGroup to be turned down")

    for name in "g0", "g1", "g2":
        served.create(name, 40, **gang_of("g", 3))

    wait_until_running(served, ["g0", "g1"])


def test_record_writes_a_pod_groups_minimum(served, tmp_path):
    start(served, "ab")
    command = "record", "--out", tmp_path / "day", "--kubeconfig", served.plane.kubeconfig
    recorder = served.run("record", *SNUGFIT, *command, "--for", "1h")
    jobs = tmp_path / "day" / "jobs.csv"
    recorder.wait_until_it_says("recording for")
    marks = volcano(served, "g", 2)
    for name in "g0", "g1":
        served.create(name, 40, **marks)
    wait_until_running(served, ["g0", "g1"])

    assert recorder.stop(signal.SIGINT) == 0
    rows = csv.DictReader(jobs.read_text().splitlines())
    assert [(row["pod_group"], row["min_count"]) for row in rows] == [
        ("default/Volcano/g", "2")
    ] * 2
    assert "podgroups" not in recorder.log.read_text()
