"""Gangs with affinity, anti-affinity or host ports, on the fake cluster. Nodes have 64Gi.

A node's name is its rack and a number, so `a0` is in the rack `a`.
"""

import logging
from collections import Counter
from functools import partial
from random import Random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from extender.fake import objects
from extender.kube.marks.names import GATE
from extender.kube.objects.kinds import CLAIM, NAMESPACE
from extender.kube.objects.pod_rules import NamespaceInfo
from extender.kube.objects.volumes import Claim
from extender.kube.schema import Requirement
from extender.scheduling.settings import Settings
from policies.core.amounts import SECOND
from snugfit_common.registry import built_in_names
from tests.builders import hard_to_pack
from tests.extender.full_scheduler import FullScheduler
from tests.extender.gangs import HOST, RACK, ZONE, random_rules, term, tied_pod

GATED = {"schedulingGates": [{"name": GATE}]}
THEIRS = {"schedulerName": "other"}
every_policy = pytest.mark.parametrize("policy", built_in_names())
with_and_without_gates = pytest.mark.parametrize("gate", [{}, GATED], ids=["ungated", "gated"])

IN_A_RACK = {"labels": {"job": "g"}, "near": [term(RACK, job="g")]}
APART = {"labels": {"app": "trainer"}, "away": [term(HOST, app="trainer")]}
BY_THE_HEAD = {"near": [term(RACK, role="head")]}


class Racks(FullScheduler):
    def __init__(self, nodes, policy="snug", **settings):
        super().__init__(Settings(policy, **settings))
        for name in nodes.split():
            self.label(name, name[0])

    def label(self, name, rack):
        self.add_node(name, 64, {HOST: name} | ({RACK: rack} if rack else {}))

    def put(self, name, size, **fields):
        """Make a pod, of which nobody has heard yet."""
        self.api.create(tied_pod(name, size, **fields))

    def add(self, name, size, **fields):
        self.put(name, size, **fields)
        self.settle()

    def gang(self, letter, members, size, minimum=None, **fields):
        for number in range(members):
            self.add(f"{letter}{number}", size, minimum=minimum or members, **fields)

    def fail(self, *names):
        for name in names:
            self.api.update(name, "status", phase="Failed")
        self.settle()

    def nodes_of(self, letter):
        return sorted(node for name, node in self.running.items() if name[0] == letter)

    def racks_of(self, letter):
        return "".join(node[0] for node in self.nodes_of(letter))

    def explain(self, name):
        return self.client.get(f"/explain/default/{name}").text


@pytest.fixture(autouse=True)
def _no_errors(caplog):
    yield
    assert not [r for r in caplog.get_records("call") if r.levelno >= logging.ERROR]


def with_one_empty_rack(policy="snug"):
    """The racks a and b have room for one pod of 40Gi each, and are the tighter fit."""
    pool = Racks("a0 a1 b0 b1 c0 c1", policy)
    for node, size in ("a0", 20), ("a1", 60), ("b0", 20), ("b1", 60):
        pool.add(f"filler-{node}", size, nodeName=node)
    return pool


# Host ports.


def port(number=80, **fields):
    return {"hostPort": number} | fields


@pytest.mark.parametrize(
    ("one", "other", "can_share"),
    [
        (port(80), port(81), True),
        (port(), port(), False),
        (port(), port(protocol="TCP"), False),
        (port(), port(protocol="UDP"), True),
        (port(hostIP="10.0.0.1"), port(hostIP="10.0.0.2"), True),
        (port(hostIP="10.0.0.1"), port(hostIP="10.0.0.1"), False),
        (port(hostIP="10.0.0.1"), port(hostIP="0.0.0.0"), False),
        (port(), port(hostIP="10.0.0.1"), False),
    ],
)
def test_members_share_a_node_unless_their_host_ports_clash(one, other, can_share):
    pool = Racks("a0")
    pool.add("g0", 4, minimum=2, ports=[one])
    pool.add("g1", 4, minimum=2, ports=[other])

    assert pool.nodes_of("g") == (["a0", "a0"] if can_share else [])


