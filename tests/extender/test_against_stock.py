"""Every policy that holds pods keeps the promises of `stories/checks.py` in random workloads.

`python -m benchmarks.against_stock` runs many more seeds.
"""

import pytest

from tests.extender.stories.play import HOLDING, under_policy, under_stock


@pytest.mark.parametrize("policy", HOLDING)
def test_pods_that_wait_for_one_another_finish_wherever_they_do_under_stock(policy):
    seeds = range(60)
    by_stock = {seed for seed in seeds if not under_stock("groups", seed).unfinished}
    assert len(by_stock) > 0.7 * len(seeds)
    for seed in seeds:
        outcome = under_policy(policy, "groups", seed)
        assert outcome.faults == {}, f"seed {seed}"
        assert not (outcome.unfinished and seed in by_stock), f"seed {seed}"
