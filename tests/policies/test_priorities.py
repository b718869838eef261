"""Among many priorities, a built-in policy skips queues. That saves work, and changes no choice."""

import cProfile
import pstats
import random
from dataclasses import replace
from math import inf

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from policies.bf_js import BestFitJobServer
from policies.core.amounts import SECOND
from policies.core.cluster import Cluster
from policies.core.decider import Decider
from policies.core.model import Job
from policies.core.options import Options
from simulator.engine import simulate
from snugfit_common.registry import built_in_names, policy_named
from tests.policies.workloads import options, workloads, workloads_with_gangs


def choices(workload, policy, options, few_queues):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("policies.core.priorities.FEW_QUEUES", few_queues)
        schedule = simulate(workload, policy, options)
    return schedule.starts, schedule.nodes


@pytest.mark.usefixtures("tiny_indexes")
@pytest.mark.parametrize("policy", built_in_names())
@settings(max_examples=settings().max_examples // 2)
@given(
    workloads() | workloads_with_gangs(),
    options(max_hold=(None, 0, 4)),
    st.integers(0, 9),
    st.sampled_from([6, 999]),
)
def test_skipping_queues_changes_no_choice(policy, workload, options, few_queues, priorities):
    rng = random.Random(few_queues)
    jobs = [job._replace(priority=rng.randrange(priorities)) for job in workload.jobs]
    workload = replace(workload, jobs=jobs)
    assert choices(workload, policy, options, few_queues) == choices(workload, policy, options, inf)


def calls_behind(priorities, policy):
    """Count the calls for small jobs that come and go, while one large job waits per priority."""
    cluster = Cluster(["memory"])
    decider = Decider(cluster, policy_named(policy), Options(max_hold=10 * SECOND, stall=True))
    node = cluster.set_node("node", (100,))
    for order, seconds in enumerate([10**4, 2 * 10**4]):  # `backfill` learns when room will come.
        cluster.adopt(earlier := Job("earlier", (60,), 0, order), node)
        cluster.set_time(cluster.now + seconds * SECOND)
        cluster.finish(earlier)
    cluster.adopt(Job("running", (60,), cluster.now, 2), node)
    for priority in range(priorities):
        cluster.submit(Job(str(priority), (90,), cluster.now, 10 + priority, 2 * priority))

    def come_and_go(turns):
        for turn in turns:
            cluster.set_time(cluster.now + SECOND)
            job = Job("brief", (10,), cluster.now, 10**6 + turn, 2 * turn + 1)
            cluster.submit(job)
            decider.decide()
            cluster.withdraw(job)
            cluster.reopen(node)
            decider.decide()

    come_and_go(range(20))  # The indexes catch up.
    profile = cProfile.Profile()
    profile.runcall(come_and_go, range(20, 50))
    return pstats.Stats(profile).total_calls


@pytest.mark.parametrize("policy", built_in_names())
def test_a_decision_does_not_walk_the_priorities(policy):
    assert calls_behind(6000, policy) <= 1.5 * calls_behind(600, policy)


class Noting:
    def schedule(self, queue):
        self.seen.append(queue.priority)


class Overriding(BestFitJobServer):
    takes_any_room = True
    schedule = Noting.schedule


class MixedIn(Noting, BestFitJobServer): ...


@pytest.mark.parametrize("policy", [Overriding, MixedIn])
def test_a_policy_with_its_own_schedule_is_called_for_every_waiting_priority(policy):
    cluster = Cluster(["memory"])
    decider = Decider(cluster, policy, Options())
    for priority in range(50):
        cluster.submit(Job(str(priority), (1,), 0, priority, priority))
    for _ in range(2):
        decider.policy.seen = []
        cluster.request_decision()
        decider.decide()
        assert decider.policy.seen == list(range(50))[::-1]