@pytest.mark.parametrize(("restart", "started"), [({}, 2), ({"restartPolicy": "Always"}, 0)])
def test_an_init_container_holds_its_host_port_only_if_it_is_a_sidecar(restart, started):
    pool = Racks("a0")
    pool.gang("g", 2, 4, initContainers=[{"name": "init", "ports": [port()], **restart}])

    assert len(pool.running) == started


# Pods that are there.

IN_THE_WAY = {
    "its port": ({"ports": [80]}, {"ports": [80]}),
    "the members' anti-affinity": ({"labels": {"app": "trainer"}}, APART),
    "its anti-affinity": ({"away": APART["away"]}, {"labels": APART["labels"]}),
}


@every_policy
@with_and_without_gates
@pytest.mark.parametrize("size", [0, 1], ids=["sizeless", "sized"])
@pytest.mark.parametrize("cause", IN_THE_WAY)
def test_a_gang_waits_whole_until_the_pod_in_its_way_is_gone(policy, gate, size, cause):
    pool, (its, theirs) = Racks("a0 a1", policy), IN_THE_WAY[cause]
    pool.add("stranger", size, nodeName="a1", **its, **THEIRS)
    pool.gang("g", 2, 40, **theirs, **gate)
    pool.api.update("stranger", "metadata", deletionTimestamp="2023-11-14T22:14:20Z")
    pool.settle()
    assert pool.nodes_of("g") == []

    pool.api.delete("stranger")
    pool.settle()
    assert pool.nodes_of("g") == ["a0", "a1"]


@every_policy
@with_and_without_gates
def test_of_two_gangs_of_one_trainer_to_a_node_one_starts_whole(policy, gate):
    pool = Racks("a0 a1 a2 a3", policy)
    for name in "g0", "h0", "g1", "h1", "g2", "h2":
        pool.put(name, 4, minimum=3, **APART, **gate)
    pool.settle()
    assert (len(set(pool.nodes_of("g"))), pool.nodes_of("h")) == (3, [])
    assert "With room now: 1." in pool.explain("h0")
    assert "Room for 2 more members where its affinity" in pool.explain("h0")

    pool.finish("g0")
    assert pool.nodes_of("h") == []
    pool.finish("g1")
    assert len(set(pool.nodes_of("h"))) == 3


def test_a_pod_outside_the_pool_shuts_its_rack():
    pool = Racks("a0 a1 b0", node_selector=(Requirement(HOST, "NotIn", ("a1",)),))
    pool.add("stranger", 1, labels={"app": "db"}, nodeName="a1", **THEIRS)
    pool.gang("g", 2, 4, away=[term(RACK, app="db")])

    assert pool.nodes_of("g") == ["b0", "b0"]


@with_and_without_gates
@pytest.mark.parametrize("by", ["arrival", "label"])
def test_a_gang_waits_whole_for_the_pod_that_one_member_must_be_near(gate, by):
    pool = Racks("a0 b0")
    pool.add("g0", 4, minimum=2, **gate)
    pool.add("g1", 4, minimum=2, near=[term(RACK, app="cache")], **gate)
    pool.add("unlabelled", 0, nodeName="b0", **THEIRS)
    assert pool.nodes_of("g") == []
    assert "A pod that the required affinity of default/g1 selects" in pool.explain("g0")

    if by == "label":
        pool.api.update("unlabelled", "metadata", labels={"app": "cache"})
        pool.settle()
    else:
        pool.add("cache", 0, labels={"app": "cache"}, nodeName="b0", **THEIRS)
    assert len(pool.nodes_of("g")) == 2
    assert pool.running["g1"] == "b0"


@every_policy
def test_a_gang_starts_beside_a_job_of_ours_that_it_must_be_near(policy):
    pool = Racks("a0 b0", policy)
    pool.add("cache", 4, labels={"app": "cache"}, nodeName="b0")
    pool.gang("g", 2, 4, near=[term(RACK, app="cache")])

    assert pool.racks_of("g") == "bb"


