"""A decision costs about the same behind ten times the queue. Calls are counted, not timed."""

import cProfile
import pstats
import random

import pytest

from policies.core.amounts import SECOND
from policies.core.cluster import Cluster
from policies.core.decider import Decider
from policies.core.model import Job
from policies.core.options import Options
from snugfit_common.registry import policy_named, policy_names

BUSY = [f"busy-{number:02}" for number in range(24)]
WHOLE = 10_000


def shared_set(rng):
    return (rng.randint(1, 999), 1), frozenset(BUSY)


def pinned(rng):
    return (rng.randint(1, 999), 1), frozenset(rng.sample(BUSY, 1))


def few_nodes_each(rng):
    return (rng.randint(1, 999), 1), frozenset(rng.sample(BUSY, 4))


def too_much_of_either_resource(rng):
    return tuple(rng.sample([rng.randint(1, 999), rng.randint(6000, WHOLE)], 2)), None


def calls_behind(waiting, policy, draw):
    """Count the calls for jobs that come and go on a node that no waiting job can use."""
    rng, cluster = random.Random(0), Cluster(["memory", "cpu"])
    decider = Decider(cluster, policy_named(policy), Options(max_hold=10 * SECOND))
    for order, name in enumerate([*BUSY, "open"]):
        taken = WHOLE if name in BUSY else WHOLE // 2
        service = Job(name, (taken, taken), 0, order, stays=True)
        cluster.adopt(service, cluster.set_node(name, (WHOLE, WHOLE)))
    for order in range(100, 100 + waiting):
        request, allowed_nodes = draw(rng)
        cluster.submit(Job(str(order), request, 0, order, allowed_nodes=allowed_nodes))

    def come_and_go(seconds):
        for second in seconds:
            cluster.set_time(second * SECOND)
            job = Job("brief", (1000, 1000), cluster.now, 10**6 + second)
            cluster.submit(job)
            decider.decide()
            cluster.withdraw(job)
            cluster.reopen(cluster.nodes["open"])
            decider.decide()

    come_and_go(range(50))  # The indexes catch up.
    profile = cProfile.Profile()
    profile.runcall(come_and_go, range(50, 80))
    return pstats.Stats(profile).total_calls


@pytest.mark.parametrize("draw", [shared_set, pinned, few_nodes_each, too_much_of_either_resource])
@pytest.mark.parametrize("policy", policy_names())
def test_a_decision_does_not_walk_the_queue(policy, draw):
    assert calls_behind(6000, policy, draw) <= 1.5 * calls_behind(600, policy, draw)


def calls_behind_runs(waiting, policy, marks):
    """Count the calls while one node serves the queue, a job at a time."""
    cluster = Cluster(["memory"])
    decider = Decider(cluster, policy_named(policy), Options())
    node = cluster.set_node("a", (10,))
    for order in range(waiting):
        cluster.submit(Job(str(order), (10,), 0, order, **marks(order)))

    def serve(seconds):
        for second in seconds:
            cluster.set_time(second * SECOND)
            for job in list(node.jobs):
                cluster.finish(job)
            assert decider.decide()

    serve(range(60))
    profile = cProfile.Profile()
    profile.runcall(serve, range(60, 90))
    return pstats.Stats(profile).total_calls


@pytest.mark.parametrize(
    "marks",
    [
        lambda n: {"run": "one", "template": str(n)},
        lambda n: {"run": str(n // 3), "template": str(n % 3)},
        lambda n: {"run": str(n // 2), "namespace": str(n // 2)},
    ],
    ids=["one run of unlike jobs", "many runs", "many namespaces"],
)
@pytest.mark.parametrize("policy", ["snug", "fair-share"])
def test_a_decision_walks_neither_a_run_nor_the_runs(policy, marks):
    assert calls_behind_runs(6000, policy, marks) <= 1.5 * calls_behind_runs(600, policy, marks)
