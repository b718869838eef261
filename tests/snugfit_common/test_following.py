"""These tests check which job is taken to follow which. Their times are seconds."""

from random import Random

import pytest

from policies.core.amounts import SECOND
from snugfit_common.following import LoggedJob, followings, infer_parents


def logged(created, started=None, ended=None, run="build", gang=""):
    times = (None if time is None else round(time * SECOND) for time in (created, started, ended))
    return LoggedJob(run, *times, gang)


def inferred(*jobs):
    """Return each job's arrival, parents and lag."""
    found = followings(jobs, infer_parents(jobs))
    return [(each.arrival / SECOND, each.after, each.lag / SECOND) for each in found]


def test_a_job_follows_the_last_member_that_had_ended_and_its_arrival_holds_no_wait():
    assert inferred(
        logged(0, 50, 60),
        logged(62, 70, 170),
        logged(62, 100, 120),
        logged(173, 200, 205),
    ) == [(0, (), 0), (12, (0,), 2), (12, (0,), 2), (115, (1,), 3)]


def test_the_log_may_be_in_any_order():
    assert inferred(logged(62, 70, 80), logged(0, 50, 60)) == [(12, (1,), 2), (0, (), 0)]


def test_a_job_follows_one_that_ended_in_the_second_of_its_creation():
    assert inferred(logged(0, 5, 9), logged(9)) == [(0, (), 0), (4, (0,), 0)]


def test_jobs_that_come_and_go_within_one_second_do_not_follow_one_another():
    assert infer_parents([logged(3, 3, 3), logged(3, 3, 3)]) == [(), ()]


@pytest.mark.parametrize(
    "other",
    [logged(0, 0, 5, run="another"), logged(0, 0, 11), logged(0, 0), logged(0)],
    ids=["of another run", "ended later", "still running", "never started"],
)
def test_a_job_follows_only_a_member_that_had_ended(other):
    assert infer_parents([other, logged(10)]) == [(), ()]


def test_jobs_with_no_run_follow_nothing():
    assert infer_parents([logged(0, 0, 5, run=""), logged(10, run="")]) == [(), ()]


@pytest.mark.parametrize("gap", [0.1, 0.7, 4.5])
def test_the_last_jobs_of_a_slow_fan_out_do_not_follow_its_first(gap):
    times = [int(12 + at * gap) for at in range(200)]
    fan_out = [logged(time, time, time + 15) for time in times]
    join = logged(times[-1] + 17)
    assert infer_parents([logged(0, 0, 10), *fan_out, join]) == [(), *[(0,)] * 200, (200,)]


def test_under_a_limit_on_parallelism_each_job_follows_the_one_whose_place_it_takes():
    first = [logged(0, 0, 20 + at) for at in range(3)]
    second = [logged(20 + at, 20 + at, 40 + at) for at in range(3)]
    assert infer_parents([*first, *second]) == [(), (), (), (0,), (1,), (2,)]


def test_a_chain_of_quick_steps_is_no_fan_out():
    chain = [logged(time, time, time + 1) for time in range(5)]
    assert infer_parents(chain) == [(), (0,), (1,), (2,), (3,)]


def test_a_gangs_members_all_follow_what_the_first_did():
    setup, first = logged(0, 0, 10), logged(11, 11, 20, gang="g")
    between, second = logged(25, 25, 30), logged(35, 35, 40, gang="g")
    assert inferred(setup, first, between, second)[1:] == [
        (11, (0,), 1),
        (25, (1,), 5),
        (35, (0,), 25),
    ]


@pytest.mark.parametrize("seed", range(5))
def test_the_logged_creation_can_be_worked_out_again_from_what_is_written(seed):
    draw, jobs = Random(seed), []
    for _ in range(200):
        created = draw.randrange(300)
        started = created + draw.choice([0, 0, 3, 40])
        ended = draw.choice([None, started, started + 1, started + 30])
        jobs.append(logged(created, started, ended, draw.choice("abc"), draw.choice(["", "", "g"])))
    found = followings(jobs, infer_parents(jobs))

    assert sum(bool(each.after) for each in found) > 100
    for job, (arrival, after, lag) in zip(jobs, found, strict=True):
        assert lag >= 0
        assert all(jobs[parent].created < job.created for parent in after)
        assert max([arrival, *(jobs[parent].ended + lag for parent in after)]) == job.created
