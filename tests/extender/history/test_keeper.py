"""The keeper reads and writes the history at the right times, on the fake cluster."""

import logging
from threading import Event, Thread

import pytest

from extender.history.format import Packed
from extender.history.keeper import Keeper
from extender.kube.client.api import ApiError
from extender.scheduling.extender import Extender
from policies.core.amounts import SECOND
from policies.core.durations.estimator import Durations
from tests.extender.history.support import Kept, job, packed, teach

UNREACHABLE, FORBIDDEN = ApiError(0, "connection refused"), ApiError(403, "forbidden")


@pytest.fixture
def kept():
    kept = Kept()
    yield kept
    assert kept.metric("errors_total") == 0


@pytest.fixture
def warnings(caplog):
    return lambda: [each.message for each in caplog.records if each.levelno >= logging.WARNING]


def test_a_restart_remembers_pods_that_have_vanished(kept, warnings):
    kept.run_pod("one", 30)
    kept.keeper.step(last=True)
    kept.restart()
    assert kept.extender.durations.estimate(job(), kept.api.now) is None

    kept.keep()
    assert kept.extender.durations.estimate(job(), kept.api.now) == pytest.approx(30 * SECOND)
    assert warnings() == []


def test_the_keeper_writes_now_and_then_and_only_what_is_new(kept):
    kept.run_pod("one", 5)
    kept.keep(50)
    assert kept.server.calls == ["get"]
    kept.keep(300)
    assert (kept.server.writes, kept.stored) == (1, {"build": 1})

    kept.restart()
    kept.keep(300)
    kept.keeper.step(last=True)
    assert kept.server.writes == 1

    kept.run_pod("two", 5)
    kept.keep(60)
    assert (kept.server.writes, kept.stored) == (2, {"build": 2})


def test_a_large_history_is_written_less_often(kept, monkeypatch):
    monkeypatch.setattr("extender.history.keeper.BYTES_A_SECOND", 1)
    kept.run_pod("one", 5)
    kept.keep(60)
    kept.run_pod("two", 5)
    kept.keep(120)
    assert kept.stored == {"build": 1}
    kept.keep(600)
    assert kept.stored == {"build": 2}


@pytest.mark.parametrize("read_after", [0, 1, 2], ids=["before", "between", "after the lists"])
def test_finished_pods_that_are_still_listed_are_learnt_once(kept, read_after):
    def run_and_leave(name):
        kept.start_pod(name)
        kept.advance(5)
        ended = {"state": {"terminated": {"finishedAt": kept.api._timestamp()}}}
        kept.api.update(name, "status", containerStatuses=[{"name": "main"} | ended])
        kept.finish(name)

    run_and_leave("saved")
    kept.keeper.step(last=True)
    run_and_leave("not-saved")

    kept.extender = extender = Extender(kept.settings, lambda: kept.api.now)
    steps = [
        lambda: extender.replace_pods([*kept.api.pods.values()]),
        lambda: extender.replace_nodes([*kept.api.nodes.values()]),
    ]
    steps.insert(read_after, Keeper(extender, kept.config_map).step)
    for step in steps:
        step()
    if not extender.ready:
        kept.list()
    assert kept.known == {"build": 2}


def test_a_standby_reads_once_and_writes_nothing(kept):
    kept.store_pods(3)
    kept.extender.set_leading(False)
    kept.keep()
    teach(kept.extender.durations, 5)
    kept.keep(300)
    kept.keeper.step(last=True)

    assert (kept.server.calls, kept.known) == (["get"], {"build": 4})


def test_a_new_leader_keeps_the_richer_history_of_each_template(kept):
    kept.extender.set_leading(False)
    kept.keep()
    for template, times in {"theirs": 1, "ours": 5, "ours-alone": 1}.items():
        teach(kept.extender.durations, 5, times, template=template)
    leaders = Durations()
    for template, times in {"theirs": 9, "ours": 2, "theirs-alone": 1}.items():
        teach(leaders, 100, times, template=template)
    kept.store(*packed(leaders))

    kept.extender.set_leading(True)
    kept.keep()
    assert kept.known == {"theirs": 9, "ours": 5, "ours-alone": 1, "theirs-alone": 1}
    assert kept.extender.durations.mean == 100 * SECOND
    kept.keep(60)
    assert kept.stored == kept.known


