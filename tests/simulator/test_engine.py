from dataclasses import replace

import pytest

from policies.core.options import Options
from simulator.engine import PROGRESS_STEP, simulate
from tests.simulator.reading import on_nodes_of_ten, seconds


def assert_starts(jobs, expected, policy="bf-js", slot=0, options=None):
    schedule = simulate(on_nodes_of_ten(jobs), policy, options, seconds(slot))
    assert schedule.starts == list(map(seconds, expected))


def test_a_job_starts_at_the_instant_that_room_is_freed():
    assert_starts([(0.1, 0.2, 10), (0.3, 1, 10), (0.5, 1, 10)], [0.1, 0.3, 1.3])


def test_one_decision_sees_the_departures_and_arrivals_of_an_instant():
    # Deciding between the two would give the node to the 5, which has waited.
    assert_starts([(0, 4, 10), (1, 1, 5), (4, 2, 9)], [0, 6, 4])


def test_a_slot_delays_decisions_to_its_next_multiple():
    # The first job ends at 12, so the second starts at 15. The third arrives on a multiple.
    assert_starts([(1, 7, 10), (2, 1, 10), (20, 1, 10)], [5, 15, 20], slot=5)


def test_jobs_that_arrive_within_a_slot_are_chosen_among_together():
    assert_starts([(1, 5, 3), (2, 5, 9)], [10, 5], "bf-s", slot=5)


@pytest.mark.parametrize("slot", [0, 3])
def test_a_job_of_no_duration_frees_its_room_at_once(slot):
    assert_starts([(3, 0, 10), (3, 0, 10), (3, 2, 10)], [3, 3, 3], slot=slot)


def test_a_job_that_no_node_could_hold_blocks_nobody():
    assert_starts([(0, 1, 11), (1, 1, 10)], [None, 1], "fifo-ff")


def test_a_job_that_fits_none_of_its_own_nodes_is_unplaceable():
    workload = on_nodes_of_ten([(0, 1, 5), (0, 1, 5)], nodes=2)
    limits = frozenset({"elsewhere"}), frozenset({"node-1"})
    jobs = [
        job._replace(allowed_nodes=limit) for job, limit in zip(workload.jobs, limits, strict=True)
    ]
    assert simulate(replace(workload, jobs=jobs), "bf-js").nodes == [None, "node-1"]


def test_the_end_of_a_hold_is_an_instant_of_its_own():
    jobs = [(0, 100, 6), (1, 1, 10), (2, 1, 4)]  # The 4 fits, but stands behind the 10.
    assert_starts(jobs, [0, 100, 101], "fifo-ff")
    assert_starts(jobs, [0, 100, 12], "fifo-ff", options=Options(max_hold=seconds(10)))


def test_progress_counts_every_job_once():
    steps = []
    jobs = [(at, 1, 10) for at in range(PROGRESS_STEP + 5)]
    simulate(on_nodes_of_ten(jobs), "fifo-ff", progress=steps.append)
    assert steps == [PROGRESS_STEP, 5]
