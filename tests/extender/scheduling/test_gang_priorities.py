"""Priority holds for gangs and held groups, on the fake cluster. Nodes have 64Gi."""

import pytest

from extender.kube.marks.names import GATE
from extender.scheduling.settings import Settings
from policies.core.amounts import SECOND
from policies.core.options import Options
from snugfit_common.registry import built_in_names
from tests.extender.full_scheduler import FullScheduler
from tests.extender.gangs import HOST, RACK, term, tied_pod
from tests.extender.stories import UNUSABLE

GRACE = 30
every_policy = pytest.mark.parametrize("policy", built_in_names())
with_and_without_gates = pytest.mark.parametrize("gated", [False, True], ids=["ungated", "gated"])
NEVER = {"preemptionPolicy": "Never"}
SERVICE = {"ownerReferences": [{"kind": "ReplicaSet", "name": "web", "uid": "web"}]}


class Pool(FullScheduler):
    def __init__(self, nodes, policy="snug", gated=False, **options):
        super().__init__(Settings(policy, Options(**options)), **dict.fromkeys(nodes, 64))
        self.gate = {"schedulingGates": [{"name": GATE}]} if gated else {}

    def run(self, name, size, node, priority=0, **spec):
        self.submit(name, size, nodeName=node, priority=priority, **spec)

    def add(self, name, size, priority=0, **spec):
        self.submit(name, size, priority=priority, **self.gate, **spec)

    def gang(self, name, *sizes, priority=1000, minimum=None, **spec):
        marks = {"snugfit/pod-group": name, "snugfit/min-count": str(minimum or len(sizes))}
        for number, size in enumerate(sizes):
            self.add(f"{name}{number}", size, priority, metadata={"annotations": marks}, **spec)

    def group(self, name, **sizes):
        metadata = {"annotations": {"snugfit/pod-group": name}}
        for part, size in sizes.items():
            self.create(part, size, priority=10, metadata=metadata, **self.gate)
        self.settle()

    @property
    def evicted(self):
        assert self.metric("errors_total") == 0
        return sorted(each.victim.name for each in self.api.evictions)


# A held group.


def with_a_held_group(policy, gated=False, **options):
    pool = Pool("a", policy, gated, **options)
    pool.add("lone", 24, priority=10)
    pool.group("A", driver=8)
    pool.group("A", worker=48)
    pool.group("B", large=40, small=24)
    assert set(pool.running) == {"lone", "driver"}
    return pool


@pytest.mark.parametrize("policy", sorted({*built_in_names()} - {"vqs"}))  # It holds the driver.
@with_and_without_gates
def test_a_lower_priority_does_not_take_the_room_of_a_held_group(policy, gated):
    pool = with_a_held_group(policy, gated)
    pool.add("low", 16)
    pool.advance(20)
    assert set(pool.running) == {"lone", "driver"}

    for ending in ["lone"], ["worker", "driver"], ["large", "small"], ["low"]:
        assert set(ending) <= set(pool.running)
        for name in ending:
            pool.finish(name)
        pool.advance(2)
    assert pool.evicted == []


def test_a_pod_that_is_left_to_kube_scheduler_does_not_take_a_held_groups_room_either():
    pool = with_a_held_group("snug")
    pool.add("low", 16, topologySpreadConstraints=[{"whenUnsatisfiable": "DoNotSchedule"}])
    assert "low" not in pool.running
    assert "kept for default/large" in pool.reasons["low"]

    pool.api.delete("small")
    pool.api.delete("large")
    pool.advance(2)
    assert "low" in pool.running


def test_a_group_is_not_held_for_a_group_that_it_outranks():
    pool = Pool("a")
    pool.add("lone", 24, priority=10)
    low = {"annotations": {"snugfit/pod-group": "A"}}
    pool.add("driver", 8, metadata=low)
    pool.add("worker", 48, metadata=low)
    pool.group("B", large=44, small=20)
    assert "small" in pool.running


# Room for a waiting gang.


@every_policy
@with_and_without_gates
def test_no_lower_priority_delays_a_gang_that_may_not_preempt(policy, gated):
    pool = Pool("ab", policy, gated)
    for number in range(4):
        pool.run(f"old{number}", 32, "ab"[number % 2])
    pool.gang("g", 64, 64, **NEVER)
    for number in range(4):
        pool.add(f"new{number}", 32)
    for number in range(4):
        assert not any(name.startswith("new") for name in pool.running)
        pool.advance(20)
        pool.finish(f"old{number}")
    assert set(pool.running) == {"g0", "g1"}

    pool.finish("g0")
    pool.advance(1)
    assert len(pool.running) > 1
    assert pool.evicted == []


