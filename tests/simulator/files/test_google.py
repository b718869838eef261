import gzip
from statistics import fmean

import pytest

from policies.core.amounts import SECOND
from policies.core.errors import InputError
from simulator.files.load import load_workload, read_google
from simulator.workload import JobSpec
from tests.simulator.reading import save, traces


def events(task, *history, cpu="0.125", memory="0.25"):
    """Make up a task's rows. Each event of its history is (seconds, event type)."""
    rows = (f"{at * 10**6},,7,{task},,{kind},u,0,9,{cpu},{memory},0,0\n" for at, kind in history)
    return "".join(rows)


FIRST = (
    events(0, (5, 0), (6, 7), (8, 1))
    + events(1, (2, 0), (3, 1), (4, 4), cpu="6.25e-02", memory="0.01")
    + events(2, (0, 0), (1, 1), (2, 4))
    + events(3, (1, 0), (2, 1), (3, 2), (4, 0), (5, 1), (6, 4))
    + events(4, (1, 0), (2, 1), (3, 4), cpu="")
    + events(5, (1, 0), (2, 1))
    + events(6, (1, 0), (2, 1), (3, 4))
)
SECOND_PART = events(0, (9, 8), (18, 4), memory="0.5") + events(6, (20, 0))


@pytest.mark.parametrize("given", [".", "task_events"])
def test_only_undisturbed_tasks_are_kept_and_the_rest_are_counted(tmp_path, capsys, given):
    folder = tmp_path / "task_events"
    folder.mkdir()
    save(folder, "part-00000-of-00500.csv.gz", gzip.compress(FIRST.encode()))
    save(folder, "part-00000-of-00500.csv", FIRST)
    save(folder, "part-00001-of-00500.csv.gz", gzip.compress(SECOND_PART.encode()))
    workload = read_google(tmp_path / given, 2)
    (whole,) = workload.nodes["node-1"]
    of_job = {"template": "7", "namespace": "u", "run": "7"}
    assert workload.jobs == [
        JobSpec("7-1", 2 * SECOND, SECOND, (whole // 16,), **of_job),
        JobSpec("7-0", 5 * SECOND, 10 * SECOND, (whole // 4,), **of_job),
    ]
    assert set(capsys.readouterr().err.strip().split("leaving out ")[1].split("; ")) == {
        "1 submitted before the trace begins",
        "1 evicted",
        "1 finished with a request missing or zero",
        "1 unfinished when the trace ends",
        "1 with events repeated or out of order",
    }


def test_one_part_of_googles_trace_is_known_by_its_rows(tmp_path):
    workload = load_workload(save(tmp_path, "any.csv", FIRST), "1")
    assert [job.name for job in workload.jobs] == ["7-6", "7-1"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (events(0, (1, 0)) + "2000000,,7,0\n", "line 2: it is not a row of task_events"),
        (events(0, (1, 0), cpu="NaN"), "line 1: it is not a row of task_events"),
        (events(0, (1, 0)), r"no job that can be used \(1 unfinished"),
    ],
)
def test_a_damaged_or_useless_part_of_googles_trace_is_refused(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        load_workload(save(tmp_path, "part.csv", content), "1")


def test_googles_published_trace_gives_the_counts_of_an_independent_reading(capsys):
    workload = read_google(traces() / "google-2011", 1)
    (whole,) = workload.nodes["node-0"]
    jobs = workload.jobs
    assert len(jobs) == 288_370
    assert f"{290_079 - 288_370:,} finished with a request missing" in capsys.readouterr().err
    assert round(fmean(job.duration for job in jobs) / SECOND, 1) == 1609.6
    assert round(fmean(job.request[0] for job in jobs) / whole, 6) == 0.038447
    work = sum(job.duration * job.request[0] for job in jobs) / whole
    assert round(work / (jobs[-1].arrival - jobs[0].arrival), 1) == 315.7
