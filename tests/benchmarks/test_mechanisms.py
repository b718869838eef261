"""The benchmark that switches snug's mechanisms off must really switch them off."""

import pytest

from benchmarks.waits import workloads
from benchmarks.waits.bench import SNUG, WaitCase, measure
from benchmarks.waits.mechanisms import FOR_GANGS, FOR_JOBS, FOR_RUNS, NOISE
from policies.snug import constants
from tests.benchmarks.test_replays import workflows


def test_each_row_gives_constants_of_snug_other_values():
    for changes in (NOISE | FOR_JOBS | FOR_GANGS | FOR_RUNS).values():
        assert all(getattr(constants, name) != value for name, value in changes.items())


@pytest.mark.parametrize("mechanism", ["Keeping room", "Convexity", "Urgency"])
def test_a_switch_changes_the_waits_of_its_own_simulation_alone(mechanism):
    whole = WaitCase((workloads.steady, "ci", 5, 0.95, 300, 0), SNUG)
    without = whole._replace(changed=tuple(FOR_JOBS[mechanism].items()))

    before, during, after = (measure(case).summary.mean_wait for case in (whole, without, whole))

    assert before == after != during


@pytest.mark.parametrize("mechanism", ["Small runs first", "Giving way with slack"])
def test_a_switch_for_runs_changes_their_delay(mechanism):
    whole = WaitCase((workflows, 0, 40), SNUG)
    without = whole._replace(changed=tuple(FOR_RUNS[mechanism].items()))
    assert measure(whole).summary.run_delay != measure(without).summary.run_delay