@pytest.mark.parametrize("policy", ["snug", "bf-js", "most-allocated", "fair-share"])
def test_lower_priorities_use_the_room_that_a_gang_does_not_need(policy):
    pool = Pool("abc", policy)
    pool.run("busy-b", 64, "b", priority=1000)
    pool.run("busy-c", 64, "c", priority=1000)
    pool.gang("g", 48, 48)
    pool.add("large", 32)
    pool.add("small", 16)
    assert pool.running.keys() == {"busy-b", "busy-c", "small"}
    assert "kept for default/g0" in pool.reasons["large"]

    pool.finish("busy-b")
    pool.finish("busy-c")
    assert pool.running.keys() == {"g0", "g1", "small", "large"}


def test_each_of_two_gangs_has_room_kept_from_lower_priorities():
    pool = Pool("abcd")
    for node in "abcd":
        pool.run(f"old-{node}", 32, node)
    pool.gang("g", 64, 64, **NEVER)
    pool.gang("h", 64, 64, **NEVER)
    pool.add("low", 32)
    assert "low" not in pool.running


@every_policy
def test_room_that_was_kept_for_a_gang_goes_to_lower_priorities_once_the_gang_is_gone(policy):
    pool = Pool("ab", policy, gated=True)
    pool.run("busy", 64, "b", priority=1000)
    pool.gang("g", 64, 64)
    pool.add("low", 64)
    assert "low" not in pool.running

    pool.api.delete("g1")
    pool.settle()
    assert "low" in pool.running


def test_a_gang_that_a_service_keeps_out_blocks_no_lower_priority_and_evicts_none_that_it_let_in():
    pool = Pool("ab")
    pool.run("service", 64, "b", priority=1000, metadata=SERVICE)
    pool.gang("g", 64, 64)
    pool.add("low", 32)
    assert "low" in pool.running

    pool.api.delete("service")
    pool.add("later", 32)
    pool.advance(120)
    assert (set(pool.running), pool.evicted) == ({"low"}, [])
    pool.finish("low")
    assert set(pool.running) == {"g0", "g1"}


def test_a_gang_stops_keeping_room_in_the_hope_that_an_overdue_pod_will_end():
    pool = Pool("abc")
    pool.run("endless", 64, "b", priority=1000)
    pool.gang("g", 64, 64, 64)
    pool.add("low", 64)
    pool.advance(500)
    assert "low" not in pool.running
    pool.advance(200)
    assert "low" in pool.running


def test_a_gang_keeps_no_room_from_a_pod_that_a_running_one_waits_for():
    pool = Pool("ab")
    spark = {"labels": {"spark-app-selector": "app"}}
    pool.add("driver", 8, metadata=spark)
    pool.gang("g", 64, 64, **NEVER)
    pool.add("executor", 32, metadata=spark)
    assert "executor" in pool.running


def test_max_hold_ends_the_wait_of_a_lower_priority():
    pool = Pool("ab", max_hold=20 * SECOND)
    pool.run("busy", 64, "b", priority=1000)
    pool.gang("g", 64, 64)
    pool.add("low", 32)
    pool.advance(19)
    assert "low" not in pool.running
    pool.advance(3)
    assert "low" in pool.running


# Preemption.


@every_policy
@with_and_without_gates
def test_a_gang_evicts_lower_priorities_and_starts_whole_once_they_are_gone(policy, gated):
    pool = Pool("ab", policy, gated)
    pool.run("quick", 64, "a", terminationGracePeriodSeconds=5)
    pool.run("slow", 64, "b")
    pool.gang("g", 48, 48)
    pool.add("equal", 32, priority=1000, **NEVER)
    pool.add("low", 32)
    assert pool.evicted == ["quick", "slow"]

    pool.advance(GRACE - 1)
    assert set(pool.running) == {"slow"}
    pool.advance(1)
    assert (set(pool.running), pool.evicted) == ({"g0", "g1"}, ["quick", "slow"])
    assert pool.metric("evictions_total", result="evicted") == 2


