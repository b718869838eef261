import pytest

from extender.kube.client.api import ApiError
from extender.kube.marks.names import GATE
from extender.scheduling.settings import Settings
from extender.serve import gate_events
from extender.serve.gate_events import GateEvents
from tests.extender.stage import Stage

GATED = {"schedulingGates": [{"name": GATE}]}
NO_ROOM = "no node has room for it yet"


class GatedStage(Stage):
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
def gated():
    return GatedStage()


def test_only_a_pod_that_stays_behind_our_gate_gets_an_event(gated):
    gated.submit("prompt", 10, **GATED)
    gated.submit("gated", 10, **GATED)
    gated.submit("held", 10)
    gated.submit("theirs", 10, schedulingGates=[{"name": "example.com/quota"}, {"name": GATE}])
    gated.advance(4)
    gated.writer.run_round()
    gated.finish("blocker")
    gated.run(60)

    assert gated.events == [("gated", NO_ROOM)]


def test_a_gated_pod_gets_a_new_event_when_its_reason_changes(gated):
    gated.submit("head", 10, **GATED)
    gated.submit("small", 1, **GATED)
    gated.run(60)
    gated.add_node("b", 5)
    gated.run(60)
    changed = gated.client.get("/explain/default/small").json["reason"]
    assert changed != NO_ROOM
    assert gated.events == [("head", NO_ROOM), ("small", NO_ROOM), ("small", changed)]


def test_a_gated_pod_gets_a_new_event_before_the_last_expires(gated):
    gated.submit("gated", 10, **GATED)
    gated.run(3600)
    assert gated.events == [("gated", NO_ROOM)] * 2


def test_a_reason_that_keeps_changing_is_told_ever_more_rarely(gated):
    gated.submit("head", 10, **GATED)
    gated.submit("small", 1, **GATED)
    for _ in range(30):
        gated.add_node("b", 5)
        gated.run(10)
        gated.api.delete_node("b")
        gated.run(10)
    assert 3 <= [name for name, _ in gated.events].count("small") <= 7


def test_a_round_writes_few_events_and_begins_with_the_pods_that_have_none(gated, monkeypatch):
    monkeypatch.setattr(gate_events, "WRITES", 2)
    monkeypatch.setattr(gate_events, "REPEAT_AFTER", 0)
    for name in "edcba":
        gated.submit(name, 10, **GATED)
    gated.run(5)
    assert [name for name, _ in gated.events] == ["e", "d"]
    gated.advance(60)
    gated.run(10)
    assert [name for name, _ in gated.events] == ["e", "d", "c", "b", "a", "e"]


def test_a_standby_writes_no_events(gated):
    gated.submit("gated", 10, **GATED)
    gated.extender.set_leading(False)
    gated.run(60)
    assert gated.calls == 0


def test_a_refused_event_costs_one_log_line_and_spares_other_namespaces(gated, caplog):
    gated.refusals["default"] = 403
    for name in "abc":
        gated.submit(name, 10, **GATED)
    gated.create("elsewhere", 10, **GATED)
    gated.api.update("elsewhere", "metadata", namespace="other")
    gated.run(300)
    assert gated.events == [("elsewhere", NO_ROOM)]
    assert gated.calls == 1 + 5  # One try a minute.
    assert len([each for each in caplog.records if each.levelname == "WARNING"]) == 1

    gated.refusals.clear()
    gated.run(60)
    assert {name for name, _ in gated.events} == {"elsewhere", *"abc"}
