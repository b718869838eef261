"""The watch against a scripted API. tests/e2e/test_faults.py breaks a real one."""

import io
import json
from threading import Event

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

    def __init__(self, *replies):
        self.replies, self.requests, self.heard, self.stop = list(replies), [], [], Event()
        self.skipped = []
        self.watch = watch.Watch(
            POD,
            self.reply,
            lambda pods: self.heard.append([pod.name for pod in pods]),
            lambda events: self.heard.extend((deleted, pod.name) for deleted, pod in events),
            count_skipped=lambda: self.skipped.append(1),
        )
        self.watch.run(self.stop)

    def reply(self, **request):
        self.requests.append(request.get("resource_version") or f"list {request['_continue']}")
        reply = self.replies.pop(0)
        if not self.replies:
            self.stop.set()
        if isinstance(reply, Exception):
            raise reply
        status, lines = (reply, []) if isinstance(reply, int) else (200, reply)
        body = io.BytesIO("".join(json.dumps(line) + "\n" for line in lines).encode())
        return HTTPResponse(body, status=status, preload_content=False)


@pytest.fixture(autouse=True)
def no_pauses(monkeypatch):
    monkeypatch.setattr(watch, "FIRST_PAUSE", 0)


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
