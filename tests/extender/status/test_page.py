"""These tests read the page as text. tests/e2e/test_status_page.py shows it to a browser."""

import re

import pytest

from benchmarks.reading import crowded
from extender.fake import traffic
from extender.scheduling.extender import Extender
from extender.scheduling.journal import Decision
from extender.scheduling.metrics import FailOpen, Outcome
from extender.scheduling.settings import Settings
from extender.serve.app import create_app
from extender.status import snapshot, words
from policies.core.amounts import SECOND

HOSTILE = '"><script>alert(1)</script>'


def node_names(response):
    assert response.status_code == 200
    return re.findall(r'class="name" title="(.*?)"', response.text)


@pytest.fixture(scope="module")
def hundred():
    return create_app(crowded("bf-js", nodes=100), webhook=False).test_client()


@pytest.mark.parametrize(
    ("query", "first", "shown"),
    [
        ("", "node-0000", 40),
        ("page=3", "node-0080", 20),
        ("page=99", "node-0080", 20),
        ("page=-1&sort=odd&resource=odd", "node-0000", 40),
        ("page=x&pod=/", "node-0000", 40),
        ("node=+NODE-007+", "node-0070", 10),
    ],
)
def test_nodes_come_in_pages(hundred, query, first, shown):
    names = node_names(hundred.get(f"/?{query}"))

    assert (names[0], len(names)) == (first, shown)


def test_nodes_sort_by_how_full_they_are(stage):
    for name, used in ("b", 9), ("c", 4):
        stage.add_node(name, 10)
        stage.submit(f"on-{name}", used, nodeName=name)

    assert node_names(stage.client.get("/?sort=fullest")) == ["b", "c", "a"]
    assert node_names(stage.client.get("/?sort=emptiest")) == ["a", "c", "b"]


def test_the_page_escapes_every_name(stage):
    stage.add_node(HOSTILE, 10, taints=[{"key": HOSTILE, "effect": "NoSchedule"}])
    stage.submit(HOSTILE, 10)
    stage.submit(HOSTILE + "2", 10)
    response = stage.client.get("/", query_string={"pod": HOSTILE, "sort": HOSTILE})

    assert "&lt;script&gt;" in response.text
    assert "<script>" not in response.text
    assert response.headers["Content-Security-Policy"].startswith("default-src 'none'")


@pytest.mark.parametrize("reason", [*FailOpen, *(o for o in Outcome if o != Outcome.KEPT)])
def test_every_decision_is_put_in_words(stage, reason):
    stage.extender.journal.recent.append(Decision(stage.api.now, "missed", "a/b", "", reason))

    assert re.search(r"</a>\s+<small>[^<_]+ [^<_]+</small></p>", stage.client.get("/").text)


def test_the_page_renders_before_the_extender_has_read_anything():
    text = create_app(Extender(Settings())).test_client().get("/?pod=a/b").text

    assert "Holding no pod: the extender has no current view" in text
    assert "The pool has no nodes." in text


@pytest.mark.parametrize("policy", ["snug", "vqs-bf"])
def test_reading_changes_no_decision(policy, monkeypatch):
    monkeypatch.setattr(traffic, "WARM_UP", 0)
    monkeypatch.setattr(traffic, "NODES", 4)
    monkeypatch.setattr(traffic, "LOAD", 3)
    monkeypatch.setattr(snapshot, "TURN", 0)
    watched, alone = traffic.Traffic(Settings(policy)), traffic.Traffic(Settings(policy))
    explained = 0
    for second in range(80):
        watched.step()
        alone.step()
        assert watched.cluster.api.pods == alone.cluster.api.pods
        if second % 4 == 0:
            name = next(iter(watched.cluster.api.pending), "")
            assert watched.cluster.client.get("/metrics").status_code == 200
            explained += "Closest nodes" in watched.cluster.client.get(f"/?pod={name}").text

    assert explained > 5


@pytest.mark.parametrize(
    ("said", "expected"),
    [
        (
            words.amounts({"pods": 1, "cpu": 250, "memory": 3 << 29}),
            "1.5Gi memory, 250m cpu and 1 pod slot",
        ),
        (words.amount("memory", 10**9), "953.67Mi"),
        (words.amount("memory", 100 << 30), "100Gi"),
        (words.amount("cpu", 2500), "2.5"),
        (words.age(3725 * SECOND), "1h2m"),
        (words.age(90_000 * SECOND), "1d1h"),
        (words.age(-SECOND), "0s"),
        (words.listing(list("abcde")), "a, b, c and 2 more"),
        (words.percent(0.004), "0.4%"),
    ],
)
def test_amounts_times_and_lists_are_worded_for_an_operator(said, expected):
    assert said == expected
