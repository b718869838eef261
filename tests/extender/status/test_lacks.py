"""`explain`, the page, the events and the metrics say whether a gang lacks members or quota."""

import json

import pytest

from extender.kube.objects.kinds import QUOTA
from extender.serve.gate_events import GateEvents
from tests.builders import make_pod
from tests.extender.scheduling.test_gangs import GATED, marked
from tests.extender.scheduling.test_members import NAMED, Controlled, minimum

STARTS_TOGETHER = "its gang starts together, and "


def put_quota(pool, name, used, hard, namespace="default", **spec):
    quota = {"metadata": {"name": "q", "namespace": namespace}, "spec": spec}
    quota["status"] = {"hard": {name: hard}, "used": {name: used}}
    pool.extender.observe_references(QUOTA, [(False, QUOTA.read(json.dumps(quota).encode()))])


def said(pool, name):
    answer = pool.client.get(f"/explain/default/{name}").json
    details = " ".join(answer["details"]["Gang"] + answer["details"]["Waits for"])
    assert answer["state"] == "gang"
    return answer["reason"].removeprefix(STARTS_TOGETHER), details


@pytest.fixture
def pool():
    """A Job has made two of its four pods."""
    pool = Controlled("abcd", GATED)
    pool.put("Job", "j", minimum(4), parallelism=4)
    pool.make("j", 0, 1)
    return pool


def test_explain_names_the_controller_that_has_yet_to_make_members(pool):
    headline, details = said(pool, "j-0")

    assert headline == "not enough of its members have been made"
    assert "2 more members to be made: Job j has 2 to make." in details


def test_explain_the_page_an_event_and_a_metric_name_the_quota(pool):
    put_quota(pool, "requests.memory", "32Gi", "36Gi")
    pool.advance(5)
    events = []
    GateEvents(pool.extender, lambda _, event: events.append(event["message"])).run_round()

    headline, details = said(pool, "j-0")
    assert headline == "the quota default/q refuses its other members"
    assert events == [STARTS_TOGETHER + headline] * 2
    figures = (
        "default/q allows 36Gi of requests.memory, of which 32Gi is used, and a member needs 8Gi"
    )
    assert figures in details
    assert figures in pool.client.get("/").text
    assert pool.metric("gangs_short_of_quota", quota="default/q") == 1

    put_quota(pool, "requests.memory", "28Gi", "36Gi")
    assert pool.metric("gangs_short_of_quota", quota="default/q") is None


def test_an_ungated_members_message_follows_what_its_gang_lacks_for_long():
    pool = Controlled("ab", {})
    pool.put("Job", "j", minimum(3), parallelism=3)
    pool.make("j", 0, 1)
    pool.advance(16)
    assert pool.reasons["j-0"].endswith("not enough of its members have been made")

    put_quota(pool, "requests.memory", "32Gi", "36Gi")
    pool.advance(2)
    assert pool.reasons["j-0"].endswith("the quota default/q refuses its other members")

    pool.make("j", 2)
    pool.advance(2)
    assert pool.reasons["j-0"].endswith("not enough of it has room")
    holds = pool.metric("holds_total", reason="gang")
    pool.advance(30)
    assert pool.metric("holds_total", reason="gang") == holds


KUEUED = {"schedulingGates": [{"name": "kueue.x-k8s.io/admission"}, *GATED["schedulingGates"]]}


def test_explain_names_members_behind_another_gate_and_blames_no_quota_for_them(pool):
    put_quota(pool, "requests.memory", "32Gi", "36Gi")
    pool.gate = KUEUED
    pool.make("j", 2, 3)

    for _ in range(2):
        headline, details = said(pool, "j-0")
        assert headline == "some of its members are behind someone else's scheduling gate"
        assert "removal of kueue.x-k8s.io/admission from 2 more members, of j-2 and j-3." in details
        assert pool.metric("gangs_short_of_quota", quota="default/q") is None
        pool.restart()


def test_a_member_behind_another_gate_is_forgotten_once_it_is_let_go_or_deleted():
    pool = Controlled("abcd", GATED)
    pool.member("g0", 4)
    for name in "g1", "g2", "g3":
        pool.member(name, 4, **KUEUED)

    pool.api.update("g1", "spec", **GATED)
    pool.settle()
    assert "from 2 more members, of g2 and g3." in said(pool, "g0")[1]

    pool.api.delete("g2")
    pool.settle()
    headline, details = said(pool, "g0")
    assert headline == "not enough of its members have been made"
    assert "1 more member to be made." in details


def of_class(operator, *names):
    scope = {"scopeName": "PriorityClass", "operator": operator, "values": names}
    return {"scopeSelector": {"matchExpressions": [scope]}}


@pytest.mark.parametrize(
    ("name", "used", "hard", "more", "refuses"),
    [
        ("requests.nvidia.com/gpu", "7", "8", {}, True),
        ("requests.nvidia.com/gpu", "6", "8", {}, False),
        ("cpu", "1600m", "2", {}, True),
        ("limits.cpu", "1", "2", {}, True),
        ("requests.cpu", "1", "2", {}, False),
        ("pods", "5", "5", {}, True),
        ("count/pods", "5", "5", {}, True),
        ("count/secrets", "5", "5", {}, False),
        ("requests.memory", "9Gi", "1Gi", {}, False),
        ("pods", "5", "5", {"namespace": "other"}, False),
        ("pods", "5", "5", {"scopes": ["NotTerminating", "NotBestEffort"]}, True),
        ("pods", "5", "5", {"scopes": ["Terminating"]}, False),
        ("pods", "5", "5", {"scopes": ["BestEffort"]}, False),
        ("pods", "5", "5", of_class("In", "high"), True),
        ("pods", "5", "5", of_class("NotIn", "high"), False),
    ],
)
def test_a_quota_is_blamed_only_if_it_would_refuse_the_next_member(name, used, hard, more, refuses):
    pool = Controlled("a", {})
    requests = {"cpu": "500m", "nvidia.com/gpu": "2"}
    pod = make_pod("g0", requests, marked("g", 2), priorityClassName="high")
    pod["spec"]["containers"][0]["resources"]["limits"]["cpu"] = "2"
    pool.api.create(pod)
    pool.settle()
    put_quota(pool, name, used, hard, **more)

    assert bool(pool.metric("gangs_short_of_quota", quota="default/q")) == refuses


def test_a_gang_that_has_its_members_lacks_room_whatever_the_quota(pool):
    pool.submit("blocker", 8)
    pool.make("j", 2, 3)
    put_quota(pool, "pods", "5", "5")

    assert said(pool, "j-0")[0] == "not enough of it has room"


def test_explain_blames_a_suspended_job_and_not_the_quota():
    pool = Controlled("ab", {})
    pool.put("Job", "x", minimum(2, NAMED))
    pool.put("Job", "y", minimum(2, NAMED), suspend=True)
    pool.make("x", 0)
    put_quota(pool, "pods", "1", "1")

    assert "1 more member to be made: Job y is suspended." in said(pool, "x-0")[1]


def test_explain_says_why_the_minimum_is_less_than_its_mark():
    pool = Controlled("a", {})
    pool.put("Job", "j", minimum(3), parallelism=2)
    pool.make("j", 0, 1)

    assert "starts 2 pods together, or none. Its marks say 3, but" in said(pool, "j-0")[1]


def test_explain_names_the_leader_whose_turn_it_is():
    pool = Controlled("ab", {})
    for group in "xy":
        pool.leader(group)
    pool.advance(16)

    headline, details = said(pool, "y")
    assert headline == "its leader waits for another leader's workers"
    assert "The workers of default/x." in details
