import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from extender.fake import objects
from extender.serve.app import MAX_REQUEST_BYTES, create_app
from tests.builders import make_pod
from tests.extender.stage import Stage

VERBS = ["filter", "prioritize", "preempt"]
UNZONED = {"name": "p", "uid": "1", "creationTimestamp": "0001-01-01T00:00:00"}


def offer(memory="1Gi", **fields):
    pod = make_pod("p", {"memory": memory}, {"uid": "1"})
    return {"Pod": pod, "Nodes": None, "NodeNames": ["a"]} | fields


def test_whole_nodes_are_answered_with_whole_nodes(stage):
    stage.add_node("b", 5)
    nodes = [objects.node(name, {"memory": "1"}) for name in "ab"]
    body = offer(NodeNames=None, Nodes={"metadata": {}, "items": nodes})

    assert stage.client.post("/filter", json=body).json["Nodes"]["items"] == nodes[1:]
    assert [e["Host"] for e in stage.client.post("/prioritize", json=body).json] == ["a", "b"]


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        (b"", "truncated"),
        (b"{nope", "malformed"),
        (b"[]", "Expected `object`, got `array`"),
        (b"{}", "missing required field `Pod`"),
        (b'{"Pod": {"metadata": {"name": "\xff"}}}', "UTF-8"),
        (b'{"x": ' + b"[" * 1_000_000, "nested too deeply"),
        (offer(Pod={}), "metadata.uid"),
        (offer(NodeNames=None), "neither NodeNames nor Nodes"),
        (offer(NodeNames=["a", 1]), "$.NodeNames[1]"),
        (offer(Pod={"metadata": UNZONED}), "has no time zone"),
        (offer("4GB"), "'4GB' is not a Kubernetes quantity"),
        (offer("-1"), "negative"),
        (offer("1e999999999"), "exponent"),
        (offer("1" * 1000), "at most 64 characters"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_malformed_request_gets_its_cause_and_changes_nothing(stage, body, cause):
    response = stage.client.post(
        "/filter", data=body if isinstance(body, bytes) else json.dumps(body)
    )

    assert response.status_code == 400
    assert cause in response.json["Error"]
    assert (stage.metric("queue_pods"), stage.metric("reserved_pods")) == (0, 0)


def test_a_request_over_the_limit_is_refused_unread(stage):
    length = {"CONTENT_LENGTH": str(MAX_REQUEST_BYTES + 1)}

    assert stage.client.post("/filter", environ_overrides=length).status_code == 413


def test_the_read_only_app_has_no_webhook(stage):
    client = create_app(stage.extender, webhook=False).test_client()

    assert {client.post(f"/{verb}", json=offer()).status_code for verb in VERBS} == {404}
    assert b"snugfit_queue_pods 0.0" in client.get("/metrics").data


JUNK = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=8),
    lambda inner: (
        st.lists(inner, max_size=2) | st.dictionaries(st.text(max_size=4), inner, max_size=2)
    ),
    max_leaves=4,
)


def places(value):
    for key in value if isinstance(value, dict) else range(len(value)):
        yield value, key
        if isinstance(value[key], dict | list):
            yield from places(value[key])


@given(verb=st.sampled_from(VERBS), junk=JUNK, data=st.data())
def test_junk_anywhere_in_a_request_is_answered_or_refused_and_never_crashes(verb, junk, data):
    stage = Stage(a=10)
    body = offer(NodeNameToMetaVictims={"a": {"Pods": [{"UID": "2"}], "NumPDBViolations": 0}})
    body["Pod"]["metadata"]["creationTimestamp"] = "2026-01-01T00:00:00Z"
    body["Pod"]["spec"] |= {"priority": 1, "tolerations": [{"key": "a"}], "nodeSelector": {}}
    parent, key = data.draw(st.sampled_from(list(places(body))))
    parent[key] = junk

    assert stage.client.post(f"/{verb}", data=json.dumps(body)).status_code in (200, 400)
    assert stage.metric("errors_total") == 0
