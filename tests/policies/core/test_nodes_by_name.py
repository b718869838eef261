import random

import pytest

from policies.core.cluster import Cluster
from policies.core.index.nodes_by_name import MaxTree
from policies.core.model import Job
from policies.core.node_search import FirstFit


@pytest.mark.parametrize("length", [0, 1, 2, 3, 4, 7, 8, 9])
def test_a_tree_finds_the_first_value_that_is_enough(length):
    rng = random.Random(length)
    values = [rng.randrange(5) for _ in range(length)]
    tree = MaxTree(values)
    for place in [*range(length)] * 3:
        values[place] = rng.randrange(-1, 5)
        tree.set(place, values[place])
        for need in range(6):
            for start in range(length + 1):
                enough = (at for at in range(start, length) if values[at] >= need)
                assert tree.first(need, start) == next(enough, length)


@pytest.mark.parametrize("resources", [1, 2, 4])
@pytest.mark.parametrize("base", [0, 2**70])  # Floats cannot tell the large amounts apart.
def test_first_fit_finds_what_a_scan_does_while_nodes_come_change_and_go(resources, base):
    rng, names = random.Random(resources), [f"n{number}" for number in range(150)]
    cluster = Cluster([f"r{number}" for number in range(resources)])
    first_fit = FirstFit(cluster)

    def amounts():
        return tuple(base + rng.randint(0, 30) for _ in range(resources))

    assert first_fit.best(Job("early", amounts(), 0, 0)) is None
    for step in range(1500):
        name, roll = rng.choice(names), rng.random()
        if roll < 0.85 or name not in cluster.nodes:
            cluster.set_node(name, amounts())
        elif roll < 0.95:
            cluster.set_stalled(cluster.nodes[name], not cluster.nodes[name].stalled)
        else:
            cluster.remove_node(name)
        if step % 3 == 0:
            allowed_nodes = rng.choice(
                [None, frozenset(rng.sample(names, rng.choice([5, 20, 100])))]
            )
            request = amounts() if rng.random() < 0.9 else (0,) * resources
            job, after = (
                Job("job", request, 0, step, allowed_nodes=allowed_nodes),
                rng.choice(["", name]),
            )
            later = (node for name, node in sorted(cluster.nodes.items()) if name > after)
            expected = next((n for n in later if n.has_room_for(job) and not n.stalled), None)
            assert first_fit.after(job, after) is expected
