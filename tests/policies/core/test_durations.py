"""These tests drive the estimator directly. Times are seconds."""

from random import Random

import pytest

from policies.core.amounts import SECOND
from policies.core.cluster import Cluster
from policies.core.decider import Decider
from policies.core.durations import namespaces
from policies.core.options import Options
from snugfit_common.registry import policy_named
from tests.builders import make_job


class Pool:
    def __init__(self):
        self.cluster = Cluster(["memory"])
        self.durations = self.cluster.durations
        self._node = self.cluster.set_node("a", (10**9,))

    def job(self, template, size=1, estimate=None, time_limit=None, namespace="ci"):
        job = make_job(size, self.cluster.now, template=template, namespace=namespace)
        job.estimate = estimate and estimate * SECOND
        job.time_limit = time_limit and time_limit * SECOND
        return job

    def start(self, template, **clues):
        self.cluster.adopt(job := self.job(template, **clues), self._node)
        return job

    def wait(self, seconds):
        self.cluster.set_time(self.cluster.now + round(seconds * SECOND))

    def run(self, template, *durations, **clues):
        for duration in durations:
            job = self.start(template, **clues)
            self.wait(duration)
            self.cluster.finish(job)

    def estimate(self, template, **clues):
        estimate = self.durations.estimate(self.job(template, **clues), self.cluster.now)
        return estimate and pytest.approx(estimate / SECOND, rel=1e-3)

    def remaining(self, job, *quantiles):
        return [
            each / SECOND for each in self.durations.remaining(job, self.cluster.now, quantiles)
        ]


@pytest.fixture
def pool():
    return Pool()


def test_with_no_history_the_only_estimate_is_the_jobs_own(pool):
    assert pool.estimate("lint") is None
    assert pool.estimate("lint", estimate=1200) == 1200


def test_each_template_has_its_own_estimate(pool):
    for _ in range(3):
        pool.run("lint", 10)
        pool.run("build", 1000)
    assert (pool.estimate("lint"), pool.estimate("build")) == (10, 1000)


def test_a_new_template_is_taken_for_a_typical_one_of_its_namespace(pool):
    pool.run("train", 10**5, namespace="ml")
    pool.run("lint", 10)
    pool.run("build", 1000)
    # The geometric mean is 100 and the plain mean 505.
    assert pool.estimate("new") == (100 * 505) ** 0.5


def test_the_requests_of_one_template_are_told_apart(pool):
    for _ in range(20):
        pool.run("align", 10, size=1)
        pool.run("align", 1000, size=8)
    assert pool.estimate("align", size=1).expected < 15
    assert pool.estimate("align", size=8).expected > 700


def test_the_latest_executions_count_most(pool):
    pool.run("build", *[100] * 30, *[1000] * 8)
    assert 700 < pool.estimate("build").expected < 1000


def test_a_burst_that_outlasts_its_history_is_known_to_be_long_before_any_of_it_ends(pool):
    pool.run("build", 10, 10, 10)
    for _ in range(8):
        pool.start("build")
    pool.wait(1000)
    assert pool.estimate("build").expected > 1000


def test_a_job_that_is_withdrawn_teaches_nothing(pool):
    pool.run("build", 100, 100)
    job = pool.start("build", estimate=100)
    pool.wait(10**4)
    pool.cluster.withdraw(job)
    assert (pool.estimate("build"), pool.estimate("build", estimate=150)) == (100, 150)
    assert pool.durations.exposure(pool.job("build"), pool.cluster.now) == 0


def test_a_job_that_a_hold_may_have_stalled_teaches_nothing(pool):
    pool.run("driver", 100, 100)
    job = pool.start("driver")
    pool.cluster.note_held_up(job, pool.cluster.now + 200 * SECOND)
    pool.wait(230)
    pool.cluster.finish(job)
    assert pool.estimate("driver") == 100


def test_a_long_job_that_was_held_up_only_at_first_teaches_its_later_time(pool):
    job = pool.start("nightly")
    pool.cluster.note_held_up(job, 200 * SECOND)
    pool.wait(7200)
    pool.cluster.finish(job)
    assert pool.estimate("nightly") == 7000


def test_a_job_that_turns_out_to_stay_no_longer_counts_as_an_execution(pool):
    pool.run("lint", 10)
    pool.cluster.expect_no_end(pool.start("lint"))
    pool.wait(10**5)
    assert pool.estimate("lint") == 10


