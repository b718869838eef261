"""`make bench-waits` runs here on workloads far too short to mean anything."""

import re
from collections import Counter

from click.testing import CliRunner

from benchmarks.ratios import Ratio
from benchmarks.waits import logs
from benchmarks.waits.__main__ import main
from benchmarks.waits.figures import target
from policies.core.amounts import SECOND


def test_a_figure_just_past_its_target_is_missed():
    assert target("wait", Ratio([0.499]), 0.5) == ["wait", "0.499", "0.50 or less", "met"]
    assert target("wait", Ratio([0.501]), 0.5)[-1] == "MISSED"


def test_without_traces_the_benchmark_says_what_it_skips_and_runs_the_rest(monkeypatch):
    monkeypatch.delenv("SNUGFIT_TRACES", raising=False)
    monkeypatch.delenv("SNUGFIT_LOGS", raising=False)
    flags = ["--jobs", "100", "--seeds", "2", "--workers", "1"]
    result = CliRunner().invoke(main, ["logs", "suite", "gangs", "hold", "mechanisms", *flags])

    assert result.exit_code == 0, result.output
    assert "skipped gpu and gpu-memory" in result.stderr
    assert "skipped the gangs" in result.stderr
    assert "| Size-weighted wait, 10 rows |" in result.stdout
    assert "skipped the real logs" in result.stderr


def test_the_logs_get_a_verdict_and_a_plot(made_up_logs, tmp_path):
    plot = tmp_path / "waits.png"
    result = CliRunner().invoke(main, ["logs", "--workers", "1", "--plot", str(plot)])

    assert result.exit_code == 0, result.output
    [shortest] = re.findall(r"Shortest half \| [^|]+ \| ([\d.]+)", result.stdout)
    assert float(shortest) < 0.5
    assert "| Logs: size-weighted wait |" in result.stdout
    assert plot.read_bytes().startswith(b"\x89PNG")


def test_only_the_stated_clues_reach_a_policy(made_up_logs):
    def jobs(clues):
        return logs.log("kth", 4, clues).jobs

    assert {(job.estimate, job.time_limit) for job in jobs("as logged")} == {(None, None)}
    assert all(job.estimate == job.duration for job in jobs("right estimates"))
    assert 50 < sum(job.estimate == job.duration for job in jobs("shuffled estimates")) < 150
    assert Counter(job.estimate for job in jobs("a tenth claim 1 s")) == {SECOND: 20, None: 180}
    assert len({(job.template, job.duration) for job in jobs("shuffled templates")}) == 4
    assert {job.template for job in jobs("no templates")} == {""}
