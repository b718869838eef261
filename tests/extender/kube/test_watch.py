"""The watch against a scripted API. tests/e2e/test_faults.py breaks a real one."""

import io
import json
from types import SimpleNamespace

import pytest
from urllib3 import HTTPResponse
from urllib3.exceptions import ProtocolError

from extender.fake import objects
from extender.kube import watch
from extender.kube.decoding import POD, decode_shallow
from extender.kube.schema import Page


def pod(name, version="1", memory="1Gi"):
    made = objects.pod(name, {"memory": memory})
    made["metadata"] |= {"uid": name, "resourceVersion": version}
    return made


def page(*items, version="1", more=""):
    return [{"metadata": {"resourceVersion": version, "continue": more}, "items": items}]


def event(kind, thing):
    return {"type": kind, "object": thing}


class Script:
    """Answers each request with the next reply: JSON lines, a status, or an error to raise."""

    def __init__(self, *replies, optional=False):
        self.replies, self.requests, self.heard = list(replies), [], []
        self.skipped, self.pauses, self.unavailable = [], [], []
        self.watch = watch.Watch(
            POD,
            self.reply,
            lambda pods: self.heard.append([pod.name for pod in pods]),
            lambda events: self.heard.extend((deleted, pod.name) for deleted, pod in events),
            count_skipped=lambda: self.skipped.append(1),
            optional=optional,
        )
        self.watch.run(self)

    def is_set(self):
        return not self.replies

    def wait(self, seconds):
        self.pauses.append(seconds)
        self.unavailable.append(self.watch.state.unavailable)

    def reply(self, **request):
        self.requests.append(request.get("resource_version") or f"list {request['_continue']}")
        reply = self.replies.pop(0)
        if isinstance(reply, Exception):
            raise reply
        status, lines = (reply, []) if isinstance(reply, int) else (200, reply)
        body = io.BytesIO("".join(json.dumps(line) + "\n" for line in lines).encode())
        return HTTPResponse(body, status=status, preload_content=False)


@pytest.fixture(autouse=True)
def still_clock(monkeypatch):
    monkeypatch.setattr(watch, "time", SimpleNamespace(monotonic=lambda: 0))


def test_it_lists_in_pages_and_resumes_from_the_last_version_it_saw():
    script = Script(
        page(pod("a"), more="token"),
        page(pod("b"), version="5"),
        [event("ADDED", pod("c", "6"))],
        ProtocolError("reset"),
        [event("BOOKMARK", {"metadata": {"resourceVersion": "9"}})],
        500,
        [event("DELETED", pod("a", "10"))],
    )

    assert script.requests == ["list None", "list token", "5", "6", "6", "9", "9"]
    assert script.heard == [["a", "b"], (False, "c"), (True, "a")]
    assert script.watch.state.down_since is None


@pytest.mark.parametrize("gone", [410, [event("ERROR", {"code": 410})], ["not an event"]])
def test_it_lists_again_when_its_place_is_lost(gone):
    script = Script(page(pod("a")), gone, 403, page(pod("b"), version="7"), [])

    assert script.requests == ["list None", "1", "list None", "list None", "7"]
    assert script.heard == [["a"], ["b"]]


@pytest.mark.parametrize(("status", "logged"), [(403, ["INFO"]), (404, [])])
def test_a_refused_optional_kind_is_asked_for_once_a_minute(caplog, status, logged):
    caplog.set_level("INFO", "snugfit")
    script = Script(status, status, page(pod("a")), [], status, page(), [], optional=True)

    assert script.unavailable == [True, True, False, True, False]
    assert script.pauses == [60, 60, 0.1, 60, 0.1]
    assert script.heard == [["a"], []]
    assert [record.levelname for record in caplog.records] == logged


def test_only_a_failed_first_list_makes_an_optional_kind_unavailable_otherwise():
    script = Script(500, page(), 410, 500, optional=True)

    assert script.unavailable == [True, False, False]
    assert script.pauses == [0.2, 0.4, 0.8]


def test_a_kind_that_we_need_is_never_unavailable():
    script = Script(403, 404)

    assert (script.unavailable, script.pauses) == ([False, False], [0.2, 0.4])


def test_an_odd_pod_is_skipped_with_a_log_line_and_a_metric_but_its_deletion_is_heard(caplog):
    odd = pod("odd", "3", memory="1e999999999")
    script = Script(page(odd, 7, pod("a")), [event("MODIFIED", odd), event("DELETED", odd)], 500)

    assert script.heard == [["a"], (True, "odd")]
    assert script.requests[-1] == "3"
    assert len(script.skipped) == 4
    assert "exponent" in caplog.records[0].fields["reason"]
    assert script.watch.state.down_since is not None


def test_a_pod_nested_deeper_than_python_can_decode_is_read_all_the_same():
    deep = '{"a \\" ]":' * 5000 + "1" + "}" * 5000
    body = json.dumps(page(pod("deep") | {"extra": "DEEP"}, pod("a"))[0]).replace('"DEEP"', deep)

    items = decode_shallow(body.encode(), Page).items
    assert [POD.decode(raw)[0].name for raw in items] == ["deep", "a"]
