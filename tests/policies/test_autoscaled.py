"""The model of an autoscaler gives the times and node-hours that one works out by hand."""

from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from policies.core.amounts import SECOND, fits, minus
from policies.core.options import Options
from simulator.engine import simulate
from simulator.statistics import summarise
from simulator.workload import Autoscale, JobSpec, Workload, gangs_of, unplaceable
from snugfit_common.registry import built_in_names, policy_named
from tests.policies.workloads import workloads, workloads_with_gangs

STOCK = "most-allocated"
every_policy = pytest.mark.parametrize("policy", built_in_names())


def job(arrival, duration, size=100, **fields):
    return JobSpec(f"at {arrival}", arrival * SECOND, duration * SECOND, (size,), **fields)


def play(jobs, policy=STOCK, fixed=0, most=9, boot=90, idle=600, delay=0, after=None, slot=0):
    """Return the starts, each bought node's order and removal, and the node-seconds."""
    autoscale = Autoscale(fixed, boot * SECOND, idle * SECOND, delay * SECOND)
    nodes = {f"n{number}": (100,) for number in range(most)}
    workload = Workload(("memory",), nodes, jobs, autoscale=autoscale)
    options = Options(scale_up_after=after and after * SECOND)
    schedule = simulate(workload, policy, options, slot * SECOND)
    bought = [(node.ordered / SECOND, node.removed / SECOND) for node in schedule.bought]
    paid = round(summarise(workload, schedule).node_hours * 3600)
    return [start / SECOND for start in schedule.starts], bought, paid


def test_a_node_is_ordered_at_the_next_look_and_paid_for_while_it_boots_and_idles():
    assert play([job(3, 50)]) == ([100], [(10, 750)], 740)


def test_jobs_are_packed_onto_a_node_that_is_booting_before_another_is_ordered():
    jobs = [job(0, 10, 60), job(30, 10, 40), job(40, 10, 40)]
    assert play(jobs, idle=0) == ([90, 90, 100], [(0, 110), (40, 130)], 200)


def test_a_job_puts_off_the_removal_of_an_empty_node_and_a_later_one_needs_a_new_node():
    jobs = [job(0, 10), job(699, 1), job(1301, 10)]
    assert play(jobs) == ([90, 699, 1400], [(0, 1300), (1310, 2010)], 2000)


def test_fixed_nodes_are_used_first_never_removed_and_paid_for_until_the_last_end():
    jobs = [job(0, 200), job(0, 10), job(5000, 100)]
    assert play(jobs, fixed=1) == ([0, 90, 5000], [(0, 700)], 5800)


def test_the_pool_stops_at_its_limit():
    starts, bought, _ = play([job(0, 100)] * 3, most=2)
    assert (starts, len(bought)) == ([90, 90, 190], 2)


def test_the_autoscalers_own_delay_hides_young_jobs():
    assert play([job(0, 10)], delay=180)[0] == [270]


@pytest.mark.parametrize(
    ("policy", "after", "start"),
    [(STOCK, 300, 90), ("least-allocated", 300, 90), ("snug", None, 180), ("snug", 0, 90)],
)
def test_stock_asks_at_once_and_snug_after_a_boot_unless_it_is_told(policy, after, start):
    assert play([job(0, 10)], policy, after=after)[0] == [start]


def test_snug_runs_the_short_jobs_of_a_build_one_after_another_and_ends_it_as_soon():
    long = job(0, 3600, run="build", template="test", estimate=3600 * SECOND)
    short = job(0, 300, run="build", template="lint", estimate=300 * SECOND)
    jobs = [long, *[short] * 6]
    starts, bought, _ = play(jobs, "snug", fixed=2)
    assert (starts, bought) == ([0, 0, 300, 600, 900, 1200, 1500], [])
    assert len(play(jobs, fixed=2)[1]) == 5


def test_a_lone_build_buys_one_node_for_all_its_short_jobs_and_ends_with_its_long_one():
    long = job(0, 3600, run="build", template="test", estimate=3600 * SECOND)
    short = job(0, 180, run="build", template="lint", estimate=180 * SECOND)
    starts, bought, _ = play([long, *[short] * 12], "snug", most=20)
    assert len(bought) == 2
    assert max(starts) + 180 <= starts[0] + 3600


@every_policy
def test_a_gang_gets_its_nodes_from_an_empty_pool(policy):
    starts, bought, _ = play([job(0, 10, group="g", min_count=3)] * 3, policy, after=0)
    assert (starts, len(bought)) == ([90] * 3, 3)


def test_an_empty_node_stays_while_a_job_that_asks_fits_it():
    member = job(0, 10, group="g", min_count=2)
    starts, bought, _ = play([member, member._replace(arrival=500 * SECOND)], idle=0)
    assert (starts, bought) == ([590, 590], [(0, 600), (500, 600)])


