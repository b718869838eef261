"""`serve --history` keeps its ConfigMap on the real API server, and under the real Helm."""

import json
import random
import shutil
import signal
import socket
from functools import partial

import pytest

from extender.history.config_map import BODY_KEY, ConfigMap
from extender.history.format import MAX_PACKED, Packed, unpack
from extender.kube.client.api import Api, ApiError
from policies.core.amounts import SECOND
from policies.core.durations.estimator import Durations
from tests.e2e.chart import CHART, NAMESPACE, ROOT, Replica, remove_namespace
from tests.e2e.control_plane import PODS, kubeconfig
from tests.e2e.processes import START_UP, eventually
from tests.extender.history.support import NOW, job, packed, teach, unpacked

pytestmark = pytest.mark.filterwarnings("ignore::urllib3.exceptions.InsecureRequestWarning")

FLAG = "--history=default/history"
PATH = "/api/v1/namespaces/default/configmaps/history"
LEARNT = packed(teach(Durations(), 600, times=3))


@pytest.fixture
def history(plane):
    yield config_map(plane, "default", "history")
    plane.send("DELETE", PATH)


def config_map(plane, namespace=NAMESPACE, name="snugfit-history"):
    return ConfigMap(Api(str(plane.kubeconfig)), namespace, name)


def executions(history):
    return sum(namespace.count for namespace in unpack(history.read().packed).namespaces)


def logged(process, level="warning"):
    """Return what a process said of the history, up to each semicolon."""
    lines = map(json.loads, process.log.read_text().splitlines())
    told = (line for line in lines if "configmap" in line and line["level"] == level)
    return [line["event"].split(";")[0] for line in told]


def schedule_a_pod(live):
    live.add_node("node", 10)
    live.create("pod", 1, schedulingGates=[{"name": "snugfit/queue"}])
    eventually(lambda: not live.pod("pod")["spec"].get("schedulingGates"), "its gate to be lifted")


def test_a_history_is_created_and_outlives_a_restart_with_no_pod_learnt_twice(live, history):
    live.add_history(pods=3, seconds=600)
    live.start_extender("snug", FLAG)
    assert live.extender.stop(signal.SIGTERM) == 0
    assert logged(live.extender) == ["the history is missing"]
    first = history.read()
    assert executions(history) == 3

    live.start_extender("snug", FLAG)
    assert live.extender.stop(signal.SIGTERM) == 0
    assert history.read() == first

    live.plane.call("DELETE", f"{PODS}?gracePeriodSeconds=0")
    live.start_extender("snug", FLAG)
    live.add_node("node", 10)
    live.create("vanishes", 1, nodeName="node", metadata={"labels": {"snugfit/template": "new"}})
    live.standing("vanishes")
    live.delete("vanishes")
    live.submit("later", 20)  # The watch has then shown the deletion.
    assert live.extender.stop(signal.SIGTERM) == 0
    assert executions(history) == 4
    durations = unpacked(history.read().packed)
    assert durations.remaining(job("", size=8), NOW, [0, 0.9]) == [600 * SECOND] * 2


def test_a_damaged_history_is_replaced_and_other_keys_are_kept(live, history):
    history.write(LEARNT, over=None)
    moved = {"data": {BODY_KEY: "by hand", "note": "mine"}, "binaryData": None}
    live.plane.call("PATCH", PATH, moved)
    live.start_extender("snug", FLAG)
    schedule_a_pod(live)
    assert live.extender.stop(signal.SIGTERM) == 0

    assert logged(live.extender) == ["the history is damaged"]
    assert executions(history) == 0
    assert live.plane.call("GET", PATH)["data"] == {"format": "2", "note": "mine"}


def test_the_server_takes_the_largest_history_and_refuses_a_stale_write(history):
    largest = Packed("1", random.randbytes(MAX_PACKED))
    history.write(LEARNT, over=None)
    stale = history.read()
    history.write(largest, over=stale)

    for found in stale, None:
        with pytest.raises(ApiError, match=r"^409"):
            history.write(LEARNT, over=found)
    assert history.read().packed == largest