@with_and_without_gates
@pytest.mark.parametrize(
    "obstacle",
    [{"priority": 1000}, {"metadata": {"ownerReferences": [{"kind": "DaemonSet", "name": "d"}]}}],
    ids=["an equal priority", "a DaemonSet"],
)
def test_a_gang_evicts_nobody_unless_all_of_it_then_has_room(gated, obstacle):
    pool = Pool("ab", gated=gated)
    pool.run("low", 64, "a")
    pool.run("obstacle", 64, "b", **obstacle)
    pool.gang("g", 48, 48)
    pool.advance(60)
    assert pool.evicted == []

    pool.finish("obstacle")
    pool.advance(GRACE + 1)
    assert (set(pool.running), pool.evicted) == ({"g0", "g1"}, ["low"])


@pytest.mark.parametrize("spec", [NEVER, {"minimum": 3}], ids=["may not", "lacks a member"])
def test_a_gang_that_may_not_preempt_or_lacks_members_evicts_nobody(spec):
    pool = Pool("ab")
    pool.run("low-a", 64, "a")
    pool.run("low-b", 64, "b")
    pool.gang("g", 16, 16, **spec)
    pool.advance(60)
    assert pool.evicted == []


def test_a_gang_evicts_the_lowest_priorities_and_no_more_pods_than_it_must():
    pool = Pool("abcd")
    pool.run("middling", 64, "a", priority=500)
    for number in range(4):
        pool.run(f"many{number}", 16, "b")
    pool.run("tiny", 4, "c")
    pool.run("large", 56, "c", schedulerName="default-scheduler")
    pool.gang("g", 48, 48)
    pool.advance(GRACE)
    assert pool.evicted == ["large"]
    assert {pool.running["g0"], pool.running["g1"]} == {"c", "d"}


def test_a_gang_evicts_lone_pods_rather_than_another_gangs_member():
    pool = Pool("abcd")
    pool.run("lone-a", 64, "a")
    pool.run("lone-b", 64, "b")
    pool.advance(5)
    pool.gang("young", 64, 64, priority=0)
    pool.gang("g", 64, 64)
    assert pool.evicted == ["lone-a", "lone-b"]


def test_in_a_large_pool_a_gang_still_evicts_the_lowest_priorities_and_enough_of_them():
    nodes = [f"n{number}" for number in range(250)]
    pool = Pool(nodes, gated=True)
    for number, node in enumerate(nodes):
        pool.create(node, 64, nodeName=node, priority=500 if number < 120 else 0)
    pool.gang("g", *[64] * 130)
    assert pool.evicted == sorted(nodes[120:])


def test_a_gang_preempts_only_for_its_minimum_and_the_rest_preempt_as_any_pod_does():
    pool = Pool("abc")
    for node in "abc":
        pool.run(f"low-{node}", 64, node)
    pool.gang("g", 64, 64, 64, minimum=2)
    assert len(pool.evicted) == 2
    pool.advance(2 * GRACE + 5)
    assert set(pool.running) == {"g0", "g1", "g2"}


def test_two_gangs_do_not_count_on_the_same_victims():
    pool = Pool("abc")
    for node in "abc":
        pool.run(f"low-{node}", 64, node)
    pool.gang("g", 64, 64)
    pool.gang("h", 64, 64)
    pool.advance(2 * GRACE)
    assert len(pool.evicted) == 2
    assert {"g0", "g1"} < set(pool.running)


def test_a_restart_evicts_nobody_else_while_the_victims_leave():
    pool = Pool("abcd", gated=True)
    for node in "abcd":
        pool.run(f"low-{node}", 64, node)
    pool.gang("g", 64, 64)
    pool.advance(10)
    pool.restart()
    pool.advance(GRACE)
    assert len(pool.evicted) == 2
    assert {"g0", "g1"} < set(pool.running)


def test_a_member_that_has_its_room_evicts_nobody_if_kube_scheduler_is_behind():
    pool = Pool("abc")
    for node in "abc":
        pool.run(f"low-{node}", 64, node)
    pool.gang("g", 64, 64)
    for name in pool.evicted:
        pool.api.delete(name)
    pool.deliver()

    victims = {"c": {"Pods": [{"UID": "victim"}], "NumPDBViolations": 0}}
    pool.api.now += 2 * SECOND  # Its last hold is then too old to count.
    assert not pool.post("preempt", "g0", NodeNameToMetaVictims=victims)["NodeNameToMetaVictims"]


