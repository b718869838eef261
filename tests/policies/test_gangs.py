"""A gang starts whole or not at all, under every policy."""

from dataclasses import replace

import pytest
from hypothesis import given, settings

from policies.core.amounts import SECOND
from policies.core.options import Options
from policies.core.policy import Policy
from simulator.engine import simulate
from simulator.statistics import summarise
from simulator.workload import JobSpec, Workload, gangs_of, unplaceable
from snugfit_common.registry import built_in_names
from tests.policies.test_properties import check_start
from tests.policies.workloads import options, workloads_with_gangs

every_policy = pytest.mark.parametrize("policy", built_in_names())
fewer = settings(max_examples=settings().max_examples // 2)
pytestmark = pytest.mark.usefixtures("tiny_indexes")


def job(name, arrival, duration, size=10, **more):
    return JobSpec(name, arrival * SECOND, duration * SECOND, (size,), **more)


def gang(name, members, arrival, duration, size=10, minimum=None, **more):
    marks = {"group": name, "min_count": minimum or members}
    return [job(f"{name}{n}", arrival, duration, size, **marks, **more) for n in range(members)]


def on(nodes, jobs):
    jobs = sorted(jobs, key=lambda each: each.arrival)
    return Workload(("memory",), {f"n{n}": (10,) for n in range(nodes)}, jobs)


def starts(nodes, jobs, policy, **options):
    workload = on(nodes, jobs)
    run = simulate(workload, policy, Options(**options))
    pairs = zip(workload.jobs, run.starts, strict=True)
    return {job.name: None if start is None else start / SECOND for job, start in pairs}


@every_policy
@fewer
@given(workload=workloads_with_gangs(), options=options(max_hold=(None, 0, 4)))
def test_no_gang_starts_in_part_and_none_deadlocks(policy, workload, options):
    reports = []
    run = simulate(workload, policy, options, progress=reports.append)

    for minimum, positions in gangs_of(workload).values():
        times = [run.starts[at] for at in positions if run.starts[at] is not None]
        assert not times or times.count(min(times)) >= minimum
    left_out = unplaceable(workload)
    assert {at for at, start in enumerate(run.starts) if start is None} == left_out
    assert sum(reports) == len(workload.jobs) - len(left_out)
    for each, node, start in zip(workload.jobs, run.nodes, run.starts, strict=True):
        if node:
            check_start(workload, run, each, node, start)
    assert simulate(workload, policy, options) == run


@fewer
@given(workload=workloads_with_gangs())
def test_under_most_allocated_a_gang_takes_its_place_in_line_by_age(workload):
    """A plain loop is the judge. Members take whole nodes, so no choice of node matters."""
    gangs, count = gangs_of(workload), len(workload.nodes)
    whole = [
        JobSpec(each.name, each.arrival, each.duration + 1, (10,))._replace(
            group=each.group, min_count=len(gangs[each.group].positions)
        )
        if each.group in gangs
        else JobSpec(each.name, each.arrival, each.duration + 1, (10,))
        for each in workload.jobs
    ]
    units = {}
    for at, each in enumerate(whole):
        units.setdefault(each.group or at, []).append(at)
    waiting, expected = [unit for unit in units.values() if len(unit) <= count], [None] * len(whole)
    now, ends = 0, []
    while waiting:
        ends = [end for end in ends if end > now]
        for unit in list(waiting):
            if whole[unit[-1]].arrival <= now and len(unit) <= count - len(ends):
                waiting.remove(unit)
                for at in unit:
                    expected[at] = now
                    ends.append(now + whole[at].duration)
        now += 1

    assert simulate(on(count, whole), "most-allocated").starts == expected


@every_policy
def test_a_gang_that_could_never_fit_or_lacks_a_member_blocks_nobody(policy):
    jobs = [*gang("wide", 3, 0, 9, size=6), *gang("short", 1, 0, 9, minimum=2), job("lone", 1, 5)]

    found = starts(2, jobs, policy)

    assert found == {"wide0": None, "wide1": None, "wide2": None, "short0": None, "lone": 1}


@every_policy
def test_a_gang_reserves_nothing_until_its_last_member_has_come(policy):
    first, last = gang("g", 2, 0, 9)
    jobs = [first, job("a", 1, 5), job("b", 1, 5), last._replace(arrival=20 * SECOND)]

    assert starts(2, jobs, policy) == {"g0": 20, "a": 1, "b": 1, "g1": 20}


@every_policy
def test_of_two_interleaved_gangs_one_starts_whole_and_then_the_other(policy):
    pairs = zip(gang("a", 3, 0, 10), gang("b", 3, 0, 10), strict=True)

    found = starts(4, [each for pair in pairs for each in pair], policy)

    assert found == {"a0": 0, "a1": 0, "a2": 0, "b0": 10, "b1": 10, "b2": 10}


@every_policy
def test_members_past_the_minimum_are_ordinary_even_if_they_come_after_the_gang_has_ended(policy):
    *members, late = gang("g", 4, 0, 10, minimum=2)

    found = starts(2, [*members, late._replace(arrival=99 * SECOND)], policy)

    assert found == {"g0": 0, "g1": 0, "g2": 10, "g3": 99}


@every_policy
def test_members_may_differ_in_request_and_in_their_nodes(policy):
    marks = {"group": "g", "min_count": 3}
    jobs = [
        job("anywhere", 0, 5, 7, **marks),
        job("small", 0, 5, 3, allowed_nodes=frozenset(["n1"]), **marks),
        job("tied", 0, 5, 8, allowed_nodes=frozenset(["n0"]), **marks),
    ]

    assert simulate(on(2, jobs), policy).nodes == ["n1", "n1", "n0"]


@every_policy
def test_a_gang_does_not_take_room_that_a_higher_priority_fits(policy):
    jobs = [*gang("a", 2, 0, 10), *gang("b", 2, 1, 10), job("urgent", 2, 10, priority=5)]

    found = starts(2, jobs, policy)

    assert (found["urgent"], found["b0"]) == (10, 20)


def test_a_policy_file_that_knows_nothing_of_gangs_gets_them_whole():
    class OldestFirst(Policy):
        def schedule(self, queue):
            for node in self.cluster.nodes.values():
                while shape := queue.oldest(node, node.free):
                    self.cluster.place(shape.oldest, node)

    found = starts(2, [job("a", 0, 10), *gang("g", 2, 1, 5), job("b", 10, 1)], OldestFirst)

    assert found == {"a": 0, "g0": 10, "g1": 10, "b": 15}


def test_under_fifo_a_gang_at_the_head_blocks_the_rest_until_max_hold():
    jobs = [job("a", 0, 100), *gang("g", 2, 1, 5), job("b", 2, 1)]

    assert starts(2, jobs, "fifo-ff")["b"] == 105
    assert starts(2, jobs, "fifo-ff", max_hold=30 * SECOND)["b"] == 32


def test_a_gang_that_fits_is_held_no_longer_than_max_hold():
    jobs = [job("a", 0, 100, 5), job("large", 1, 5, allowed_nodes=frozenset(["n0"]))]
    jobs += gang("g", 2, 2, 5)

    assert starts(3, jobs, "fifo-ff")["g0"] == 100
    assert starts(3, jobs, "fifo-ff", max_hold=30 * SECOND)["g0"] == 32


@pytest.mark.parametrize("policy", ["backfill", "snug"])
def test_nodes_empty_for_a_gang_while_short_jobs_and_gangs_fill_the_time(policy):
    def told(jobs):
        return [each._replace(estimate=each.duration, template=each.name) for each in jobs]

    jobs = [job("past", 0, 600), job("a", 600, 300), *gang("wide", 4, 601, 300)]
    jobs += [job("long", 602, 5000), *gang("slow", 2, 602, 5000)]
    jobs += [job("brief", 603, 100), *gang("quick", 2, 603, 100)]

    found = starts(4, told(jobs), policy)

    assert (found["brief"], found["quick0"], found["wide0"]) == (603, 603, 900)
    assert min(found["long"], found["slow0"]) == 1200
    assert starts(4, jobs, "most-allocated")["wide0"] > 5000


def test_the_figures_count_a_gang_as_one_job_that_waits_from_its_last_arrival():
    first, last = gang("g", 2, 0, 10)
    jobs = [job("a", 0, 10, 5), first, last._replace(arrival=4 * SECOND), *gang("wide", 3, 5, 1)]
    workload = on(2, jobs)

    summary = summarise(workload, simulate(workload, "most-allocated"))

    assert (summary.jobs, summary.unplaceable, summary.mean_wait) == (3, 1, 3)
    assert summary.size_weighted_wait == pytest.approx((0.5 * 0 + 2 * 6) / 2.5)
    assert summary.utilisation == pytest.approx((5 + 20) / 40)
    nothing = replace(workload, jobs=workload.jobs[-3:])
    assert summarise(nothing, simulate(nothing, "snug")).unplaceable == 1