def test_a_gang_waits_whole_while_the_pod_that_it_must_be_near_is_only_nominated():
    pool = Racks("a0")
    pool.add("victim", 1, nodeName="a0", ports=[80])
    pool.add("cache", 1, labels={"app": "cache"}, ports=[80], priority=10)
    pool.add("g0", 4, minimum=2)
    pool.add("g1", 4, minimum=2, near=[term(RACK, app="cache")])
    assert (pool.api.pods["cache"].nominated, pool.nodes_of("g")) == ("a0", [])

    pool.advance(40)
    assert pool.running.keys() == {"cache", "g0", "g1"}


def test_only_a_pod_that_all_terms_of_an_affinity_select_counts():
    pool = Racks("a0 b0")
    pool.add("x", 1, labels={"app": "cache"}, nodeName="a0")
    pool.add("y", 1, labels={"tier": "hot"}, nodeName="a0")
    pool.gang("g", 2, 4, near=[term(RACK, app="cache"), term(RACK, tier="hot")])
    assert pool.nodes_of("g") == []

    pool.add("both", 1, labels={"app": "cache", "tier": "hot"}, nodeName="b0")
    assert pool.racks_of("g") == "bb"


@pytest.mark.parametrize(
    ("scope", "is_selected"),
    [
        ({}, False),
        ({"namespaces": ["theirs"]}, True),
        ({"namespaceSelector": {}}, True),
        ({"namespaceSelector": {"matchLabels": {"team": "x"}}}, True),
        ({"namespaceSelector": {"matchLabels": {"team": "y"}}}, False),
        ({"namespaces": ["theirs"], "namespaceSelector": {"matchLabels": {"team": "y"}}}, True),
    ],
)
def test_a_term_selects_pods_only_in_its_namespaces(scope, is_selected):
    pool = Racks("a0")
    pool.extender.observe_references(NAMESPACE, [(False, NamespaceInfo("theirs", {"team": "x"}))])
    stranger = tied_pod("stranger", 1, {"app": "db"}, nodeName="a0")
    stranger["metadata"]["namespace"] = "theirs"
    pool.api.create(stranger)
    for name in "g0", "g1":
        pool.put(name, 4, minimum=2, away=[term(HOST, app="db") | scope])
    pool.deliver()

    assert pool.metric("reserved_pods") == (0 if is_selected else 2)


def test_a_gang_gets_room_once_a_namespace_loses_the_label_that_it_avoids():
    pool, scope = Racks("a0"), {"namespaceSelector": {"matchLabels": {"team": "x"}}}
    pool.extender.observe_references(NAMESPACE, [(False, NamespaceInfo("default", {"team": "x"}))])
    pool.add("stranger", 1, labels={"app": "db"}, nodeName="a0")
    pool.gang("g", 2, 4, away=[term(HOST, app="db") | scope], **GATED)
    assert pool.metric("reserved_pods") == 0

    pool.extender.observe_references(NAMESPACE, [(False, NamespaceInfo("default", {}))])
    assert pool.metric("reserved_pods") == 2


# One rack.


@every_policy
@with_and_without_gates
@pytest.mark.parametrize("head", [IN_A_RACK, {"labels": {"job": "g"}}], ids=["follows", "plain"])
def test_members_that_must_share_a_rack_start_in_one_that_holds_both(policy, gate, head):
    pool = with_one_empty_rack(policy)
    pool.add("g0", 40, minimum=2, **head, **gate)
    pool.add("g1", 40, minimum=2, **IN_A_RACK, **gate)

    assert pool.racks_of("g") == "cc"
    assert pool.metric("assignments_total", outcome="kept") == 2


@with_and_without_gates
@pytest.mark.parametrize("size", [0, 4], ids=["sizeless", "sized"])
def test_workers_that_are_older_than_their_head_start_in_its_rack(gate, size):
    pool = with_one_empty_rack()
    pool.gang("g", 2, 40, minimum=3, **BY_THE_HEAD, **gate)
    pool.add("g-head", size, minimum=3, labels={"role": "head"}, **gate)

    assert pool.racks_of("g") == "ccc"