def test_a_gang_finds_other_room_if_a_victim_never_leaves():
    pool = Pool("abc")
    for node in "abc":
        pool.run(f"low-{node}", 64, node)
    pool.gang("g", 64, 64)
    del pool.api.terminating[pool.evicted[0]]
    pool.advance(4 * GRACE)
    assert len(pool.evicted) == 3
    assert {"g0", "g1"} < set(pool.running)


def test_a_gang_that_lacks_one_member_with_a_size_preempts_as_any_pod_does():
    pool = Pool("a", gated=True)
    pool.run("low", 64, "a")
    pool.gang("g", 0, 64)
    pool.advance(GRACE + 5)
    assert (set(pool.running), pool.evicted) == ({"g0", "g1"}, ["low"])


def test_a_running_gangs_replacements_evict_nobody_unless_all_of_them_then_have_room():
    pool = Pool("abc")
    pool.gang("g", 64, 64, 64)
    marks = {"annotations": {"snugfit/pod-group": "g", "snugfit/min-count": "3"}}
    for lost, filler, priority in ("g1", "low", 0), ("g2", "equal", 1000):
        node = pool.running[lost]
        pool.api.delete(lost)
        pool.run(filler, 64, node, priority)
    for name in "r1", "r2":
        pool.create(name, 64, priority=1000, metadata=marks)
    pool.advance(20)
    assert pool.evicted == []

    pool.finish("equal")
    pool.advance(GRACE + 5)
    assert (set(pool.running), pool.evicted) == ({"g0", "r1", "r2"}, ["low"])


def test_a_gang_evicts_for_unlike_members_that_fit_a_node_one_by_one_but_not_together():
    pool = Pool("a")
    pool.run("low0", 8, "a")
    pool.run("low1", 8, "a")
    pool.gang("g", 28, 32)
    pool.advance(GRACE + 1)

    assert pool.evicted == ["low0", "low1"]
    assert pool.running.keys() == {"g0", "g1"}


@with_and_without_gates
def test_a_gang_that_is_held_off_free_room_for_a_higher_gang_evicts_nobody(gated):
    pool = Pool("abc", gated=gated)
    pool.run("high", 32, "b", priority=1000)
    pool.run("service", 16, "c", priority=1000, metadata=SERVICE)
    pool.run("low", 48, "c")
    pool.gang("first", 64, 64, **NEVER)
    pool.gang("second", 24, 24, priority=10)
    pool.advance(5)

    assert pool.running.keys() == {"high", "service", "low"}
    assert pool.evicted == []


def test_a_gang_spares_a_cheap_victim_that_a_dearer_one_has_made_needless():
    pool = Pool("ab")
    pool.run("dear", 64, "a", priority=5)
    pool.run("high", 56, "b", priority=1000)
    pool.run("cheap", 8, "b")
    pool.gang("g", 40, 8)

    assert pool.evicted == ["dear"]


def test_a_gang_starts_once_its_own_victims_are_gone_though_a_later_gangs_are_not():
    pool = Pool("a")
    pool.run("slow", 32, "a", priority=5, terminationGracePeriodSeconds=300)
    pool.run("quick", 32, "a")
    pool.gang("first", 16, 16)
    pool.advance(1)
    pool.gang("second", 16, 16)
    pool.advance(GRACE)

    assert pool.evicted == ["quick", "slow"]
    assert pool.running.keys() == {"slow", "first0", "first1"}


@with_and_without_gates
@pytest.mark.parametrize("priority", [10, 1000])
def test_no_pod_preempts_its_way_into_room_that_a_gang_has_evicted_for(gated, priority):
    pool = Pool("a", gated=gated)
    pool.run("low", 64, "a")
    pool.gang("g", 32, 32)
    pool.add("rival", 16, priority)
    pool.advance(GRACE + 1)

    assert pool.running.keys() == {"g0", "g1"}


def test_no_lower_priority_preempts_its_way_into_room_that_a_waiting_gang_needs():
    pool = Pool("a")
    pool.run("low", 64, "a")
    pool.gang("g", 32, 32, **NEVER)
    pool.add("middle", 16, priority=10)
    pool.finish("low")

    assert pool.evicted == []
    assert pool.running.keys() == {"g0", "g1"}


