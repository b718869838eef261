"""These test the Standard Workload Format, and gangs in a jobs file."""

import gzip
import os
from pathlib import Path

import pytest

import snugfit
from policies.core.amounts import SECOND
from simulator.workload import gangs_of

LOG = """\
; Version: 2.2
; MaxProcs: 12
;
   1    0  -1  100   3 -1 -1   3  600 -1 1  7 1 -1 -1 -1 -1 -1
   2   10  90   50   9 -1 -1   9   -1 -1 0  7 1  4 -1 -1 -1 -1
   3   20   0 30.5  -1 -1 -1   4   60 -1 1 -1 1 -1 -1 -1 -1 -1
   4   30   0    0   1 -1 -1   1   60 -1 5  8 1 -1 -1 -1 -1 -1
   5   40   0   10  -1 -1 -1  -1   60 -1 1  8 1 -1 -1 -1 -1 -1
   2   10  90   20   9 -1 -1   9   -1 -1 2  7 1  4 -1 -1 -1 -1
"""


def load(tmp_path, text=LOG, name="log.swf", nodes=3, capacity="cpu=4"):
    path = tmp_path / name
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    return snugfit.load_workload(path, nodes, capacity)


def test_a_wide_job_is_a_gang_of_whole_nodes_and_what_is_left_out_is_counted(tmp_path, capsys):
    workload = load(tmp_path)

    rows = [
        (job.name, job.arrival / SECOND, job.duration / SECOND, job.request, job.min_count)
        for job in workload.jobs
    ]
    members = [(f"job-2-{n}", 10, 50, (4000,), 3) for n in range(3)]
    assert rows == [("job-1", 0, 100, (3000,), 0), *members, ("job-3", 20, 30.5, (4000,), 0)]
    assert workload.recorded == [None, *[100 * SECOND] * 3, 20 * SECOND]
    clues = [(job.template, job.namespace, job.time_limit) for job in workload.jobs[::2]]
    assert clues == [
        ("user-7/600s", "user-7", 600 * SECOND),
        ("user-7/program-4", "user-7", None),
        ("60s", "", 60 * SECOND),
    ]
    said = capsys.readouterr().err
    assert "1 with no run time; 1 with no cpus; 1 part of another line's run" in said


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("log.txt", LOG),
        ("log", gzip.compress(LOG.encode(), mtime=0)),
        ("log.swf", LOG.replace("\n", "\r\n").encode("utf-16")),
        ("log.swf", "\ufeff" + LOG.replace("   ", "\t") + "\n\n; the end"),
        ("log.swf", LOG.replace(" -1\n", " -1 7 ; more fields\n")),
    ],
)
def test_an_swf_log_is_known_by_its_form_however_it_was_saved(tmp_path, name, content):
    assert load(tmp_path, content, name) == load(tmp_path)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (LOG + "6 50 0 10 1\n", "line 10: it has 5 of the 18 fields"),
        (LOG.replace("30.5", "soon"), "line 6: field 4: 'soon' is not a number"),
        (LOG.replace("30.5", "1e15"), "line 6: 1e15 seconds is over a century"),
        ("; Version: 2.2\n", "has no jobs, only comments"),
    ],
)
def test_a_bad_line_of_an_swf_log_is_named(tmp_path, text, words):
    with pytest.raises(snugfit.InputError, match=words):
        load(tmp_path, text)


def test_the_nodes_for_an_swf_log_must_state_their_cpus(tmp_path):
    with pytest.raises(snugfit.InputError, match="write --capacity cpu="):
        load(tmp_path, capacity=None)


def test_a_job_wider_than_the_pool_is_one_unplaceable_job(tmp_path):
    summary = snugfit.simulate(load(tmp_path, nodes=2)).summary

    assert (summary.jobs, summary.unplaceable) == (3, 1)


def test_the_kth_log_has_the_jobs_that_its_readme_counts():
    if not (traces := os.environ.get("SNUGFIT_TRACES")):
        pytest.skip("SNUGFIT_TRACES does not name the folder of the public traces")
    [path] = Path(traces, "kth-1996").glob("*.swf.gz")

    workload = snugfit.load_workload(path, 25, "cpu=4")

    singles = sum(job.group is None for job in workload.jobs)
    assert singles + len(gangs_of(workload)) == 28_467


GANG = "name,arrival,duration,cpu,pod_group,min_count\na,0,9,4,g,2.0\nb,5,9,4,g,\nc,6,1,4,,3\n"


def test_in_a_jobs_file_one_row_may_state_the_minimum_and_it_needs_a_group(tmp_path, capsys):
    result = snugfit.simulate(load(tmp_path, GANG, "jobs.csv"))

    assert [job["start"] for job in result.jobs] == [5, 5, 6]
    assert "ignoring min_count in 1 row with no pod_group" in capsys.readouterr().err


@pytest.mark.parametrize("text", ["two", "-1", "2.5"])
def test_a_minimum_that_is_no_count_is_refused(tmp_path, text):
    with pytest.raises(snugfit.InputError, match=r"line 2: min_count: .* not a number of jobs"):
        load(tmp_path, GANG.replace("2.0", text), "jobs.csv")


def test_bound_says_that_it_ignores_gangs(tmp_path, capsys):
    snugfit.bound(load(tmp_path, GANG, "jobs.csv"))

    assert "It ignores that they start together" in capsys.readouterr().err


def test_swf_memory_is_kilobytes_for_each_cpu_and_counts_if_the_nodes_state_it(tmp_path, capsys):
    log = "1 0 0 9 2 -1 5 2 60 1024 1 7 1 -1 -1 -1 -1 -1\n"  # It asked for 1Mi a cpu.
    log += "2 0 0 9 2 -1 512 2 60 -1 1 7 1 -1 -1 -1 -1 -1\n"  # It used 512Ki a cpu.
    log += "3 0 0 9 6 -1 -1 6 60 1024 1 7 1 -1 -1 -1 -1 -1\n"  # It has too many cpus for a node.
    log += "4 0 0 9 2 -1 -1 2 60 3072 1 7 1 -1 -1 -1 -1 -1\n"  # It has too much memory for one.
    jobs = load(tmp_path, log, capacity="memory=4Mi,cpu=4").jobs
    wide = [(3 << 20, 4000)] * 2 + [(3 << 20, 1000)] * 2
    assert [job.request for job in jobs] == [(2 << 20, 2000), (1 << 20, 2000), *wide]
    assert load(tmp_path, log).resources == ("cpu",)
    assert "the nodes state no memory" in capsys.readouterr().err
    assert load(tmp_path, capacity="memory=64Gi,cpu=16").resources == ("cpu",)