@every_policy
def test_members_that_request_nothing_still_start_one_to_a_node_or_not_at_all(policy):
    pool = Racks("a0 a1", policy)
    pool.gang("g", 3, 0, **APART)
    pool.advance(2)
    assert not pool.running

    pool.label("a2", "a")
    assert pool.nodes_of("g") == ["a0", "a1", "a2"]
    pool.fail("g0")
    pool.add("g-new", 0, minimum=3, **APART)
    assert pool.nodes_of("g") == ["a0", "a1", "a2"]


def test_a_node_without_the_key_meets_no_affinity_and_breaks_no_anti_affinity():
    pool = Racks("")
    pool.label("x0", "")
    pool.gang("g", 2, 4, **IN_A_RACK)
    pool.gang("h", 2, 4, labels={"job": "h"}, away=[term(RACK, job="h")])

    assert (pool.nodes_of("g"), pool.nodes_of("h")) == ([], ["x0", "x0"])


@with_and_without_gates
def test_a_gang_starts_once_a_node_is_labelled_into_its_rack(gate):
    pool = Racks("a0 b0")
    pool.gang("g", 2, 40, **IN_A_RACK, **gate)
    assert not pool.running
    assert "host ports allow: the gang would not fit even an empty pool" in pool.explain("g0")

    pool.label("b0", "a")
    assert len(pool.running) == 2


def test_members_past_the_minimum_join_the_rack_of_the_others():
    pool = with_one_empty_rack()
    for name, size in ("g0", 40), ("g1", 40), ("g2", 4):
        pool.put(name, size, minimum=2, **IN_A_RACK)
    pool.deliver()
    pool.try_pod("g2")
    pool.settle()

    assert pool.racks_of("g") == "ccc"


# The order of binding.


def test_a_launcher_that_its_workers_select_is_bound_after_the_first_of_them():
    pool = Racks("a0 b0 b1")
    for name in "g0", "g1":
        pool.put(name, 40, minimum=3, **IN_A_RACK)
    pool.put("g-launcher", 4, minimum=3, labels={"job": "g"}, nodeSelector={RACK: "a"})
    pool.deliver()
    pool.try_pod("g-launcher")
    assert not pool.running

    pool.settle()
    assert pool.racks_of("g") == "abb"


def test_a_worker_keeps_its_room_while_it_is_offered_only_the_nodes_near_another_head():
    pool = Racks("a0 b0 b1")
    pool.add("other-head", 20, labels={"role": "head"}, nodeName="a0")
    pool.put("g-head", 4, minimum=3, labels={"role": "head"}, nodeSelector={RACK: "b"}, **GATED)
    for name in "g0", "g1":
        pool.put(name, 40, minimum=3, **BY_THE_HEAD, **GATED)
    pool.deliver()
    pool.send_wakes()
    for name in "g0", "g1":
        pool.try_pod(name)
    pool.settle()

    assert len(pool.nodes_of("g")) == 3
    assert pool.metric("assignments_total", outcome="kept") == 3


def test_a_gang_waits_to_bind_for_an_earlier_one_that_it_follows_and_would_draw_elsewhere():
    pool = Racks("a0 b0")
    pool.add("h0", 4, minimum=3, labels={"job": "g"}, nodeSelector={RACK: "b"})
    for name in "h1", "h2":
        pool.add(name, 4, minimum=3, near=[term(RACK, role="head")])
    for name in "g0", "g1":
        labels = {"job": "g", "role": "head"}
        pool.put(
            name, 4, minimum=2, labels=labels, near=IN_A_RACK["near"], nodeSelector={RACK: "a"}
        )
    pool.settle()

    assert (pool.racks_of("g"), pool.racks_of("h")) == ("aa", "aab")


# What happens between a plan and its binding.


def planned(pool, size, members=2, **fields):
    """Make a gang that has room, and that kube-scheduler has yet to try. Return its nodes."""
    for number in range(members):
        pool.put(f"g{number}", size, minimum=members, **fields)
    pool.deliver()
    return sorted(pending.node for pending in pool.extender._cache.pending.values())


def test_a_gang_is_planned_again_if_a_node_changes_its_rack_before_any_member_is_bound():
    pool = Racks("a0 a1 b0 b1")
    assert planned(pool, 40, **IN_A_RACK) == ["a0", "a1"]

    pool.label("a1", "c")
    assert pool.racks_of("g") == "bb"