def gang_pods(pool, *sizes, minimum, **spec):
    """Make members of which nobody has heard yet."""
    marks = {"snugfit/pod-group": "g", "snugfit/min-count": str(minimum)}
    for size in sizes:
        pool.create(f"g{len(pool.api.pods)}", size, metadata={"annotations": marks}, **spec)


def members_running(pool):
    return sum(name.startswith("g") for name in pool.running)


def test_no_pod_preempts_its_way_into_the_room_of_a_member_that_is_about_to_be_bound():
    pool = Pool("ab")
    pool.run("high", 40, "a", priority=1000)
    pool.run("low", 40, "b")
    gang_pods(pool, 24, 24, minimum=2, priority=10)
    pool.deliver()
    pool.create("rival", 64, priority=10)
    pool.try_pod("rival")
    pool.settle()

    assert members_running(pool) == 2


def test_a_nominated_pod_that_takes_a_gangs_room_on_another_node_does_not_split_it():
    pool = Pool("a")
    pool.run("low", 64, "a")
    pool.add("urgent", 32, priority=10)
    pool.gang("g", 24, 24, priority=0)
    pool.add_node("b", 64)

    assert pool.running == {"low": "a", "urgent": "b"}


def test_members_past_the_minimum_start_together_once_all_that_ran_are_lost():
    pool = Pool("a")
    pool.gang("g", 32, 32, 32, 32, minimum=2, priority=0)
    pool.create("other", 32, nodeName="a")
    for name in "g0", "g1":
        pool.api.delete(name)
    pool.settle()
    assert members_running(pool) == 0

    pool.finish("other")
    assert members_running(pool) == 2


def test_a_lower_priority_gives_up_reserved_room_to_a_gated_pod_that_came_just_after_it():
    pool = Pool("a", gated=True)
    pool.create("low", 40, **pool.gate)
    pool.deliver()
    pool.add("urgent", 40, priority=10)
    pool.advance(5)

    assert pool.evicted == []
    assert pool.running == {"urgent": "a"}


def test_room_that_is_withheld_for_a_gang_does_not_hide_a_held_pod_from_lower_priorities():
    pool = Pool("a", "vqs")
    pool.add("first", 8, priority=10)
    pool.add("held", 24, priority=10)
    assert "held" not in pool.running
    pool.gang("g", 20, 20, priority=5)
    pool.add("low", 8)
    pool.advance(5)

    assert pool.evicted == []
    assert "low" not in pool.running


def test_a_pod_that_is_left_to_kube_scheduler_does_not_take_a_held_pods_room():
    pool = Pool("a", "vqs")
    pool.add("first", 8, priority=10)
    pool.add("held", 24, priority=10)
    pool.add("low", 40, **UNUSABLE["spread"])
    pool.advance(5)

    assert pool.evicted == []
    assert pool.running.keys() == {"first"}


def test_a_nominated_pod_waits_for_its_own_victims_rather_than_take_the_room_of_a_gangs():
    pool = Pool("ab")
    pool.run("quick", 64, "a", terminationGracePeriodSeconds=5)
    pool.run("slow", 64, "b", priority=5)
    pool.create("urgent", 64, priority=1000)
    pool.api.update("urgent", "status", nominatedNodeName="b")
    pool.api.evict("slow", "urgent")
    pool.gang("g", 32, 32)
    pool.api.now += 5 * SECOND
    pool.api.remove_terminated()
    pool.settle()
    assert pool.running.keys() == {"slow", "g0", "g1"}

    pool.advance(GRACE)
    assert pool.running["urgent"] == "b"
    assert pool.evicted == ["quick", "slow"]


def test_a_gang_that_awaits_its_victims_starts_as_soon_as_it_fits_anywhere():
    pool = Pool("ab")
    pool.run("low", 32, "a")
    pool.run("high", 64, "b", priority=1000)
    pool.gang("g", 32, 32)
    pool.run("theirs", 32, "b", priority=1000)
    pool.finish("high")

    assert pool.running.keys() == {"low", "theirs", "g0", "g1"}


def test_a_member_does_not_preempt_its_way_into_a_deadlock_with_another_group():
    pool = Pool("a")
    pool.run("lone", 32, "a", priority=10)
    pool.run("low", 16, "a")
    pool.group("x", x_head=16, x_worker=40)
    pool.group("y", y_head=16, y_worker=40)
    pool.advance(GRACE)
    pool.finish("lone")
    pool.advance(GRACE)

    assert pool.running.keys() == {"x_head", "x_worker"}


