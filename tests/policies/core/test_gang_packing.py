from itertools import product

from hypothesis import given
from hypothesis import strategies as st

from policies.core.amounts import fits, plus
from policies.core.cluster import Cluster
from policies.core.groups.gang import Gang
from policies.core.groups.packing import pack
from policies.core.model import Job


def rooms_of(capacities):
    cluster = Cluster(("memory", "cpu"))
    return {cluster.set_node(name, room): room for name, room in capacities.items()}


def is_valid(plan, rooms):
    for node, room in rooms.items():
        there = [job for job in plan if plan[job] is node]
        used = (0, 0)
        for job in there:
            used = plus(used, job.request)
        if not (fits(used, room) and all(map(node.allows, there))):
            return False
        if sum(job.apart for job in there) > 1:
            return False
    return True


@given(rng=st.randoms(use_true_random=True))
def test_a_small_gang_is_packed_whenever_trying_every_way_would_pack_it(rng):
    rooms = rooms_of({name: (rng.randint(6, 10), rng.randint(6, 10)) for name in "abc"})
    count = rng.randint(2, 6)
    minimum = rng.randint(max(2, count - 2), count)
    jobs = []
    for order in range(count):
        allowed = rng.choice([None, None, frozenset(rng.sample("abc", 2))])
        job = Job("", (rng.randint(0, 6), rng.randint(1, 6)), 0, order, 0, allowed)
        job.min_count, job.apart = minimum, rng.random() < 0.2
        jobs.append(job)
    ways = (zip(jobs, way, strict=True) for way in product([*rooms, None], repeat=count))
    plans = ({job: node for job, node in way if node} for way in ways)

    plan = pack(Gang(jobs), rooms)

    assert (plan is not None) == any(len(p) == minimum and is_valid(p, rooms) for p in plans)
    assert plan is None or (len(plan) == minimum and is_valid(plan, rooms))


def test_the_oldest_members_start_if_they_can_and_otherwise_any_that_fit():
    chief, *workers = (Job("", (n, 1), 0, at, min_count=2) for at, n in enumerate([8, 4, 4]))
    gang = Gang([*workers, chief])

    assert pack(gang, rooms_of({"a": (8, 9), "b": (8, 9)})).keys() == {chief, workers[0]}
    assert pack(gang, rooms_of({"a": (8, 9)})).keys() == {*workers}


def test_a_large_gang_leaves_each_role_the_nodes_that_only_it_may_use():
    names = [f"{pool}{n}" for pool in "abc" for n in range(100)]
    ab, ac = (frozenset(name for name in names if name[0] in pools) for pools in ("ab", "ac"))
    jobs = [Job("", (4, 4), 0, at, 0, ab if at < 150 else ac, min_count=300) for at in range(300)]
    rooms = rooms_of(dict.fromkeys(names, (4, 4)))

    plan = pack(Gang(jobs), rooms)

    assert len(plan) == 300
    assert is_valid(plan, rooms)
