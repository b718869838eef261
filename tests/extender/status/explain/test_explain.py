"""`explain` has a true answer for every state that a pod or the extender can be in."""

import msgspec
import pytest

from extender.kube.marks.names import GATE
from extender.kube.objects.constraints import parse_selector
from extender.scheduling.settings import Settings
from extender.status.explain.explanation import Explanation
from policies.core.amounts import SECOND
from policies.core.options import Options
from tests.builders import make_pod
from tests.extender.stage import Stage


def explain(stage, name, namespace="default"):
    response = stage.client.get(f"/explain/{namespace}/{name}")
    return msgspec.json.decode(response.data, type=Explanation)


def test_a_pod_that_waits_for_room_gets_the_whole_answer():
    stage = Stage(a=12, b=12, c=12, d=12, little=2)
    for node, size in ("a", 11), ("b", 8), ("c", 9), ("d", 10):
        stage.submit(f"on-{node}", size, nodeName=node)
    stage.submit("twin", 5)
    stage.submit("mine", 5)
    stage.submit("later-twin", 5)
    stage.submit("larger", 6)
    stage.submit("urgent", 7, priority=9)
    stage.submit("hopeless", 13)
    stage.advance(75)

    assert explain(stage, "mine").text().splitlines() == [
        "default/mine: no node has room for it yet",
        "",
        "Size            It requests 5Gi memory.",
        "                That is 42% of a node (b).",
        "Waiting         For 1m15s.",
        "Starts          There is too little history to tell: "
        "fewer than 10 pods have been seen to end.",
        "Runs for        It has no snugfit/template, so it is judged by its namespace.",
        "Waits for       Running pods to end. It could run on 4 of 5 nodes.",
        "Ahead of it     1 pod of higher priority: default/urgent.",
        "                1 pod of larger size, which a hole goes to first: default/larger.",
        "                1 pod of its size that came earlier: default/twin.",
        "                Smaller pods, even newer ones, take any room that is too small for it.",
        "Closest nodes   b lacks 1Gi memory.",
        "                c lacks 2Gi memory.",
        "                d lacks 3Gi memory.",
        "Ruled out       1 node: too small.",
    ]


@pytest.mark.parametrize(
    ("policy", "first"),
    [("bf-js", "p9"), ("vqs-bf", "p9"), ("most-allocated", "p7"), ("fifo-ff", "p7"), ("vqs", "p7")],
)
def test_the_pod_with_nobody_ahead_is_the_one_that_starts(policy, first):
    stage = Stage(Settings(policy), a=10)
    stage.queue_behind_blocker(7, 9, 8)
    ahead = {name: explain(stage, name).details["Ahead of it"][0] for name in ("p7", "p8", "p9")}
    stage.finish("blocker")

    assert [name for name in ahead if ahead[name] == "Nobody."] == [*stage.running] == [first]


def test_a_pod_that_wants_other_nodes_is_not_ahead(stage):
    stage.add_node("b", 10, {"disk": "ssd"})
    stage.add_node("c", 10, {"disk": "hdd"})
    for node in "abc":
        stage.submit(f"on-{node}", 10, nodeName=node)
    stage.submit("elsewhere", 9, nodeSelector={"disk": "hdd"})
    stage.submit("mine", 5, nodeSelector={"disk": "ssd"})

    assert explain(stage, "mine").details["Ahead of it"][0] == "Nobody."


