"""These tests check what a pod's owners, volumes and devices make of its job."""

import pytest

import snugfit
from tests.extender.recording.support import batch_job, kindless, listed, node, owner, pod, stamp

GPU = "example.com/gpu"
WITH_GPU = {"memory": "1Gi", GPU: "1"}
CLASS = {"kind": "DeviceClass", "metadata": {"name": "gpu"}, "spec": {"extendedResourceName": GPU}}


def owned(name, *by, created=0, **meta):
    return pod(name, created, created, meta={"ownerReferences": [owner(*by)]} | meta)


def marked(name, group, **meta):
    return pod(name, 0, 0, meta={"annotations": {"snugfit/pod-group": group}} | meta)


def loaded(operator):
    return snugfit.load_workload(operator.out / "jobs.csv", operator.out / "nodes.csv")


def test_a_group_follows_its_owners_and_a_group_of_one_is_blank(operator):
    pods = pod("runner", 0, 0), owned("step", "Job", "steps"), owned("single", "Job", "other")
    jobs = listed(batch_job("steps", owner("Pod", "runner")))
    result = operator.record(listed(node(), *pods, marked("x", "a"), marked("y", "a")), jobs)
    assert result.column("pod_group") == {
        **dict.fromkeys(["runner", "step"], "default/runner"),
        "single": "",
        **dict.fromkeys(["x", "y"], "default/group/a"),
    }
    assert "another kind" not in result.notices
    groups = [job.group or "" for job in loaded(operator).jobs]
    assert groups == list(result.column("pod_group").values())


def test_jobs_with_one_uid_do_not_lend_each_other_their_owners(operator):
    jobs = batch_job("other"), batch_job("steps", owner("Pod", "runner"))
    for job in jobs:
        job["metadata"]["uid"] = "0"
    result = operator.record(listed(*jobs, pod("runner", 0, 0), owned("x", "Job", "other", "0")))
    assert result.column("pod_group") == {"runner": "", "x": ""}


def test_a_name_that_is_used_again_means_the_pod_that_had_it_then(operator):
    first = [marked("driver", "monday"), owned("x", "Pod", "driver", created=1), pod("web", 0, 0)]
    again = pod("driver", 9, 9, meta={"annotations": {"snugfit/pod-group": "tuesday"}})
    second = [again, owned("y", "Pod", "driver", created=10), pod("web", 10, 10)]
    assert operator.record(listed(node(), *first), listed(*second)).column("pod_group") == {
        **dict.fromkeys(["driver", "x"], "default/group/monday"),
        **dict.fromkeys(["driver#2", "y"], "default/group/tuesday"),
        **dict.fromkeys(["web", "web#2"], ""),
    }


@pytest.mark.parametrize(
    "text", ["=1+1", "a;=1+1", "a\r=1", "a\0", 'é, "b"', "a" * (1 << 20)], ids=len
)
@pytest.mark.parametrize("namespace", ["default", "=odd"])
def test_any_mark_is_read_back_as_a_group_and_is_no_formula(operator, text, namespace):
    marks = {"w": text, "x": text, "y": text + "2", "z": text + "2"}
    pods = (marked(name, mark, namespace=namespace) for name, mark in marks.items())
    for cell in operator.record(listed(node(), *pods)).column("pod_group").values():
        assert not any(part.startswith("=") for part in cell.replace("\r", ";").split(";"))
    w, x, y, z = (job.group for job in loaded(operator).jobs)
    assert w == x != y == z


def disk(name, zone, provisioned=None, claim=None):
    term = {"matchExpressions": [{"key": "zone", "operator": "In", "values": [zone]}]}
    meta = {"name": name}
    if provisioned is not None:
        meta["annotations"] = {"pv.kubernetes.io/provisioned-by": "disks.example.com"}
        meta["creationTimestamp"] = stamp(provisioned)
    affinity = {"nodeAffinity": {"required": {"nodeSelectorTerms": [term]}}}
    bound = {"spec": {"volumeName": name}, "status": {"phase": "Bound"}}
    return (
        {"kind": "PersistentVolume", "metadata": meta, "spec": affinity},
        {"kind": "PersistentVolumeClaim", "metadata": {"name": claim or name}} | bound,
    )


def test_a_pod_is_limited_to_the_nodes_of_a_volume_that_did_not_follow_it(operator):
    claims = "static", "older", "its-own", "missing", "reused"
    pods = (pod(c, 10, volumes=[{"persistentVolumeClaim": {"claimName": c}}]) for c in claims)
    disks = *disk("static", "1"), *disk("older", "2", 9), *disk("its-own", "1", 10)
    reused = *disk("one", "1", claim="reused"), *disk("two", "2", claim="reused")
    nodes = node("a", labels={"zone": "1"}), node("b", labels={"zone": "2"})
    result = operator.record(listed(*nodes, *pods, *disks, *reused))
    assert result.allowed_nodes() == dict.fromkeys(claims, "") | {"static": "a", "older": "b"}


