"""`snug` starts a run's critical jobs first, and serves small runs before large ones."""

import pytest

from policies.core.amounts import SECOND
from policies.core.runs.runs import LINGER
from policies.snug import constants
from simulator.engine import simulate
from simulator.runs import RunTimes
from simulator.workload import JobSpec, Workload
from tests.policies.snug.stage import MEAN, Stage, where

MINUTE = 60 * SECOND
BUILD = {"lint": 1, "unit": 5, "docs": 5, "browser": 30}  # Each template has its minutes.


def knowing_the_build(nodes):
    stage = Stage(nodes, learnt=False)
    for _ in range(8):
        for template, minutes in BUILD.items():
            stage.ran_earlier(minutes * MINUTE, 10, template=template)
    return stage


def submit_all(stage, templates, **marks):
    return {name: stage.submit(10, decide=False, template=name, **marks) for name in templates}


def started(stage, jobs):
    stage.decider.decide()
    return [name for name, job in jobs.items() if job.node]


def test_a_runs_longest_job_starts_first_though_a_lone_one_would_start_last():
    in_a_run, lone = knowing_the_build({"a": 10}), knowing_the_build({"a": 10})

    assert started(in_a_run, submit_all(in_a_run, BUILD, run="build")) == ["browser"]
    assert started(lone, submit_all(lone, BUILD)) == ["lint"]


def test_jobs_with_time_to_spare_give_way_to_a_later_runs_critical_job():
    stage = knowing_the_build({"a": 20})
    (blocker,) = stage.running("a", 10)
    first = submit_all(stage, BUILD, run="first")
    assert started(stage, first) == ["browser"]
    second = submit_all(stage, BUILD, run="second")

    stage.finish(blocker, at=MINUTE)

    assert (started(stage, first), started(stage, second)) == (["browser"], ["browser"])


def test_a_small_run_goes_before_a_large_one_of_the_same_jobs():
    stage = knowing_the_build({"a": 10})
    for _ in range(20):
        stage.submit(10, decide=False, template="unit", run="large")
    small = [stage.submit(10, decide=False, template="unit", run="small") for _ in range(2)]
    stage.decider.decide()

    assert where(small[0]) == "a"


def test_a_short_job_starts_first_once_a_long_step_is_known_to_follow_it():
    def build(number):
        run, at = f"build-{number}", number * (60 * MINUTE + LINGER)
        steps = ("compile", 5, ()), ("docs", 15, ()), ("test", 30, (f"{run}-compile",))
        return [
            JobSpec(
                f"{run}-{name}", at, minutes * MINUTE, (10,), template=name, run=run, after=after
            )
            for name, minutes, after in steps
        ]

    jobs = [job for number in range(6) for job in build(number)]
    for number in range(6):  # One of the two slots is taken for a while as each build comes.
        jobs.append(JobSpec(f"other-{number}", jobs[3 * number].arrival - 1, 10 * MINUTE, (10,)))
    workload = Workload(("memory",), {"a": (20,)}, sorted(jobs, key=lambda job: job.arrival))

    runs = RunTimes.of(workload, simulate(workload, "snug"))
    waits = simulate(workload, "snug")
    last = {job.template: at for at, job in enumerate(workload.jobs)}

    assert waits.starts[last["compile"]] < waits.starts[last["docs"]]
    assert runs.delays[runs.names.index("build-5")] == 0


