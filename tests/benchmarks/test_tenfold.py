import pytest

from benchmarks.tenfold import COMPARISONS, many_priorities, shared_instants
from simulator.workload import unplaceable


@pytest.mark.parametrize("case", COMPARISONS)
def test_the_larger_input_is_ten_times_the_smaller_and_all_of_it_runs(case):
    small, large = case.workload(0.01, 1), case.workload(0.01, 10)

    assert len(large.jobs) == 10 * len(small.jobs)
    assert len(large.nodes) == len(small.nodes) * (10 if case.nodes_grow else 1)
    assert not unplaceable(large)


@pytest.mark.parametrize("rows", [shared_instants, many_priorities])
def test_a_row_for_a_cliff_measures_a_cost_beside_its_baseline(rows):
    [row] = rows("vqs-bf", 0.005)

    assert row.value > 0
    assert row.baseline > 0
