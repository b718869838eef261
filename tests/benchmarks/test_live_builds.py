"""`make bench-live` plays builds, invented or from a jobs file, beside the simulator."""

import time

import pytest
from click.testing import CliRunner

from benchmarks import live_waits
from benchmarks.live_waits import PACKING, PodDeleter, as_they_arrive, main, print_runs
from benchmarks.live_workloads import busiest_stretch
from policies.core.amounts import SECOND
from simulator.arrivals import Arrivals
from simulator.engine import Schedule
from simulator.workload import JobSpec, Workload


def job(name, arrival, duration, **fields):
    return JobSpec(name, arrival * SECOND, duration * SECOND, (1,), **fields)


def on_one_cpu(*jobs):
    return Workload(("cpu",), {"a": (1,)}, list(jobs))


def test_a_stretch_has_whole_runs_and_all_their_times_are_sped_up():
    log = on_one_cpu(
        job("early", 0, 100, run="small"),
        job("compile", 200, 100, run="large", estimate=50 * SECOND),
        job("lint", 200, 100, run="large"),
        job("test", 400, 100, run="large", after=("compile", "early"), lag=20 * SECOND),
    )

    stretch, _ = busiest_stretch(log, seconds=3)

    assert stretch.jobs == [
        job("compile", 0, 10, run="large", estimate=5 * SECOND),
        job("lint", 0, 10, run="large"),
        job("test", 20, 10, run="large", after=("compile",), lag=2 * SECOND),
    ]


def test_a_step_is_created_only_when_its_parents_pod_has_really_ended(monkeypatch):
    monkeypatch.setattr(live_waits, "STUCK", 0)
    workload = on_one_cpu(job("compile", 0, 1), job("test", 0, 1, after=("compile",), lag=SECOND))
    deleter, began = PodDeleter(None, {}), time.monotonic() - 100

    with pytest.raises(TimeoutError, match="no pod has ended"):
        list(as_they_arrive(workload, Arrivals(workload.jobs, ()), deleter, began))

    deleter.ends.put(("pod-0", began + 50))
    arrivals = Arrivals(workload.jobs, ())
    assert list(as_they_arrive(workload, arrivals, deleter, began)) == [0, 1]
    assert arrivals.times == pytest.approx([0, 51 * SECOND])


def test_the_table_leaves_out_the_warm_up_and_has_the_simulators_figures_too(capsys):
    workload = on_one_cpu(job("warm", 0, 5), job("a", 10, 4, run="r"), job("b", 10, 3, run="r"))
    starts = [seconds * SECOND for seconds in (2, 11, 16)]
    live = Schedule("most-allocated", starts, ["a"] * 3, [job.arrival for job in workload.jobs])

    print_runs("Builds", workload, {PACKING: live}, warm_up=8)

    assert "| stock `MostAllocated` | 5.00 / 3.00 | 9.00 / 7.00 |" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("rows", "complaint"),
    [
        ("a,0,5,1,,\nb,1,5,1,,", "give it a column `run`"),
        ("a,0,5,1,r,\nb,1,5,1,r,c", "no job has that name"),
    ],
)
def test_a_jobs_file_that_has_no_sound_runs_is_refused(rows, complaint, tmp_path):
    file = tmp_path / "jobs.csv"
    file.write_text(f"name,arrival,duration,cpu,run,after\n{rows}\n")

    result = CliRunner().invoke(main, ["--jobs", str(file), "--capacity", "cpu=4"])

    assert result.exit_code == 2
    assert complaint in result.stderr
