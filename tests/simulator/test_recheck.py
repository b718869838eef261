"""A sweep's folder is reopened after the code or the jobs' clues have changed."""

import json
from dataclasses import replace

import pytest

from policies.core.options import Options
from simulator.figures import Summary
from simulator.sweep.points import Point, Setup
from simulator.sweep.recheck import recheck
from simulator.sweep.store import Store
from simulator.workload import JobSpec, Workload

SETUP = Setup(Workload(("memory",), {"a": (1,)}, [JobSpec("j", 0, 1, (1,))]), Options())
POLICIES = ["vqs", "snug"]
RUNS = {
    Point(policy, nodes, None): Summary(policy, 1, 0, mean_wait=100 / nodes)
    for policy in POLICIES
    for nodes in range(1, 10)
}


@pytest.fixture
def reopen(tmp_path, monkeypatch):
    def reopen(code, differing=(), policies=POLICIES, **clues):
        """Return the store, and the points that were simulated again."""
        monkeypatch.setattr("simulator.sweep.store.code_digest", lambda policy: code)
        workload = replace(SETUP.workload, jobs=[SETUP.workload.jobs[0]._replace(**clues)])
        store, ran = Store(tmp_path, replace(SETUP, workload=workload), policies, []), []

        def run(points):
            ran.extend(points)
            return [(p, replace(RUNS[p], p99_wait=float(p in differing))) for p in points]

        recheck(store, run)
        return store, ran

    store, _ = reopen("first")
    for point, summary in RUNS.items():
        store.add(point, summary)
    return reopen


def test_a_policy_that_decides_the_same_keeps_its_results_after_one_check(reopen, tmp_path, capsys):
    before = (tmp_path / "runs.jsonl").read_text()
    store, ran = reopen("second")
    assert store.done == RUNS
    assert [point.nodes for point in ran] == [1, 5, 9] * 2
    assert "vqs: keeping 9 simulations" in capsys.readouterr().err

    store, ran = reopen("second")
    assert (store.done, ran) == (RUNS, [])
    assert (tmp_path / "runs.jsonl").read_text() == before


@pytest.mark.parametrize("nodes", [1, 5, 9])
def test_a_policy_that_decides_otherwise_is_redone_and_its_old_results_stay(reopen, nodes, capsys):
    store, _ = reopen("second", differing=[Point("snug", nodes, None)])
    assert sorted(point.nodes for point in store.done if point.policy == "snug") == [1, 5, 9]
    assert sum(point.policy == "vqs" for point in store.done) == 9
    assert "snug: redoing 9 simulations" in capsys.readouterr().err

    assert reopen("second")[0].done == store.done
    assert reopen("first")[0].done == RUNS


def test_the_results_of_a_policy_that_is_not_asked_for_are_left_alone(reopen):
    assert {point.policy for point in reopen("second", policies=["vqs"])[1]} == {"vqs"}
    assert reopen("first")[0].done == RUNS


def test_an_edit_to_a_policys_own_package_redoes_its_results_though_the_sample_agrees(
    reopen, capsys
):
    store, ran = reopen("first+edited")
    assert sorted(store.done, key=str) == sorted(ran, key=str)
    assert "snug: redoing 9 simulations" in capsys.readouterr().err


@pytest.mark.parametrize("code", ["first", "second"])
@pytest.mark.parametrize(
    "clue",
    [
        {"group": "g"},
        {"template": "t"},
        {"namespace": "n"},
        {"estimate": 1},
        {"time_limit": 1},
        {"run": "r"},
    ],
)
def test_results_with_other_clues_are_redone_though_a_sample_would_agree(
    reopen, capsys, code, clue
):
    assert reopen(code, **clue)[0].done == {}
    assert "redoing 18 simulations, since the jobs'" in capsys.readouterr().err
    assert reopen("first")[0].done == RUNS


@pytest.mark.parametrize("change", [{"after": ()}, {"lag": 1}])
def test_results_are_redone_if_the_order_of_the_jobs_changes(tmp_path, change):
    def store_with(**change):
        second = JobSpec("k", 0, 1, (1,), after=("j",))._replace(**change)
        workload = replace(SETUP.workload, jobs=[*SETUP.workload.jobs, second])
        return Store(tmp_path, replace(SETUP, workload=workload), POLICIES, [])

    store_with().add(*next(iter(RUNS.items())))
    assert (len(store_with(**change).done), len(store_with().done)) == (0, 1)


def test_results_from_before_clues_were_read_are_checked_again_for_each_set_of_clues(
    reopen, tmp_path
):
    lines = (tmp_path / "runs.jsonl").read_text().splitlines()
    older = [{key: json.loads(line)[key] for key in ("point", "summary")} for line in lines]
    (tmp_path / "runs.jsonl").write_text("".join(json.dumps(run) + "\n" for run in older))
    assert reopen("second", template="a")[0].done == RUNS

    store, _ = reopen("second", differing=[Point("snug", 1, None)], template="b")
    assert sorted(point.nodes for point in store.done if point.policy == "snug") == [1, 5, 9]
