"""Whatever the stock scheduler finishes, every policy that holds pods finishes.

`python -m benchmarks.against_stock` runs many more seeds.
"""

from functools import cache

import pytest

from tests.extender.stage import Stage
from tests.extender.stories import HOLDING, stock_finishes, unfinished

SEEDS = range(60)


@cache
def seeds_that_stock_finishes():
    return [seed for seed in SEEDS if stock_finishes(seed)]


@pytest.mark.parametrize("policy", HOLDING)
def test_the_extender_finishes_every_workload_that_stock_kube_scheduler_finishes(policy):
    assert len(seeds_that_stock_finishes()) > 0.7 * len(SEEDS)
    for seed in seeds_that_stock_finishes():
        stage = Stage(HOLDING[policy])
        assert unfinished(stage, seed, gated=seed % 2) == set(), f"seed {seed}"
        assert stage.metric("errors_total") == 0


@pytest.mark.parametrize("policy", HOLDING)
def test_where_stock_deadlocks_too_no_pod_is_left_beside_room(policy):
    for seed in sorted({*SEEDS} - {*seeds_that_stock_finishes()}):
        stage = Stage(HOLDING[policy])
        unfinished(stage, seed)
        pods, nodes = map(stage.api.pods.get, stage.api.pending), stage.api.nodes.values()
        assert not [pod.name for pod in pods for node in nodes if stage.fits(pod, node)], seed
