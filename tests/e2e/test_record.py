"""`snugfit record` on a real cluster, with a token that can only read pods and nodes."""

import json
import signal
import subprocess
import time
from datetime import datetime

import pytest

from extender.kube.watch import LONGEST_PAUSE
from tests.e2e.control_plane import PODS
from tests.e2e.live import SNUGFIT
from tests.e2e.processes import eventually
from tests.extender.recording.support import rows

HEARD = 4  # Seconds. The recorder shows no sign of what it has heard until it stops.


def account(plane, name, verbs):
    plane.kubectl("create", "serviceaccount", name)
    plane.kubectl("create", "clusterrole", name, f"--verb={verbs}", "--resource=pods,nodes")
    subject = f"--serviceaccount=default:{name}"
    plane.kubectl("create", "clusterrolebinding", name, f"--clusterrole={name}", subject)
    return plane.write_kubeconfig(name, plane.kubectl("create", "token", name).strip())


@pytest.fixture(scope="module")
def reader(plane):
    return account(plane, "recorder", "get,list,watch")


def start_recorder(live, name, kubeconfig, length="1h"):
    flags = "--out", live.folder / name, "--for", length, "--kubeconfig", kubeconfig
    recorder = live.run(name, *SNUGFIT, "record", *flags)
    eventually(lambda: "recording for" in recorder.log.read_text() or not recorder.check(), name)
    return recorder


def snugfit(*arguments, **options):
    command = [*SNUGFIT, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, **options)


def simulate(folder):
    files = "--jobs", folder / "jobs.csv", "--nodes", folder / "nodes.csv"
    return json.loads(snugfit("simulate", *files, "--policy", "most-allocated", "--json").stdout)


def finish(live, name):
    """As a kubelet does it, with the time at which the container ended."""
    ended = {"exitCode": 0, "finishedAt": time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime())}
    container = {"name": "main", "image": "none", "state": {"terminated": ended}}
    status = {"phase": "Succeeded", "containerStatuses": [container]}
    live.plane.call("PATCH", f"{PODS}/{name}/status", {"status": status})


def real_wait(pod):
    [bound] = (c for c in pod["status"]["conditions"] if c["type"] == "PodScheduled")
    times = bound["lastTransitionTime"], pod["metadata"]["creationTimestamp"]
    started, created = map(datetime.fromisoformat, times)
    return (started - created).total_seconds()


def waits(jobs):
    return {
        n: int(job["started"]) - int(job["arrival"]) for n, job in jobs.items() if job["started"]
    }


def test_a_watch_and_kubectls_dumps_give_the_waits_that_the_cluster_had(live, reader):
    live.add_node("worker", 10)
    role = {"key": "node-role.kubernetes.io/control-plane", "effect": "NoSchedule"}
    live.add_node("control", 10, taints=[role])
    live.start_scheduler(live.stock_config("MostAllocated"))
    live.create("daemon", 2, owner="DaemonSet", nodeName="worker")
    live.create("resident", 6)
    live.node_of("resident")
    recorder = start_recorder(live, "watched", reader)

    for name in ("first", "gave-up", "second", "never"):
        live.queue(name, 5)
    live.create("gated", 1, schedulingGates=[{"name": "example.com/quota"}])
    live.delete("gave-up")
    for leaving, entering in ("resident", "first"), ("first", "second"):
        time.sleep(3)
        finish(live, leaving)
        live.node_of(entering)
    time.sleep(HEARD)
    assert recorder.stop(signal.SIGINT) == 0

    real = {name: real_wait(live.pod(name)) for name in ("resident", "first", "second")}
    assert real["second"] >= 6
    folders = {live.folder / "watched": real | {"resident": 0}}
    for form in ("json", "yaml"):
        dump = live.plane.kubectl("get", "pods,nodes", "-A", "-o", form)
        snugfit("record", "--out", live.folder / form, "--from", "-", input=dump, check=True)
        folders[live.folder / form] = real
    for folder, expected in folders.items():
        jobs, answer = rows(folder / "jobs.csv"), simulate(folder)
        assert (waits(jobs), jobs.keys() - expected.keys()) == (expected, {"never"})
        assert (folder / "nodes.csv").read_text() == "name,memory,cpu,pods\nworker,8Gi,0,109\n"
        assert answer["recorded"]["mean_wait"] == pytest.approx(sum(expected.values()) / 3)
        assert answer["recorded"]["never_started"] == 1
        assert answer["results"][0]["unplaceable"] == 0
    assert rows(live.folder / "json" / "jobs.csv") == rows(live.folder / "yaml" / "jobs.csv")
    for notice in (
        "running at the start",
        "still running",
        "never ran, deleted",
        "never ran, still b",
    ):
        assert f"1 pod {notice}" in recorder.log.read_text()

    # The API's own lists, whose items have no kind.
    for kind in ("pods", "nodes"):
        (live.folder / kind).write_text(live.plane.kubectl("get", "--raw", f"/api/v1/{kind}"))
    snugfit("record", "--out", "raw", "--from", "pods", "nodes", cwd=live.folder, check=True)
    for file in ("jobs.csv", "nodes.csv"):
        assert rows(live.folder / "raw" / file) == rows(live.folder / "json" / file)


def test_it_outlives_the_api_server_and_keeps_its_work_at_sigterm(live, reader):
    live.add_node("worker", 10)
    recorder = start_recorder(live, "out", reader)
    live.create("web", 1, nodeName="worker")
    time.sleep(HEARD)
    live.plane.apiserver.stop()
    live.plane.apiserver.start()
    live.plane.wait_until_ready()
    live.delete("web")
    live.create("web", 2, nodeName="worker")
    time.sleep(3 * LONGEST_PAUSE + HEARD)  # One try is refused, one expires, and one lists.
    assert recorder.stop(signal.SIGTERM) == 0
    jobs = rows(live.folder / "out" / "jobs.csv")
    assert {name: job["memory"] for name, job in jobs.items()} == {"web": "1Gi", "web#2": "2Gi"}
    assert "the watch was down" in recorder.log.read_text()


def test_it_stops_when_its_time_is_up(live, reader):
    live.add_node("worker", 10)
    live.create("web", 1, nodeName="worker")
    assert start_recorder(live, "out", reader, "2").popen.wait(60) == 0
    assert int(rows(live.folder / "out" / "jobs.csv")["web"]["duration"]) >= 2


def test_an_account_that_may_not_watch_is_told_at_once(plane, tmp_path):
    kubeconfig = account(plane, "lister", "list")
    result = snugfit(
        "record", "--out", tmp_path, "--for", "1h", "--kubeconfig", kubeconfig, timeout=60
    )
    assert result.returncode == 2
    assert "cannot watch resource" in result.stderr
    assert "grant list and watch on pods and nodes" in result.stderr
