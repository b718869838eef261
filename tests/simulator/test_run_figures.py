"""Every output gives runs' figures, and counts a wait from when the job was created."""

import csv
import json
from dataclasses import replace

import pytest

import snugfit
from simulator.engine import simulate
from simulator.statistics import summarise
from tests.builders import run_snugfit
from tests.simulator.reading import load, on_nodes_of_ten, save

# With no queue the build takes 10 + 2 + 20 s. On one node `compile` starts at 30, `test` is created
# at 42, and it waits for `other` until 45. In the recording it was created at 47 and started at 50.
JOBS = """name,arrival,duration,size,run,after,lag,started
first,0,30,1,,,,0
compile,5,10,1,build,,,35
test,5,20,1,build,compile,2,50
other,20,5,1,,,,30
"""
ROWS = list(csv.DictReader(JOBS.splitlines()))


def printed(tmp_path, command, *flags, jobs=JOBS):
    return run_snugfit(command, save(tmp_path, "jobs.csv", jobs), "--nodes", 1, *flags).stdout


def simulated(tmp_path, *flags, jobs=JOBS):
    return printed(tmp_path, "simulate", "--policy", "most-allocated", *flags, jobs=jobs)


def test_json_has_the_figures_of_runs_as_worked_out_by_hand(tmp_path):
    [result] = json.loads(simulated(tmp_path, "-o", "json"))["results"]
    assert result["runs"] == 3
    assert result["mean_wait"] == (0 + 25 + 3 + 20) / 4
    assert result["run_time"] == pytest.approx((30 + 60 + 25) / 3)
    assert result["run_delay"] == (0 + 28 + 20) / 3
    assert result["p95_run_delay"] == pytest.approx(20 + 0.9 * 8)
    assert result["max_run_delay"] == 28


def test_a_recorded_wait_counts_from_the_real_end_of_the_parents(tmp_path):
    recorded = json.loads(simulated(tmp_path, "-o", "json"))["recorded"]
    assert recorded["mean_wait"] == (0 + 30 + 3 + 10) / 4
    assert recorded["max_run_delay"] == 33


def test_a_job_that_really_started_within_its_lag_did_not_wait(tmp_path):
    jobs = JOBS.replace("compile,2,50", "compile,9,50")
    recorded = json.loads(simulated(tmp_path, "-o", "json", jobs=jobs))["recorded"]
    assert recorded["mean_wait"] == (0 + 30 + 0 + 10) / 4


def test_the_table_shows_runs_only_if_some_run_has_several_jobs(tmp_path):
    titles, row, *_ = simulated(tmp_path).splitlines()
    assert titles.split()[1:3] == ["run", "delay"]
    assert row.split()[:3] == ["most-allocated", "16", "s"]
    assert "run delay" not in simulated(tmp_path, "--column", "run=-").partition("Verdict")[0]


def test_placements_say_when_each_job_was_created(tmp_path):
    simulated(tmp_path, "--placements", tmp_path / "starts.csv")
    rows = csv.DictReader((tmp_path / "starts.csv").read_text().splitlines())
    times = {row["name"]: (float(row["arrival"]), float(row["start"])) for row in rows}
    assert times == {"first": (0, 0), "compile": (5, 30), "test": (42, 45), "other": (20, 40)}


def test_the_api_gives_each_jobs_run_and_each_runs_figures():
    result = snugfit.simulate(snugfit.load_workload(ROWS, nodes=1), "most-allocated")
    assert [(job["run"], job["arrival"], job["wait"]) for job in result.jobs] == [
        ("first", 0, 0),
        ("build", 5, 25),
        ("build", 42, 3),
        ("other", 20, 20),
    ]
    assert result.runs == [
        {"name": "first", "jobs": 1, "arrival": 0, "time": 30, "delay": 0},
        {"name": "build", "jobs": 2, "arrival": 5, "time": 60, "delay": 28},
        {"name": "other", "jobs": 1, "arrival": 20, "time": 25, "delay": 20},
    ]


def test_the_bound_sees_that_a_chain_offers_one_job_at_a_time(tmp_path):
    chain = "name,arrival,duration,size,after\na,0,10,1,\nb,0,10,1,a\nhuge,0,9,2,b\nc,0,10,1,huge\n"
    bound = json.loads(printed(tmp_path, "bound", "-o", "json", jobs=chain))
    assert (bound["offered"], bound["unplaceable"]) == (1, 1)


def test_a_gang_waits_from_the_member_that_is_created_last(tmp_path):
    jobs = "name,arrival,duration,size,pod_group,min_count,after\n"
    workload = load(tmp_path, jobs + "a,0,50,0.1,,,\nlate,0,9,0.1,g,2,a\nearly,1,9,0.1,g,2,\n")
    summary = summarise(workload, simulate(workload, "most-allocated"))
    assert (summary.makespan, summary.max_wait, summary.max_run_delay) == (59, 0, 0)


def test_an_overload_is_unstable_though_later_steps_arrive_while_the_queue_drains():
    workload = on_nodes_of_ten([(at // 2, 1, 10) for at in range(1000)])
    jobs = [
        job._replace(after=(f"job-{at - 1}",)) if at % 2 else job
        for at, job in enumerate(workload.jobs)
    ]
    workload = replace(workload, jobs=jobs)
    assert summarise(workload, simulate(workload, "most-allocated")).unstable