def test_a_gang_gives_all_its_room_back_if_a_stranger_takes_a_members_port():
    pool = Racks("a0 a1")
    planned(pool, 4, ports=[80])
    pool.add("stranger", 0, nodeName="a1", ports=[80], **THEIRS)

    assert (pool.nodes_of("g"), pool.metric("reserved_pods")) == ([], 0)


@pytest.mark.parametrize("lone", [{"ports": [80]}, {"labels": {"app": "trainer"}}])
def test_a_lone_pod_leaves_alone_the_nodes_where_it_would_shut_a_member_out(lone):
    pool = Racks("a0 a1 a2")
    nodes = planned(pool, 4, ports=[80], **APART)
    pool.put("lone", 4, **lone)
    pool.deliver()
    pool.try_pod("lone")
    pool.settle()

    assert pool.nodes_of("g") == nodes
    assert len(set(pool.running.values())) == 3


def test_a_lone_pod_of_higher_priority_goes_before_a_gang_that_it_would_otherwise_evict():
    pool = Racks("a0 a1")
    planned(pool, 4, ports=[80])
    pool.put("lone", 4, ports=[80], priority=10)
    pool.settle()

    assert (pool.running.keys(), pool.api.evictions) == ({"lone"}, [])


def test_a_member_whose_node_is_not_offered_moves_only_within_its_rack():
    pool = Racks("a0 b0 b1 b2")
    pool.add("filler", 20, nodeName="a0")
    pool.rules_out = lambda pod, node: node == "b0"
    pool.gang("g", 2, 40, **IN_A_RACK)

    assert pool.nodes_of("g") == ["b1", "b2"]


def test_a_member_does_not_move_to_the_node_of_one_that_it_keeps_away_from():
    pool = Racks("a0 a1 a2")
    pool.rules_out = lambda pod, node: node == "a0"
    pool.gang("g", 2, 4, **APART)

    assert pool.nodes_of("g") == ["a1", "a2"]


@every_policy
def test_a_restart_in_the_middle_of_a_start_finishes_a_gang_of_one_to_a_node(policy):
    pool = Racks("a0 a1 a2 a3", policy)
    for number in range(4):
        pool.put(f"g{number}", 4, minimum=4, **APART, **GATED)
    pool.api.bind("g0", "a2")
    pool.restart()
    pool.settle()

    assert pool.nodes_of("g") == ["a0", "a1", "a2", "a3"]


# Replacements.


@every_policy
@with_and_without_gates
def test_a_replacement_goes_first_to_the_room_that_comes_free_in_its_rack(policy, gate):
    pool = Racks("a0 a1 b0", policy)
    pool.add("other", 60, nodeName="b0")
    pool.gang("g", 2, 40, **IN_A_RACK, **gate)
    for name in "x", "y", "z":
        pool.add(name, 50, **gate)
    pool.fail("g0")
    pool.add("g-new", 40, minimum=2, **IN_A_RACK, **gate)
    pool.finish("other")
    assert pool.racks_of("g") == "a"

    [usurper] = (name for name in "xyz" if pool.running.get(name, "").startswith("a"))
    pool.finish(usurper)
    assert pool.racks_of("g") == "aa"


def test_workers_that_are_all_replaced_beside_their_launcher_choose_a_rack_together():
    pool = with_one_empty_rack()
    pool.add("g-launcher", 1, minimum=3)
    pool.gang("g", 2, 40, minimum=3, **IN_A_RACK)
    pool.fail("g0", "g1")
    pool.gang("g-new", 2, 40, minimum=3, **IN_A_RACK)

    assert {pool.running["g-new0"], pool.running["g-new1"]} == {"c0", "c1"}


# Room is kept.


def play_a_stream(pool, make, then, seconds, seed=0):
    """Make pods of about 20 s every 5 s. `then` makes the gang after a minute."""
    for now in range(seconds):
        if now % 5 == 0:
            make(f"s{now}")
        if now == 60:
            then()
        for name in pool.running:
            ran = (pool.api.now - pool.api.pods[name].started) // SECOND
            if name[0] != "g" and ran >= Random(f"{seed}{name.rstrip('ab')}").randint(12, 32):
                pool.finish(name)
        pool.advance(1)
        if pool.nodes_of("g"):
            return


