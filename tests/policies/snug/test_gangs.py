"""`snug` keeps room across nodes for a gang, and bounds its wait."""

from policies.core.amounts import SECOND
from policies.snug.constants import GANG_TURN
from simulator.engine import simulate
from simulator.workload import JobSpec, Workload
from tests.policies.snug.stage import MEAN, Stage, where

NODES = dict.fromkeys("abc", 100)


def submit_gang(stage, members, request=100, name="g", **more):
    marks = {"group": name, "min_count": more.pop("minimum", members)}
    jobs = [stage.submit(request, decide=False, **marks, **more) for _ in range(members)]
    stage.decider.decide()
    return jobs


def told(seconds):
    return {"template": f"runs {seconds} s", "estimate": seconds * SECOND}


def kept(stage):
    return [name for name in stage.cluster.nodes if stage.kept_for(name)]


def test_room_is_kept_on_the_nodes_that_will_empty_first_and_on_no_more():
    stage = Stage(NODES)
    stage.running("a", 50, **told(900))
    [soon] = stage.running("b", 50, **told(60))
    members = submit_gang(stage, 2)
    assert kept(stage) == ["b", "c"]

    long, longer = (stage.submit(50, **told(9000)) for _ in range(2))
    assert (where(long), where(longer)) == ("a", None)

    stage.finish(soon, at=60 * SECOND)
    assert [where(each) for each in members] == ["b", "c"]


def test_a_long_job_may_have_the_room_that_the_members_will_leave():
    stage = Stage({"a": 100, "b": 100})
    stage.running("a", 100, **told(60))
    submit_gang(stage, 2, request=70)

    first, second = (stage.submit(30, **told(9000)) for _ in range(2))

    assert (where(first), where(second)) == ("b", None)


def test_nothing_is_kept_for_a_gang_that_is_incomplete_too_large_or_unforeseen():
    for members, more in (2, {"minimum": 3}), (4, {}), (3, {"is_foreseen": False}):
        stage = Stage(NODES)
        stage.running("a", 50, **told(60))
        submit_gang(stage, members, **more)
        stage.idle_until(100 * MEAN)

        assert kept(stage) == []
        assert where(stage.submit(100, **told(9000)))


def test_no_room_is_kept_for_a_gang_behind_a_service():
    stage = Stage(NODES)
    stage.running("a", 10, stays=True)
    submit_gang(stage, 3)

    assert kept(stage) == []


def test_the_hold_ends_when_the_job_in_the_way_is_overdue_and_its_time_teaches_nothing():
    stage = Stage(NODES)
    [stuck] = stage.running("a", 50)
    submit_gang(stage, 3, **told(10))
    held = stage.submit(100, **told(90_000))
    assert where(held) is None

    stage.idle_until(3 * MEAN)

    assert where(held)
    assert stuck.held_up_until == 2 * MEAN


def test_held_jobs_start_as_soon_as_the_gang_loses_a_member():
    stage = Stage(NODES)
    stage.running("a", 50, **told(60))
    members = submit_gang(stage, 3)
    held = stage.submit(100, **told(9000))

    stage.cluster.withdraw(members[1])
    stage.decider.decide()

    assert where(held)
    assert kept(stage) == []


def test_a_higher_priority_takes_the_room_that_is_kept_for_a_gang():
    stage = Stage(NODES)
    stage.running("a", 50, **told(60))
    submit_gang(stage, 3)

    assert where(stage.submit(100, priority=1, **told(9000)))


def test_a_gang_is_not_held_beside_room_that_a_lower_priority_would_take():
    stage = Stage(NODES)
    stage.running("a", 50, **told(60))
    submit_gang(stage, 3, priority=5, **told(60))
    held = submit_gang(stage, 2, name="held", priority=5, **told(90_000))
    stage.submit(999, **told(10))
    assert not any(map(where, held))

    submit_gang(stage, 2, name="low", **told(10))
    assert all(map(where, held))


def test_a_gang_teaches_one_duration_and_not_one_for_each_member():
    stage = Stage(NODES)
    members = submit_gang(stage, 3, template="train")
    for member in members:
        stage.finish(member, at=50 * SECOND)

    assert list(stage.cluster.durations.history_of(members[0]).ended) == [50 * SECOND]


def test_a_long_gang_behind_endless_short_jobs_starts_within_the_bound():
    """The short jobs are always worth more than it, and never leave all nodes empty by chance."""
    length, count = 10 * SECOND, 2000
    brief = {"template": "brief", "estimate": length}
    jobs = [JobSpec(f"s{n}", n * length // 3, length, (100,), **brief) for n in range(count)]
    marks = {"group": "g", "min_count": 3, "template": "long", "estimate": 10**6 * length}
    members = [JobSpec(f"g{n}", 20 * length, length, (100,), **marks) for n in range(3)]
    jobs = sorted([*jobs, *members], key=lambda job: job.arrival)
    workload = Workload(("memory",), dict.fromkeys(NODES, (100,)), jobs)

    def wait(policy):
        return simulate(workload, policy).starts[jobs.index(members[0])] - members[0].arrival

    assert length < wait("snug") <= GANG_TURN * length + 4 * length
    assert wait("most-allocated") > 600 * length


def test_when_a_large_gang_leaves_its_nodes_are_all_refilled_though_not_in_one_decision():
    stage = Stage({f"n{number}": 100 for number in range(251)})
    stage.running("n0", 100, **told(60))
    members = submit_gang(stage, 251)
    held = [stage.submit(100, decide=False, **told(9000)) for _ in range(250)]
    stage.cluster.free_all()
    stage.decider.decide()
    assert not any(map(where, held))

    stage.cluster.withdraw(members[0])
    stage.decider.decide()
    assert 0 < sum(job.node is not None for job in held) < 250

    stage.idle_until(SECOND)
    assert all(map(where, held))
