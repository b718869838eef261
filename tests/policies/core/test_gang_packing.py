"""These gangs have no ties. `tests/extender/scheduling/test_packing_ties.py` has the others."""

from itertools import product

import pytest
from hypothesis import given
from hypothesis import strategies as st

from policies.core.amounts import fits, minus
from policies.core.cluster import Cluster
from policies.core.groups.gang import Gang
from policies.core.groups.packing import pack
from policies.core.model import Job
from tests.builders import hard_to_pack


def cluster_of(capacities):
    cluster = Cluster(("memory", "cpu", "gpu")[: len(next(iter(capacities.values())))])
    for name, capacity in capacities.items():
        cluster.set_node(name, capacity)
    return cluster


def rooms_of(capacities):
    return {node: node.free for node in cluster_of(capacities).nodes.values()}


def gang_of(*requests, minimum=None):
    count = minimum or len(requests)
    return Gang(Job(f"j{at}", each, 0, at, min_count=count) for at, each in enumerate(requests))


def is_valid(plan, rooms):
    left = dict(rooms)
    for job, node in plan.items():
        left[node] = minus(left[node], job.request)
    return min(map(min, left.values())) >= 0 and all(node.allows(job) for job, node in plan.items())


def names_in(plan):
    return plan and sorted(job.name for job in plan)


@given(rng=st.randoms(use_true_random=True))
def test_a_small_gang_is_packed_whenever_trying_every_way_would_pack_it(rng):
    cluster = cluster_of({name: (rng.randint(6, 10), rng.randint(6, 10)) for name in "abc"})
    rooms = {node: node.free for node in cluster.nodes.values()}
    count = rng.randint(2, 6)
    minimum = rng.randint(max(2, count - 2), count)
    jobs = []
    for order in range(count):
        allowed = rng.choice([None, None, frozenset(rng.sample("abc", 2))])
        request = rng.randint(0, 6), rng.randint(1, 6)
        jobs.append(Job("", request, 0, order, 0, allowed, min_count=minimum))
    ways = (zip(jobs, way, strict=True) for way in product([*rooms, None], repeat=count))
    plans = ({job: node for job, node in way if node} for way in ways)
    valid = [p for p in plans if len(p) == minimum and jobs[0] in p and is_valid(p, rooms)]
    gang = Gang(jobs)

    plan = pack(gang, rooms)

    assert (plan is not None) == any(p.keys() >= set(gang.heads) for p in valid)
    assert plan is None or plan in valid
    assert cluster.gang_room.is_impossible(gang) == (not valid)


def requests_that_stock_places(rng, capacities, roles, spreads, most=400):
    """Place pods one by one, with ties broken at random, until one finds no node."""
    sizes = [
        (rng.randint(1, 40), rng.randint(1, 24), rng.choice([0, 0, 1, 2])) for _ in range(roles)
    ]
    left, placed = dict(capacities), []
    places = sum(each[0] for each in capacities.values()) // sum(size[0] for size in sizes)
    line = [size for size in sizes[:-1] for _ in range(rng.randint(1, max(1, places)))]
    line += [sizes[-1]] * most
    if rng.random() < 0.5:
        line = rng.choices(sizes, [rng.random() for _ in sizes], k=most)
    for request in line[:most]:
        shares = {
            name: sum((room[at] - request[at]) / capacities[name][at] for at in (0, 1))
            for name, room in left.items()
            if fits(request, room)
        }
        if not shares:
            break
        best = (max if spreads else min)(shares.values())
        name = rng.choice([name for name, share in shares.items() if share == best])
        left[name] = minus(left[name], request)
        placed.append(request)
    return placed


@pytest.mark.parametrize("spreads", [False, True], ids=["MostAllocated", "LeastAllocated"])
@given(rng=st.randoms(use_true_random=True))
def test_a_gang_is_packed_if_the_stock_scheduler_places_it_one_by_one(spreads, rng):
    machines = [(64, 64, 8), (128, 32, 4), (96, 96, 0), (256, 64, 8), (48, 16, 2)]
    machines = rng.sample(machines, rng.choice([1, 1, 2, 4]))
    capacities = {f"n{n}": rng.choice(machines) for n in range(rng.choice([2, 6, 15, 40]))}
    requests = requests_that_stock_places(rng, capacities, rng.choice([2, 3, 3, 4]), spreads)
    if len(requests) < 2:
        return
    rooms = rooms_of(capacities)

    plan = pack(gang_of(*requests), rooms)

    assert len(plan) == len(requests)
    assert is_valid(plan, rooms)


