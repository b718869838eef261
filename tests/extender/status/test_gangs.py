"""`explain`, the page and the metrics say where a gang stands."""

import re

import pytest

from tests.extender.scheduling.test_gangs import Pool, marked

NAME = "default/group/g"


def said(pool, name):
    answer = pool.client.get(f"/explain/default/{name}").json
    return answer["state"], " ".join(answer["details"]["Gang"] + answer["details"]["Waits for"])


@pytest.fixture
def pool():
    """A gang of three waits for a pod on node a, and `snug` knows how long pods run."""
    pool = Pool("abc")
    pool.submit("past", 8)
    pool.advance(60)
    pool.finish("past")
    pool.submit("blocker", 10)
    pool.gang("g", 3)
    return pool


def test_explain_says_who_is_there_who_has_room_and_where_room_is_kept(pool):
    assert said(pool, "g1") == (
        "gang",
        f"{NAME} starts 3 pods together, or none. Members that are there: 3. With room now: 2. "
        "Room is being kept for it on 3 nodes: a, b and c. Room for 1 more member.",
    )
    assert pool.reasons["g1"] == "snugfit: its gang starts together, and not enough of it has room"


def test_the_metrics_say_who_of_a_gang_is_there_who_has_room_and_where_room_is_kept(pool):
    names = "minimum_pods", "present_pods", "pods_with_room", "kept_nodes"

    assert [pool.metric(f"gang_{name}", gang=NAME) for name in names] == [3, 3, 2, 3]
    assert pool.metric("gang_kept_on", gang=NAME, node="c") == 1
    assert pool.metric("waiting_gangs") == 1
    pool.finish("blocker")
    assert pool.metric("waiting_gangs") == 0
    assert pool.metric("gang_kept_nodes", gang=NAME) is None


def test_the_page_shows_a_waiting_gang_and_escapes_its_name(pool):
    pool.add("odd", 1, marked("<b>", 2))
    pool.settle()

    page = pool.client.get("/").text

    section = page.partition('id="gangs"')[2].partition("</section>")[0]
    assert f"{NAME} 0s 3 3 2 a, b and c" in " ".join(re.sub("<[^>]*>", " ", section).split())
    assert "&lt;b&gt;" in section


@pytest.mark.parametrize(
    ("members", "minimum", "words"),
    [(2, 3, "1 more member to be made."), (4, 4, "would not fit even an empty pool.")],
)
def test_explain_says_why_a_gang_has_nothing_kept(members, minimum, words):
    pool = Pool("abc")
    pool.gang("g", members, minimum)

    assert said(pool, "g0")[1].endswith(f"{words} Until then no room is reserved or kept for it.")
