import random

import pytest

from policies.core.amounts import fits
from policies.core.index.view import Index


@pytest.mark.parametrize("resources", [1, 2, 3, 4])
@pytest.mark.parametrize("base", [0, 2**70])  # Floats cannot tell the large amounts apart.
@pytest.mark.parametrize("is_deep", [False, True])
def test_an_index_finds_what_a_scan_does_while_it_changes(resources, base, is_deep, request):
    if is_deep:
        request.getfixturevalue("tiny_indexes")
    rng, entries = random.Random(resources), {}
    index = Index(entries.get)

    def amounts(low):
        return tuple(base + rng.randint(low, 30) for _ in range(resources))

    for step in range(4000):
        item = rng.randrange(500)
        if rng.random() < (0.8 if step < 2000 else 0.02):  # It fills, and then all but empties.
            entries[item] = rng.randrange(3), item, amounts(0), item
            index.stale[item] = None
        else:
            entries.pop(item, None)
            index.drop(item)
        if step % 20 == 0:
            need, start = amounts(15), rng.choice([(), (1,), (1, 250)])
            expected = sorted(e for e in entries.values() if e >= start and fits(need, e[2]))
            assert list(index.covering(need, start)) == expected
            names = set(rng.sample(range(520), rng.choice([0, 1, 10, 100, 500])))
            among = index.covering_among(names, {name: name for name in entries}, need, start)
            assert list(among) == [entry for entry in expected if entry[1] in names]
