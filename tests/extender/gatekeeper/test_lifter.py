"""The lifter when the API misbehaves. tests/e2e has it on the real one."""

from math import inf

import pytest

from extender.gatekeeper import lifter as module
from extender.gatekeeper.lifter import Lifter
from extender.kube.client.api import ApiError
from extender.kube.marks.names import GATE
from tests.builders import decoded, make_pod


class FakeApi:
    """It is the clock too, and each patch takes a second."""

    def __init__(self):
        self.patched, self.refusals, self.now = [], {}, 0

    def patch_pod(self, namespace, name, patch):
        self.patched.append(name)
        self.now += 1
        if name in self.refusals:
            raise ApiError(self.refusals[name], "no")

    def monotonic(self):
        return self.now


@pytest.fixture
def api(monkeypatch):
    api = FakeApi()
    monkeypatch.setattr(module, "time", api)
    return api


def pod(name, day, gates=(GATE,)):
    meta = {"uid": name, "creationTimestamp": f"2026-01-{day:02}T00:00:00Z"}
    return decoded(make_pod(name, 0, meta, schedulingGates=[{"name": gate} for gate in gates]))


def test_it_lifts_the_oldest_first_and_stops_in_time_to_look_for_the_extender(api):
    lifter = Lifter(api, "snugfit")
    lifter.replace([pod("a", 3), pod("b", 1), pod("c", 2), pod("ungated", 1, ()), pod("gone", 1)])
    lifter.observe([(True, pod("gone", 1))])
    lifter.lift(until=2)
    assert api.patched == ["b", "c"]

    lifter.lift(until=inf)
    assert api.patched == ["b", "c", "a"]


def test_a_pod_keeps_our_gate_until_the_others_are_gone(api):
    lifter = Lifter(api, "snugfit")
    lifter.replace([pod("shared", 1, ("example.com/quota", GATE))])
    lifter.lift(until=inf)
    assert api.patched == []

    lifter.observe([(False, pod("shared", 1))])
    lifter.lift(until=inf)
    assert api.patched == ["shared"]


def test_a_refused_pod_steps_aside_is_tried_again_and_is_logged_once(api, caplog):
    api.refusals = {"refused": 403, "deleted": 404}
    lifter = Lifter(api, "snugfit")
    lifter.replace([pod("refused", 1), pod("deleted", 2), pod("fine", 3)])
    for _ in range(4):
        lifter.lift(until=api.now + 1)
    assert api.patched == ["refused", "deleted", "fine"]

    api.now += module.RETRY_AFTER
    lifter.lift(until=inf)
    assert api.patched[3:] == ["refused"]
    warnings = [each for each in caplog.records if each.levelname == "WARNING"]
    assert [each.fields["pod"] for each in warnings] == ["default/refused"]
