from dataclasses import replace

import pytest
from hypothesis import given, settings

from extender.scheduling.settings import Settings
from policies.core.amounts import SECOND
from simulator.engine import Schedule, simulate
from simulator.statistics import summarise
from snugfit.demo import command as commands
from snugfit.demo.replay import replay
from snugfit.demo.workload import ci_pool
from snugfit_common.registry import built_in_names
from tests.builders import run_snugfit
from tests.policies.workloads import options, workloads


@pytest.fixture
def run_demo(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(commands, "SIMULATED_PODS", 300)
    monkeypatch.setattr(commands, "REPLAYED_PODS", 80)
    return lambda: run_snugfit("demo", status=None)


def test_the_demo_compares_every_policy_and_writes_its_report(run_demo, tmp_path):
    result = run_demo()

    assert result.returncode == 0
    assert "agreed on every pod" in result.stdout
    assert result.stdout.count("80 of 80") == len(built_in_names())
    assert "the mean delay of runs" in " ".join(result.stdout.split())
    assert "A typical run" in (tmp_path / "snugfit-demo.html").read_text()
    assert "bf-js" in (tmp_path / "snugfit-demo.html").read_text()


def test_the_demo_fails_if_the_two_paths_differ(run_demo, monkeypatch):
    monkeypatch.setattr(
        "snugfit.demo.replay.replay", lambda *_: Schedule("", [0] * 80, ["node-01"] * 80, [0] * 80)
    )
    result = run_demo()

    assert result.returncode == 1
    assert "the two paths differed" in result.stderr


@pytest.mark.parametrize("seed", [0, 1, 2])
def test_snug_clearly_shortens_the_delay_of_builds_and_not_by_luck(seed):
    workload = ci_pool(2000, seed)
    snug, stock = (summarise(workload, simulate(workload, p)) for p in ("snug", "most-allocated"))

    assert snug.run_delay < 0.75 * stock.run_delay


def test_runs_and_their_stages_reach_the_policy_through_the_webhook():
    pool = ci_pool(150)
    told = replace(pool, nodes=dict(list(pool.nodes.items())[:4]))
    untold = replace(told, jobs=[job._replace(run=None) for job in told.jobs])

    assert replay(told, Settings("snug")) == simulate(told, "snug") != simulate(untold, "snug")


@pytest.mark.parametrize("policy", ["snug", "backfill"])
@pytest.mark.parametrize("clue", ["template", "namespace", "estimate", "time_limit"])
def test_each_clue_reaches_the_policy_through_the_webhook(policy, clue):
    def only_that_clue(job):
        value = job.template if clue in ("template", "namespace") else job.duration
        return job._replace(**{"template": "", "namespace": "", clue: value})

    pool = ci_pool(150)
    jobs = [
        job._replace(duration=(job.duration // SECOND + 1) * SECOND, run=None, after=(), lag=0)
        for job in pool.jobs
    ]
    nodes = dict(list(pool.nodes.items())[:4])
    told = replace(pool, nodes=nodes, jobs=[only_that_clue(job) for job in jobs])
    untold = replace(told, jobs=[job._replace(template="", namespace="") for job in jobs])

    assert replay(told, Settings(policy)) == simulate(told, policy) != simulate(untold, policy)


@pytest.mark.parametrize("policy", built_in_names())
@settings(max_examples=settings().max_examples // 8)
@given(workload=workloads().filter(lambda w: w.resources == ("memory", "pods")), options=options())
def test_the_webhook_and_the_simulator_place_alike(policy, workload, options):
    # A live pod has no size without memory, lasts a while, and is limited by labels, not names.
    # Its deadline is in whole seconds.
    jobs = [
        job._replace(
            request=(job.request[0] % 48 + 1, 1),
            duration=job.duration + 1,
            allowed_nodes=None,
            time_limit=job.time_limit and SECOND,
        )
        for job in workload.jobs
    ]
    workload = replace(workload, jobs=jobs)

    assert replay(workload, Settings(policy, options)) == simulate(workload, policy, options)
