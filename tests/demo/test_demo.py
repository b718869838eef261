from dataclasses import replace

import pytest
from click.testing import CliRunner
from hypothesis import given, settings

from demo import commands
from demo.replay import replay
from extender.settings import Settings
from policies.core.registry import all_policies
from simulator.engine import Run, simulate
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
    assert result.stdout.count("80 of 80") == len(all_policies())
    assert "bf-js" in (tmp_path / "snugfit-demo.html").read_text()


def test_the_demo_fails_if_the_two_paths_differ(run_demo, monkeypatch):
    monkeypatch.setattr("demo.replay.replay", lambda *_: Run("", [0] * 80, ["node-01"] * 80))
    result = run_demo()

    assert result.exit_code == 1
    assert "the two paths differed" in result.stderr


@pytest.mark.parametrize("policy", all_policies())
@settings(max_examples=settings().max_examples // 8)
@given(workload=workloads().filter(lambda w: w.resources == ("memory", "pods")), options=options())
def test_the_webhook_and_the_simulator_place_alike(policy, workload, options):
    # A live pod has no size without memory, lasts a while, and is limited by labels, not names.
    jobs = [
        job._replace(request=(job.request[0] % 48 + 1, 1), duration=job.duration + 1, limit=None)
        for job in workload.jobs
    ]
    workload = replace(workload, jobs=jobs)

    assert replay(workload, Settings(policy, options)) == simulate(workload, policy, options)