def test_a_restart_does_not_give_away_the_room_that_a_gang_has_evicted_for():
    pool = Pool("a")
    pool.run("low", 16, "a")
    pool.gang("g", 28, 32)
    pool.add("equal", 16, priority=1000)
    pool.restart()
    pool.advance(GRACE + 1)

    assert pool.running.keys() == {"g0", "g1"}


def test_a_gang_takes_the_room_of_a_lower_priority_that_is_not_yet_bound_and_evicts_nobody():
    pool = Pool("a")
    pool.create("low", 40)
    pool.deliver()
    gang_pods(pool, 32, 32, minimum=2, priority=1000)
    pool.settle()

    assert pool.evicted == []
    assert members_running(pool) == 2


# Gangs with ties.

NOISY = {"labels": {"app": "noisy"}}
QUIET = {"away": [term(HOST, app="noisy")]}


class Rack(Pool):
    def __init__(self, nodes, gated):
        super().__init__("", gated=gated)
        for name in nodes:
            self.add_node(name, 64, {HOST: name, RACK: "only"})

    def tied(self, *names, size, **fields):
        for name in names:
            self.api.create(tied_pod(name, size, **fields, **self.gate))
            self.settle()


@with_and_without_gates
@pytest.mark.parametrize("priority", [0, 50, 100])
@pytest.mark.parametrize("minimum", [0, 2], ids=["lone", "gang"])
def test_no_pod_that_a_gang_shuns_takes_the_nodes_that_it_evicts_for(gated, priority, minimum):
    pool = Rack("ab", gated)
    for node in "ab":
        pool.run(f"low-{node}", 40, node)
    pool.tied("g0", "g1", size=40, minimum=2, priority=100, **QUIET)
    pool.tied("n0", "n1", size=1, minimum=minimum, priority=priority, **NOISY)
    pool.advance(GRACE + 2)
    assert pool.running.keys() == {"g0", "g1"}

    pool.finish("g0")
    pool.advance(2)
    assert pool.running.keys() == {"g1", "n0", "n1"}
    assert pool.evicted == ["low-a", "low-b"]


@with_and_without_gates
def test_a_queued_pod_that_a_later_gang_shuns_waits_only_while_that_gang_does(gated):
    pool = Rack("ab", gated)
    for node in "ab":
        pool.run(f"old-{node}", 64, node)
    pool.tied("noisy", size=1, **NOISY)
    pool.tied("g0", "g1", size=40, minimum=2, priority=100, **QUIET, **NEVER)
    pool.finish("old-a")
    assert "noisy" not in pool.running

    pool.api.delete("g0")
    pool.api.delete("g1")
    pool.advance(2)
    assert "noisy" in pool.running


@with_and_without_gates
@pytest.mark.parametrize(("ours", "theirs"), [(QUIET, NOISY), ({"ports": [80]}, {"ports": [80]})])
def test_no_pod_preempts_its_way_onto_a_node_that_it_would_shut_to_a_gang(gated, ours, theirs):
    pool = Rack("ab", gated)
    for node in "ab":
        pool.run(f"low-{node}", 64, node)
    pool.tied("g0", "g1", size=40, minimum=2, priority=100, **ours)
    pool.tied("rival", size=20, priority=50, **theirs)
    assert not pool.api.pods["rival"].nominated

    pool.advance(GRACE + 2)
    assert pool.running.keys() == {"g0", "g1"}


@with_and_without_gates
@pytest.mark.parametrize("spec", [{}, NEVER], ids=["preempting", "polite"])
def test_a_gang_does_not_count_on_the_end_of_a_pod_that_it_must_be_near(gated, spec):
    pool = Rack("abc", gated)
    pool.run("cache", 40, "a", metadata={"labels": {"app": "cache"}})
    for node in "bc":
        pool.run(f"old-{node}", 64, node, priority=5)
    pool.tied("g0", "g1", size=40, minimum=2, priority=100, near=[term(RACK, app="cache")], **spec)
    pool.add("new", 64)
    for node in "bc" if spec else "":
        pool.finish(f"old-{node}")
    pool.advance(GRACE + 2)

    assert pool.running.keys() == {"cache", "g0", "g1"}


