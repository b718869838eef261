"""The intervals of the results are tried on queues whose true mean wait is known.

A pool is one server with exponential arrivals and work. "Our policy" serves the same jobs a tenth
faster, so theory gives the true ratio of the waits.
"""

from math import inf, log
from statistics import fmean, geometric_mean, median

import numpy as np
import pytest

from benchmarks.ratios import Ratio, with_interval
from benchmarks.rows import Row
from benchmarks.waits.figures import over_pools
from benchmarks.waits.paired import margin_over_pools
from policies.core.amounts import CPU, SECOND
from simulator.engine import Schedule
from simulator.verdict.changes import Changes
from simulator.workload import JobSpec, Workload

LOADS, FASTER, GAP = (0.8, 0.6), 0.9, 100 * SECOND


def true_wait(load):
    return load**2 / (1 - load)


TRUTH = geometric_mean(true_wait(FASTER * load) / true_wait(load) for load in LOADS)


def pools_of_a_log(jobs, seed, loads=LOADS):
    gaps, work = np.random.default_rng(seed).exponential(GAP, (2, jobs))
    arrivals = gaps.cumsum().astype(int)
    specs = [JobSpec(str(at), int(arrivals[at]), int(work[at]), (1,)) for at in range(jobs)]

    def served(load):
        behind = np.append(0, load * work[:-1] - gaps[1:]).cumsum()
        starts = arrivals + (behind - np.minimum.accumulate(behind)).astype(int)
        return Schedule("", starts.tolist(), ["a"] * jobs, arrivals.tolist())

    workload = Workload((CPU,), {"a": (1,)}, specs)
    return [Changes(workload, served(load), served(FASTER * load)) for load in loads]


@pytest.mark.parametrize("figure", ["mean_wait", "run_delay"])
def test_a_logs_interval_covers_the_true_ratio_about_19_times_in_20(figure):
    errors = []  # Each is a share of its margin.
    for seed in range(60):
        pools = pools_of_a_log(1500, seed)
        ratio = over_pools((pool.waits[1].mean(), pool.waits[0].mean()) for pool in pools)
        errors.append(abs(log(ratio / TRUTH)) / margin_over_pools(pools, figure))

    assert fmean(error <= 1 for error in errors) >= 0.85
    assert fmean(error <= 0.5 for error in errors) < 0.85, "the interval is needlessly wide"


def test_a_logs_interval_widens_with_fewer_jobs():
    short, long = (
        median(margin_over_pools(pools_of_a_log(jobs, seed), "mean_wait") for seed in range(7))
        for jobs in (400, 6400)
    )
    assert inf > short > 1.5 * long


def test_a_pool_that_repeats_another_adds_no_certainty():
    [pool] = pools_of_a_log(1000, seed=0, loads=[0.8])
    once, thrice = (margin_over_pools([pool] * times, "mean_wait") for times in (1, 3))
    assert thrice == pytest.approx(once)


def test_a_log_with_too_few_stretches_has_a_question_mark_for_its_interval():
    margin = margin_over_pools(pools_of_a_log(8, seed=0), "mean_wait")
    assert with_interval(0.5, margin) == "0.50 (?)"


def test_a_mean_of_ratios_is_geometric_and_has_students_interval():
    # The logarithms are -ln 2, 0 and ln 2, so the margin is 4.303 * ln 2 / sqrt(3).
    assert f"{Ratio([0.5, 1, 2])}" == "1.00 (0.18-5.59)"
    assert Ratio.over([Ratio([1, 4]), Ratio([4, 9])]).samples == pytest.approx([2, 6])


def test_a_row_of_rounds_pairs_each_round_with_its_own_baseline():
    row = Row.of_rounds("rate", "snug", [100, 400], "/s", [200, 800])
    assert (row.value, row.baseline) == pytest.approx((200, 400))
    assert f"{row.rounds}" == "0.50 (0.50-0.50)"
