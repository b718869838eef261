"""These tests check `backfill` on worked examples, and against a literal reading of EASY."""

from dataclasses import replace
from unittest.mock import patch

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from policies import backfill
from policies.backfill import DEPTH, Backfill
from policies.core.amounts import SECOND
from policies.core.cluster import Cluster
from policies.core.decider import Decider
from policies.core.durations.estimator import Durations
from policies.core.options import Options
from simulator.engine import simulate
from tests.builders import make_job
from tests.policies.literal_easy import OVERDUE, expected_end, literal_easy
from tests.policies.workloads import workloads


class Stage:
    """Nodes hold 10. Times are seconds, and a job's estimate is the time that it `takes`."""

    def __init__(self, names="a"):
        self.cluster = Cluster(["memory"])
        self.decider = Decider(self.cluster, Backfill, Options())
        for name in names:
            self.cluster.set_node(name, (10,))

    def job(self, size, takes=None, **more):
        job = make_job(size, self.cluster.now, **{"estimate": takes and takes * SECOND} | more)
        job.template = more.get("template", job.name)
        return job

    def running(self, node, size, takes=None, **more):
        self.cluster.adopt(job := self.job(size, takes, **more), self.cluster.nodes[node])
        return job

    def submit(self, size, takes=None, **more):
        self.cluster.submit(job := self.job(size, takes, **more))
        self.decider.decide()
        return job

    def finish(self, job):
        self.cluster.finish(job)
        self.decider.decide()

    def idle_until(self, seconds):
        while (deadline := self.decider.next_deadline()) and deadline <= seconds * SECOND:
            self.cluster.set_time(deadline)
            self.decider.decide()
        self.cluster.set_time(seconds * SECOND)

    def reserved(self):
        kept_for = self.decider.policy.kept_for
        return {name: job for name, node in self.cluster.nodes.items() if (job := kept_for(node))}


def where(job):
    return job.node and job.node.name


@pytest.fixture
def stage():
    """`large` needs 8, and will have 10 in 100 s. Until then 4 are free, and 2 are spare."""
    stage = Stage()
    stage.first = stage.running("a", 6, takes=100)
    stage.large = stage.submit(8)
    assert stage.reserved() == {"a": stage.large}
    return stage


@pytest.mark.parametrize(
    ("size", "clues", "starts"),
    [
        (4, {"takes": 100}, True),
        (4, {"takes": 101}, False),
        (4, {}, False),
        (4, {"takes": 100, "stays": True}, False),
        (2, {"takes": 999}, True),
        (2, {}, True),
        (3, {"takes": 999}, False),
    ],
)
def test_a_younger_job_must_end_in_time_or_leave_room(stage, size, clues, starts):
    assert (where(stage.submit(size, **clues)) == "a") == starts


def test_spare_room_is_given_out_once(stage):
    jobs = [stage.job(2, takes=999) for _ in range(2)]
    for job in jobs:
        stage.cluster.submit(job)

    assert stage.decider.decide() == jobs[:1]
    stage.finish(stage.first)
    assert (where(stage.large), where(jobs[1])) == ("a", None)


def test_the_reserved_node_is_the_soonest_to_fit_and_not_the_first_to_lose_a_job():
    stage = Stage("abc")
    for node, size, takes in ("a", 4, 10), ("a", 4, 300), ("b", 8, 200), ("c", 3, 250):
        stage.running(node, size, takes)
    large = stage.submit(8)

    assert stage.reserved() == {"b": large}
    assert where(stage.submit(7, takes=999)) == "c"


def test_backfill_goes_by_how_long_a_template_has_taken():
    stage = Stage()
    for template, seconds in [("lint", 10), ("build", 100), ("train", 1000)] * 5:
        job = stage.job(4, template=template, start=-seconds * SECOND)
        stage.cluster.durations.note_earlier(job, 0)
    stage.running("a", 6, template="build")
    stage.submit(8)

    assert where(stage.submit(4, template="train")) is None
    assert where(stage.submit(4, template="lint")) == "a"


def test_an_expected_end_stands_until_it_has_passed():
    stage = Stage("ab")
    for seconds in 10, 10, 100, 1000, 1000:
        job = stage.job(6, template="varies", start=-seconds * SECOND)
        stage.cluster.durations.note_earlier(job, 0)
    stage.running("a", 6, template="varies")
    stage.running("b", 10, takes=500)
    large = stage.submit(8)

    stage.idle_until(20)  # The median of the longer runs is now 1000 s.
    assert where(stage.submit(1, takes=999)) == "a"
    stage.idle_until(99)
    stage.cluster.request_decision()
    stage.decider.decide()
    assert stage.reserved() == {"a": large}

    stage.idle_until(100)
    assert stage.reserved() == {"b": large}


def test_a_job_for_which_no_room_is_in_sight_passes_the_reservation_on():
    stage = Stage()
    stage.running("a", 3, takes=100, stays=True)
    stage.running("a", 4, takes=100)
    stage.submit(8)
    assert stage.reserved() == {}

    second = stage.submit(7)
    assert stage.reserved() == {"a": second}


def test_a_reservation_ends_when_its_running_job_turns_out_to_wait_for_its_group():
    stage = Stage()
    stage.running("a", 6, takes=100, group="g")
    stage.submit(8)
    held = stage.submit(3)
    assert where(held) is None

    stage.submit(9, group="g")
    assert (stage.reserved(), where(held)) == ({}, "a")


