import pickle
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from policies.core.amounts import SECOND
from policies.core.errors import InputError
from simulator.synthetic import WHOLE, Resampled, Synthetic, parse_durations, parse_sizes
from simulator.workload import JobSpec

UNIFORM = Synthetic(parse_sizes("uniform:0.1,0.9"), count=5000)


def test_a_spec_always_gives_the_same_jobs_and_a_seed_changes_them():
    jobs = UNIFORM.on_equal_nodes(2).jobs
    assert pickle.loads(pickle.dumps(UNIFORM)).on_equal_nodes(2).jobs == jobs
    assert replace(UNIFORM, seed=1).on_equal_nodes(2).jobs != jobs


def test_the_load_changes_nothing_but_the_pace():
    slow, fast = (replace(UNIFORM, load=load).on_equal_nodes(2).jobs for load in (0.4, 0.8))
    assert [job[2:] for job in slow] == [job[2:] for job in fast]
    assert slow[-1].arrival == pytest.approx(2 * fast[-1].arrival)


def test_the_load_is_that_of_the_busiest_resource():
    source = Resampled([JobSpec("a", 0, 10 * SECOND, (1, 4))])
    spec = Synthetic(source, count=10_000, load=0.5)
    jobs = spec.generate(("memory", "cpu"), {"a": (8, 8), "b": (8, 8)}).jobs
    # Four fit at once by cpu, so half the pool is two jobs in ten seconds.
    assert len(jobs) / jobs[-1].arrival * SECOND == pytest.approx(0.2, rel=0.03)


def test_discrete_sizes_are_exact_and_follow_their_weights():
    jobs = Synthetic(parse_sizes("discrete:0.2=2,0.5")).on_equal_nodes(1).jobs
    counts = Counter(job.request for job in jobs)
    assert counts.keys() == {(WHOLE // 5,), (WHOLE // 2,)}
    assert counts[WHOLE // 5,] / len(jobs) == pytest.approx(2 / 3, abs=0.02)


def test_shares_that_add_up_to_one_fit_an_awkward_capacity():
    spec = Synthetic(parse_sizes("discrete:0.4,0.6"), count=20)
    jobs = spec.generate(("memory", "pods"), {"a": (1003, 110)}).jobs
    assert {job.request for job in jobs} == {(401, 1), (601, 1)}


@pytest.mark.parametrize(
    ("text", "deviation"),
    [("fixed:1m", 0), ("exponential:60", 60), ("geometric:60", 59.5), ("lognormal:60,0.5", 32)],
)
def test_durations_have_the_mean_and_spread_of_their_law(text, deviation):
    seconds = np.array(parse_durations(text).draw(np.random.default_rng(0), 50_000)) / SECOND
    assert seconds.mean() == pytest.approx(60, rel=0.02)
    assert seconds.std() == pytest.approx(deviation, rel=0.03)


def test_resampled_jobs_keep_request_duration_and_priority_together():
    source = [JobSpec("a", 0, 5, (1,), 7), JobSpec("b", 9, 6, (2,), 0)]
    jobs = Synthetic(Resampled(source), count=50).generate(("memory",), {"n": (4,)}).jobs
    assert {job[2:] for job in jobs} == {job[2:] for job in source}


@pytest.mark.parametrize(
    ("parse", "text"),
    [
        *((parse_sizes, t) for t in ["", "uniform:0.9,0.1", "uniform:0,2", "uniform:nan,1"]),
        *((parse_sizes, t) for t in ["discrete:0", "discrete:0.5=0", "discrete:0.5=", "normal:1"]),
        *((parse_durations, t) for t in ["fixed", "fixed:0", "fixed:1,2", "geometric:10ms"]),
        (parse_durations, "lognormal:60,9"),
    ],
)
def test_a_bad_law_is_refused(parse, text):
    with pytest.raises(InputError):
        parse(text)


@pytest.mark.parametrize("change", [{"count": 0}, {"load": float("nan")}, {"load": 1e-12}])
def test_a_bad_pace_is_refused(change):
    with pytest.raises(InputError):
        replace(UNIFORM, **change).on_equal_nodes(1)
