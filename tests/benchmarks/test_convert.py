"""Each converter gets a tiny invented source, and the simulator reads what it writes."""

import gzip
import json
from statistics import median

import pytest
from click.testing import CliRunner

from benchmarks.convert import sources
from benchmarks.convert.__main__ import main
from policies.core.amounts import SECOND
from simulator.files.load import load_workload


def convert(log, source, out, *flags, status=0):
    result = CliRunner().invoke(main, [log, str(source), "--out", str(out), *flags])
    assert result.exit_code == status, result.output
    return result.output


def lines(path):
    return gzip.decompress(path.read_bytes()).decode().splitlines()


def test_a_ci_job_that_ran_arrives_with_its_workflow_run(tmp_path):
    def task(number, name, duration, build):
        created = {"id": build, "buildCreatedTimestamp": 1000 * build}
        return {"id": number, "name": name, "duration": duration, "build": created}

    tasks = task(1, "lint", 5, 8), task(2, "=x", 90, 7), task(3, "y", 0, 7), task(4, "lint", 6, 7)
    (source := tmp_path / "tasks.json.gz").write_bytes(gzip.compress(json.dumps(tasks).encode()))

    assert "Wrote 3 jobs in 2 runs" in convert("bitcoin-ci", source, tmp_path)
    assert lines(tmp_path / "runs/bitcoin-ci.csv.gz") == [
        "name,arrival,duration,cpu,template,namespace,run,after,lag",
        "j0,0.0,90.0,4,t0,n0,r0,,",
        "j1,0.1,6.0,4,t1,n0,r0,,",
        "j2,1000.0,5.0,4,t1,n0,r1,,",
    ]
    assert lines(tmp_path / "logs/bitcoin-ci.csv.gz")[::2] == [
        "name,arrival,duration,cpu,template,namespace",
        "j1,0.0,6.0,4,t1,n0",
    ]


def test_one_of_googles_finished_tasks_in_twelve_is_kept_with_both_its_requests(tmp_path):
    events = [
        f"{seconds * 10**6},,{job},{index},,{event},user,0,0,0.03125,0.01,0,0"
        for job, last_event in ((7, 4), (8, 5))  # The first job finishes, and the second is killed.
        for index in range(1200)
        for seconds, event in ((1, 0), (3, 1), (10, last_event))
    ]
    (tmp_path / "part-00000-of-00500.csv").write_text("\n".join(events))
    convert("google", tmp_path, tmp_path / "out")
    _, *rows = lines(tmp_path / "out/runs/google.csv.gz")

    assert 80 < len(rows) < 120
    assert {row.partition(",")[2] for row in rows} == {"0.0,7.0,100Mi,313m,t0,n0,r0,,"}


def test_runs_drawn_from_a_nextflow_execution_keep_its_graph(tmp_path):
    parents = {"left": ["fetch"], "right": ["fetch"], "fetch": [], "report": ["left", "right"]}
    graph = [{"id": name, "name": name, "parents": after} for name, after in parents.items()]
    executed = [
        {"id": name, "runtimeInSeconds": 100, "avgCPU": 125 if name == "left" else 105}
        for name in parents
    ]
    workflow = {"specification": {"tasks": graph}, "execution": {"tasks": executed}}
    (tmp_path / "one.json").write_text(json.dumps({"workflow": workflow}))

    def drawn(*flags):
        convert("nf-core", tmp_path, tmp_path, *flags)
        return load_workload(tmp_path / "runs/nf-core.csv.gz", "1", "cpu=16").jobs

    jobs = drawn()
    assert [(job.after, job.lag / SECOND, job.request) for job in jobs[:4]] == [
        (("j2",), 2, (2000,)),
        (("j2",), 2.1, (1000,)),
        ((), 0, (1000,)),
        (("j0", "j1"), 2, (1000,)),
    ]
    arrivals = sorted({job.arrival / SECOND for job in jobs})
    assert len({job.run for job in jobs}) == len(arrivals) == 200
    assert arrivals[-1] / 200 == pytest.approx(50, rel=0.2)
    assert median(job.duration / SECOND for job in jobs) == pytest.approx(105, rel=0.03)
    assert drawn() == jobs != drawn("--seed", "1")


def test_phillys_jobs_that_fit_a_node_are_put_in_order_and_then_cut(monkeypatch, tmp_path):
    (source := tmp_path / "philly.csv").write_text(
        "timestamp,duration,num_gpus,gpu_time,cluster\n"
        "2001-01-01 00:03:00,30.0,8,240.0,b\n"
        "2001-01-01 00:00:00,10.0,1,10.0,a\n"
        "2001-01-01 00:02:00,10.0,16,160.0,a\n"
        "2001-01-01 00:01:00,20.0,2,40.0,a\n"
    )
    assert "has none of the jobs" in convert("philly", source, tmp_path, status=2)
    monkeypatch.setattr(sources, "PHILLY_JOBS", slice(1, 3))
    convert("philly", source, tmp_path)
    assert lines(tmp_path / "logs/philly.csv.gz")[1:] == [
        "j0,0.0,20.0,2,t0,n0",
        "j1,120.0,30.0,8,t1,n1",
    ]


@pytest.mark.parametrize("log", ["bitcoin-ci", "google", "nf-core", "philly"])
@pytest.mark.parametrize("text", ["a,b\n1,2\n", '{"a": 1}', ""])
def test_a_wrong_source_is_refused_and_nothing_is_written(log, text, tmp_path):
    (source := tmp_path / "other.txt").write_text(text)
    assert "other.txt" in convert(log, source, tmp_path / "out", status=2)
    assert not (tmp_path / "out").exists()
