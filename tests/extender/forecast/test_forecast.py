"""Forecasts on clusters whose waits can be worked out by hand. Times are in minutes."""

from contextlib import contextmanager

import pytest

from extender.forecast import cluster_copy
from extender.forecast.calibration import FOLLOWED, Calibration
from extender.forecast.cluster_copy import ClusterCopy, Population, Sample
from extender.forecast.forecaster import ENOUGH, Forecaster, NoForecast
from extender.forecast.play import play
from policies.core.amounts import SECOND
from policies.core.cluster import Cluster
from policies.core.decider import Decider
from policies.core.options import Options
from snugfit_common.registry import policy_named
from tests.builders import make_job

MINUTE = 60 * SECOND


class Pool:
    """This pool has nodes of size 10, named 0, 1 and so on. Every job states its true duration."""

    def __init__(self, policy="most-allocated", nodes=1, ended=ENOUGH):
        self.cluster = Cluster(["memory"])
        self.decider = Decider(self.cluster, policy_named(policy), Options())
        self.forecaster = Forecaster(self.reading)
        for name in range(nodes):
            self.cluster.set_node(str(name), (10,))
        for _ in range(ended):
            self.cluster.durations.note_earlier(make_job(), 10 * MINUTE)
        self.cluster.set_time(10 * MINUTE)

    @contextmanager
    def reading(self):
        yield self.cluster, self.decider.policy

    def job(self, size, minutes, **fields):
        clues = {"template": f"{minutes}m", "estimate": minutes * MINUTE}
        return make_job(size, self.cluster.now, **clues, **fields)

    def run(self, size, minutes, node=0, **fields):
        job = self.job(size, minutes, **fields)
        self.cluster.adopt(job, self.cluster.nodes[str(node)])
        return job

    def queue(self, size, minutes=10, **fields):
        job = self.job(size, minutes, **fields)
        self.cluster.submit(job)
        return job

    def copy(self, *jobs):
        chosen = Sample(Population(self.cluster), jobs)
        return ClusterCopy(self.cluster, self.decider.policy, chosen, jobs, self.reading)

    def played(self, *jobs):
        played = play(self.copy(*jobs), jobs)
        return [played[job].wait / MINUTE if job in played else None for job in jobs]

    def forecast(self, job):
        return self.forecaster.forecast([job])[job]

    def advance(self, minutes):
        self.cluster.set_time(self.cluster.now + minutes * MINUTE)


@pytest.mark.parametrize(
    ("policy", "waits"),
    [("most-allocated", [5, 65, 66]), ("snug", [26, 5, 6]), ("bf-js", [25, 85, 5])],
)
def test_the_line_is_in_the_policys_order(policy, waits):
    pool = Pool(policy)
    pool.run(10, 5)

    assert pool.played(pool.queue(8, 60), pool.queue(8, 1), pool.queue(9, 20)) == waits


def test_higher_priorities_go_first_then_due_jobs_then_the_rest_of_a_group():
    pool = Pool(nodes=2)
    pool.run(10, 5)
    pool.run(10, 5, node=1, group="g")
    marks = {}, {"group": "g"}, {"max_hold": 0}, {"priority": 1}

    assert pool.played(*(pool.queue(10, **mark) for mark in marks)) == [35, 25, 15, 5]


def test_under_snug_a_runs_longest_job_is_played_first():
    pool = Pool("snug")
    pool.run(10, 5)

    assert pool.played(pool.queue(10, 10, run="r"), pool.queue(10, 60, run="r")) == [65, 5]


def test_under_snug_a_small_run_is_played_before_a_large_one():
    pool = Pool("snug")
    pool.run(10, 5)
    large = [pool.queue(10, run="large") for _ in range(20)]

    assert pool.played(large[0], pool.queue(10, run="small")) == [15, 5]


def test_under_snug_the_namespace_that_holds_least_is_played_first():
    pool = Pool("snug")
    pool.run(10, 5, namespace="flood")

    assert pool.played(*(pool.queue(10, namespace=each) for each in ("flood", "quiet"))) == [15, 5]


def test_under_fair_share_runs_are_played_in_turn():
    pool = Pool("fair-share")
    pool.run(10, 5)
    jobs = [pool.queue(5, run=run) for run in "aabb"]

    assert pool.played(*jobs) == [5, 15, 5, 15]


def test_a_running_workflows_job_is_not_played_first_under_snug():
    pool, marks = Pool("snug"), {"group": "w", "run": "w", "is_independent": True}
    pool.run(10, 5, **marks)

    assert pool.played(pool.queue(10, 60, **marks), pool.queue(10, 1)) == [6, 5]


