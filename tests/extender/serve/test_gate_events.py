import pytest

from extender.kube.client.api import ApiError
from extender.kube.marks.names import GATE
from extender.scheduling.settings import Settings
from extender.serve import gate_events
from extender.serve.gate_events import GateEvents
from tests.extender.stage import Stage

GATED = {"schedulingGates": [{"name": GATE}]}
NO_ROOM = "no node has room for it yet"


class Scene(Stage):
    def __init__(self):
        super().__init__(Settings("fifo-ff"), a=10)
        self.events, self.refusals, self.calls = [], {}, 0
        self.writer = GateEvents(self.extender, self.create_event)
        self.submit("blocker", 10, nodeName="a")

    def create_event(self, namespace, event):
        self.calls += 1
        if namespace in self.refusals:
            raise ApiError(self.refusals[namespace], "no")
        self.events.append((event["involvedObject"]["name"], event["message"]))

    def run(self, seconds):
        for _ in range(seconds // 5):
            self.advance(5)
            self.writer.run_round()


@pytest.fixture
def scene():
    return Scene()


def test_only_a_pod_that_stays_behind_our_gate_gets_an_event(scene):
    scene.submit("prompt", 10, **GATED)
    scene.submit("gated", 10, **GATED)
    scene.submit("held", 10)
    scene.submit("theirs", 10, schedulingGates=[{"name": "example.com/quota"}, {"name": GATE}])
    scene.advance(4)
    scene.writer.run_round()
    scene.finish("blocker")
    scene.run(60)

    assert scene.events == [("gated", NO_ROOM)]


def test_a_gated_pod_gets_a_new_event_when_its_reason_changes(scene):
    scene.submit("head", 10, **GATED)
    scene.submit("small", 1, **GATED)
    scene.run(60)
    scene.add_node("b", 5)
    scene.run(60)
    changed = scene.client.get("/explain/default/small").json["reason"]
    assert changed != NO_ROOM
    assert scene.events == [("head", NO_ROOM), ("small", NO_ROOM), ("small", changed)]


def test_a_gated_pod_gets_a_new_event_before_the_last_expires(scene):
    scene.submit("gated", 10, **GATED)
    scene.run(3600)
    assert scene.events == [("gated", NO_ROOM)] * 2


def test_a_reason_that_keeps_changing_is_told_ever_more_rarely(scene):
    scene.submit("head", 10, **GATED)
    scene.submit("small", 1, **GATED)
    for _ in range(30):
        scene.add_node("b", 5)
        scene.run(10)
        scene.api.delete_node("b")
        scene.run(10)
    assert 3 <= [name for name, _ in scene.events].count("small") <= 7


def test_a_round_writes_few_events_and_begins_with_the_pods_that_have_none(scene, monkeypatch):
    monkeypatch.setattr(gate_events, "WRITES", 2)
    monkeypatch.setattr(gate_events, "REPEAT_AFTER", 0)
    for name in "edcba":
        scene.submit(name, 10, **GATED)
    scene.run(5)
    assert [name for name, _ in scene.events] == ["e", "d"]
    scene.advance(60)
    scene.run(10)
    assert [name for name, _ in scene.events] == ["e", "d", "c", "b", "a", "e"]


def test_a_standby_writes_no_events(scene):
    scene.submit("gated", 10, **GATED)
    scene.extender.set_leading(False)
    scene.run(60)
    assert scene.calls == 0


def test_a_refused_event_costs_one_log_line_and_spares_other_namespaces(scene, caplog):
    scene.refusals["default"] = 403
    for name in "abc":
        scene.submit(name, 10, **GATED)
    scene.create("elsewhere", 10, **GATED)
    scene.api.update("elsewhere", "metadata", namespace="other")
    scene.run(300)
    assert scene.events == [("elsewhere", NO_ROOM)]
    assert scene.calls == 1 + 5  # One try a minute.
    assert len([each for each in caplog.records if each.levelname == "WARNING"]) == 1

    scene.refusals.clear()
    scene.run(60)
    assert {name for name, _ in scene.events} == {"elsewhere", *"abc"}
