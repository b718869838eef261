"""Signals are paced, never mark a pod that has changed, and strand no pod if they are refused."""

import pytest

from extender.kube.client.api import ApiError
from extender.scheduling.scale_up.signal_queue import BURST, RATE
from extender.serve.signaller import TRIES
from tests.extender.scaling import (
    GATED,
    gated,
    marks,
    scaling_stage,
    signalled,
    skip,
    submit_gang,
    writes,
)

FORBIDDEN = ApiError(403, 'pods "p" is forbidden: cannot patch resource "pods/status"')


def answer_with(stage, answer):
    """Have the API server raise an error for each patch, or return bytes. Return the calls."""
    calls = []

    def patch_status(namespace, name, patch):
        calls.append(name)
        if isinstance(answer, Exception):
            raise answer
        return answer

    stage.api.patch_status = patch_status
    return calls


def about_to_ask(*names):
    """Return an empty pool, and pods whose signals are in the outbox."""
    stage = scaling_stage(0)
    for name in names:
        stage.submit(name, 6, **GATED)
    stage.extender.tick()
    return stage


def test_a_deep_queue_asks_in_a_burst_and_then_at_a_steady_rate_the_most_urgent_first():
    stage = scaling_stage(0)
    for at in range(BURST + 3 * RATE):
        stage.create(f"p{at}", 6, **GATED)
    stage.create("hasty", 6, metadata=marks(max_hold="1h"), **GATED)
    stage.create("high", 6, priority=5, **GATED)
    stage.settle()

    skip(stage, 1)
    assert signalled(stage) == {"hasty", "high", *(f"p{at}" for at in range(BURST - 2))}
    skip(stage, 1)
    assert writes(stage) == {"sent": BURST + RATE}

    stage.add_node("a", 10)  # The pace is used up, and a wake-up goes all the same.
    assert stage.running == {"high": "a"}


def test_the_members_of_a_gang_ask_together_though_other_pods_came_between_them():
    stage = scaling_stage(0)
    for name in "g0", "p", "g1", "q", "g2":
        gang = marks(pod_group="g", min_count=3) if name[0] == "g" else None
        stage.submit(name, 6, metadata=gang, **GATED)
    calls = answer_with(stage, FORBIDDEN)
    skip(stage, 1)
    assert calls == ["g0", "g1", "g2", "p", "q"]


def test_a_signal_that_loses_the_race_with_a_binding_marks_nothing_and_is_not_sent_again():
    stage = about_to_ask("p")
    stage.api.update("p", "spec", schedulingGates=[])
    stage.api.bind("p", "elsewhere")
    stage.signaller.send_due()
    stage.advance(3)
    assert not stage.api.pods["p"].unschedulable
    assert writes(stage) == {"outdated": 1}


def test_a_signal_that_meets_a_newer_pod_is_sent_again_once_the_watch_has_shown_that_one():
    stage = about_to_ask("p")
    stage.watching = False
    stage.api.update("p", "metadata", labels={"changed": "yes"})
    stage.advance(3)
    assert writes(stage) == {"outdated": 1}

    stage.deliver()
    stage.advance(3)  # The watch lags again, and the signal is not repeated meanwhile.
    assert signalled(stage) == {"p"}
    assert writes(stage) == {"outdated": 1, "sent": 1}


def test_nothing_is_sent_for_as_long_as_a_throttling_api_server_says_and_no_gate_is_lifted():
    stage = about_to_ask("p", "q")
    calls = answer_with(stage, ApiError(429, "too many requests", retry_after=10))
    stage.settle()
    stage.advance(9)
    assert calls == ["p"]

    for _ in range(3 * TRIES):
        skip(stage, 300)
    del stage.api.patch_status
    skip(stage, 300)
    assert signalled(stage) == gated(stage) == {"p", "q"}


@pytest.mark.parametrize(
    "answer",
    [FORBIDDEN, ApiError(500, "it always fails"), b"a pod without our condition"],
    ids=["forbidden", "failing", "undone"],
)
def test_pods_whose_signals_are_refused_lose_their_gates_and_a_gang_still_starts_whole(
    answer, caplog
):
    stage = scaling_stage(0)
    answer_with(stage, answer)
    members = submit_gang(stage, "g", 2, 6)
    stage.advance(40)
    assert not gated(stage)
    assert all(pod.wants_a_node for pod in stage.api.pods.values())
    assert writes(stage)["refused"] == 2
    assert caplog.messages.count("a signal to the autoscaler was refused") == 1

    stage.add_node("a", 10)
    assert not stage.running
    stage.add_node("b", 10)
    assert stage.running.keys() == members


def test_a_withdrawal_that_is_refused_is_tried_again_ever_more_seldom():
    stage = about_to_ask("p")
    stage.settle()
    calls = answer_with(stage, FORBIDDEN)
    stage.api.update("p", "metadata", deletionTimestamp="2024-01-01T00:00:00Z")
    stage.advance(60)
    assert 3 < len(calls) < 10

    del stage.api.patch_status
    skip(stage, 300)
    assert not signalled(stage)
