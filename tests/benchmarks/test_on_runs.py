"""The parts of `make bench-waits` that measure runs are tried here on tiny invented logs."""

import re

import pytest
from click.testing import CliRunner

from benchmarks.waits import autoscaled, run_logs
from benchmarks.waits.__main__ import main
from benchmarks.waits.bench import WaitCase, measure
from benchmarks.waits.figures import over_pools
from policies.core.amounts import CPU, SECOND
from simulator.workload import JobSpec, Workload
from tests.benchmarks.made_up import write_logs


@pytest.fixture(autouse=True)
def no_real_logs(monkeypatch):
    monkeypatch.delenv("SNUGFIT_LOGS", raising=False)
    monkeypatch.delenv("SNUGFIT_RUNS", raising=False)


def bench(*words, status=0):
    result = CliRunner().invoke(main, [*map(str, words), "--workers", "1"])
    assert result.exit_code == status, result.output
    return result


def targets(result):
    return dict(re.findall(r"\| Runs: ([^|(]*\w).* \| ([\d.]+) or less", result.stdout))


def pools(result):
    return [int(nodes) for nodes in re.findall(r"^\| [\w-]+ \| (\d+) \|", result.stdout, re.M)]


def test_the_six_logs_are_found_beside_the_others_and_judged_by_every_target(monkeypatch, tmp_path):
    write_logs(tmp_path / "runs", run_logs.POOLS)
    monkeypatch.setenv("SNUGFIT_LOGS", str(tmp_path / "logs"))
    result = bench("runs")

    beside_stock, others = (
        [float(mean) for mean in re.findall(r"([\d.]+) \([\d.]+-[\d.]+\)", row)]
        for row in re.findall(r"^\| Geometric mean .*", result.stdout, re.M)
    )
    default, snug, to_default = beside_stock
    assert (default, to_default) == (1, snug)  # With whole nodes, there is nothing to pack.
    assert "| Mean delay | fair-share | snug+estimates |" in result.stdout
    assert max(snug, *others) < 0.8
    assert targets(result) == {
        "mean delay": "0.45",
        "worst log": "0.85",
        "p95 of the delay": "0.45",
        "longest delay": "1.00",
        "mean delay, right estimates": "0.30",
    }


def test_with_some_logs_missing_no_mean_over_all_is_judged(monkeypatch, tmp_path):
    write_logs(tmp_path, ["nf-core"])
    monkeypatch.setenv("SNUGFIT_RUNS", str(tmp_path))
    result = bench("runs", "replays")

    assert "lacks: bitcoin-ci, vllm-ci, iree-ci, google, wagap" in result.stderr
    assert list(targets(result)) == ["worst log"]
    assert "| Replay of nf-core: predicted saving |" in result.stdout


def test_an_autoscaled_pool_is_judged_only_with_all_of_the_first_four_logs(monkeypatch, tmp_path):
    write_logs(tmp_path, autoscaled.JUDGED)
    monkeypatch.setenv("SNUGFIT_RUNS", str(tmp_path))
    whole, part = bench("autoscale").stdout, bench("autoscale", "--log", "nf-core").stdout

    limits = re.findall(r"\| Autoscaled: .* \| ([\d.]+) or less", whole)
    assert limits == ["0.80", "1.05", "1.10", "0.85", "1.05", "1.10"]
    assert re.search(r"\| nf-core( \| [\d.]+ / [\d.]+){4} \|", part)
    assert "Autoscaled:" not in part


def test_a_log_a_pool_and_a_policy_can_be_chosen(monkeypatch, tmp_path):
    write_logs(tmp_path, ["nf-core", "google"])
    monkeypatch.setenv("SNUGFIT_RUNS", str(tmp_path))
    result = bench("--log", "google", "--nodes", 3, "--policy", "most-allocated")

    assert "| google | most-allocated | 1.00 | 1.00 | 1.00 | 1.00 | 1.00 |" in result.stdout
    assert pools(result) == [3]
    assert "nf-core" not in result.stdout
    assert "snug" not in result.stdout


def test_another_logs_pools_are_the_fewest_nodes_for_each_share_of_delay(tmp_path):
    # On 10 to 19 nodes, 20 jobs less that many wait for a whole duration. So the mean delay is
    # under 1/2 of a duration on 11 nodes, under 1/4 on 16, and under 1/8 on 18.
    path = tmp_path / "mine.csv"
    path.write_text("name,arrival,duration,cpu\n" + "".join(f"j{n},0,60,1\n" for n in range(20)))
    assert pools(bench("--log", path, "--capacity", "cpu=1")) == [11, 16, 18]


def test_a_pool_that_is_too_small_for_a_gang_is_not_taken_to_have_no_delay(tmp_path):
    path = tmp_path / "mine.csv"
    rows = "".join(f"j{n},0,60,1,g,5\n" for n in range(5))
    path.write_text("name,arrival,duration,cpu,pod_group,min_count\n" + rows)
    assert pools(bench("--log", path, "--capacity", "cpu=1")) == [5]


def test_a_short_trial_keeps_its_runs_whole(monkeypatch, tmp_path):
    write_logs(tmp_path, ["nf-core"])
    monkeypatch.setenv("SNUGFIT_RUNS", str(tmp_path))
    jobs = run_logs.workload(run_logs.named("nf-core", None)._replace(jobs=201), 5).jobs
    assert [job.name for job in jobs[199:]] == ["big199", "a0", "b0"]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--log", "nf-core"], "name the folder of nf-core.csv.gz in SNUGFIT_RUNS"),
        (["--log", "nf-cor"], "is neither a file nor one of bitcoin-ci"),
        (["--log", __file__], "needs the --capacity"),
        (["--policy", "snugg"], "snugg"),
        (["suite", "--nodes", "3"], "are for the parts on runs"),
        (["autoscale", "--nodes", "3"], "takes only --log and --capacity"),
    ],
)
def test_a_wrong_choice_is_refused_with_its_cause(words, cause):
    assert cause in bench(*words, status=2).stderr


def test_no_pools_ratio_counts_as_less_than_a_twentieth():
    assert over_pools([(0, 1000), (800, 1000)]) == pytest.approx(0.2, rel=1e-4)


def test_a_followers_wait_counts_from_its_creation():
    def two_steps():
        first = JobSpec("a", 0, 50 * SECOND, (1,))
        return Workload((CPU,), {"n": (1,)}, [first, JobSpec("b", 0, SECOND, (1,), after=("a",))])

    assert set(measure(WaitCase((two_steps,), "most-allocated")).waits_by_length.values()) == {0}
