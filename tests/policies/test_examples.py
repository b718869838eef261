"""These tests run each policy on cases small enough to work out by hand."""

import pytest

from policies.core.cluster import Cluster, PlacementError
from policies.core.errors import InputError
from policies.core.model import Job
from policies.core.options import Options
from policies.core.partition import AutoLevels, configurations, type_of
from simulator.engine import simulate
from simulator.workload import JobSpec, Workload
from snugfit_common.registry import policy_named


def run(policy, capacities, *jobs, resources=("memory",), **options):
    """Jobs are (arrival, duration, request, ...); a bare number is one resource."""

    def amounts(value):
        return value if isinstance(value, tuple) else (value,)

    nodes = {name: amounts(capacity) for name, capacity in zip("abc", capacities, strict=False)}
    specs = [JobSpec(str(n), *job[:2], amounts(job[2]), *job[3:]) for n, job in enumerate(jobs)]
    return simulate(Workload(resources, nodes, specs), policy, Options(**options))


@pytest.mark.parametrize(
    ("policy", "winners"),
    [
        ("least-allocated", {3, 4}),
        ("most-allocated", {3, 4}),
        ("fifo-ff", {3, 4}),
        ("bf-j", {3, 4}),
        ("bf-s", {6, 4}),
        ("bf-js", {6, 4}),
        ("vqs", {4, 5}),  # 2 * e2 weighs 2 * 2; the 3 * e3 of the 3 weighs 3 * 1.
        ("vqs-bf", {4, 5}),
    ],
)
def test_each_policy_gives_a_freed_node_to_the_jobs_that_its_rule_names(policy, winners):
    sizes = [3, 4, 6, 5]
    starts = run(policy, [10], (0, 5, 10), *((1, 5, size) for size in sizes)).starts[1:]
    assert {size for size, start in zip(sizes, starts, strict=True) if start == 5} == winners


@pytest.mark.parametrize(
    ("policy", "node"),
    [
        ("bf-js", "b"),  # 3 are free there, against 10 and 8.
        ("fifo-ff", "a"),
        ("least-allocated", "a"),
        ("most-allocated", "b"),  # (7 + 2) / 10, against (32 + 2) / 40.
    ],
)
def test_each_policy_gives_a_lone_job_the_node_that_its_rule_names(policy, node):
    tied = [(0, 9, 7, 0, frozenset("b")), (0, 9, 32, 0, frozenset("c"))]
    assert run(policy, [10, 10, 40], *tied, (1, 1, 2)).nodes[2] == node


@pytest.mark.parametrize(("policy", "node"), [("most-allocated", "a"), ("least-allocated", "b")])
def test_kube_scheduler_scores_shares_after_placement_and_not_the_pod_count(policy, node):
    # a: (4/10 + 4/10) / 2 = .4     b: ((30 + 4)/100 + (10 + 4)/100) / 2 = .24, with 2 of 2 pods
    jobs = (0, 9, (30, 10, 1), 0, frozenset("b")), (1, 1, (4, 4, 1))
    result = run(policy, [(10, 10, 110), (100, 100, 2)], *jobs, resources=("memory", "cpu", "pods"))
    assert result.nodes[1] == node


@pytest.mark.parametrize(
    ("size_by", "first"),
    [
        ("memory", (5, 1)),
        ("dominant", (1, 7)),
        ("inner-product", (4, 6)),  # With (.4, .2) in use: .16 + .12, against .22 and .18.
    ],
)
def test_size_by_decides_which_job_is_largest(size_by, first):
    requests = [(5, 1), (1, 7), (4, 6)]
    jobs = (0, 99, (4, 2)), (0, 5, (6, 8)), *((1, 9, request) for request in requests)
    result = run("bf-js", [(10, 10)], *jobs, resources=("memory", "cpu"), size_by=size_by)
    assert result.starts[2 + requests.index(first)] == 5


def test_fifo_blocks_behind_its_head_but_not_behind_a_job_that_never_fits():
    jobs = (0, 5, 6), (1, 5, 11), (1, 5, 1), (2, 5, 6), (2, 5, 1)
    assert run("fifo-ff", [10], *jobs).starts == [0, None, 1, 5, 5]


def test_priority_comes_before_size():
    assert run("bf-js", [10], (0, 5, 10), (1, 5, 9), (2, 5, 2, 1)).starts == [0, 10, 5]


def test_vqs_keeps_two_thirds_for_type_1_where_vqs_bf_keeps_nothing():
    # The node takes e1 + e3 for the 55 and the first 30. The 55 leaves at 5.
    jobs = (0, 5, 55), (0, 5, 55), (0, 5, 55), (0, 50, 30), (20, 5, 30)
    assert run("vqs", [100], *jobs).starts[-1] == 50
    assert run("vqs-bf", [100], *jobs).starts[-1] == 20


def test_vqs_counts_a_tiny_job_as_the_smallest_size():
    assert run("vqs", [1000], *[(0, 5, 1)] * 9, levels=3).starts == [0] * 8 + [5]


def test_stalling_empties_a_node_that_small_jobs_would_keep_from_a_large_one():
    jobs = sorted([(1, 5, 9), *((t, 6, 2) for t in range(0, 100, 4))])
    assert run("bf-js", [10], *jobs).starts[1] == 102
    assert run("bf-js", [10], *jobs, stall=True).starts[1] == 10


def test_max_hold_counts_from_when_the_room_stood_free_and_not_from_arrival():
    # VQS serves only the 50s. The 10 fits from time 50, when one of them leaves.
    jobs = (0, 500, 50), (0, 50, 50), (1, 5, 10)
    assert run("vqs", [100], *jobs).starts[2] == 500
    assert run("vqs", [100], *jobs, max_hold=20).starts[2] == 70


@pytest.mark.parametrize(
    ("size", "expected"),
    [(96, 0), (65, 0), (64, 1), (49, 1), (48, 2), (33, 2), (32, 3), (25, 3), (24, 4), (0, 5)],
)
def test_a_size_on_a_boundary_has_the_smaller_type(size, expected):
    assert type_of(size, 96, levels=3) == expected


def test_the_configurations_are_the_papers_in_its_order():
    assert configurations(3) == (
        *((0, 0, 1), (0, 2, 2), (0, 4, 4)),
        *((0, 3, 3), (0, 5, 6)),
        (1, 4, 1),
        *((1, 3, 1), (1, 5, 2)),
    )


@pytest.mark.parametrize(("large", "levels"), [(99, 7), (100, 2)])
def test_auto_levels_leave_under_one_percent_of_jobs_below_the_smallest_size(large, levels):
    auto = AutoLevels()
    for size in [1] + [50] * large:
        auto.see(size, 100)
    assert auto.levels == levels


def test_the_cluster_refuses_a_placement_that_does_not_fit():
    cluster = Cluster(["memory"])
    node, job = cluster.set_node("a", (10,)), Job("big", (11,), 0, 0)
    cluster.submit(job)
    with pytest.raises(PlacementError, match="big does not fit on a"):
        cluster.place(job, node)
    assert (cluster.waiting, node.free) == (1, (10,))


def test_an_unknown_policy_is_refused_with_the_choices():
    with pytest.raises(InputError, match=r"no policy 'best'; choose from backfill, bf-j, "):
        policy_named("best")