def test_a_job_has_no_forecast_while_its_run_is_arriving():
    pool = Pool("snug")
    pool.queue(5, 1, run="r")
    pool.cluster.set_time(pool.cluster.now + SECOND // 10)

    assert pool.forecast(pool.queue(5, 60, run="r")) is NoForecast.GATHERING


def test_a_forecast_leaves_what_the_policy_expects_of_a_run_as_it_was():
    pool = Pool("snug")
    pool.run(10, 5)
    job = make_job(10, pool.cluster.now, run="r")
    pool.cluster.submit(job)
    pool.cluster.durations.note_earlier(make_job(), 1000 * MINUTE)
    run = pool.cluster.runs.of(job)
    before = run.work, pool.cluster.runs.horizon(run)
    pool.forecast(job)

    assert (run.work, pool.cluster.runs.horizon(run)) == before


def test_a_job_needs_its_room_on_one_node_that_it_may_use():
    pool = Pool(nodes=2)
    for node, minutes in (0, 1), (1, 2), (0, 30), (1, 20):
        pool.run(5, minutes, node)

    assert pool.played(pool.queue(10)) == [20]
    assert pool.played(pool.queue(5, allowed_nodes=frozenset("1"))) == [2]


def test_room_that_is_kept_is_not_refilled():
    pool = Pool("snug")
    pool.run(4, 1)
    pool.run(4, 2)
    large, small = pool.queue(10), pool.queue(1)
    pool.decider.decide()

    assert pool.played(large, small) == [2, 12]


@pytest.mark.parametrize("mark", [{"stays": True}, {"group": "g"}])
def test_no_time_is_given_behind_a_job_that_may_never_end(mark):
    pool = Pool()
    pool.run(6, 5, **mark)
    pool.run(4, 5)

    assert pool.forecast(pool.queue(5, group="g")) is NoForecast.NO_END_IN_SIGHT


def test_no_time_is_given_behind_a_service_that_takes_the_room_first():
    pool = Pool()
    pool.run(10, 5)
    pool.queue(10, stays=True)

    assert pool.forecast(pool.queue(5)) is NoForecast.NO_END_IN_SIGHT


def test_no_time_is_given_with_too_little_history_or_for_a_job_that_has_left():
    cold, warm = Pool(ended=ENOUGH - 1), Pool()

    assert cold.forecast(cold.queue(5)) is NoForecast.TOO_LITTLE_HISTORY
    assert warm.forecast(warm.run(5, 5)) is NoForecast.NOT_QUEUED


def test_a_job_that_fits_waits_no_longer_than_it_may_be_held():
    pool = Pool("snug")
    pool.run(5, 60)

    assert pool.forecast(pool.queue(5, max_hold=MINUTE)) == (MINUTE, MINUTE)
    assert pool.forecast(pool.queue(6, max_hold=MINUTE)).likely > 60 * MINUTE


def test_once_its_time_has_passed_a_forecast_grows_with_the_overrun():
    pool = Pool()
    pool.run(10, 5)
    job = pool.queue(10)
    first = pool.forecast(job)
    pool.advance(120)

    assert 5 * MINUTE < first.likely < first.upper < 120 * MINUTE < pool.forecast(job).likely


@pytest.mark.parametrize(("nodes", "waiting"), [(5000, 30_000), (4, 30_000)])
def test_a_small_copy_of_a_large_cluster_waits_as_long(nodes, waiting):
    pool = Pool(nodes=nodes)
    for node in range(2 * nodes):
        pool.run(5, 10, node // 2)
    jobs = [pool.queue(5) for _ in range(waiting)]
    copy, wave = pool.copy(jobs[-1]), 2 * nodes

    assert len(copy.running) + len(copy.in_order()) <= cluster_copy.RUNNING + cluster_copy.WAITING
    assert pool.played(jobs[0]) == [10]
    assert pool.played(jobs[-1]) == [pytest.approx(10 * waiting / wave, rel=0.01, abs=10)]


def test_a_job_for_one_of_many_nodes_waits_behind_the_others_for_that_node():
    pool = Pool(nodes=2000)
    for node in range(2000):
        pool.run(10, 10, node)
    jobs = [pool.queue(10, allowed_nodes=frozenset(["1234"])) for _ in range(5)]

    assert pool.played(jobs[-1]) == [50]


def test_the_forecaster_learns_that_arrivals_keep_overtaking():
    """Each job is played to wait for 10 minutes, and then three urgent ones come."""
    pool, uppers = Pool(), []
    running = pool.run(10, 10)
    for _ in range(60):
        job = pool.queue(10)
        uppers.append(pool.forecast(job).upper / MINUTE)
        pool.forecaster.learn()
        for urgent in True, True, True, False:
            pool.advance(10)
            pool.cluster.finish(running)
            if urgent:
                pool.queue(10, priority=1)
            [running] = pool.decider.decide()

    assert uppers[0] != pytest.approx(40, rel=0.01)
    assert uppers[-1] == pytest.approx(40, rel=0.01)
    assert pool.forecast(pool.queue(10)).likely == pytest.approx(20 * MINUTE, rel=0.05)


def followed(calibration, jobs):
    jobs = [make_job() for _ in range(jobs)]
    for job in jobs:
        calibration.follow(job, played=100, now=1000)
    return jobs


def test_calibration_counts_waits_that_are_not_over():
    calibration = Calibration()
    jobs = followed(calibration, 100)
    for job in jobs[:70]:
        job.start = 1100
    calibration.review(set(jobs[70:]), now=3000)

    assert calibration.forecast(100) == (100, 2000)
    assert (calibration.in_time, calibration.late) == (70, 0)


def test_a_job_that_is_deleted_has_not_started_in_time():
    calibration = Calibration()
    followed(calibration, 100)
    calibration.review(set(), now=1010)

    assert calibration.forecast(100) == Calibration().forecast(100)
    assert calibration.in_time == 0


def test_calibration_follows_a_limited_number_of_waits():
    calibration = Calibration()
    followed(calibration, 2 * FOLLOWED)
    calibration.review(set(), now=10**6)

    assert calibration.late == FOLLOWED
