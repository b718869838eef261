import json
from threading import Event
from types import SimpleNamespace

from extender.kube.client.api import ApiError
from extender.scheduling.outbox import Outbox, Wake
from extender.serve.waker import send_wakes


def wakes(stage, *names):
    for name in names:
        stage.submit(name, 99)
    return [Wake(stage.api.pods[name], "a", "1") for name in names]


def test_a_failed_wake_up_is_tried_again_after_the_others_and_a_gone_pod_is_forgotten(stage):
    for wake in wakes(stage, "refused", "gone", "fine"):
        stage.extender.outbox.put(wake)
    errors, calls, stop = [ApiError(404, "gone"), ApiError(429, "later")], [], Event()

    def patch_pod(namespace, name, patch):
        calls.append(name)
        if errors:
            raise errors.pop()
        if name == "refused":
            stop.set()
        return json.dumps(patch).encode()

    send_wakes(stage.extender, SimpleNamespace(patch_pod_once=patch_pod), stop)

    assert calls == ["refused", "gone", "fine", "refused"]
    assert stage.extender.outbox.wait_until_empty(0)
    assert stage.metric("queue_pods") == 2


def test_a_throttled_wake_up_and_its_sender_wait_as_long_as_they_are_asked_to(stage, monkeypatch):
    clock, pauses = SimpleNamespace(monotonic=lambda: 0), []
    monkeypatch.setattr("extender.scheduling.outbox.time", clock)
    outbox, (wake,) = stage.extender.outbox, wakes(stage, "p")
    outbox.put(wake)

    def patch_pod(*_):
        raise ApiError(429, "later", retry_after=30)

    stop = SimpleNamespace(is_set=lambda: pauses, wait=pauses.append)
    send_wakes(stage.extender, SimpleNamespace(patch_pod_once=patch_pod), stop)

    assert pauses == [30]
    clock.monotonic = lambda: 29
    assert outbox.take(0) is None
    clock.monotonic = lambda: 30
    assert outbox.take(0) is wake


def test_a_newer_wake_up_waits_for_the_one_in_flight_even_after_a_cancel(stage):
    outbox, (old,) = Outbox(), wakes(stage, "p")
    outbox.put(old)
    assert outbox.take(0) is old
    outbox.cancel(old.pod.uid)
    outbox.put(new := Wake(old.pod, "b", "2"))
    assert outbox.take(0) is None

    outbox.done(old)
    assert outbox.take(0) is new
