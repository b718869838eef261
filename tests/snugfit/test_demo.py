from dataclasses import replace

import pytest
from click.testing import CliRunner
from hypothesis import given, settings

from extender.scheduling.settings import Settings
from simulator.engine import Run, simulate
from snugfit.demo import command as commands
from snugfit.demo.replay import replay
from snugfit_common.registry import built_in_names
from tests.policies.workloads import options, workloads


@pytest.fixture
def run_demo(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(commands, "SIMULATED_PODS", 300)
    monkeypatch.setattr(commands, "REPLAYED_PODS", 80)
    return lambda: CliRunner().invoke(commands.demo, catch_exceptions=False)


def test_the_demo_compares_every_policy_and_writes_its_report(run_demo, tmp_path):
    result = run_demo()

    assert result.exit_code == 0
    assert "agreed on every pod" in result.stdout
    assert result.stdout.count("80 of 80") == len(built_in_names())
    assert "bf-js" in (tmp_path / "snugfit-demo.html").read_text()


def test_the_demo_fails_if_the_two_paths_differ(run_demo, monkeypatch):
    monkeypatch.setattr(
        "snugfit.demo.replay.replay", lambda *_: Run("", [0] * 80, ["node-01"] * 80)
    )
    result = run_demo()

    assert result.exit_code == 1
    assert "the two paths differed" in result.stderr


@pytest.mark.parametrize("policy", built_in_names())
@settings(max_examples=settings().max_examples // 8)
@given(workload=workloads().filter(lambda w: w.resources == ("memory", "pods")), options=options())
def test_the_webhook_and_the_simulator_place_alike(policy, workload, options):
    # A live pod has no size without memory, lasts a while, and is limited by labels, not names.
    jobs = [
        job._replace(
            request=(job.request[0] % 48 + 1, 1), duration=job.duration + 1, allowed_nodes=None
        )
        for job in workload.jobs
    ]
    workload = replace(workload, jobs=jobs)

    assert replay(workload, Settings(policy, options)) == simulate(workload, policy, options)
