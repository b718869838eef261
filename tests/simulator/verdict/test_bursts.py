"""A burst is told from chance, whatever the pace and the clock."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from simulator.runs import unqueued
from simulator.verdict.bursts import bursts_in
from tests.builders import run_snugfit
from tests.simulator.reading import on_nodes_of_ten


def bursts_of(arrivals, **fields):
    """Each field is a function of the job's position."""
    workload = on_nodes_of_ten([(float(at), 100, 1) for at in np.sort(arrivals)])
    jobs = [
        job._replace(**{name: value(at) for name, value in fields.items()})
        for at, job in enumerate(workload.jobs)
    ]
    workload = replace(workload, jobs=jobs)
    return bursts_in(workload, unqueued(workload))


def by_chance(count, gap):
    return np.cumsum(np.random.default_rng(0).exponential(gap, count))


def fanned_out(starts, jobs=8, apart=0.0):
    return (starts[:, None] + apart * np.arange(jobs)).ravel()


@pytest.mark.parametrize("gap", [0.5, 20, 3000])
@pytest.mark.parametrize("clock", [1e-6, 1, 60])
@pytest.mark.parametrize("namespaces", [1, 20])
def test_random_arrivals_are_no_bursts_however_coarse_the_clock(gap, clock, namespaces):
    arrivals = by_chance(3000, gap) // clock * clock
    drawn = np.random.default_rng(1).integers(namespaces, size=3000)
    assert not bursts_of(arrivals, namespace=lambda at: f"team-{drawn[at]}").raise_doubt


@pytest.mark.parametrize("clock", [1, 60, 900])
def test_busy_days_and_empty_nights_are_no_bursts(clock):
    arrivals = by_chance(6000, 200) // clock * clock
    assert not bursts_of(arrivals[arrivals % 86_400 < 30_000]).raise_doubt


def test_a_steady_stream_is_no_burst():
    assert not bursts_of(np.arange(3000) // 10).raise_doubt


@pytest.mark.parametrize("jobs", [3, 8, 200])
@pytest.mark.parametrize("apart", [0, 0.1, 2])
@pytest.mark.parametrize("clock", [1e-6, 1, 60])
def test_builds_are_bursts_however_slowly_their_pods_are_made(jobs, apart, clock):
    arrivals = fanned_out(by_chance(30, 5000), jobs, apart) // clock * clock
    assert bursts_of(arrivals).hide_the_runs


@pytest.mark.parametrize("sizes", [[8], [5, 20, 9, 14, 6]])
def test_builds_that_a_timer_starts_are_not_put_down_to_a_coarse_clock(sizes):
    assert bursts_of(np.repeat(600 * np.arange(50), sizes * (50 // len(sizes)))).share == 1


def test_jobs_that_all_come_at_once_are_a_burst():
    assert bursts_of(np.zeros(50)).hide_the_runs


@pytest.mark.parametrize(
    ("fields", "in_bursts"),
    [
        pytest.param({"run": lambda at: f"build-{at // 8}"}, 0, id="runs"),
        pytest.param({"run": lambda at: f"alone-{at}"}, 0, id="runs of their own"),
        pytest.param({"group": lambda at: f"group-{at // 8}"}, 0, id="groups"),
        pytest.param({"group": lambda at: f"job-{at}"}, 400, id="a Job for each pod"),
        pytest.param({"run": lambda at: "first" if at < 8 else None}, 392, id="one run"),
    ],
)
def test_only_jobs_that_name_no_run_are_counted_in_bursts(fields, in_bursts):
    assert bursts_of(fanned_out(by_chance(50, 600)), **fields).in_bursts == in_bursts


def test_a_minority_in_bursts_raises_a_doubt_and_no_more():
    bursts = bursts_of(np.concatenate([fanned_out(by_chance(20, 3000) + 7), by_chance(840, 70)]))
    assert (bursts.raise_doubt, bursts.hide_the_runs) == (True, False)


@pytest.mark.skipif("SNUGFIT_LOGS" not in os.environ, reason="SNUGFIT_LOGS names no folder")
def test_the_verdict_cannot_tell_on_bitcoin_cores_log_without_its_runs():
    log = Path(os.environ["SNUGFIT_LOGS"]) / "bitcoin-ci.csv.gz"
    flags = "--nodes 5 --capacity cpu=16 --policy fifo-ff,most-allocated"
    assert "Verdict: The simulation cannot tell" in run_snugfit("simulate", log, *flags.split())[1]
