"""These tests give the gatekeeper an API that misbehaves. tests/e2e has it on the real one."""

from math import inf

import pytest

from extender import gatekeeper
from extender.gatekeeper import Lifter, Outage
from extender.kube.client.api import ApiError
from extender.kube.marks.names import GATE
from tests.builders import decoded, make_pod, run_snugfit


class Script:
    """A script gives the state of the extender as one letter for each second.

    Either it Works, or it is down while our kube-scheduler Leads, is a Standby, or finds the API
    Unreachable.
    """

    def __init__(self):
        self.now, self.letter, self.lease_reads = 0, "", 0
        self.outage = Outage(lambda: self.letter == "W", self.leads, 4, lambda: self.now)

    def leads(self):
        self.lease_reads += 1
        if self.letter == "U":
            raise ApiError(0, "no answer")
        return self.letter == "L"

    def play(self, letters):
        """Return an x for each second in which gates are lifted."""
        marks = ""
        for letter in letters:
            self.now, self.letter = self.now + 1, letter
            marks += "x" if self.outage.calls_for_lifting() else "."
        return marks


@pytest.mark.parametrize(
    ("seconds", "lifted"),
    [
        pytest.param("WLLLLLWW", "....xx..", id="a crash"),
        pytest.param("LLLWWWLLLW", "..........", id="restarts far apart"),
        pytest.param("LLLWLLLWLLL", ".....xx.xxx", id="a crash loop"),
        pytest.param("LLLLLLLLWWWWLLL", "...xxxxx.......", id="a long outage is forgiven too"),
        pytest.param("SSSSSSLS", "......x.", id="a broken standby takes the Lease"),
        pytest.param("SLLWW", ".....", id="a new pod takes the Lease as it starts"),
        pytest.param("UUUUUULLW", ".........", id="the API comes back"),
    ],
)
def test_gates_are_lifted_only_after_the_leaders_extender_has_long_been_down(seconds, lifted):
    assert Script().play(seconds) == lifted


def test_the_api_is_left_alone_while_the_extender_works():
    script = Script()
    script.play("W" * 100)
    assert script.lease_reads == 0


def test_an_unreadable_lease_is_logged_once(caplog):
    Script().play("UUUU")
    assert caplog.messages == ["cannot read the Lease"]


class FakeApi:
    """This API is the clock too, and each patch takes a second."""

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
    monkeypatch.setattr(gatekeeper, "time", api)
    return api


def pod(name, day, gates=(GATE,)):
    meta = {"uid": name, "creationTimestamp": f"2026-01-{day:02}T00:00:00Z"}
    return decoded(make_pod(name, 0, meta, schedulingGates=[{"name": gate} for gate in gates]))


def test_the_lifter_takes_the_oldest_first_and_stops_in_time_to_look_for_the_extender(api):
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

    api.now += gatekeeper.RETRY_AFTER
    lifter.lift(until=inf)
    assert api.patched[3:] == ["refused"]
    warnings = [each for each in caplog.records if each.levelname == "WARNING"]
    assert [each.fields["pod"] for each in warnings] == ["default/refused"]


@pytest.mark.parametrize(
    ("flag", "cause"),
    [
        ("--after=soon", "--after: 'soon' is not a time"),
        ("--lease=snugfit", "is not NAMESPACE/NAME"),
        ("--extender-url=here", "is not like http://"),
        ("--after=1", "/no/such/file"),
    ],
)
def test_a_bad_flag_of_the_gatekeeper_is_refused_with_its_cause(flag, cause):
    assert cause in run_snugfit("gatekeeper", flag, "--kubeconfig=/no/such/file", status=2).stderr