@every_policy
def test_a_gang_gets_another_node_if_its_head_was_packed_onto_the_only_one_with_gpus(policy):
    member = job(0, 10, group="g", min_count=2)
    jobs = [member._replace(request=(100, 0)), member._replace(request=(50, 4))]
    nodes = {"gpus": (100, 4), "plain": (100, 0), "spare": (100, 0)}
    workload = Workload(("memory", "gpu"), nodes, jobs, autoscale=Autoscale(1, SECOND, SECOND))
    schedule = simulate(workload, policy)
    assert schedule.nodes == ["plain", "gpus"]
    assert len(schedule.bought) == 1


def test_a_node_that_goes_as_soon_as_it_is_empty_is_first_offered_to_the_waiting_jobs():
    starts, bought, _ = play([job(0, 100), job(250, 10)], "snug", idle=0)
    assert (starts, bought) == ([180, 280], [(90, 290)])


def test_a_node_stays_until_the_last_of_the_jobs_that_end_together_has_left():
    jobs = [job(0, 100, 50), job(0, 100, 50), job(150, 10, 50, allowed_nodes=frozenset(["b"]))]
    autoscale = Autoscale(0, boot=0, idle=0, delay=100 * SECOND)
    workload = Workload(("memory",), {"a": (100,), "b": (50,)}, jobs, autoscale=autoscale)
    schedule = simulate(replace(workload, ends_one_by_one=True), STOCK)
    assert [node.removed / SECOND for node in schedule.bought] == [200, 260]


def test_with_a_slot_a_node_is_seen_at_the_next_decision():
    assert play([job(3, 50)], slot=60)[0] == [180]


def test_the_policy_is_not_consulted_when_the_autoscaler_only_looks():
    times = set()

    class Watched(policy_named("bf-js")):
        def review_plans(self):
            times.add(self.cluster.now / SECOND)

    play([job(3, 50)], Watched)
    assert times == {3, 190}


def in_seconds(workload, unit):
    def stretched(spec):
        times = ("arrival", "duration", "estimate", "time_limit")
        return spec._replace(**{t: getattr(spec, t) and getattr(spec, t) * unit for t in times})

    return replace(workload, jobs=list(map(stretched, workload.jobs)))


@every_policy
@pytest.mark.usefixtures("tiny_indexes")
@settings(max_examples=settings().max_examples // 4)
@given(
    workload=st.one_of(workloads(), workloads_with_gangs()),
    unit=st.sampled_from([1, 20]),
    times=st.tuples(*[st.sampled_from([0, 7, 90])] * 4),
    fixed=st.integers(0, 1),
    stall=st.booleans(),
)
def test_every_job_runs_on_a_node_that_is_there_and_has_room(
    policy, workload, unit, times, fixed, stall
):
    boot, idle, delay, after = (time * SECOND for time in times)
    autoscale = Autoscale(fixed, boot, idle, delay)
    workload = replace(in_seconds(workload, unit * SECOND), autoscale=autoscale)
    schedule = simulate(workload, policy, Options(stall=stall, scale_up_after=after))

    never = {at for at, start in enumerate(schedule.starts) if start is None}
    assert never == unplaceable(workload)
    rows = [
        row for row in zip(workload.jobs, schedule.nodes, schedule.starts, strict=True) if row[1]
    ]
    for spec, node, start in rows:
        lives = [(each.ready, each.removed) for each in schedule.bought if each.name == node]
        is_there = any(ready <= start <= removed - spec.duration for ready, removed in lives)
        assert is_there or node in list(workload.nodes)[:fixed]
        free = workload.nodes[node]
        for other, where, since in rows:
            if where == node and since <= start < since + other.duration:
                free = minus(free, other.request)
        assert fits((0,) * len(free), free)
    for minimum, positions in gangs_of(workload).values():
        starts = sorted(schedule.starts[at] for at in positions if at not in never)
        assert len(set(starts[:minimum])) <= 1


@pytest.mark.parametrize("policy", ["snug", "bf-js", STOCK])
@settings(max_examples=settings().max_examples // 4)
@given(workload=workloads())
def test_a_pool_that_has_reached_its_limit_places_as_a_fixed_one(policy, workload):
    """The last node could hold no job, so jobs ask all the time, and nothing comes of it."""
    workload = in_seconds(workload, 20 * SECOND)
    workload = replace(workload, jobs=[spec for spec in workload.jobs if any(spec.request)])
    nodes = {**workload.nodes, "useless": (0,) * len(workload.resources)}
    autoscale = Autoscale(len(workload.nodes), 30 * SECOND, 0)
    grown = simulate(replace(workload, nodes=nodes, autoscale=autoscale), policy)
    assert grown == simulate(workload, policy)
