"""`make bench-live` replays the busiest stretch of a log."""

import pytest
from click.testing import CliRunner

from benchmarks.live_waits import main
from benchmarks.live_workloads import busiest_stretch
from policies.core.amounts import SECOND
from simulator.workload import JobSpec, Workload


def test_the_stretch_is_the_first_in_which_most_jobs_arrive():
    # The mean job lasts 100 s, so the log runs ten times as fast, and 3 s are 30 of its own.
    rows = [(0, 100), (10, 100), (30, 100), (200, 50), (210, 150), (220, 100)]
    rows += [(500, 100), (501, 100), (502, 100)]
    jobs = [JobSpec(str(a), a * SECOND, d * SECOND, (1,), template="t") for a, d in rows]

    stretch, speed = busiest_stretch(Workload(("cpu",), {"a": (4,)}, jobs), seconds=3)

    assert speed == 10
    assert stretch.jobs == [
        JobSpec(name, arrival * SECOND, duration * SECOND, (1,), template="t")
        for name, arrival, duration in [("200", 0, 5), ("210", 1, 15), ("220", 2, 10)]
    ]


@pytest.mark.parametrize("is_set", [False, True])
def test_without_the_log_the_benchmark_says_what_to_set(is_set, tmp_path):
    env = {"SNUGFIT_LOGS": str(tmp_path) if is_set else None}
    result = CliRunner().invoke(main, ["--log", "kth"], env=env)

    assert result.exit_code == 2
    assert "set SNUGFIT_LOGS to the folder that holds kth.csv.gz" in result.stderr