def test_a_time_limit_caps_the_estimate(pool):
    pool.run("build", 1000)
    job = pool.start("build", time_limit=300)
    assert pool.estimate("build", time_limit=300) == 300
    pool.wait(100)
    assert pool.remaining(job, 0.5) == [200]


def test_a_running_job_ends_as_those_did_that_reached_its_age(pool):
    pool.run("other", 5000)
    pool.run("build", 10, 20, 300, 400)
    job = pool.start("build")
    assert pool.remaining(job, 0, 0.25, 0.5, 0.99) == [10, 20, 300, 400]
    pool.wait(100)
    assert pool.remaining(job, 0, 0.5) == [200, 300]
    pool.wait(900)
    assert pool.remaining(job, 0.5) == [4000]


def test_a_job_is_overdue_by_the_measure_of_its_template(pool):
    pool.run("nightly", 10**5)
    for _ in range(100):
        pool.run("lint", 10)
        pool.run("build", 1000)
    jobs = [pool.start(template) for template in ("lint", "new", "nightly")]
    jobs.append(pool.start("new", estimate=10**4))
    ages = [(pool.durations.overdue_at(job) - job.start) / SECOND for job in jobs]
    assert ages == [100, 2000, 2 * 10**5, 2 * 10**4]


# A job's own estimate.


def test_an_estimate_is_believed_until_an_execution_contradicts_it(pool):
    pool.run("build", 1100, 1300, estimate=1200)
    assert pool.estimate("build", estimate=1200) == 1200
    pool.run("liar", 600, estimate=1)
    assert pool.estimate("liar", estimate=1) == 600
    assert pool.estimate("new", estimate=1) == 1


def test_an_estimate_is_contradicted_as_soon_as_a_job_has_far_outlasted_it(pool):
    pool.run("other", 600)
    pool.start("liar", estimate=1)
    pool.wait(60)
    assert pool.estimate("liar", estimate=1) == 600


def test_a_first_estimate_is_doubted_only_if_it_is_far_below_the_templates_durations(pool):
    pool.run("build", 600, 600, 600)
    assert [pool.estimate("build", estimate=each) for each in (1, 900, 10**5)] == [600, 900, 10**5]


def test_the_durations_of_jobs_with_no_template_do_not_contradict_an_estimate(pool):
    pool.run("", 600, 600, 600)
    assert [pool.estimate("", estimate=each) for each in (60, 7200)] == [60, 7200]


@pytest.mark.parametrize(("earlier", "estimates"), [(1, [600, 7200]), (7200, [60, 600])])
def test_false_estimates_discredit_only_those_that_lean_the_same_way(pool, earlier, estimates):
    pool.run("", 600)
    pool.run("", 600, 600, estimate=earlier)
    assert [pool.estimate("", estimate=each) for each in (60, 7200)] == estimates


def test_an_unproven_long_estimate_does_not_take_the_doubt_off_a_burst(pool):
    def exposures():
        jobs = pool.job("build"), pool.job("build", estimate=700)
        return [pool.durations.exposure(job, pool.cluster.now) for job in jobs]

    pool.run("build", 600)
    for _ in range(6):
        pool.start("build")
    assert exposures() == [3, 3]
    pool.run("build", 700, estimate=700)
    assert exposures() == [2, 0]


@pytest.mark.parametrize("templates", [[""], ["build"], range(150)], ids=len)
def test_true_estimates_are_believed_however_much_durations_vary(pool, templates):
    random = Random(0)
    for _ in range(300):
        template, duration = str(random.choice(templates)), round(10 ** random.uniform(0, 5))
        assert pool.estimate(template, estimate=duration) == duration
        pool.run(template, duration, estimate=duration)


@pytest.mark.parametrize("false", [1, 10**5])
def test_a_namespace_that_lies_under_ever_new_templates_is_not_believed_until_it_mends(pool, false):
    pool.run("honest", 600, estimate=600)
    for at in range(3):
        assert pool.estimate(f"t{at}", estimate=false) == false
        pool.run(f"t{at}", 600, estimate=false)
    assert pool.estimate("new", estimate=false) == 600
    assert pool.estimate("honest", estimate=false) == false
    assert pool.estimate("new", estimate=false, namespace="other") == false
    for at in range(6):
        pool.run(f"mended-{at}", 600, estimate=600)
    assert pool.estimate("new", estimate=false) == false