@pytest.mark.parametrize("policy", ["snug", "backfill"])
def test_a_rack_is_kept_for_a_gang_while_small_pods_keep_coming(policy):
    pool = Racks("a0 b0 a1 b1", policy)
    gang = partial(pool.gang, "g", 2, 60, **IN_A_RACK)

    play_a_stream(pool, lambda name: pool.add(name, 40), gang, 250)

    assert pool.racks_of("g") in ("aa", "bb")


@pytest.mark.parametrize("policy", ["snug", "backfill", "fifo-ff"])
def test_a_gang_is_not_starved_of_its_port_by_smaller_gangs(policy):
    pool = Racks("a0 a1 a2 a3", policy)

    def small_gang(name):
        if int(name[1:]) % 10 == 0:
            for member in "ab":
                pod = tied_pod(name + member, 1, minimum=2, ports=[80])
                pod["metadata"]["annotations"]["snugfit/pod-group"] = name
                pool.api.create(pod)

    play_a_stream(pool, small_gang, partial(pool.gang, "g", 4, 1, ports=[80]), 400)

    assert pool.nodes_of("g") == ["a0", "a1", "a2", "a3"]


@every_policy
def test_a_gang_that_waits_for_an_absent_pod_blocks_nobody(policy):
    pool = Racks("a0", policy)
    pool.gang("g", 2, 30, near=[term(RACK, app="absent")])
    pool.add("lone", 60)

    assert pool.running.keys() == {"lone"}


# Priority.


@with_and_without_gates
def test_a_gang_evicts_only_in_a_rack_that_then_holds_it(gate):
    pool = Racks("a0 a1 b0 b1")
    for node, priority in ("a0", 0), ("a1", 100), ("b0", 1), ("b1", 1):
        pool.add(f"filler-{node}", 60, nodeName=node, priority=priority)
    pool.gang("g", 2, 40, priority=10, **IN_A_RACK, **gate)
    pool.advance(40)

    assert pool.racks_of("g") == "bb"
    assert "filler-a0" in pool.running


@pytest.mark.parametrize("cause", IN_THE_WAY)
def test_a_gang_evicts_the_pod_that_shuts_it_out_of_ample_room(cause):
    pool, (its, theirs) = Racks("a0 a1"), IN_THE_WAY[cause]
    pool.add("bystander", 1, nodeName="a1")
    pool.add("stranger", 1, nodeName="a1", **its)
    pool.gang("g", 2, 40, priority=10, **theirs)
    pool.advance(40)

    assert pool.running.keys() == {"bystander", "g0", "g1"}


@pytest.mark.parametrize("low", ["lone", "gang"])
def test_lower_priorities_leave_alone_the_ports_that_a_waiting_gang_needs(low):
    pool = Racks("a0 a1 a2")
    pool.add("blocker", 1, nodeName="a2", ports=[80], priority=10)
    pool.gang("g", 3, 1, ports=[80], priority=10, preemptionPolicy="Never")
    pool.gang("l", 2, 1, minimum=2 if low == "gang" else 1, ports=[80])
    pool.finish("blocker")

    assert pool.running.keys() == {"g0", "g1", "g2"}


# Anything at all.