def test_a_running_job_is_counted_on_once_its_group_is_whole():
    stage = Stage("ab")
    stage.running("a", 6, takes=100, group="g")
    stage.running("b", 10, stays=True)
    rest, large = stage.submit(5, group="g"), stage.submit(8)
    assert stage.reserved() == {}

    stage.idle_until(1)
    stage.cluster.withdraw(rest)
    stage.decider.decide()
    assert stage.reserved() == {"a": large}


def test_a_hold_ends_when_the_running_job_is_overdue_and_its_time_teaches_nothing(stage):
    held = stage.submit(3)
    stage.idle_until(199)
    assert where(held) is None

    stage.idle_until(201)
    assert (stage.reserved(), where(held), held.start) == ({}, "a", 200 * SECOND)
    stage.finish(stage.first)
    assert stage.cluster.durations.mean == SECOND


def test_an_overdue_job_teaches_its_time_if_nothing_was_held(stage):
    stage.idle_until(201)
    stage.finish(stage.first)
    assert stage.cluster.durations.mean == 201 * SECOND


def test_a_held_job_starts_when_the_reserved_one_is_deleted(stage):
    held = stage.submit(3)
    stage.cluster.withdraw(stage.large)
    assert stage.reserved() == {}
    assert stage.decider.decide() == [held]


def test_the_reservation_moves_when_its_node_goes(stage):
    stage.cluster.set_node("b", (10,))
    stage.running("b", 6, takes=500)
    stage.cluster.remove_node("a")
    stage.decider.decide()

    assert stage.reserved() == {"b": stage.large}
    assert where(stage.submit(4, takes=999)) is None


def test_a_node_that_has_shrunk_must_first_repay_what_it_lacks():
    stage = Stage("ab")
    for node, size, takes in ("a", 5, 10), ("a", 5, 300), ("b", 10, 200):
        stage.running(node, size, takes)
    stage.cluster.set_node("a", (6,))
    job = stage.submit(4)
    assert stage.reserved() == {"b": job}


def test_a_higher_priority_takes_the_reservation_over(stage):
    urgent = stage.submit(9, priority=1)
    assert stage.reserved() == {"a": urgent}
    assert where(stage.submit(2)) is None


def test_the_depth_bounds_backfilling_but_not_other_nodes(stage):
    for _ in range(DEPTH):
        stage.submit(4, takes=999)
    short = stage.submit(1, takes=1)
    assert where(short) is None

    stage.cluster.set_node("b", (1,))
    assert stage.decider.decide() == [short]


def test_a_decision_asks_as_much_of_the_estimator_behind_any_queue_and_on_any_pool():
    def questions(size):
        stage = Stage([f"n{number:04}" for number in range(size)])
        running = [stage.running(name, 6, takes=100) for name in stage.cluster.nodes]
        for _ in range(size):
            stage.cluster.submit(stage.job(8))
        stage.decider.decide()
        durations = stage.cluster.durations
        with patch.object(durations, "overdue_at", wraps=durations.overdue_at) as asked:
            stage.finish(running[0])
        return asked.call_count

    assert questions(50) == questions(500) > 0


@pytest.mark.usefixtures("tiny_indexes")
@settings(max_examples=settings().max_examples // 2)
@given(workload=workloads(), rng=st.randoms(use_true_random=True))
def test_every_placement_is_that_of_the_literal_reading(workload, rng):
    """The estimator gives way to a rule that the literal reading can follow."""
    jobs = [
        job._replace(duration=job.duration + 1, estimate=rng.choice([1, 2, 5, 12, 30]))
        for job in workload.jobs
    ]
    workload = replace(workload, jobs=jobs)
    plain = patch.multiple(
        Durations,
        estimate=lambda _, job, now: job.estimate,
        remaining=lambda _, job, now, __: [expected_end(job, job.start, now) - now],
        overdue_at=lambda _, job: job.start + OVERDUE * job.estimate,
    )
    with plain, patch.object(backfill, "DEPTH", len(jobs)):
        run = simulate(workload, "backfill")

    placements = zip(jobs, run.nodes, run.starts, strict=True)
    ours = {job.name: (node, start) for job, node, start in placements if node}
    assert ours == literal_easy(workload)


@pytest.mark.parametrize(("template", "takes", "starts"), [("", 60, False), ("build", 10**5, True)])
def test_an_estimate_far_from_its_templates_durations_is_doubted_either_way(
    template, takes, starts
):
    stage, usual = Stage(), 600 if takes == 60 else 60
    for _ in range(3):
        earlier = stage.job(4, template=template, start=-usual * SECOND)
        stage.cluster.durations.note_earlier(earlier, 0)
    stage.running("a", 6, takes=100, namespace="other")
    stage.submit(8)

    assert (where(stage.submit(4, takes=takes, template=template)) == "a") == starts


def test_a_step_of_a_workflow_that_waited_for_a_sibling_teaches_as_any_member_does():
    stage, marks = Stage(), {"group": "w", "is_independent": True}
    first, blocker = stage.running("a", 5, **marks), stage.running("a", 5)
    stage.submit(5, **marks)
    stage.idle_until(4)
    stage.cluster.withdraw(blocker)
    stage.decider.decide()
    stage.idle_until(5)
    stage.finish(first)

    assert stage.cluster.durations.mean == SECOND
