"""These tests tell parts of one moment from successive dumps, and read a saved watch."""

import pytest

from tests.extender.recording.support import json_lines, listed, node, pod, stamp

X, Y, Z = pod("x", 0, 0), pod("y", 10, 10), pod("z", 20, 20)
ALL_RUN = {"x": "21", "y": "11", "z": "1"}


def event(change, found):
    return {"type": change, "object": found}


def within(namespace, name, time):
    return pod(name, time, time, meta={"namespace": namespace})


PARTS = {
    "one pod each": [X, Y, Z],
    "a list and a pod": [listed(X, Y), Z],
    "lists whose times overlap": [listed(X, Z), listed(Y)],
    "the same, each with the node": [listed(node(), X, Z), listed(node(), Y)],
    "pages": [listed(X, Y) | {"metadata": {"continue": "token"}}, listed(Z)],
    "one list has the DaemonSet": [listed(X, pod("d", 0, 0, owner="DaemonSet")), listed(Y, Z)],
    "a list and some of it": [listed(X, Y, Z), listed(Z)],
    "a pod twice": [X, Y, pod("z", 20), Z],
}


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("parts", PARTS)
def test_parts_of_one_moment_do_not_end_each_others_pods(operator, parts, order):
    assert operator.record(*PARTS[parts][::order]).column("duration") == ALL_RUN


SUCCESSIVE = {
    "lists that share a pod": [listed(X, Y), listed(Y, Z)],
    "JSON lines": [json_lines(X, Y), json_lines(Y, Z)],
    "appended lists": [json_lines(listed(X, Y), listed(Y, Z))],
    "with a copy": [listed(X, Y), listed(X, Y), listed(Y, Z)],
}


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("dumps", SUCCESSIVE)
def test_a_pod_that_a_later_dump_lacks_has_gone(operator, dumps, order):
    operator.lay_out({f"{n}.json": dump for n, dump in enumerate(SUCCESSIVE[dumps][::order])}, "in")
    assert operator.record_folder({}).column("duration") == ALL_RUN | {"x": "10"}


def test_successive_dumps_need_share_no_pod(operator):
    result = operator.record(listed(X, Y), listed(Z))
    assert result.column("duration") == {"x": "10", "y": "1", "z": "1"}
    assert "read as 2 successive dumps" in result.notices


def test_namespaces_that_were_dumped_apart_each_have_their_own_story(operator):
    quiet, b, c = listed(within("a", "x", 0)), within("b", "x", 10), within("c", "x", 20)
    first = quiet, listed(b, within("b", "gone", 11)), listed(c)
    second = quiet, listed(b, within("b", "new", 40)), listed(c, within("c", "new", 50))
    durations = operator.record(*first, *second).column("duration")
    assert [durations[name] for name in ("a/x", "b/x", "c/x", "b/gone")] == ["51", "41", "31", "9"]


def test_a_pod_that_is_seen_again_had_not_gone(operator):
    result = operator.record(listed(X, pod("w", 1, 1)), listed(pod("w", 1, 1), Y), listed(X, Y, Z))
    assert result.column("duration")["x"] == "21"


def test_a_saved_watch_tells_when_pods_were_freed_and_deleted(operator):
    gated = pod("gated", 1, schedulingGates=[{"name": "example.com/quota"}])
    events = (
        *(event("ADDED", each) for each in (node(), X, gated, pod("gave-up", 2), Y, Z)),
        event("BOOKMARK", {"kind": "Pod", "metadata": {"resourceVersion": "7"}}),
        event("MODIFIED", pod("gated", 1)),
        event("MODIFIED", pod("gated", 1, 25)),
        *(event("DELETED", each) for each in (pod("gave-up", 2), Y, node())),
        event("DELETED", pod("x", 0, 0, meta={"deletionTimestamp": stamp(30)})),
        event("ADDED", node("b")),
        event("DELETED", pod("gated", 1, 25, 39)),
    )
    result = operator.record(json_lines(*events))
    assert result.times() == {
        "x": (0, 0, 30),
        "y": (10, 10, 15),
        "z": (20, 20, 20),
        "gated": (20, 25, 14),
    }
    assert list(result.nodes) == ["a"]
    assert "could not be read" not in result.notices
