"""Every policy has these rules for jobs that wait for one another."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from policies.core.amounts import SECOND
from policies.core.cluster import Cluster
from policies.core.decider import Decider
from policies.core.options import Options
from simulator.engine import simulate
from simulator.workload import JobSpec, Workload, unplaceable
from snugfit_common.registry import built_in_names, policy_named
from tests.builders import make_job
from tests.policies.workloads import options, workloads

MEAN = 600 * SECOND
every_policy = pytest.mark.parametrize("policy", built_in_names())


class Stage:
    """Nodes hold 64, and five jobs have run on them for `MEAN`."""

    def __init__(self, policy, nodes="a", **options):
        self.cluster = Cluster(["memory"])
        policy = policy_named(policy)
        self.decider = Decider(self.cluster, policy, Options(**options), ends_standstills=True)
        for name in nodes:
            self.cluster.set_node(name, (64,))
        for _ in range(5):
            self.cluster.durations.note_earlier(make_job(start=-MEAN), 0)

    def job(self, size, **marks):
        return make_job(size, self.cluster.now, **marks)

    def running(self, size, node="a", **marks):
        self.cluster.adopt(job := self.job(size, **marks), self.cluster.nodes[node])
        return job

    def submit(self, size, **marks):
        self.cluster.submit(job := self.job(size, **marks))
        self.decider.decide()
        return job

    def finish(self, *jobs):
        for job in jobs:
            self.cluster.finish(job)
        self.decider.decide()

    def idle(self, seconds):
        for _ in range(seconds):
            self.cluster.set_time(self.cluster.now + SECOND)
            self.decider.decide()


@every_policy
@pytest.mark.parametrize("stall", [False, True])
def test_an_executor_is_not_held_for_the_end_of_its_own_driver(policy, stall):
    stage = Stage(policy, stall=stall)
    stage.running(8, group="spark")
    stage.submit(60)

    assert stage.submit(6, group="spark").node


@every_policy
def test_of_two_groups_that_queue_in_turn_one_starts_whole(policy):
    stage = Stage(policy)
    blocker = stage.running(64)
    jobs = {(g, size): stage.submit(size, group=g) for size in (32, 16) for g in "xy"}
    stage.finish(blocker)

    assert {key for key, job in jobs.items() if job.node} >= {("x", 16), ("x", 32)}


@every_policy
def test_the_waiting_members_of_a_begun_group_get_a_hole_before_an_older_job(policy):
    stage = Stage(policy)
    stage.running(32, group="x")
    blocker = stage.running(32)
    older, rest = stage.submit(32), stage.submit(20, group="x")
    stage.finish(blocker)

    assert (bool(rest.node), bool(older.node)) == (True, False)


@every_policy
def test_a_higher_priority_still_goes_before_the_members_of_a_begun_group(policy):
    stage = Stage(policy)
    stage.running(32, group="x")
    blocker = stage.running(32)
    rest, urgent = stage.submit(20, group="x"), stage.submit(32, priority=1)
    stage.finish(blocker)

    assert (bool(rest.node), bool(urgent.node)) == (False, True)


def second_group_behind_a_first(policy, **options):
    """x needs 32 more, and 22 are free. With 16 of them, y would keep x from ever being whole."""
    stage = Stage(policy, **options)
    stage.running(32, group="x")
    lone, rest = stage.running(10), stage.submit(32, group="x")
    second = [stage.job(size, group="y") for size in (16, 32)]
    for job in second:
        stage.cluster.submit(job)
    stage.decider.decide()
    return stage, lone, rest, second


@every_policy
def test_a_group_does_not_begin_in_room_that_another_needs_to_be_whole(policy):
    stage, lone, rest, second = second_group_behind_a_first(policy)
    assert not any(job.node for job in second)

    stage.finish(lone)
    assert rest.node
    stage.finish(*stage.cluster.nodes["a"].jobs)
    assert all(job.node for job in second)


@pytest.mark.parametrize("policy", ["snug", "bf-js", "vqs-bf", "most-allocated"])
def test_a_group_that_might_deadlock_another_begins_on_nodes_that_it_cannot_use(policy):
    stage = Stage(policy, nodes="ab")
    stage.running(40, "a")
    stage.running(30, "b", group="x")
    stage.submit(60, group="x")
    array = [stage.job(8, group="y") for _ in range(20)]
    for job in array:
        stage.cluster.submit(job)
    stage.decider.decide()

    assert [job.node and job.node.name for job in array[:5]] == [*"bbbb", None]


@every_policy
def test_a_group_that_needs_a_young_replicas_room_is_not_given_up(policy):
    stage = Stage(policy)
    stage.running(44, group="x")
    replica, rest = stage.running(8, stays=True), stage.submit(20, group="x")
    second = [stage.job(size, group="y") for size in (4, 32)]
    for job in second:
        stage.cluster.submit(job)
    stage.decider.decide()
    stage.finish(replica)

    assert rest.node


def test_no_group_is_refused_on_the_end_of_an_overdue_job():
    stage = Stage("bf-js")
    stage.running(10)
    stage.idle(1200)
    stage.running(32, group="x")
    stage.submit(32, group="x")
    chief, worker = (stage.job(size, group="y") for size in (16, 32))
    stage.cluster.submit(chief)
    stage.cluster.submit(worker)
    stage.decider.decide()

    assert chief.node


def test_a_lone_job_takes_the_room_that_a_group_is_refused_against_deadlock():
    stage, *_ = second_group_behind_a_first("bf-js")
    assert stage.submit(12).node


@pytest.mark.parametrize(("max_hold", "seconds"), [(None, 1200), (50 * SECOND, 50)])
def test_a_refusal_against_deadlock_is_a_hold_and_so_it_ends(max_hold, seconds):
    stage, _, _, (chief, _) = second_group_behind_a_first("bf-js", max_hold=max_hold)
    stage.idle(seconds - 1)
    assert not chief.node

    stage.idle(1)
    assert chief.node


@every_policy
def test_a_group_that_fits_whole_only_if_packed_with_care_is_so_packed(policy):
    stage = Stage(policy, nodes="ab")
    jobs = [stage.job(size, group="x") for size in (10, 10, 60, 40)]
    for job in jobs:
        stage.cluster.submit(job)
    stage.decider.decide()

    assert all(job.node for job in jobs)


def test_room_is_not_kept_on_the_end_of_a_job_whose_group_lacks_a_member():
    stage = Stage("snug")
    stage.running(8, group="x")
    stage.submit(60)
    small = stage.submit(6)
    assert not small.node

    stage.submit(64, group="x")
    assert small.node


def test_a_parent_is_not_counted_on_even_once_its_children_have_proved_independent():
    stage = Stage("snug")
    driver = stage.running(8, group="x")
    first, second = (stage.submit(40, group="x", parent=driver.name) for _ in range(2))
    stage.submit(60)
    stage.finish(first)

    assert second.node


@pytest.mark.parametrize("parallelism", [1000, 8])
def test_an_array_of_a_thousand_does_not_starve_a_large_job(parallelism):
    stage = Stage("snug")
    array = [stage.submit(8, group="array") for _ in range(8)]
    large = stage.submit(60)
    array += [stage.submit(8, group="array") for _ in range(parallelism - 8)]
    while not large.node:
        assert stage.cluster.now < 12 * MEAN  # The documented bound.
        stage.idle(75)
        stage.finish(next(job for job in array if job.node))
        if parallelism < 1000:
            array.append(stage.submit(8, group="array"))


def test_a_workflow_whose_steps_all_differ_does_not_starve_a_large_job():
    stage = Stage("snug")
    steps = [stage.submit(size, group="workflow") for size in (8, 6)]
    large = stage.submit(60)
    while not large.node:
        assert stage.cluster.now < 12 * MEAN
        stage.idle(300)
        stage.finish(ended := next(job for job in steps if job.node))
        steps.append(stage.submit(ended.request[0], group="workflow"))


def test_steps_that_end_beside_their_unmarked_maker_do_not_show_it_to_be_independent():
    stage = Stage("snug")
    stage.running(8, group="run")
    stage.submit(60)
    for _ in range(5):
        step = stage.submit(6, group="run")
        assert step.node
        stage.finish(step)


@every_policy
def test_a_child_goes_first_even_if_its_parent_lacks_its_mark(policy):
    stage = Stage(policy)
    notebook, blocker = stage.running(32), stage.running(32)
    older, executor = stage.submit(32), stage.submit(20, group="spark", parent=notebook.name)
    stage.finish(blocker)

    assert (bool(executor.node), bool(older.node)) == (True, False)


def test_a_stream_of_pairs_does_not_starve_a_large_job():
    pairs = [
        JobSpec(f"{n}-{m}", n * 30 * SECOND, (90 + 20 * m + n % 7) * SECOND, (12,), group=str(n))
        for n in range(400)
        for m in range(2)
    ]
    jobs = [*pairs[:20], JobSpec("large", 290 * SECOND, SECOND, (64,)), *pairs[20:]]
    run = simulate(Workload(("memory",), {"a": (64,), "b": (64,)}, jobs), "snug")

    assert run.starts[20] < (290 + 11 * 120) * SECOND


@every_policy
def test_a_standstill_of_unmarked_jobs_ends_and_the_next_lasts_no_longer(policy):
    stage, waits = Stage(policy), []
    for _ in range(3):
        driver = stage.running(8)
        large, executor = stage.submit(60), stage.submit(6)
        while not executor.node:
            stage.idle(10)
        waits.append((executor.start - executor.arrival) / MEAN)
        stage.idle(600)
        stage.finish(executor, driver)
        stage.cluster.withdraw(large)

    assert max(waits) <= 2.2


def test_a_stall_is_not_learnt_even_if_it_ends_between_two_reviews():
    stage = Stage("snug", nodes="ab")
    driver = stage.running(8)
    stage.idle(50)
    stage.running(64, "b")
    stage.submit(60)
    executor = stage.submit(6)
    stage.idle(1151)
    stage.cluster.reopen(driver.node)
    stage.decider.decide()

    assert executor.node
    assert stage.cluster.now - driver.working_since(stage.cluster.now) == SECOND


@every_policy
@pytest.mark.parametrize("stall", [False, True])
def test_a_stall_on_one_node_ends_while_another_is_busy(policy, stall):
    stage, on_a = Stage(policy, nodes="ab", stall=stall), {"allowed_nodes": frozenset("a")}
    blocker = stage.running(64)
    _, mate = (stage.submit(8, **on_a) for _ in range(2))
    stage.finish(blocker)
    stage.submit(60, **on_a)
    stage.finish(mate)
    executor = stage.submit(24, **on_a)
    while not executor.node:
        assert stage.cluster.now <= 2.5 * MEAN
        traffic = stage.running(30, "b")
        stage.idle(50)
        stage.finish(traffic)


@every_policy
def test_a_job_with_its_own_max_hold_starts_at_that_age(policy):
    stage = Stage(policy)
    stage.running(8)
    stage.submit(60)
    at_once, later = stage.submit(6, max_hold=0), stage.submit(6, max_hold=90 * SECOND)
    assert at_once.node
    assert later.node or stage.decider.next_deadline() <= 90 * SECOND

    stage.idle(90)
    assert later.node


@every_policy
@settings(max_examples=settings().max_examples // 5)
@given(workloads(), options(max_hold=(None, 4)), st.randoms(use_true_random=True))
def test_any_grouping_starts_every_job_and_overfills_no_node(policy, workload, options, rng):
    groups = [None, *map(str, range(rng.choice([1, 3, 12])))]
    jobs = [job._replace(group=rng.choice(groups)) for job in workload.jobs]
    run = simulate(Workload(workload.resources, workload.nodes, jobs), policy, options)

    assert {at for at, start in enumerate(run.starts) if start is None} == unplaceable(workload)
    placed = [each for each in zip(jobs, run.starts, run.nodes, strict=True) if each[2]]
    for job, now, node in placed:
        assert job.allowed_nodes is None or node in job.allowed_nodes
        beside = [j for j, start, n in placed if n == node and start <= now < start + j.duration]
        for at, capacity in enumerate(workload.nodes[node]):
            assert sum(each.request[at] for each in beside) <= capacity


def test_a_member_that_is_cut_short_does_not_show_that_its_group_is_independent():
    stage = Stage("snug")
    chief, evicted = stage.running(16, group="x"), stage.running(40, group="x")
    stage.submit(60, group="x")
    stage.cluster.finish(evicted, teaches=False)

    assert stage.cluster.groups.may_be_waiting(chief)