def test_an_api_that_never_answers_holds_up_neither_serving_nor_the_stop(live):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        path = live.folder / "silent.kubeconfig"
        path.write_text(kubeconfig({"server": f"http://127.0.0.1:{silent.getsockname()[1]}"}, "-"))
        listens = partial(live.get, "/healthz")
        live.wait_for_extender = lambda: eventually(listens, "the extender", START_UP)
        live.start_extender("snug", FLAG, kubeconfig=path)
        assert live.extender.stop(signal.SIGTERM) == 0

    assert logged(live.extender) == ["stopping before the history is saved"]


def test_the_chart_hands_the_history_from_leader_to_leader(release, live):
    release.install()
    history = config_map(live.plane)
    live.add_history(pods=3)
    first = Replica(release, "first").wait_until_ready()
    eventually(lambda: '"leading"' in first.extender.log.read_text(), "a leader")
    live.plane.call("DELETE", f"{PODS}?gracePeriodSeconds=0")

    release.install(scheduler={"qps": 500})
    second = Replica(release, "second").wait_until_ready()
    assert first.terminate() == [0, 0, 0]
    assert executions(history) == 3
    eventually(lambda: "loaded the history" in logged(second.extender, "info"), "a takeover")
    assert second.terminate() == [0, 0, 0]

    assert executions(history) == 3
    assert logged(first.extender) + logged(second.extender) == []


@pytest.mark.parametrize("apply", ["--server-side=true", "--server-side=false"])
def test_upgrades_and_rollbacks_keep_the_history(release, plane, tmp_path, apply):
    def helm(*arguments):
        result = release.helm(*arguments, apply)
        assert result.returncode == 0, result.stderr

    released = shutil.copytree(CHART, tmp_path / "chart")
    shutil.copy(ROOT / "tests/released/ffa8d30/values.yaml", released)
    (released / "templates/history.yaml").unlink()
    helm("install", "trial", released)
    helm("upgrade", "trial", CHART, "--reuse-values")
    history = config_map(plane)
    history.write(LEARNT, over=history.read())

    newer = shutil.copytree(CHART, tmp_path / "newer")  # Its labels differ, so the object changes.
    about = newer / "Chart.yaml"
    about.write_text(about.read_text().replace("appVersion: ", "appVersion: 9."))
    helm("upgrade", "trial", newer)
    assert history.read().packed == LEARNT
    helm("rollback", "trial", "2")
    assert history.read().packed == LEARNT

    plane.kubectl("delete", "-n", NAMESPACE, "configmap", history.name)
    helm("upgrade", "trial", CHART)
    assert history.read().packed == Packed()


def test_kubectl_apply_keeps_the_history(plane):
    manifest, history = ROOT / "deploy/snugfit.yaml", config_map(plane, "snugfit")
    newer = manifest.read_text().replace('kubernetes.io/version: "', 'kubernetes.io/version: "9.')
    try:
        plane.kubectl("apply", "-f", manifest)
        history.write(LEARNT, over=history.read())
        assert "configmap/snugfit-history configured" in plane.kubectl("apply", "-f-", stdin=newer)
        plane.kubectl("apply", "--server-side", "-f", manifest)
        assert history.read().packed == LEARNT
    finally:
        plane.kubectl("delete", "--wait=false", "--ignore-not-found", "-f", manifest)
        remove_namespace(plane, "snugfit")


def test_the_rights_reach_no_other_config_map_and_a_forbidden_one_costs_a_line(release, live):
    release.install()
    account = live.plane.write_kubeconfig("account", release.token())
    maps = f"/api/v1/namespaces/{NAMESPACE}/configmaps"
    headers = {"Authorization": f"Bearer {release.token()}"}
    headers["Content-Type"] = "application/merge-patch+json"

    def status(verb, path):
        url = live.plane.url + path
        return live.plane.http.request(verb, url, body="{}", headers=headers).status

    eventually(lambda: status("PATCH", f"{maps}/snugfit-history") == 200, "the role to count")
    elsewhere = "/api/v1/namespaces/default/configmaps/snugfit-history"
    refused = [(verb, at) for verb in ("GET", "PATCH") for at in (f"{maps}/snugfit", elsewhere)]
    refused += [("GET", maps), ("POST", maps), ("DELETE", f"{maps}/snugfit-history")]
    assert {status(*call) for call in refused} == {403}

    live.start_extender("snug", f"--history={NAMESPACE}/snugfit", kubeconfig=account)
    schedule_a_pod(live)
    assert live.extender.stop(signal.SIGTERM) == 0
    assert logged(live.extender) == ["cannot read the history"]