@pytest.mark.parametrize(
    ("size", "spec", "state", "says"),
    [
        (11, {}, "too_large", "a lacks 1Gi memory, even when empty."),
        (0, {"nodeSelector": {"a": "b"}}, "sizeless", "It requests nothing"),
        (1, {"owner": "DaemonSet"}, "sizeless", "It belongs to a DaemonSet"),
        (1, {"nodeSelector": {"disk": "ssd"}}, "ruled_out", "nodeSelector wants disk=ssd."),
        (1, {"schedulingGates": [{"name": GATE}]}, "no_room", "behind the gate snugfit/queue"),
        (1, {"schedulingGates": [{"name": "kueue"}]}, "unknown", "someone else's scheduling gate"),
        (1, {"schedulerName": "other"}, "unknown", "another scheduler"),
        (1, {"nodeName": "a"}, "bound", "Node a"),
    ],
)
def test_a_pod_beside_a_full_node_is_told_why_it_waits(stage, size, spec, state, says):
    stage.queue_behind_blocker()
    stage.submit("p", size, **spec)

    answer = explain(stage, "p")
    assert answer.state == state
    assert says in " ".join(answer.text().split())


def test_a_namesake_in_another_namespace_is_another_pod(stage):
    stage.queue_behind_blocker(3)

    assert {explain(stage, name, "other").state for name in ("p3", "blocker")} == {"unknown"}


def test_explain_names_a_resource_that_no_node_has(stage):
    stage.api.create(make_pod("p", {"memory": "1Gi", "nvidia.com/gpu": "2"}))
    stage.settle()

    assert explain(stage, "p").details["Closest nodes"] == [
        "a lacks 2 nvidia.com/gpu, even when empty."
    ]


def test_each_node_that_is_ruled_out_has_its_cause():
    stage = Stage(plain=10)
    stage.add_node("closed", 10, {"zone": "x"}, unschedulable=True)
    for name in "tu":
        stage.add_node(name, 10, {"zone": "x"}, taints=[{"key": "gpu", "effect": "NoSchedule"}])
    term = {"matchExpressions": [{"key": "zone", "operator": "Exists"}]}
    required = {"requiredDuringSchedulingIgnoredDuringExecution": {"nodeSelectorTerms": [term]}}
    stage.submit("p", 1, affinity={"nodeAffinity": required})

    assert explain(stage, "p").details["Ruled out"] == [
        "2 nodes: it does not tolerate the taint gpu.",
        "1 node: cordoned.",
        "1 node: its required node affinity does not match.",
    ]


def test_explain_says_when_the_pool_has_no_nodes():
    stage = Stage()
    stage.submit("p", 1)

    assert explain(stage, "p").state == "no_nodes"


def test_explain_says_when_daemons_leave_too_little_room(stage):
    stage.submit("daemon", 2, owner="DaemonSet", nodeName="a")
    stage.submit("p", 9)

    answer = explain(stage, "p")
    assert (answer.state, answer.details["Closest nodes"]) == (
        "crowded_out",
        ["a lacks 1Gi memory."],
    )


def test_explain_follows_a_pod_that_is_assigned_then_passed_then_bound(stage):
    stage.create("p", 3)
    stage.deliver()
    states = [explain(stage, "p").state]
    stage.post("filter", "p", NodeNames=["a"])
    states.append(explain(stage, "p").state)
    stage.settle()

    assert [*states, explain(stage, "p").state] == ["waking", "binding", "bound"]


def test_explain_says_when_a_pod_has_preempted(stage):
    stage.queue_behind_blocker(3, priority=9)
    stage.api.update("p3", "status", nominatedNodeName="a")
    stage.settle()

    assert explain(stage, "p3").state == "preempting"


def test_a_pod_in_backoff_says_when_it_is_tried_again(stage):
    stage.rules_out = lambda pod, node: True
    stage.submit("p", 3)
    stage.advance(31)  # Its backoff began after 11 seconds, for a minute.

    answer = explain(stage, "p")
    assert answer.state == "parked"
    assert "tries again in 40s" in answer.details["Waits for"][0]
    assert answer.details["Closest nodes"] == ["a has room, but kube-scheduler did not offer it."]


def test_advise_mode_claims_no_hold():
    stage = Stage(Settings("vqs", advise=True), a=10)
    stage.rules_out = lambda pod, node: True
    stage.submit("fits", 3)
    stage.submit("half", 5, nodeName="a")
    stage.submit("large", 6)

    assert [explain(stage, name).state for name in ("fits", "large")] == ["advising", "no_room"]


