"""The engine creates a job after its parents, and a run's delay is what queueing cost it."""

import pytest

from policies.bf_js import BestFitJobServer
from policies.core.amounts import SECOND
from policies.core.errors import InputError
from simulator.engine import simulate
from simulator.runs import RunTimes, has_runs
from simulator.workload import JobSpec, Workload, without_unplaceable


def job(name, arrival, duration, size=10, after="", lag=0, **more):
    times = arrival * SECOND, duration * SECOND
    return JobSpec(name, *times, (size,), after=tuple(after.split()), lag=lag * SECOND, **more)


def on_one_node(*jobs):
    return Workload(("memory",), {"a": (10,)}, jobs)


def in_seconds(times):
    return [time and time / SECOND for time in times]


PIPELINE = on_one_node(
    job("blocker", 0, 30),
    job("compile", 1, 10, run="build"),
    job("lint", 1, 5, run="build"),
    job("test", 1, 20, after="compile lint", lag=2, run="build"),
)


def test_a_job_is_created_its_lag_after_its_last_parent_ends():
    schedule = simulate(PIPELINE, "most-allocated")

    assert in_seconds(schedule.arrivals) == [0, 1, 1, 47]
    assert in_seconds(schedule.starts) == [0, 30, 40, 47]


def test_a_job_is_not_created_before_its_own_arrival():
    workload = on_one_node(job("first", 0, 10), job("second", 60, 10, after="first", lag=2))

    assert in_seconds(simulate(workload, "snug").starts) == [0, 60]


def test_a_runs_delay_is_its_time_less_its_time_with_no_queue():
    runs = RunTimes.of(PIPELINE, simulate(PIPELINE, "most-allocated"))

    assert runs.names == ["blocker", "build"]
    assert list(runs.times) == [30, 66]
    assert list(runs.delays) == [0, 66 - 32]


def test_a_gangs_wait_for_its_own_members_is_no_delay():
    workload = on_one_node(*(job(f"m{at}", at, 10, 5, group="g", min_count=2) for at in (0, 7)))
    runs = RunTimes.of(workload, simulate(workload, "snug"))

    assert has_runs(workload)
    assert (runs.names, list(runs.times), list(runs.delays)) == (["g"], [17], [0])


def test_a_policy_sees_a_job_only_once_it_is_created_and_as_young_as_that():
    seen = []

    class Spy(BestFitJobServer):
        def job_arrived(self, job):
            seen.append((job.name, job.order, job.arrival / SECOND, self.cluster.now / SECOND))

    jobs = job("first", 0, 10), job("next", 0, 10, after="first"), job("other", 5, 1)
    simulate(on_one_node(*jobs), Spy)

    assert seen == [("first", 0, 0, 0), ("other", 1, 5, 5), ("next", 2, 10, 10)]


@pytest.mark.parametrize("prepare", [lambda workload: workload, without_unplaceable])
def test_a_job_that_no_node_could_hold_holds_up_no_later_step(prepare):
    jobs = job("a", 0, 10, 1), job("huge", 0, 99, 11, "a"), job("b", 0, 10, 1, "huge")

    assert simulate(prepare(on_one_node(*jobs)), "snug").starts[-1] == 10 * SECOND


def test_a_gang_that_needs_a_member_which_comes_after_it_is_refused():
    gang = {"group": "g", "min_count": 2}
    workload = on_one_node(job("a", 0, 1, 1, **gang), job("b", 0, 1, 1, "a", **gang))

    with pytest.raises(InputError, match="the gang of 'a' can never start"):
        simulate(workload, "snug")
