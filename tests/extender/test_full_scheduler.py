"""The random workloads are judged by this kube-scheduler, so its own rules are tested here."""

import pytest

from extender.scheduling.settings import Settings
from tests.extender.full_scheduler import FullScheduler
from tests.extender.pod_rules import REQUIRED


def advising(**nodes):
    return FullScheduler(Settings("bf-js", advise=True), **nodes)


def evicted(stage):
    return [(each.victim.name, each.preemptor.name) for each in stage.api.evictions]


def test_a_victim_keeps_its_room_for_its_grace_period_and_then_the_preemptor_has_it():
    stage = advising(a=10)
    stage.submit("old", 4, terminationGracePeriodSeconds=5)
    stage.advance(1)
    stage.submit("young", 4, terminationGracePeriodSeconds=5)
    stage.submit("urgent", 6, priority=9)
    stage.submit("small", 2)
    stage.advance(4)

    assert evicted(stage) == [("young", "urgent")]
    assert stage.api.pods["young"].interrupted
    assert stage.running.keys() == {"old", "young"}
    stage.advance(1)
    assert stage.running.keys() == {"old", "urgent"}


def test_the_node_with_the_lowest_victims_is_chosen():
    stage = advising(a=10, b=10)
    stage.submit("middle", 10, nodeName="a", priority=5)
    stage.submit("low", 10, nodeName="b")
    stage.submit("polite", 10, priority=9, preemptionPolicy="Never")
    stage.submit("urgent", 10, priority=9)

    assert evicted(stage) == [("low", "urgent")]


def test_a_higher_priority_takes_a_nominated_node_without_a_second_eviction():
    stage = advising(a=10)
    stage.submit("low", 10)
    stage.submit("middle", 10, priority=5)
    stage.submit("top", 10, priority=9)
    stage.advance(30)

    assert evicted(stage) == [("low", "middle")]
    assert stage.running == {"top": "a"}
    assert not stage.api.pods["middle"].nominated


def test_a_held_pod_evicts_nobody():
    stage = FullScheduler(Settings("vqs"), a=10, full=10)
    stage.submit("victim", 10, nodeName="full")
    stage.submit("half", 5, priority=9)
    stage.submit("urgent", 1, priority=9)

    assert "urgent" in stage.reasons
    assert evicted(stage) == []


def with_a_term(kind):
    term = {"labelSelector": {"matchLabels": {"app": "x"}}, "topologyKey": "rack"}
    return {"metadata": {"labels": {"app": "x"}}, "affinity": {kind: {REQUIRED: [term]}}}


def with_a_port(**port):
    return {"initContainers": [{"restartPolicy": "Always", "ports": [{"hostPort": 80} | port]}]}


@pytest.mark.parametrize(
    ("first", "second", "nodes"),
    [
        (with_a_term("podAffinity"), with_a_term("podAffinity"), "ab"),
        ({}, with_a_term("podAffinity"), "abc"),
        (with_a_term("podAntiAffinity"), {"metadata": {"labels": {"app": "x"}}}, "cd"),
        ({"metadata": {"labels": {"app": "x"}}}, with_a_term("podAntiAffinity"), "cd"),
        (with_a_port(), with_a_port(hostIP="10.0.0.1"), "bcd"),
        (with_a_port(), with_a_port(protocol="UDP"), "abcd"),
    ],
)
def test_a_running_pod_narrows_the_nodes_of_the_next(first, second, nodes):
    stage = advising()
    for name, rack in zip("abcd", ["1", "1", "2", None], strict=True):
        stage.add_node(name, 10, rack and {"rack": rack})
    stage.submit("first", 1, nodeName="a", **first)
    stage.create("second", 1, **second)

    pod = stage.api.pods["second"]
    assert [name for name, info in stage.api.nodes.items() if stage.fits(pod, info)] == [*nodes]