@pytest.mark.parametrize("state", ["standby", "unsynced", "stopping"])
def test_an_extender_that_holds_nothing_says_so(stage, state):
    stage.queue_behind_blocker(3)
    stage.extender.set_leading(state != "standby")
    stage.extender.pods.listed = state != "unsynced"
    if state == "stopping":
        stage.extender.stop()

    answer = explain(stage, "p3")
    assert (answer.state, answer.leading) == (state, state != "standby")


def assert_the_event_is_the_short_form(stage, name, state):
    answer = explain(stage, name)
    assert (answer.state, f"snugfit: {answer.reason}") == (state, stage.reasons[name])
    return answer


def test_explain_and_the_event_agree_on_a_hold_by_the_policy():
    stage = Stage(Settings("vqs", Options(max_hold=90 * SECOND)), a=10)
    stage.submit("service", 5)
    stage.submit("small", 1)

    answer = assert_the_event_is_the_short_form(stage, "small", "policy")
    assert "stood unassigned for 1m30s" in answer.details["Waits for"][0]
    assert answer.details["Closest nodes"] == ["a has room, in the configuration 2 x 1/2."]


def test_explain_tells_of_a_hold_for_assigned_room_and_later_gives_its_age(stage):
    stage.queue_behind_blocker(3, 9)
    stage.api.delete("blocker")
    stage.deliver()
    stage.try_pod("p3")
    answer = assert_the_event_is_the_short_form(stage, "p3", "assigned_to_others")
    assert answer.details["Closest nodes"] == [
        "a lacks 2Gi memory, having just been given to default/p9."
    ]

    stage.advance(5)
    answer = explain(stage, "p3")
    assert answer.state == "no_room"
    assert answer.details["Waiting"][1].endswith("5s ago: the free room is assigned to other pods.")


def test_explain_and_the_event_agree_on_a_hold_while_our_view_is_behind(stage):
    stage.queue_behind_blocker(3)
    stage.watching = False
    stage.finish("blocker")

    assert_the_event_is_the_short_form(stage, "p3", "view_behind")


def test_explain_and_the_event_agree_on_a_hold_for_the_pool():
    stage = Stage(Settings("bf-js", node_selector=parse_selector("pool")), outside=50)
    stage.add_node("a", 10, {"pool": "batch"})
    stage.queue_behind_blocker(3)

    assert_the_event_is_the_short_form(stage, "p3", "outside_pool")


def test_no_text_can_steer_a_terminal():
    answer = Explanation(pod="a\x1b[2J", state="", reason="b\nc", details={"\x9b": ["\x07d"]})

    assert all(line.isprintable() for line in answer.text().split("\n"))


def test_room_that_a_preemptor_has_overdrawn_is_assigned_to_others():
    stage = Stage(a=10)
    stage.queue_behind_blocker(4)
    stage.submit("urgent", 8, priority=5)
    stage.api.update("urgent", "status", nominatedNodeName="a")
    stage.settle()

    assert explain(stage, "p4").state == "assigned_to_others"


def test_a_member_that_has_passed_is_binding_even_once_its_gang_has_stalled():
    stage = Stage(a=10, b=10)
    marks = {"annotations": {"snugfit/pod-group": "g", "snugfit/min-count": "2"}}
    for name in "g0", "g1":
        stage.api.create(make_pod(name, 8, marks))
    stage.deliver()
    stage.post("filter", "g0", NodeNames=["a", "b"])
    stage.api.to_try.clear()
    stage.advance(12)

    assert (explain(stage, "g0").state, explain(stage, "g1").state) == ("binding", "gang")


def test_an_advised_pod_that_passed_and_was_never_bound_is_not_said_to_be_backing_off():
    stage = Stage(Settings("bf-js", advise=True), a=10)
    stage.create("p", 4)
    stage.post("filter", "p", NodeNames=["a"])
    stage.api.to_try.clear()
    stage.advance(62)

    assert explain(stage, "p").state == "advising"
