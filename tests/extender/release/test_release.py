"""`snugfit release` copes with an API that misbehaves. tests/e2e has it on the real one."""

import json
from types import SimpleNamespace

import pytest

from extender.kube.client.api import ApiError
from extender.kube.marks.names import GATE
from extender.release import drain
from tests.builders import make_pod, run_snugfit


class FakeApi:
    """This API is the clock too. `failures` maps a name to the statuses that its next calls get."""

    host = title = "the server"

    def __init__(self):
        self.unbound, self.failures, self.calls, self.now = {}, {}, [], 0
        self.on_sleep = lambda: None

    def add(self, name, requests=0, **metadata):
        self.unbound[name] = make_pod(name, requests, metadata, schedulingGates=[{"name": GATE}])

    def gated(self):
        return [name for name, pod in self.unbound.items() if pod["spec"]["schedulingGates"]]

    def pods(self, **_):
        self._call("list")
        return SimpleNamespace(status=200, data=json.dumps({"items": [*self.unbound.values()]}))

    def patch_pod(self, namespace, name, patch):
        self._call(name)
        self.unbound[name]["spec"]["schedulingGates"] = []

    def delete_admission_policy(self, name):
        self._call("policy")

    def monotonic(self):
        return self.now

    def sleep(self, seconds):
        self.now += seconds
        self.on_sleep()

    def _call(self, name):
        self.calls.append(name)
        if self.failures.get(name):
            raise ApiError(self.failures[name].pop(0), "no")


@pytest.fixture
def api(monkeypatch):
    api = FakeApi()
    monkeypatch.setattr("extender.kube.client.api.Api", lambda *_: api)
    monkeypatch.setattr(drain, "time", api)
    return api


def run(*flags):
    return run_snugfit("release", *flags, status=None)


def test_an_empty_queue_prints_no_result(api):
    result = run("--wait=1h")
    assert (result.returncode, result.stdout, api.now) == (0, "", 0)


def test_the_oldest_is_released_first_and_a_deleted_pod_is_not_listed(api):
    api.add("a", creationTimestamp="2026-01-02T00:00:00Z")
    api.add("b", {"memory": "1e999999999"}, creationTimestamp="2026-01-01T00:00:00Z")
    api.add("c", deletionTimestamp="2026-01-03T00:00:00Z")
    assert [line.split()[1] for line in run().stdout.splitlines()] == ["NAME", "b", "a"]
    assert api.calls == ["list", "b", "a", "list"]


@pytest.mark.parametrize("status", [0, 409, 429, 500])
@pytest.mark.parametrize("call", ["list", "pod", "policy"])
def test_a_passing_failure_is_tried_again(api, call, status):
    api.add("pod")
    api.failures[call] = [status, status]
    assert (run("--stop-admitting").returncode, api.gated()) == (0, [])


def test_one_refused_pod_is_named_and_keeps_no_other_gated(api):
    for name in "abc":
        api.add(name)
    api.failures = {"a": [403], "b": [404]}
    *said, cause = run_snugfit("release", status=2).stderr.splitlines()
    assert "403" in cause
    assert api.gated() == ["a", "b"]
    assert said == [
        "Using the server.",
        "default/a is still gated: 403 no",
        "Lifted the gate snugfit/queue from 1 of 3 pods.",
    ]


def test_a_policy_that_cannot_be_deleted_is_an_error(api):
    api.failures["policy"] = [403]
    assert "the server: 403 no" in run_snugfit("release", "--stop-admitting", status=2).stderr
    assert api.calls == ["policy"]


def test_a_pod_gated_by_a_lagging_server_is_released_too(api):
    api.on_sleep = lambda: api.add("late")
    run("--stop-admitting")
    assert api.calls == ["policy", "list", "late", "list"]


def test_waiting_ends_when_the_queue_has_drained(api):
    api.add("pod")
    api.on_sleep = lambda: api.now >= 10 and api.unbound.clear()
    assert (run("--wait=1h").returncode, api.now) == (0, 10)


def test_waiting_in_vain_lists_who_is_left(api):
    api.add("pod")
    result = run("--wait=1m")
    assert (result.returncode, api.now) == (1, 60)
    assert result.stdout.splitlines()[1].split()[:2] == ["default", "pod"]


@pytest.mark.parametrize("wait", ["soon", "-1", ""])
def test_a_bad_wait_changes_nothing(api, wait):
    refused = run_snugfit("release", "--stop-admitting", f"--wait={wait}", status=2)
    assert "--wait" in refused.stderr
    assert api.calls == []