def test_small_members_fill_the_room_that_large_ones_leave():
    rooms = rooms_of({f"n{n}": (64, 64) for n in range(6)})

    plan = pack(gang_of(*[(36, 8)] * 4, *[(4, 8)] * 33), rooms)

    assert len(plan) == 37
    assert is_valid(plan, rooms)


def test_a_large_gang_leaves_each_role_the_nodes_that_only_it_may_use():
    names = [f"{pool}{n}" for pool in "abc" for n in range(100)]
    ab, ac = (frozenset(name for name in names if name[0] in pools) for pools in ("ab", "ac"))
    jobs = [Job("", (4, 4), 0, at, 0, ab if at < 150 else ac, min_count=300) for at in range(300)]
    rooms = rooms_of(dict.fromkeys(names, (4, 4)))

    plan = pack(Gang(jobs), rooms)

    assert len(plan) == 300
    assert is_valid(plan, rooms)


def test_a_large_gang_whose_roles_each_fit_alone_is_proved_impossible():
    room = cluster_of({f"n{n}": (10, 10) for n in range(100)}).gang_room
    gang = gang_of(*[(6, 1)] * 60, *[(5, 1)] * 81)

    assert (room.could_ever_hold(gang), room.is_impossible(gang)) == (False, True)


def test_a_miss_is_no_proof():
    room = cluster_of({f"n{n}": (10_000, 10) for n in range(30)}).gang_room
    gang = gang_of(*((size, 1) for size in hard_to_pack()))

    assert (room.could_ever_hold(gang), room.is_impossible(gang)) == (False, False)


# A minimum below the number of members.


@pytest.mark.parametrize("workers", [4, 200])
def test_workers_do_not_start_without_their_head(workers):
    gang = gang_of((56, 1), *[(16, 1)] * workers, minimum=3)

    assert pack(gang, rooms_of({"a": (32, 9), "b": (32, 9)})) is None
    assert names_in(pack(gang, rooms_of({"a": (32, 9), "b": (56, 9)}))) == ["j0", "j1", "j2"]


def test_a_head_starts_with_younger_workers_if_the_oldest_do_not_fit():
    gang = gang_of((8, 1), *[(40, 1)] * 3, *[(4, 1)] * 3, minimum=3)

    assert names_in(pack(gang, rooms_of({"a": (16, 9)}))) == ["j0", "j4", "j5"]


@pytest.mark.parametrize("at", [1, 2])
def test_a_member_of_an_odd_size_is_no_head_if_a_worker_is_older(at):
    sizes = [(16, 1)] * 4
    gang = gang_of(*sizes[:at], (56, 1), *sizes[at:], minimum=3)

    plan = pack(gang, rooms_of({"a": (32, 9), "b": (32, 9)}))
    assert [job.request for job in plan] == [(16, 1)] * 3


def test_a_marked_head_starts_whatever_its_age():
    *workers, head = gang_of(*[(16, 1)] * 4, (56, 1), minimum=3).members
    head.is_head = True
    gang = Gang([*workers, head])

    assert pack(gang, rooms_of({"a": (32, 9), "b": (32, 9)})) is None
    assert names_in(pack(gang, rooms_of({"a": (32, 9), "b": (56, 9)}))) == ["j0", "j1", "j4"]


@pytest.mark.parametrize(("capacity", "started"), [(64, None), (32, ["j0", "j2", "j3"])])
def test_a_gang_waits_for_its_second_head_unless_that_could_never_start(capacity, started):
    cluster = cluster_of({"a": (64, 9), "b": (capacity, 9)})
    cluster.adopt(Job("filler", (capacity - 32, 1), 0, 9), cluster.nodes["b"])
    gang = gang_of((40, 1), (40, 1), *[(8, 1)] * 4, minimum=3)

    assert names_in(cluster.gang_room.plan(gang)) == started