@with_and_without_gates
@pytest.mark.parametrize("minimum", [0, 2], ids=["lone", "gang"])
def test_no_lower_priority_draws_a_gang_away_from_the_rack_that_it_evicts_for(gated, minimum):
    pool = Rack("ab", gated)
    pool.add_node("c", 64, {RACK: "small"})
    for node in "ab":
        pool.run(f"low-{node}", 64, node)
    trainer = {"labels": {"app": "trainer"}}
    near = [term(RACK, app="trainer")]
    pool.tied("g0", "g1", size=40, minimum=2, priority=100, near=near, **trainer)
    pool.tied("n0", "n1", size=1, minimum=minimum, **trainer)
    pool.advance(GRACE + 2)

    assert pool.running.keys() == {"g0", "g1", "n0", "n1"}
    assert pool.evicted == ["low-a", "low-b"]


# What `explain` says.


def said_of(pool, name):
    answer = pool.client.get(f"/explain/default/{name}").json
    return answer["state"], " ".join(line for each in answer["details"].values() for line in each)


@with_and_without_gates
def test_explain_does_not_say_that_a_replacement_fits_outside_its_gangs_rack(gated):
    pool = Rack("ab", gated)
    pool.add_node("c", 64, {RACK: "other"})
    member = {"size": 40, "minimum": 2, "labels": {"job": "g"}, "near": [term(RACK, job="g")]}
    pool.tied("g0", "g1", **member)
    node = pool.running["g1"]
    pool.api.delete("g1")
    pool.run("other", 64, node)
    pool.tied("g2", **member)

    state, said = said_of(pool, "g2")
    assert state == "no_room"
    assert "It could run on 2 of 3 nodes." in said
    assert "1 node: not where its affinity, anti-affinity and host ports allow." in said
    assert "c has room" not in said


def test_explain_says_that_a_replacement_waits_for_its_host_port():
    pool = Rack("ab", gated=False)
    pool.tied("g0", "g1", size=4, minimum=2, ports=[80])
    node = pool.running["g1"]
    pool.api.delete("g1")
    pool.tied("other", size=1, ports=[80], nodeName=node)
    pool.tied("g2", size=4, minimum=2, ports=[80])

    _, said = said_of(pool, "g2")
    assert "A node that its affinity, anti-affinity and host ports allow." in said
    assert "has room" not in said


def test_explain_names_the_pod_that_a_gang_spares():
    pool = Pool("ab")
    pool.run("service", 64, "a", priority=1000, metadata=SERVICE)
    pool.gang("g", 64, 64)
    pool.add("low", 64)
    pool.api.delete("service")
    pool.advance(5)

    assert "it does not preempt default/low, which got room" in said_of(pool, "g0")[1]


def test_explain_says_why_a_gang_with_a_spread_constraint_does_not_preempt():
    pool = Pool("ab")
    for node in "ab":
        pool.run(f"low-{node}", 64, node)
    pool.gang("g", 64, 64, topologySpreadConstraints=[{"whenUnsatisfiable": "DoNotSchedule"}])

    assert "It does not preempt, since snugfit cannot foresee" in said_of(pool, "g0")[1]


def test_a_gang_does_not_evict_a_preemptor_that_started_in_room_which_the_gang_fitted():
    pool = Pool("a")
    pool.run("equal", 32, "a", priority=1000)
    pool.run("lowest", 16, "a", priority=-1)
    pool.add("low", 32)
    assert pool.evicted == ["lowest"]

    pool.gang("g", 12, 12)
    pool.advance(2 * GRACE)
    assert pool.evicted == ["lowest"]
    pool.finish("low")
    assert set(pool.running) == {"equal", "g0", "g1"}


def test_explain_quotes_a_refused_eviction_at_once():
    pool = Pool("ab")
    pool.run("low", 64, "a")
    pool.run("protected", 64, "b")
    pool.send_evictions = lambda: False
    pool.gang("g", 64, 64)

    eviction = pool.extender.outbox.evictions.get_nowait()
    pool.extender.eviction_refused(eviction, pool.api.pods["protected"], "422 no")
    explanation = pool.client.get("/explain/default/g0").text
    assert "default/protected could not be evicted: 422 no" in explanation
    assert "has preempted" not in explanation
