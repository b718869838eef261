"""A recording says which scheduler ran each pod, and when and of what it was made."""

import json

import pytest

import snugfit
from tests.builders import run_snugfit
from tests.extender.recording.support import listed, node, pod, stamp

NODES = "--nodes", 1, "--capacity", "memory=8Gi", "--policy", "most-allocated", "--json"


def marked(mark, name, at=0, **spec):
    if mark == "gate":
        return pod(name, at, schedulingGates=[{"name": "snugfit/queue"}], **spec)
    found = pod(name, at, at, at + 5, **spec)
    if mark == "condition":
        found["status"]["conditions"].append({"type": "snugfit/Woken", "status": "True"})
    else:
        found["metadata"]["annotations"] = {mark: "a"}
    return found


@pytest.mark.parametrize("mark", ["gate", "condition", "snugfit/assigned-node", "snugfit/woken-at"])
def test_a_mark_on_one_pod_shows_that_its_scheduler_is_snugfit(operator, mark):
    names = {"plain": "packer", "named": "snugfit", "stock": "default-scheduler", "v": "volcano"}
    pods = [pod(name, 0, 1, 9, schedulerName=scheduler) for name, scheduler in names.items()]

    result = operator.record(listed(node(), marked(mark, "marked", schedulerName="packer"), *pods))

    expected = names | {"plain": "snugfit", "marked": "snugfit"}
    assert result.column("scheduler") == expected
    jobs = snugfit.load_workload(operator.out, operator.out / "nodes.csv").jobs
    assert {job.name.removeprefix("default/"): job.scheduler for job in jobs} == expected


def test_the_default_scheduler_is_snugfit_only_from_its_first_mark_to_its_last(operator):
    stock = {"schedulerName": "default-scheduler"}
    plain = [pod(f"at-{at}", at, at, at + 5, **stock) for at in (0, 20, 40)]
    ours = [marked("condition", f"at-{at}", at, **stock) for at in (10, 30)]

    schedulers = operator.record(listed(node(), *plain, *ours)).column("scheduler")

    assert list(schedulers.values()) == ["default-scheduler", *["snugfit"] * 3, "default-scheduler"]


def test_the_description_has_the_times_the_flags_and_what_marks_the_pool(operator):
    taint = {"key": "batch", "value": "yes", "effect": "NoSchedule"}
    shared = {"os": "linux", "pool": "batch"}
    nodes = [
        node("a", labels=shared | {"zone": "1"}, taints=[taint]),
        node("b", labels=shared | {"zone": "2"}, taints=[taint]),
        node("cordoned", labels=shared, taints=[taint], unschedulable=True),
        node("web", labels={"os": "linux"}),
    ]
    job = pod("p", 100, 110, 200, tolerations=[{"key": "batch", "operator": "Exists"}])

    operator.record(listed(*nodes, job), flags=["-l", "pool == batch", "-n", "default"])

    assert json.loads((operator.out / "recording.json").read_text()) == {
        "format": 1,
        "source": "dumps",
        "start": stamp(100),
        "end": stamp(201),
        "gaps": [],
        "selector": "pool=batch",
        "namespaces": ["default"],
        **{flag: [] for flag in ("match", "taint", "node_name", "priority", "scheduler_name")},
        "devices": [],
        "growth": None,
        "pool_labels": {"pool": "batch"},
        "pool_taints": [taint],
        "unseen": ["deleted pods"],
        "caveats": {},
    }
    workload = snugfit.load_workload(operator.out / "jobs.csv", operator.out / "nodes.csv")
    assert workload.recording.pool_labels == {"pool": "batch"}


def test_the_description_is_taken_neither_for_jobs_nor_for_a_dump(operator):
    operator.record(listed(node(), pod("p", 0, 1, 9)))
    (operator.out / "jobs.csv").rename(operator.out / "monday.csv")
    run_snugfit("simulate", operator.out, "--policy", "most-allocated", "--json")

    flags = "--from", operator.folder, "--out", operator.folder / "again"
    assert "could not be read" not in run_snugfit("record", *flags).stderr


@pytest.mark.parametrize(
    "text",
    [
        *("", "[1]", '{"format": 2}', '{"format": 1, "source": "live"}'),
        json.dumps({"format": 1, "source": "live", "start": stamp(9), "end": stamp(0)}),
        json.dumps({"format": 1, "source": "live", "start": stamp(0), "end": stamp(10**11)}),
    ],
)
def test_jobs_are_simulated_without_a_description_that_cannot_be_read(operator, text):
    operator.record(listed(node(), pod("p", 0, 1, 9)))
    (operator.out / "recording.json").write_text(text)

    said = run_snugfit("simulate", operator.out, *NODES).stderr

    assert "recording.json" in said
    assert "going on without it" in said


@pytest.mark.parametrize(
    "text",
    [
        "name,arrival,duration,memory,scheduler\na,0,5,1Gi,-1\nb,0,5,1Gi\n",
        "name,arrival,duration,memory,scheduler,Scheduler\na,0,5,1Gi,x,y\nb,0,5,1Gi,,\n",
        "job_id,submit_time,duration,memory,scheduler\na,0,5,1Gi,backfill\nb,0,5,1Gi,main\n",
    ],
)
def test_a_file_whose_column_scheduler_means_something_else_still_opens(tmp_path, text):
    (tmp_path / "old.csv").write_text(text)

    jobs = snugfit.load_workload(tmp_path / "old.csv", 1, "memory=8Gi").jobs

    assert [job.name for job in jobs] == ["a", "b"]


def test_a_pod_that_was_cut_short_still_counts_for_its_namespace(operator):
    evicted = pod("evicted", 1, 9, 20, requests=8, meta={"namespace": "vision"})
    evicted["status"] |= {"phase": "Failed", "reason": "Evicted"}
    operator.record(listed(node(), pod("first", 0, 0, 9, requests=8), evicted))

    printed = json.loads(run_snugfit("simulate", operator.out, "--json").stdout)
    result = snugfit.simulate(snugfit.load_workload(operator.out))

    assert {team["namespace"] for team in printed["namespaces"]} == {"default", "vision"}
    assert [job["namespace"] for job in result.jobs] == ["default", "vision"]