def test_jobs_and_volumes_are_known_without_their_kinds(operator):
    volume, claim = disk("disk", "1")
    volume["spec"] |= {"accessModes": [], "capacity": {}}
    claim["spec"] |= {"accessModes": [], "resources": {}}
    job = batch_job("steps", owner("Pod", "runner")) | {"spec": {"template": {}, "backoffLimit": 6}}
    runner = pod("runner", 10, volumes=[{"persistentVolumeClaim": {"claimName": "disk"}}])
    pods = runner, owned("step", "Job", "steps", created=10)
    nodes = node("a", labels={"zone": "1"}), node("b")
    result = operator.record([*map(kindless, (*nodes, *pods, job, volume, claim))])
    assert result.allowed_nodes() == {"runner": "a", "step": ""}
    assert set(result.column("pod_group").values()) == {"default/runner"}


def supplied(found):
    claim = {"requestMappings": [{"resourceName": GPU}], "resourceClaimName": "its-own"}
    return found | {"status": found["status"] | {"extendedResourceClaimStatus": claim}}


WAITS, RAN = pod("waits", 0, requests=WITH_GPU), pod("ran", 0, 0, requests=WITH_GPU)
PLUGIN = node("b", more={GPU: "1"}), pod("plugin", 0, 0, requests=WITH_GPU, on="b")


@pytest.mark.parametrize(
    ("objects", "unseen"),
    [
        ([CLASS, WAITS], "1 pod"),
        ([CLASS, WAITS, RAN, *PLUGIN], "2 pods"),
        ([WAITS, supplied(RAN), *PLUGIN], "2 pods"),
        ([WAITS, RAN], "2 pods"),
        ([supplied(pod("node-unknown", 0, 0, requests=WITH_GPU, on="gone"))], "1 pod"),
        ([pod("by-class", requests={"deviceclass.resource.kubernetes.io/gpu": "1"})], "1 pod"),
    ],
)
def test_devices_whose_slices_are_unseen_make_no_job_unplaceable(operator, objects, unseen):
    result = operator.record(listed(node(), *objects))
    assert f"{unseen} with devices from DRA" in result.notices
    asking = {name for name, count in result.column(GPU).items() if count == "1"}
    assert asking == {"plugin"} & result.jobs.keys()
    assert operator.simulate()["results"][0]["unplaceable"] == 0


def test_a_device_that_nothing_supplies_is_still_asked_for(operator):
    result = operator.record(listed(node(), WAITS))
    assert result.column(GPU) == {"waits": "1"}
    assert "DRA" not in result.notices


def test_a_node_whose_plugin_is_down_takes_no_device_from_waiting_pods(operator):
    result = operator.record(listed(node(more={GPU: "0"}), RAN, WAITS, *PLUGIN))
    assert result.column(GPU) == {"ran": "0", "waits": "1", "plugin": "1"}


def test_a_gang_keeps_its_minimum_and_replays_whole(operator):
    volcano = {"annotations": {"scheduling.k8s.io/group-name": "train"}}
    pods = [pod(f"w{n}", 5 * n, 5, 20, meta=volcano) for n in range(2)]
    head = {"kind": "PodGroup", "metadata": {"name": "train"}}
    theirs = head | {"apiVersion": "scheduling.volcano.sh/v1beta1", "spec": {"minMember": 2}}
    namesake = head | {"apiVersion": "scheduling.x-k8s.io/v1alpha1", "spec": {"minMember": 9}}

    result = operator.record(listed(node(), *pods, pod("lone", 0, 0), theirs, namesake))

    assert result.column("min_count") == {"w0": "2", "w1": "2", "lone": ""}
    starts = {job["name"]: job["start"] for job in snugfit.simulate(loaded(operator)).jobs}
    assert starts == {"default/w0": 5, "default/w1": 5, "default/lone": 0}


@pytest.mark.parametrize(
    ("kind", "lives", "minimum"),
    [
        ("Job", [(0, 0, 9), (1, 1, 9), (2, 2, 9)], "3"),
        ("Job", [(0, 0, 5), (0, 0, 9), (5, 5, 9)], ""),
        ("Job", [(0, 0, 90), (30, 30, 90), (30, 30, 90)], ""),
        ("Job", [(0, 30, 90), (0, 30, 90), (29, 30, 90)], "3"),
        ("StatefulSet", [(0, 0), (0, 0), (1, 1)], "3"),
        ("StatefulSet", [(0, 0), (3, 3), (6, 6)], ""),
    ],
)
def test_a_gang_loses_its_minimum_if_its_controller_made_it_in_turns(
    operator, kind, lives, minimum
):
    meta = {"annotations": {"snugfit/min-count": "3"}, "ownerReferences": [owner(kind, "g")]}
    pods = (pod(f"p{number}", *life, meta=meta) for number, life in enumerate(lives))

    assert set(operator.record(listed(node(), *pods)).column("min_count").values()) == {minimum}


def test_what_is_left_of_a_gang_is_saved_without_its_minimum(operator):
    marks = {"annotations": {"snugfit/pod-group": "g", "snugfit/min-count": "3"}}

    result = operator.record(listed(node(), *(pod(name, 0, 0, meta=marks) for name in "xy")))

    assert result.column("min_count") == {"x": "", "y": ""}
    assert "2 pods of a gang that was not seen to start whole" in result.notices
