"""`make bench-waits`, on runs far too short to mean anything."""

import pytest
from click.testing import CliRunner

from benchmarks.waits.__main__ import main
from benchmarks.waits.figures import Ratio, target


def test_a_ratio_is_a_geometric_mean_with_students_interval():
    # The logarithms are -ln 2, 0 and ln 2, so the margin is 4.303 * ln 2 / sqrt(3).
    ratio = Ratio([0.5, 1, 2])
    assert (ratio.value, *ratio.interval) == pytest.approx((1, 1 / 5.595, 5.595), rel=1e-3)
    assert Ratio.over([Ratio([1, 4]), Ratio([4, 9])]).samples == pytest.approx([2, 6])


def test_a_figure_just_past_its_target_is_missed():
    assert target("wait", Ratio([0.499]), 0.5) == ["wait", "0.499", "0.50 or less", "met"]
    assert target("wait", Ratio([0.501]), 0.5)[-1] == "MISSED"


def test_without_traces_it_says_what_it_skips_and_runs_the_rest(monkeypatch, tmp_path):
    monkeypatch.delenv("SNUGFIT_TRACES", raising=False)
    plot = tmp_path / "waits.png"
    flags = ["--jobs", "100", "--seeds", "2", "--workers", "1", "--plot", str(plot)]
    result = CliRunner().invoke(main, ["suite", "traces", "hold", "terms", *flags])

    assert result.exit_code == 0, result.output
    assert "skipped gpu and gpu-memory" in result.stderr
    assert "skipped the Google and Alibaba traces" in result.stderr
    assert "| Size-weighted wait, 10 rows |" in result.stdout
    assert plot.read_bytes().startswith(b"\x89PNG")
