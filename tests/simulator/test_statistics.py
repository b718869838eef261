from dataclasses import asdict

import pytest

from simulator.engine import Schedule
from simulator.figures import Summary
from simulator.statistics import summarise
from simulator.workload import JobSpec, Workload
from tests.simulator.reading import on_nodes_of_ten, seconds


def summary_of(workload, starts):
    return summarise(
        workload,
        Schedule(
            "any",
            list(map(seconds, starts)),
            [None] * len(starts),
            [job.arrival for job in workload.jobs],
        ),
    )


def test_every_figure_of_a_small_schedule_is_as_worked_out_by_hand():
    jobs = [(100, 10, 6), (102, 4, 8), (103, 1, 11), (104, 6, 5)]
    assert asdict(summary_of(on_nodes_of_ten(jobs), [100, 110, None, 114])) == pytest.approx(
        {
            "policy": "any",
            "jobs": 4,
            "unplaceable": 1,
            "mean_wait": (0 + 8 + 10) / 3,
            "size_weighted_wait": (0.6 * 0 + 0.8 * 8 + 0.5 * 10) / (0.6 + 0.8 + 0.5),
            "p99_wait": 8 + 0.98 * (10 - 8),  # It is at rank 1.98 of 0, 1, 2.
            "large_p99_wait": 8,
            "max_wait": 10,
            "mean_queue": (8 + 10) / 20,
            "utilisation": (0.6 * 10 + 0.8 * 4 + 0.5 * 6) / 20,
            "makespan": 120 - 100,
            "unstable": False,
            "runs": 3,
            "run_delay": (0 + 8 + 10) / 3,
            "p95_run_delay": 8 + 0.9 * (10 - 8),
            "max_run_delay": 10,
            "run_time": (10 + 12 + 16) / 3,
            "node_hours": (120 - 100) / 3600,
        }
    )


def test_weights_are_dominant_shares_of_the_largest_node_and_pods_are_no_share():
    jobs = [JobSpec("a", 0, seconds(10), (2, 6, 1)), JobSpec("b", 0, seconds(10), (4, 1, 1))]
    nodes = {"large": (20, 8, 1), "small": (10, 2, 1)}
    summary = summary_of(Workload(("memory", "cpu", "pods"), nodes, jobs), [0, 10])
    assert summary.size_weighted_wait == pytest.approx(10 * (4 / 20) / (6 / 8 + 4 / 20))
    # The busiest resource is cpu.
    assert summary.utilisation == pytest.approx((6 + 1) * 10 / (10 * 20))


def test_large_jobs_are_the_top_twentieth():
    workload = on_nodes_of_ten([(0, 1, 9)] * 2 + [(0, 1, 1)] * 38)
    assert summary_of(workload, [10, 20] + [500] * 38).large_p99_wait == pytest.approx(19.9)


def test_among_equal_sizes_large_jobs_come_from_all_through_the_workload():
    workload = on_nodes_of_ten([(0, 1, 10)] * 400)
    assert summary_of(workload, range(400)).large_p99_wait > 350


def test_figures_are_numbers_when_nothing_starts_or_takes_time_or_room():
    assert summary_of(on_nodes_of_ten([(0, 1, 11)]), [None]) == Summary("any", 1, 1)
    assert summary_of(on_nodes_of_ten([(5, 0, 0)]), [5]) == Summary("any", 1, 0, runs=1)


@pytest.mark.parametrize(
    ("start_of", "unstable"),
    [
        pytest.param(lambda at: 1.25 * at, True, id="served too slowly"),
        pytest.param(lambda at: at + 150, False, id="long but level"),
        pytest.param(lambda at: 700 if 300 < at < 700 else at, False, id="a burst that clears"),
        pytest.param(lambda at: 1.01 * at, False, id="within chance"),
    ],
)
def test_only_a_queue_that_keeps_growing_is_unstable(start_of, unstable):
    workload = on_nodes_of_ten([(at, 1, 1) for at in range(1000)])
    assert summary_of(workload, [start_of(at) for at in range(1000)]).unstable is unstable