@every_policy
@settings(max_examples=settings().max_examples // 10)
@given(rng=st.randoms(use_true_random=True))
def test_a_gang_with_random_ties_first_starts_whole_amid_random_events(policy, rng):
    pool, gate, sizes = Racks("", policy), rng.choice([{}, GATED]), {}

    def put_node(name):
        keys = (key for key in (RACK, ZONE) if rng.random() < 0.9)
        pool.add_node(name, 64, {HOST: name} | {key: rng.choice("12") for key in keys})

    for name in "abcd":
        put_node(name)
    for step in range(40):
        event, running, priority = rng.random(), sorted(pool.running), rng.choice([0, 0, 0, 5])
        if event < 0.25 and len(sizes) < 8:
            letter = "ghijklmn"[len(sizes)]
            sizes[letter] = rng.randint(2, 4)
            roles = [(rng.choice([0, 4, 20, 40]), random_rules(rng)) for _ in range(2)]
            for n, (size, rules) in enumerate(rng.choices(roles, k=sizes[letter])):
                marks = {"minimum": sizes[letter], "priority": priority}
                pool.put(f"{letter}{n}", size, **marks, **rules, **gate)
        elif event < 0.45:
            rules = random_rules(rng) | rng.choice([gate, {"nodeName": "a"} | THEIRS])
            pool.put(f"x{step}", rng.choice([1, 8]), priority=priority, **rules)
        elif event < 0.75 and running:
            pool.api.update(rng.choice(running), "status", phase="Succeeded")
        elif event < 0.85 and pool.api.pods:
            labels = random_rules(rng)["labels"]
            pool.api.update(rng.choice(sorted(pool.api.pods)), "metadata", labels=labels)
        elif event < 0.95:
            put_node(rng.choice("abcde"))
        else:
            pool.restart()
        pool.settle()
        pool.advance(1)
        nominated = {name for name, pod in pool.api.pods.items() if pod.nominated}
        bound = Counter(name[0] for name in nominated.union(name for name, _ in pool.bindings))
        assert all(bound[letter] in (0, size) for letter, size in sizes.items())
        assert pool.metric("errors_total") == 0


# A minimum below the number of members.


@every_policy
@with_and_without_gates
@pytest.mark.parametrize("filler", [{}, THEIRS], ids=["ours", "theirs"])
def test_workers_wait_for_their_head_although_enough_of_them_fit(policy, gate, filler):
    pool = Racks("a0 a1", policy)
    for node in "a0", "a1":
        pool.add(f"filler-{node}", 32, nodeName=node, **filler)
    pool.add("g-head", 56, minimum=3, **gate)
    pool.gang("g", 4, 16, minimum=3, **gate)
    assert pool.nodes_of("g") == []

    pool.finish("filler-a0")
    assert pool.running.keys() == {"filler-a1", "g-head", "g0", "g1"}


@with_and_without_gates
@pytest.mark.parametrize("is_labelled", [False, True])
def test_an_oldest_member_that_no_node_could_hold_is_a_head_only_by_its_label(gate, is_labelled):
    pool = Racks("a0 a1")
    labels = {"ray.io/node-type": "head"} if is_labelled else {}
    pool.add("g-oldest", 100, labels=labels, minimum=3, **gate)
    pool.gang("g", 4, 16, minimum=3, **gate)
    assert len(pool.running) == (0 if is_labelled else 4)


def test_a_head_that_its_framework_marks_starts_though_it_is_the_youngest():
    pool = Racks("a0 a1")
    for node in "a0", "a1":
        pool.add(f"filler-{node}", 32, nodeName=node)
    for name in "g0", "g1", "g2":
        pool.put(name, 16, minimum=3)
    pool.add("g-head", 56, minimum=3, labels={"ray.io/node-type": "head"})
    assert pool.nodes_of("g") == []

    pool.finish("filler-a0")
    assert "g-head" in pool.running


@with_and_without_gates
def test_workers_do_not_take_the_room_of_a_head_that_waits_for_its_volume(gate):
    pool, volume = Racks("a0 a1"), {"name": "v", "persistentVolumeClaim": {"claimName": "data"}}
    pool.add("g-head", 56, minimum=3, volumes=[volume], **gate)
    pool.gang("g", 8, 16, minimum=3, **gate)
    assert not pool.running
    assert "Its head to be able to start" in pool.explain("g0")

    pool.extender.observe_references(CLAIM, [(False, Claim("default/data", "v", "", False, False))])
    pool.settle()
    assert "g-head" in pool.running


def test_explain_does_not_call_a_gang_impossible_when_it_has_only_found_no_packing():
    pool = Racks("")
    for number in range(30):
        pool.api.put_node(objects.node(f"n{number}", {"memory": "10000Gi"}))
    for number, size in enumerate(hard_to_pack()):
        pool.put(f"g{number}", size, minimum=90, **GATED)
    pool.settle()

    assert "found no way to pack the gang even on an empty pool, though" in pool.explain("g0")
