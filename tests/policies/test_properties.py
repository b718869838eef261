"""These properties must hold for every policy, a new one included."""

import os
import pickle
import subprocess
import sys
from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from policies.core.amounts import fits, minus, plus
from policies.core.cluster import Cluster
from policies.core.decider import Decider
from policies.core.model import Job
from policies.core.options import Options
from simulator.engine import simulate
from snugfit_common.registry import built_in_names, policy_named
from tests.policies.workloads import CAPACITIES, options, workloads

every_policy = pytest.mark.parametrize("policy", built_in_names())
fewer = settings(max_examples=settings().max_examples // 2)
pytestmark = pytest.mark.usefixtures("tiny_indexes")


def started(workload, run):
    return [row for row in zip(workload.jobs, run.nodes, run.starts, strict=True) if row[1]]


def free_after(workload, run, node, time):
    """Return the node's free room once the instant is over."""
    free = workload.nodes[node]
    for job, where, start in started(workload, run):
        if where == node and start <= time < start + job.duration:
            free = minus(free, job.request)
    return free


def may_use(job, node, room):
    return (job.allowed_nodes is None or node in job.allowed_nodes) and fits(job.request, room)


def check_start(workload, run, job, node, start):
    assert start >= job.arrival
    assert may_use(job, node, workload.nodes[node])
    assert min(free_after(workload, run, node, start)) >= 0


@every_policy
@fewer
@given(workload=workloads(), options=options(max_hold=(None, 0, 4)))
def test_no_node_is_overfilled_and_no_job_is_lost(policy, workload, options):
    reports = []
    run = simulate(workload, policy, options, progress=reports.append)

    for job, node, start in zip(workload.jobs, run.nodes, run.starts, strict=True):
        if any(may_use(job, *candidate) for candidate in workload.nodes.items()):
            check_start(workload, run, job, node, start)
        else:
            assert node is None
    assert sum(reports) == len(started(workload, run)), "a job was started twice"
    assert simulate(workload, policy, options) == run


@every_policy
@fewer
@given(workload=workloads(), options=options(max_hold=(None, 2)))
def test_no_job_takes_room_that_a_higher_priority_fits(policy, workload, options):
    run = simulate(workload, policy, options)

    rows = started(workload, run)
    for job, node, start in rows:
        free = free_after(workload, run, node, start)
        if any(x.duration == 0 and (where, when) == (node, start) for x, where, when in rows):
            continue  # A job that came and went within the instant hides what was free.
        waiting = [x for x, _, when in rows if x.arrival <= start < when]
        before = plus(free, job.request)
        assert not [x for x in waiting if x.priority > job.priority and may_use(x, node, before)]


@every_policy
@fewer
@given(workload=workloads(), options=options(max_hold=(0, 3)))
def test_no_job_waits_beside_room_for_longer_than_max_hold(policy, workload, options):
    # A job of no duration would restart the clock unseen.
    workload = replace(workload, jobs=[j._replace(duration=j.duration + 1) for j in workload.jobs])
    run = simulate(workload, policy, options)

    for node in workload.nodes:
        free = [free_after(workload, run, node, t) for t in range(min(60, _last_start(run)))]
        for job, _, start in started(workload, run):
            fitted = "".join(
                "x" if may_use(job, node, f) else " " for f in free[job.arrival : start]
            )
            assert "x" * (options.max_hold + 1) not in fitted


def _last_start(run):
    return max((start for start in run.starts if start is not None), default=0)


@every_policy
@fewer
@given(
    workload=workloads(), options=options(max_hold=(None, 4)), rng=st.randoms(use_true_random=True)
)
def test_a_changing_cluster_strands_no_job(policy, workload, options, rng):
    """Live, nodes come, go and shrink, and others place or delete jobs."""
    cluster = Cluster(workload.resources)
    decider = Decider(cluster, policy_named(policy), options)
    jobs = []
    for order, spec in enumerate(workload.jobs):
        cluster.set_time(order)
        jobs.append(Job(spec.name, spec.request, order, order, spec.priority, spec.allowed_nodes))
        cluster.submit(jobs[-1])
        name, job, change = rng.choice(sorted(workload.nodes)), rng.choice(jobs), rng.randrange(7)
        if change < 2:
            cluster.set_node(
                name, tuple(rng.choice([0, *CAPACITIES[r]]) for r in cluster.resources)
            )
        elif change == 2 and name in cluster.nodes:
            cluster.remove_node(name)
        elif change == 3 and name in cluster.nodes:
            cluster.adopt(job, cluster.nodes[name])
        elif change == 4:
            cluster.withdraw(job)
            cluster.requeue(job)
        elif job.node:
            cluster.finish(job)
        for placed in decider.decide():
            used = [
                sum(amounts) for amounts in zip(*(j.request for j in placed.node.jobs), strict=True)
            ]
            wanted = zip(placed.request, used, placed.node.capacity, strict=True)
            assert all(in_use <= capacity for amount, in_use, capacity in wanted if amount)
    while running := [job for job in jobs if job.node]:
        cluster.set_time(cluster.now + 1)
        cluster.finish(running[0])
        decider.decide()

    assert all(node.free == node.capacity for node in cluster.nodes.values())
    assert not [job for job in jobs if job.shape and cluster.could_hold(job)]


REPLAY = """
import pickle, sys
from snugfit_common.registry import built_in_names
from simulator.engine import simulate
print([simulate(*case[:1], policy, *case[1:]) for case in pickle.load(sys.stdin.buffer)
       for policy in built_in_names()])
"""


def test_another_process_with_other_hashes_gives_the_same_output():
    cases = []

    @settings(max_examples=15)
    @given(workloads(), options(max_hold=(None, 4)))
    def collect(workload, options):
        cases.append((workload, options))

    collect()
    outputs = {
        subprocess.check_output(
            [sys.executable, "-c", REPLAY],
            input=pickle.dumps(cases),
            env=os.environ | {"PYTHONHASHSEED": seed},
        )
        for seed in ("1", "2")
    }
    assert len(outputs) == 1
    assert b"Schedule(policy='vqs-bf'" in outputs.pop()


@every_policy
@pytest.mark.parametrize(("request_", "nodes"), [((6,), frozenset("a")), ((5,), None)])
def test_a_waiting_job_moves_to_another_shape_with_the_age_that_it_had(policy, request_, nodes):
    """Live, its nodes or its request can change. For a moment both shapes then have that age."""
    cluster = Cluster(["memory"])
    decider = Decider(cluster, policy_named(policy), Options())
    node = cluster.set_node("a", (10,))
    cluster.adopt(blocker := Job("blocker", (10,), 0, 0), node)
    mover = Job("mover", (6,), 0, 1)
    waiting = [Job("stayer", (6,), 0, 2), Job("host", request_, 0, 3, 0, nodes)]
    for job in (mover, *waiting):
        cluster.submit(job)
    cluster.reopen(node)
    assert decider.decide() == []

    waiting += [Job("late", request_, 0, 4, 0, nodes), Job("mover", request_, 0, 1, 0, nodes)]
    cluster.submit(waiting[-2])
    cluster.withdraw(mover)
    cluster.requeue(waiting[-1])
    cluster.finish(blocker)

    started = []
    while placed := decider.decide():
        started += placed
        for job in placed:
            cluster.finish(job)
    assert sorted(job.order for job in started) == [1, 2, 3, 4]
