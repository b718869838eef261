import random

import pytest

from policies.core.cluster import Cluster
from policies.core.model import Job
from policies.core.node_search import best_among
from policies.core.sizing import SIZINGS


@pytest.mark.parametrize("size_by", SIZINGS)
def test_a_job_limited_to_some_of_many_nodes_gets_what_a_scan_finds(size_by):
    rng, names = random.Random(1), [f"n{number:03}" for number in range(400)]
    cluster = Cluster(["memory", "cpu"])
    search = SIZINGS[size_by](cluster).tightest
    for name in names:
        cluster.set_node(name, rng.choice([(64, 32), (128, 32)]))

    for order in range(600):
        first, length = rng.randrange(len(names)), rng.choice([1, 20, 100])
        allowed_nodes = frozenset([*names[first : first + length], "gone"])
        job = Job(
            f"j{order}",
            (rng.randint(1, 60), rng.randint(1, 20)),
            0,
            order,
            allowed_nodes=allowed_nodes,
        )
        node = search.best(job)
        assert node is best_among(cluster.nodes.values(), job, search.rank)
        if node:
            cluster.adopt(job, node)