def come_one_by_one(stage, templates):
    jobs = {}
    for number, template in enumerate(templates):
        stage.idle_until(stage.cluster.now + SECOND // 10)
        jobs[f"{template}-{number}"] = stage.submit(10, template=template, run="build")
    return jobs


def test_a_runs_jobs_wait_for_the_rest_if_they_would_fill_the_pool():
    stage = knowing_the_build({"a": 20})
    jobs = come_one_by_one(stage, BUILD)
    assert started(stage, jobs) == ["lint-0"]
    assert stage.policy.is_gathering(jobs["browser-3"])

    stage.idle_until(stage.cluster.now + constants.GATHER)

    assert started(stage, jobs) == ["lint-0", "browser-3"]


def test_a_runs_first_job_waits_too_once_its_template_has_opened_a_burst():
    stage = knowing_the_build({"a": 10})
    for job in come_one_by_one(stage, BUILD).values():
        stage.cluster.withdraw(job)
    stage.idle_until(MINUTE)

    jobs = come_one_by_one(stage, BUILD)
    stage.idle_until(stage.cluster.now + constants.GATHER)

    assert started(stage, jobs) == ["browser-3"]


def test_room_that_waited_for_a_burst_goes_to_others_if_that_run_is_cancelled():
    stage = Stage({"a": 10})
    (blocker,) = stage.running("a", 10)
    others = [stage.submit(10, template=str(n), estimate=10**6 * MEAN) for n in range(30)]
    burst = come_one_by_one(stage, [f"step-{n}" for n in range(30)])
    stage.finish(blocker, at=stage.cluster.now)
    for job in burst.values():
        stage.cluster.withdraw(job)
    stage.decider.decide()
    assert not any(job.node for job in others)

    stage.idle_until(stage.cluster.now + constants.GATHER)

    assert any(job.node for job in others)


@pytest.mark.parametrize(("room", "templates"), [(1000, [*BUILD]), (40, ["unit"] * 4)])
def test_no_job_waits_for_the_rest_on_a_roomy_pool_or_among_like_jobs(room, templates):
    stage = knowing_the_build({"a": room})

    assert all(job.node for job in come_one_by_one(stage, templates).values())


def test_a_run_whose_jobs_never_stop_coming_is_not_held_for_long():
    stage = Stage({"a": 30})
    tenths = round(10 * constants.LONGEST_GATHER * MEAN / SECOND)

    assert len(started(stage, come_one_by_one(stage, ["x", "y"] * (tenths // 2 + 1)))) == 3


def test_a_job_with_time_to_spare_still_starts_within_the_bound_on_starvation():
    big = [JobSpec(f"big-{n}", SECOND, MEAN, (10,), template="big", run="big") for n in range(3)]
    endless = JobSpec(
        "slow", SECOND, 5 * MEAN, (10,), template="slow", run="big", estimate=MEAN * 99
    )
    stream = [JobSpec(f"s{n}", n * MEAN // 4, MEAN // 2, (10,), template="s") for n in range(900)]
    jobs = sorted([endless, *big, *stream], key=lambda job: job.arrival)
    starts = simulate(Workload(("memory",), {"a": (10,), "b": (10,)}, jobs), "snug").starts

    assert max(starts[jobs.index(job)] for job in big) <= 4 * (10 * MEAN + 5 * MEAN)


@pytest.mark.parametrize("is_independent", [True, False])
def test_the_rules_for_groups_keep_snugs_order_only_for_independent_jobs(is_independent):
    stage = knowing_the_build({"a": 20})
    marks = {"run": "w", "group": "w", "is_independent": is_independent}

    (blocker,) = stage.running("a", 10)
    stage.running("a", 10, template="browser", **marks)
    spare = stage.submit(10, template="unit", **marks)
    lone = stage.submit(10, template="unit")
    stage.finish(blocker, at=MINUTE)

    assert (where(lone), where(spare)) == (("a", None) if is_independent else (None, "a"))


@pytest.mark.parametrize(("workflow", "node"), [("w", "a"), ("another", None)])
def test_an_independent_step_is_not_held_in_the_hope_that_its_own_workflow_ends(workflow, node):
    stage = Stage({"a": 64})
    stage.running("a", 8, run="w", group="w", is_independent=True)
    stage.submit(60)

    assert where(stage.submit(6, run=workflow, group=workflow, is_independent=True)) == node


def test_an_independent_step_goes_first_while_a_daemon_of_its_workflow_runs():
    stage = knowing_the_build({"a": 20})
    (blocker,) = stage.running("a", 10)
    stage.running("a", 10, template="browser", run="w", group="w")
    step = stage.submit(10, template="unit", run="w", group="w", is_independent=True)
    stage.submit(10, template="lint")
    stage.finish(blocker, at=MINUTE)

    assert where(step) == "a"


@pytest.mark.parametrize(("is_independent", "mean"), [(True, 5 * SECOND), (False, 0)])
def test_a_member_that_ends_just_after_a_sibling_starts_teaches_all_or_nothing(
    is_independent, mean
):
    stage = Stage({"a": 20}, learnt=False)
    marks = {"run": "w", "group": "w", "is_independent": is_independent}
    (blocker,) = stage.running("a", 10)
    first, second = stage.submit(10, **marks), stage.submit(10, **marks)
    stage.cluster.set_time(4_950_000_000)
    stage.cluster.withdraw(blocker)
    stage.decider.decide()
    assert where(second) == "a"

    stage.finish(first, at=5 * SECOND)

    assert stage.cluster.durations.mean == mean


@pytest.mark.parametrize(
    ("namespace", "stays", "gets"), [("b", False, False), ("a", False, True), ("b", True, True)]
)
def test_a_due_job_passes_another_teams_older_job_only_if_it_is_a_service(namespace, stays, gets):
    stage = Stage({"a": 10})
    (blocker,) = stage.running("a", 10)
    older = stage.submit(10, namespace="a")
    due = stage.submit(10, namespace=namespace, max_hold=0, stays=stays)
    stage.finish(blocker, at=MINUTE)

    assert (bool(due.node), bool(older.node)) == (gets, not gets)


def test_a_job_that_outweighs_a_due_one_takes_no_room_that_a_higher_priority_now_needs():
    stage = Stage({"a": 10, "b": 10})
    blockers = *stage.running("a", 10), *stage.running("b", 10)
    high = stage.submit(10, priority=5)
    high_and_due = stage.submit(10, priority=5, max_hold=0, allowed_nodes=frozenset("a"))
    stage.submit(10, namespace="older")
    stage.submit(10, namespace="younger", max_hold=0)
    stage.cluster.finish(blockers[0])
    stage.finish(blockers[1], at=0)

    assert (where(high_and_due), where(high)) == ("a", "b")


def test_a_due_job_does_not_let_others_pass_one_that_a_running_job_awaits():
    stage = Stage({"a": 20})
    spark = {"group": "spark", "run": "spark", "namespace": "data"}
    (blocker,) = stage.running("a", 10)
    stage.running("a", 10, **spark)
    older = stage.submit(10, namespace="older")
    stage.submit(10, **spark)
    stage.submit(10, namespace="younger", max_hold=0)
    stage.finish(blocker, at=MINUTE)

    assert where(older) is None
