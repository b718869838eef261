"""What a file says beyond memory and time reaches the policy."""

import pandas
import pytest

import snugfit
from extender.fake.api import ApiServer
from extender.scheduling.settings import Settings
from policies.fifo_ff import FifoFirstFit
from simulator.engine import simulate
from simulator.flags import make_workload
from simulator.resize import resized
from snugfit.demo.replay import replay
from snugfit_common.registry import built_in_names
from tests.simulator.reading import load, save

JOBS = "name,arrival,duration,memory\n" + "".join(f"j{n},{n},9,3Gi\n" for n in range(5))
TPU = "google.com/tpu"


def grouped(*cells, title="pod_group"):
    rows = (f"j{at},{at},1,1Gi,{cell}\n" for at, cell in enumerate(cells))
    return f"name,arrival,duration,memory,{title}\n" + "".join(rows)


def groups_in(folder, jobs):
    return [job.group for job in load(folder, jobs, "1", "memory=1Gi").jobs]


def test_a_pod_group_may_be_any_text(tmp_path, capsys):
    cells = {"a b": "a b", "": None, "NA": None, "007": "007", '"1,000"': "1,000", "'=x": "=x"}
    jobs = grouped(*cells, "Total", title="Pod Group")
    assert groups_in(tmp_path, jobs) == [*cells.values(), "Total"]
    assert not capsys.readouterr().err


def test_a_group_stays_with_its_row_which_may_end_before_it(tmp_path):
    assert groups_in(tmp_path, grouped("a", "b") + "early,0.5,1,1Gi\n") == ["a", None, "b"]


def test_two_columns_of_groups_are_ignored(tmp_path, capsys):
    assert groups_in(tmp_path, grouped("a,b", title="pod_group,podGroup")) == [None]
    assert "ignoring the columns 'pod_group'" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("cells", "groups"),
    [([0, None, 7], ["0", None, "7"]), (["'=x", "-", None], ["'=x", "-", None])],
)
def test_pod_groups_are_read_from_a_data_frame(cells, groups):
    frame = pandas.DataFrame({"name": list("abc"), "pod_group": cells})
    workload = snugfit.load_workload(frame.assign(arrival=0, duration=1, size=1), nodes=1)
    assert [job.group for job in workload.jobs] == groups


def test_a_policy_sees_the_groups_on_any_number_of_nodes(tmp_path):
    seen = []

    class Listener(FifoFirstFit):
        def job_arrived(self, job):
            seen.append(job.group)

    simulate(resized(load(tmp_path, grouped("a", ""), "1", "memory=1Gi"), 3), Listener)
    assert seen == ["a", None]


def test_the_replay_marks_the_pods_of_a_group(tmp_path, monkeypatch):
    create, seen = ApiServer.create, []

    def noting(api, pod):
        create(api, pod)
        seen.append(api.pods[pod["metadata"]["name"]].group)

    monkeypatch.setattr(ApiServer, "create", noting)
    replay(load(tmp_path, grouped("a", ""), "1", "memory=1Gi"), Settings("bf-js"))
    assert seen == ["default/group/a", ""]


def with_device(device, counts=("4", "")):
    return f"name,memory,{device}\na,8Gi,{counts[0]}\nb,12Gi,{counts[1]}\n"


@pytest.mark.parametrize("device", [TPU, "nvidia.com/mig-1g.5gb", "gpu"])
@pytest.mark.parametrize("jobs", [JOBS, JOBS.replace("memory", "size").replace("3Gi", "0.25")])
def test_snug_spares_a_device_that_no_job_asks_for(tmp_path, device, jobs):
    assert simulate(load(tmp_path, jobs, with_device(device)), "snug").nodes == list("bbbba")
    assert simulate(load(tmp_path, jobs, with_device(device, "00")), "snug").nodes[0] == "a"


@pytest.mark.parametrize("policy", [name for name in built_in_names() if name != "snug"])
def test_policies_other_than_snug_and_their_figures_ignore_an_idle_device(tmp_path, policy):
    plain, beside = (
        snugfit.simulate(load(tmp_path, JOBS, with_device(TPU, counts)), policy, size_by="dominant")
        for counts in ("00", "04")
    )
    assert (beside.jobs, beside.summary) == (plain.jobs, plain.summary)


@pytest.mark.parametrize(("device", "counts"), [("example.com/kvm", False), ("amd.com/gpu", True)])
def test_a_resource_that_every_node_has_is_a_device_only_if_it_is_a_gpu(tmp_path, device, counts):
    assert (device in load(tmp_path, JOBS, with_device(device, "12")).idle_devices) == counts


@pytest.mark.parametrize("cell", ["east", "0.5", '"1,000"', "Total"])
def test_a_column_that_no_job_needs_does_not_get_its_file_refused(tmp_path, capsys, cell):
    assert not load(tmp_path, JOBS, with_device("example.com/zone", ("", cell))).idle_devices
    assert "ignoring the column 'example.com/zone'" in capsys.readouterr().err


def test_resampled_jobs_lose_their_groups_and_copied_nodes_keep_their_devices(tmp_path):
    jobs, nodes = save(tmp_path, "j", grouped("a", "a")), save(tmp_path, "n", with_device(TPU))
    workload = resized(make_workload(jobs, str(nodes), sizes="resample", count=5), 4)
    assert {job.group for job in workload.jobs} == {None}
    assert workload.idle_devices == {TPU: {name: 4 for name in workload.nodes if name[0] == "a"}}


@pytest.mark.parametrize("size_by", ["memory", "dominant", "inner-product"])
@pytest.mark.parametrize(
    ("titles", "cells"),
    [("cpu", "4"), ("gpu", "4"), ("memory,cpu", ",4"), ("memory,cpu,gpu", "0,0,4")],
)
def test_jobs_without_memory_are_queued_bounded_and_drawn(tmp_path, titles, cells, size_by):
    jobs = f"name,arrival,duration,{titles}\n" + "".join(f"{n},0,10,{cells}\n" for n in range(6))
    workload = load(tmp_path, jobs, "2", "memory=8Gi,cpu=8,gpu=8")
    results = [snugfit.simulate(workload, policy, size_by=size_by) for policy in built_in_names()]
    for result in results:
        assert {job["size"] for job in result.jobs} == {0.5}
        assert sorted(job["start"] for job in result.jobs) == [0, 0, 0, 0, 10, 10]
    assert snugfit.bound(workload).upper == pytest.approx(4)
    snugfit.report(results, tmp_path / "report.html")
    assert "50.0% of the node" in (tmp_path / "report.html").read_text()
