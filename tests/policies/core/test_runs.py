"""The cluster follows runs, and learns from a finished one what follows each template."""

import random

import pytest

from policies.core.amounts import SECOND
from policies.core.cluster import Cluster
from policies.core.durations.estimator import Durations
from policies.core.runs import runs as limits
from policies.core.runs.runs import LINGER
from policies.core.runs.steps import Reading, Step
from tests.builders import make_job


@pytest.fixture
def cluster():
    cluster = Cluster(["memory"], Durations())
    cluster.set_node("a", (100,))
    return cluster


def step(template, arrival, start, end):
    return Step(("", template), arrival * SECOND, start * SECOND, end * SECOND, 0.5)


def execute(cluster, run, template, seconds):
    cluster.submit(job := make_job(50, cluster.now, run=run, template=template))
    cluster.place(job, cluster.nodes["a"])
    cluster.set_time(cluster.now + seconds * SECOND)
    cluster.finish(job)
    return job


PIPELINE = [
    step("lint", 0, 0, 20),
    step("compile", 0, 30, 130),
    step("unit", 132, 132, 182),
    step("browser", 132, 200, 500),
    step("deploy", 502, 502, 512),
]


def test_what_follows_a_template_leaves_out_the_time_spent_queueing():
    sequels = {name: both for (_, name), both in Reading(PIPELINE).sequels().items()}

    assert sequels == {
        "lint": (0, 0),
        "compile": ((2 + 300 + 2 + 10) * SECOND, (50 + 300 + 10) * SECOND // 2),
        "unit": (0, 0),
        "browser": (12 * SECOND, 5 * SECOND),
        "deploy": (0, 0),
    }


def test_a_finished_runs_delay_is_the_sum_of_the_waits_on_its_slowest_path():
    assert Reading(PIPELINE).delay() == (30 + 68) * SECOND


def test_a_run_teaches_only_once_it_has_had_no_job_for_a_while(cluster):
    first = execute(cluster, "build", "compile", 100)
    cluster.set_time(cluster.now + LINGER - 1)
    execute(cluster, "build", "test", 50)
    assert (cluster.durations.sequel_of(first).runs, list(cluster.runs.take_finished())) == (0, [])

    cluster.set_time(cluster.now + LINGER)

    assert cluster.durations.sequel_of(first).time == LINGER - 1 + 50 * SECOND
    assert [(run.key, run.jobs, run.delay) for run in cluster.runs.take_finished()] == [
        ("build", 2, 0)
    ]


def test_what_is_kept_of_runs_is_bounded(cluster, monkeypatch):
    monkeypatch.setattr(limits, "IDLE_RUNS", 5)
    monkeypatch.setattr(limits, "STEPS", 7)
    for number in range(20):
        execute(cluster, f"run-{number}", "task", 1)
    for _ in range(20):
        execute(cluster, "long", "task", 1)

    assert len(cluster.runs.idle) <= 6
    assert len(cluster.runs.named("long").steps) == 7
    assert not cluster.runs.active


@pytest.mark.parametrize("seed", range(5))
def test_a_runs_sums_equal_those_of_a_walk_over_its_jobs(cluster, seed):
    rng, jobs = random.Random(seed), []
    for _ in range(400):
        cluster.set_time(cluster.now + rng.randint(0, 20) * SECOND)
        job = rng.choice(jobs) if jobs and rng.random() < 0.65 else None
        if job is None:
            job = make_job(rng.randint(1, 3), cluster.now, run="r", template=rng.choice("abcd"))
            cluster.submit(job)
            jobs.append(job)
        elif job.node or rng.random() < 0.1:
            (cluster.finish if job.node else cluster.withdraw)(job)
            jobs.remove(job)
        elif rng.random() < 0.5:
            cluster.runs.expect(job, rng.randint(1, 99) * SECOND)
        else:
            cluster.adopt(job, cluster.nodes["a"])

        run = cluster.runs.named("r")
        paths = [part.path for part in run.waiting.values()]
        paths += [end - cluster.now for end in run.running.values()]
        assert {*run.waiting, *run.running} == {*jobs}
        assert run.work == sum(part.work for part in run.waiting.values())
        assert run.held == (sum(job.request[0] for job in run.running),)
        assert cluster.runs.horizon(run) == max([0, *paths])