def test_a_poorer_history_does_not_replace_ours(kept):
    before = packed(teach(kept.extender.durations, 500, times=4))
    kept.store_pods(3)
    kept.keep()

    assert packed(kept.extender.durations) == before


def test_a_pod_that_runs_while_the_history_is_loaded_still_teaches(kept):
    kept.store_pods(3)
    kept.start_pod("running")
    kept.keep(7)
    kept.finish("running")

    template = kept.extender.durations.namespaces.by_name["default"].templates["build", None]
    assert [each.duration // SECOND for each in template.latest] == [7, 100, 100, 100]


def test_a_write_that_is_overtaken_merges_and_tries_again(kept, warnings):
    def overtake():
        kept.server.before_a_write = lambda: None
        kept.store_pods(3, template="theirs")

    kept.server.before_a_write = overtake
    kept.run_pod("one", 5)
    kept.keeper.step(last=True)

    assert (kept.stored, warnings()) == ({"build": 1, "theirs": 3}, [])


@pytest.mark.parametrize("error", [UNREACHABLE, FORBIDDEN, ValueError("a bug")], ids=str)
def test_a_history_that_cannot_be_read_is_not_overwritten_and_is_loaded_later(
    kept, warnings, error
):
    kept.store_pods(3, template="old")
    kept.server.errors["get"] = error
    kept.run_pod("one", 5)
    kept.keep(600)
    kept.keeper.step(last=True)
    assert kept.server.writes == 0
    assert len(kept.server.calls) < 20
    assert warnings() == ["cannot read the history; going on, and trying again"]

    kept.server.errors.clear()
    kept.keep(60)
    assert kept.stored == kept.known == {"old": 3, "build": 1}


def test_retry_after_is_obeyed(kept):
    kept.server.errors["get"] = ApiError(429, "busy", retry_after=30)
    kept.keep(30)
    assert kept.server.calls == ["get"]
    kept.keep()
    assert kept.server.calls == ["get"] * 2


def test_a_missing_config_map_is_created_once_we_may(kept, warnings):
    kept.server.content, kept.server.errors["create"] = None, FORBIDDEN
    kept.run_pod("one", 5)
    kept.keep(600)
    assert [warning.split(";")[0] for warning in warnings()] == [
        "the history is missing",
        "cannot save the history",
    ]

    kept.server.errors.clear()
    kept.keep(60)
    assert kept.stored == {"build": 1}


def test_a_history_that_is_emptied_under_the_leader_is_filled_again(kept):
    kept.run_pod("one", 5)
    kept.keep(60)
    kept.server.content = {"data": {}, "binaryData": {}}
    kept.keep(60)

    assert kept.stored == {"build": 1}


def test_a_damaged_history_costs_a_log_line_and_is_replaced(kept, warnings):
    kept.store("1", b"junk")
    kept.keep()
    assert kept.known == {}
    kept.run_pod("one", 5)
    kept.keep(300)

    assert kept.stored == {"build": 1}
    assert warnings() == ["the history is damaged; going on without it"]


def test_a_newer_releases_history_costs_a_log_line_and_is_left_until_it_is_emptied(kept, warnings):
    kept.store("3", b"the future")
    kept.run_pod("one", 5)
    kept.keep(300)
    kept.keeper.step(last=True)
    assert kept.config_map.read().packed == Packed("3", b"the future")
    assert ["newer release" in warning for warning in warnings()] == [True]

    kept.server.content = {"data": {}, "binaryData": {}}
    kept.keep(60)
    assert kept.stored == {"build": 1}


def test_a_call_that_hangs_holds_up_neither_decisions_nor_the_stop(kept, warnings):
    hangs, answers = Event(), Event()
    kept.server.before_a_write = lambda: (hangs.set(), answers.wait(60))
    kept.api.now += 60 * SECOND
    thread = Thread(target=kept.keeper.run, args=[Event()])
    thread.start()
    try:
        assert hangs.wait(60)
        kept.run_pod("one", 5)
        kept.keeper.close(timeout=0.01)
        assert warnings() == ["stopping before the history is saved"]
    finally:
        answers.set()
        kept.keeper.close(timeout=60)
        thread.join()
    assert kept.stored == {"build": 1}