def test_a_burst_of_false_short_estimates_is_found_out_before_any_of_it_ends(pool):
    pool.run("other", 600)
    burst = [pool.start(f"t{at}", estimate=1) for at in range(4)]
    pool.wait(5)
    assert pool.estimate("new", estimate=1) == 600
    for job in burst:
        pool.cluster.withdraw(job)
    assert pool.estimate("new", estimate=1) == 1


def test_a_burst_does_not_push_out_what_contradicts_an_estimate(pool):
    pool.run("liar", 600, estimate=1)
    for _ in range(20):
        pool.start("liar", estimate=1)
    assert pool.estimate("liar", estimate=1) == 600


def test_jobs_that_end_contradict_an_estimate_however_many_others_still_run(pool):
    for _ in range(8):
        pool.start("build", estimate=3000)
    pool.run("build", 10, estimate=3000)
    assert pool.estimate("build", estimate=3000) != 3000


def test_an_estimate_that_is_far_off_must_be_no_worse_than_ours(pool):
    pool.run("build", 600, 600, 600)
    pool.run("build", 1500, estimate=550)
    assert pool.estimate("build", estimate=550) != 550


def test_a_template_that_mends_its_estimates_is_believed_again(pool):
    pool.run("build", *[600] * 8, estimate=1)
    pool.run("build", *[600] * 8, estimate=600)
    assert pool.estimate("build", estimate=50) == 50


# Trust, and namespaces.


def noise(pool, jobs, **clues):
    random = Random(0)
    for _ in range(jobs):
        pool.run(f"t{random.randrange(20)}", random.expovariate(1 / 600), **clues)


def test_templates_that_predict_nothing_earn_no_trust_and_add_no_noise(pool):
    noise(pool, 3000)
    assert pool.durations.trust.value == 0
    assert len({pool.estimate(f"t{at}").expected for at in range(20)}) == 1


def test_templates_that_predict_are_soon_trusted(pool):
    for _ in range(5):
        pool.run("lint", 10)
        pool.run("build", 1000)
    assert pool.durations.trust.value == 1


def test_one_namespace_cannot_spoil_anothers_history(pool, monkeypatch):
    monkeypatch.setattr(namespaces, "HISTORIES", 200)
    for _ in range(3):
        pool.run("t1", 10)
        pool.run("t2", 1000, estimate=900)

    def known():
        return pool.estimate("t1"), pool.estimate("t2", estimate=900), pool.estimate("new")

    before = [each.expected for each in known()]
    noise(pool, 2000, namespace="other", estimate=1)
    for at in range(2000):
        pool.run(f"flood-{at}", 0.001, namespace="other")
    assert [each.expected for each in known()] == before
    new = pool.start("new")
    assert pool.durations.overdue_at(new) - new.start >= 2000 * SECOND
    assert sum(len(each.templates) for each in pool.durations.namespaces.by_name.values()) <= 200


# Floods of short jobs.


def overdue_after(pool, job):
    return (pool.durations.patiently_overdue_at(job) - job.start) / SECOND


def test_a_flood_of_like_short_jobs_does_not_make_routine_ones_overdue(pool):
    pool.run("", 600, 600)
    pool.run("", *[0.01] * 2000)
    job = pool.start("")
    assert pool.durations.overall.horizon < SECOND
    assert (overdue_after(pool, job), pool.durations.patient_horizon) == (1200, 1200 * SECOND)
    assert pool.durations.stuck_at(job) == job.start + 1200 * SECOND


def test_no_routine_puts_off_a_standstill_under_the_classic_policies(pool):
    Decider(pool.cluster, policy_named("vqs"), Options(), ends_standstills=True)
    pool.run("", 600, 600)
    pool.run("", *[0.01] * 2000)
    job = pool.start("")
    assert pool.durations.stuck_at(job) < job.start + SECOND


def test_routine_long_jobs_do_not_put_off_the_overdue_age_of_unlike_ones(pool):
    pool.run("build", 600, 600)
    pool.run("lint", *[1] * 1100)
    job = pool.start("lint")
    assert (overdue_after(pool, job), pool.durations.stuck_at(job)) == (2, job.start + 2 * SECOND)


def test_services_that_end_together_are_not_routine(pool):
    services = [pool.start("") for _ in range(5)]
    pool.wait(10**6)
    for service in services:
        pool.cluster.finish(service)
    pool.run("", *[1] * 1100)
    assert overdue_after(pool, pool.start("")) == 2


def test_a_duration_is_no_longer_routine_once_such_jobs_have_stopped_coming(pool):
    pool.run("", 600, 600)
    pool.run("", *[2] * 1300)
    assert overdue_after(pool, pool.start("")) == 4
