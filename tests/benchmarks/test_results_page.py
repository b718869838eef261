"""The commands of the pages of results run here on inputs far too small to mean anything."""

import os
import re
import shlex
import subprocess

import pytest

from benchmarks import live_waits, speed
from benchmarks.rerun import quoted
from benchmarks.waits import run_logs
from benchmarks.waits.__main__ import ON_RUNS, PARTS
from benchmarks.waits.workloads import traces
from tests.benchmarks.made_up import write_logs
from tests.manual import ROOT
from tests.snugfit.shells import PATH

# A command's first words give the flags that make it tiny, and what it then prints.
TINY = {
    "python -m benchmarks.waits": ("--jobs 100 --seeds 1 --workers 1", r"\| .*\d(\.\d| s \|)"),
    "python -m benchmarks.against_stock": ("--seeds 2", r"\| snug \| \d"),
    "python -m benchmarks.stalling": ("--jobs 100", r"\| vqs \| 1/100 \| \d"),
    "snugfit reproduce": ("--quick --only vqs-unstable --seeds 1", "holds"),
    "snugfit sweep": ("--count 300 --seeds 1 --workers 1", r"vqs +\d +\d+\.\d"),
}


@pytest.mark.parametrize("command", quoted("benchmark"))
def test_each_command_of_the_results_page_runs_and_prints_figures(command, made_up_logs, tmp_path):
    if re.search("waits gangs|SNUGFIT_TRACES", command) and not traces():
        pytest.skip("SNUGFIT_TRACES does not name the traces")
    (start,) = filter(command.startswith, TINY)
    flags, figures = TINY[start]
    write_logs(runs := tmp_path / "runs", run_logs.POOLS)
    env = os.environ | {"PATH": PATH, "PYTHONPATH": str(ROOT), "SNUGFIT_RUNS": str(runs)}
    words = shlex.split(os.path.expandvars(f"{command} {flags}"))
    done = subprocess.run(words, cwd=tmp_path, env=env, capture_output=True, text=True)

    assert done.returncode == 0, done.stderr
    assert re.search(figures, done.stdout), done.stdout
    assert "--plot" not in words or list(tmp_path.glob("*.png"))


def test_the_commands_that_need_a_cluster_have_arguments_that_exist():
    programs = {"benchmarks.speed": speed.main, "benchmarks.live_waits": live_waits.main}
    listed = [shlex.split(command.removeprefix("python -m ")) for command in quoted("cluster")]
    for module, *arguments in listed:
        assert programs[module].make_context(module, arguments).args == []
    assert {module for module, *_ in listed} == programs.keys()


def test_every_part_of_the_benchmarks_is_in_a_command_of_the_pages():
    words = " ".join(quoted("benchmark", "cluster")).split()
    assert {*ON_RUNS, *PARTS, *speed.BENCHMARKS} <= set(words)
