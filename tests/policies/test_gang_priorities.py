"""In a simulation nobody is evicted, and a waiting gang's room is kept from lower priorities."""

from random import Random

import pytest

from tests.policies.test_gangs import gang, job, starts

MINUTE = 60


def stream(seed, nodes, until):
    """Make jobs of ten minutes and priority 0, enough to keep the nodes full."""
    random, count = Random(seed), nodes * until // MINUTE
    arrivals = sorted(random.randrange(until) for _ in range(count))
    return [job(f"low{n}", at, 10 * MINUTE, random.choice([2, 5])) for n, at in enumerate(arrivals)]


@pytest.mark.parametrize("policy", ["snug", "fair-share"])
@pytest.mark.parametrize("nodes", [2, 5])
@pytest.mark.parametrize("seed", range(5))
def test_a_gang_waits_only_for_the_lower_priorities_that_ran_when_it_came(policy, nodes, seed):
    arrival = 60 * MINUTE + 1
    jobs = [*stream(seed, nodes, 120 * MINUTE), *gang("g", 2, arrival, MINUTE, priority=1000)]
    started = starts(nodes, jobs, policy)
    assert arrival < started["g0"] <= arrival + 10 * MINUTE

    before = [each for each in jobs if each.group or started[each.name] < arrival]
    if nodes == 2:  # It needs both, so the last of those ends says when it starts.
        ends = [started[each.name] + 10 * MINUTE for each in before if not each.group]
        assert started["g0"] == max(ends)


def test_lower_priorities_go_on_using_the_nodes_that_a_gang_does_not_need():
    running = [job(f"old{n}", 0, (10 + n) * MINUTE, 6) for n in range(3)]
    earlier = job("earlier", 0, MINUTE, 4)
    late = [job(f"low{n}", 3 * MINUTE, 60 * MINUTE, 4) for n in range(3)]
    started = starts(
        3, [*running, earlier, *gang("g", 2, 2 * MINUTE, 1, priority=1), *late], "snug"
    )
    assert sum(started[each.name] == 3 * MINUTE for each in late) == 1
    assert started["g0"] <= 12 * MINUTE


def test_the_stock_policies_keep_no_room_for_a_gang_in_a_simulation():
    jobs = [*stream(0, 2, 120 * MINUTE), *gang("g", 2, 60 * MINUTE + 1, MINUTE, priority=1000)]
    assert starts(2, jobs, "most-allocated")["g0"] > 120 * MINUTE
