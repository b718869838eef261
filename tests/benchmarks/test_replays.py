"""Invented workflows go through the real recorder, which is not told their order of steps."""

from dataclasses import replace
from random import Random

import pytest

from benchmarks.waits.replays import recording_of
from policies.core.amounts import CPU, SECOND
from simulator.compare import recorded_schedule
from simulator.engine import simulate
from simulator.statistics import summarise
from simulator.workload import JobSpec, Workload

# Each kind of workflow has stages, and each stage has the usual seconds of each of its jobs.
KINDS = {
    "check": [[20], [60, 60, 200], [15]],
    "build": [[30], [100, 150, 150, 300, 600], [40], [80, 80, 240], [10]],
    "release": [[30], [200] * 8 + [900], [120, 400], [60]],
}


def workflows(seed, runs=150):
    draw, jobs, arrival = Random(seed), [], 0
    for run in range(runs):
        arrival += round(draw.expovariate(1 / 125) * SECOND)
        kind, parents = draw.choices(list(KINDS), [3, 2, 1])[0], ()
        for stage, usual in enumerate(KINDS[kind]):
            names = tuple(f"{run}-{stage}-{at}" for at in range(len(usual)))
            for at, (name, seconds) in enumerate(zip(names, usual, strict=True)):
                duration = round(seconds * draw.lognormvariate(0, 0.2) * SECOND)
                job = JobSpec(name, arrival, duration, (4000,), template=f"{kind}-{stage}-{at}")
                lag = 2 * SECOND + at * SECOND // 10
                jobs.append(job._replace(namespace="ci", run=f"r{run}", after=parents, lag=lag))
            parents = names
    return Workload((CPU,), dict.fromkeys("abc", (16_000,)), jobs)


def figures(workload, policy):
    return summarise(workload, simulate(workload, policy))


def saving(workload):
    return figures(workload, "most-allocated").run_time - figures(workload, "snug").run_time


def at_recorded_times(recording):
    created = zip(recording.jobs, recorded_schedule(recording).arrivals, strict=True)
    jobs = [job._replace(arrival=time, after=()) for job, time in created]
    return replace(recording, jobs=sorted(jobs, key=lambda job: job.arrival), recorded=None)


@pytest.mark.parametrize("seed", range(3))
def test_a_replay_predicts_the_true_saving_within_a_fifth_which_fixed_arrivals_do_not(seed):
    truth, recording = workflows(seed), recording_of(workflows, seed)
    true_saving = saving(truth)

    assert true_saving > 60
    assert saving(recording) == pytest.approx(true_saving, rel=0.2)
    assert saving(at_recorded_times(recording)) < 0.8 * true_saving


def test_a_recording_and_its_replay_have_the_true_figures_of_the_policy_that_was_recorded():
    truth, recording = figures(workflows(0), "most-allocated"), recording_of(workflows, 0)
    recorded = summarise(recording, recorded_schedule(recording))
    replayed = figures(recording, "most-allocated")

    assert recorded.runs == truth.runs
    assert recorded.mean_wait == pytest.approx(truth.mean_wait, abs=0.1)
    assert recorded.run_time == pytest.approx(truth.run_time, abs=0.2)
    assert replayed.run_time == pytest.approx(truth.run_time, rel=0.05)
