"""`snugfit record` runs on a real cluster here, with a token that can only read."""

import json
import re
import signal
import ssl
import time
from datetime import datetime
from http.server import BaseHTTPRequestHandler, HTTPServer
from threading import Thread

import pytest

from tests import dra
from tests.builders import SNUGFIT, make_pod, run_process, run_snugfit
from tests.dra import GPU
from tests.e2e.control_plane import NODES, PODS
from tests.e2e.processes import eventually
from tests.e2e.recorder import start_recorder, wait_for_job
from tests.extender.recording.support import rows

DRA_KINDS = "deviceclasses,resourceslices,resourceclaims,resourceclaimtemplates"
USUAL_KINDS = "pods,nodes,jobs,persistentvolumeclaims,persistentvolumes"


def account(plane, name, verbs, kinds="pods,nodes"):
    plane.kubectl("create", "serviceaccount", name)
    plane.kubectl("create", "clusterrole", name, f"--verb={verbs}", f"--resource={kinds}")
    subject = f"--serviceaccount=default:{name}"
    plane.kubectl("create", "clusterrolebinding", name, f"--clusterrole={name}", subject)
    return plane.write_kubeconfig(name, plane.kubectl("create", "token", name).strip())


@pytest.fixture(scope="module")
def reader(plane):
    return account(plane, "recorder", "get,list,watch")


def has_run_a_while(job):
    return job["started"] and int(job["duration"]) > 3


def simulate(folder):
    files = "--jobs", folder / "jobs.csv", "--nodes", folder / "nodes.csv"
    return json.loads(
        run_snugfit("simulate", *files, "--policy", "most-allocated", "--json").stdout
    )


def finish(live, name):
    """End a pod as a kubelet does, with the time at which the container ended."""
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
    file = live.folder / "watched" / "jobs.csv"
    for leaving, entering in ("resident", "first"), ("first", "second"):
        wait_for_job(file, leaving, has_run_a_while)
        finish(live, leaving)
        live.node_of(entering)
    wait_for_job(file, "second", lambda job: job["started"])
    assert recorder.stop(signal.SIGINT) == 0

    real = {name: real_wait(live.pod(name)) for name in ("resident", "first", "second")}
    assert real["second"] >= 3
    folders = {live.folder / "watched": real | {"resident": 0}}
    for form in ("json", "yaml"):
        dump = live.plane.kubectl("get", "pods,nodes", "-A", "-o", form)
        run_process(*SNUGFIT, "record", "--out", live.folder / form, "--from", "-", input=dump)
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

    # The items of the API's own lists have no kind.
    for kind in ("pods", "nodes"):
        (live.folder / kind).write_text(live.plane.kubectl("get", "--raw", f"/api/v1/{kind}"))
    run_process(*SNUGFIT, "record", "--out", "raw", "--from", "pods", "nodes", cwd=live.folder)
    for file in ("jobs.csv", "nodes.csv"):
        assert rows(live.folder / "raw" / file) == rows(live.folder / "json" / file)


class Logs(BaseHTTPRequestHandler):
    """Every container has logged a pod, then half an object, with no line break."""

    def do_GET(self):
        self.send_response(200)
        self.end_headers()
        self.wfile.write(json.dumps(make_pod("logged", {})).encode() + b'\n---\n{"a": [\0')


@pytest.fixture
def kubelet_port(plane):
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(plane.certificate, plane.certificate.with_suffix(".key"))
    with HTTPServer(("127.0.0.1", 0), Logs) as server:
        server.socket = tls.wrap_socket(server.socket, server_side=True)
        Thread(target=server.serve_forever, daemon=True).start()
        yield server.server_port
        server.shutdown()


@pytest.mark.parametrize("form", ["json", "yaml"])
def test_both_forms_of_cluster_info_dump_give_what_kubectl_get_does(live, kubelet_port, form):
    live.add_node("worker", 10)
    kubelet = {
        "addresses": [{"type": "InternalIP", "address": "127.0.0.1"}],
        "daemonEndpoints": {"kubeletEndpoint": {"Port": kubelet_port}},
    }
    live.plane.call("PATCH", f"{NODES}/worker/status", {"status": kubelet})
    live.create("daemon", 2, owner="DaemonSet", nodeName="worker")
    live.create("running", 6, nodeName="worker")
    live.create("waiting", 5)
    dump = "cluster-info", "dump", "--all-namespaces", "-o", form
    live.plane.kubectl(*dump, "--output-directory", live.folder / "folder")
    printed = live.plane.kubectl(*dump)
    assert '"logged"' in printed
    (live.folder / "printed").write_text(printed)
    (live.folder / "got").write_text(live.plane.kubectl("get", "pods,nodes", "-A", "-o", form))

    def recorded(source):
        out = live.folder / f"of-{source}"
        result = run_process(*SNUGFIT, "record", "--out", out, "--from", live.folder / source)
        assert not re.search("could not be read|cut short|successive|no creation", result.stderr)
        return rows(out / "jobs.csv"), rows(out / "nodes.csv")

    jobs, nodes = recorded("got")
    assert (jobs.keys(), nodes["worker"]["memory"]) == ({"running", "waiting"}, "8Gi")
    assert recorded("printed") == recorded("folder") == (jobs, nodes)


def test_a_watch_that_kubectl_saved_is_read(live):
    live.add_node("worker", 10)
    live.create("first", 1, nodeName="worker", terminationGracePeriodSeconds=0)
    kubectl = live.plane.binary, "kubectl", f"--kubeconfig={live.plane.kubeconfig}"
    flags = "--watch", "--output-watch-events", "-o", "json", f"--cache-dir={live.folder}/cache"
    watch = live.run("watch", *kubectl, "get", "pods", *flags)
    eventually(lambda: "first" in watch.log.read_text(), "the first event")
    live.delete("first")
    live.create("second", 1, nodeName="worker")
    last_event = re.compile(r"second.*\}\n\Z")
    eventually(lambda: last_event.search(watch.log.read_text()), "the last event")
    watch.stop()
    result = run_process(*SNUGFIT, "record", "--out", live.folder / "out", "--from", watch.log)
    assert list(rows(live.folder / "out/jobs.csv")) == ["first", "second"]
    assert "1 pod still running" in result.stderr


def test_the_recorder_outlives_the_api_server_and_keeps_its_work_at_sigterm(live, reader):
    live.add_node("worker", 10)
    recorder = start_recorder(live, "out", reader)
    live.create("web", 1, nodeName="worker")
    wait_for_job(live.folder / "out" / "jobs.csv", "web")
    live.plane.apiserver.stop()
    live.plane.apiserver.start()
    live.plane.wait_until_ready()
    live.delete("web")
    live.create("web", 2, nodeName="worker")
    wait_for_job(live.folder / "out" / "jobs.csv", "web#2")
    assert recorder.stop(signal.SIGTERM) == 0
    jobs = rows(live.folder / "out" / "jobs.csv")
    assert {name: job["memory"] for name, job in jobs.items()} == {"web": "1Gi", "web#2": "2Gi"}
    assert "the watch was down" in recorder.log.read_text()


def test_the_recorder_stops_when_its_time_is_up(live, reader):
    live.add_node("worker", 10)
    live.create("web", 1, nodeName="worker")
    assert start_recorder(live, "out", reader, "2").popen.wait(60) == 0
    assert int(rows(live.folder / "out" / "jobs.csv")["web"]["duration"]) >= 2


@pytest.fixture
def create(plane):
    """Give a function that makes an object which `live` would not clear away."""
    paths = []

    def create(path, name, spec, **meta):
        paths.append(f"{path}/{name}")
        return plane.call("POST", path, {"metadata": {"name": name, **meta}, "spec": spec})

    yield create
    for path in paths:
        plane.send("DELETE", f"{path}?propagationPolicy=Background")
        plane.send("PATCH", path, {"metadata": {"finalizers": None}})


def record_three_ways(live, reader, name, act):
    """Return the jobs and notices of a watch of all kinds, a dump, and a watch of pods and nodes.

    `act` returns the pod that it changed last.
    """
    kinds = USUAL_KINDS, DRA_KINDS
    accounts = {"all": account(live.plane, name, "list,watch", ",".join(kinds)), "few": reader}
    recorders = {out: start_recorder(live, out, config) for out, config in accounts.items()}
    last, notices = act(), {}
    for out in recorders:
        wait_for_job(live.folder / out / "jobs.csv", last)
    dump = "".join(live.plane.kubectl("get", each, "-A", "-o", "json") for each in kinds)
    result = run_process(
        *SNUGFIT, "record", "--out", live.folder / "dump", "--from", "-", input=dump
    )
    notices["dump"] = result.stderr
    for out, recorder in recorders.items():
        assert recorder.stop(signal.SIGINT) == 0
        notices[out] = recorder.log.read_text()
    return [(rows(live.folder / o / "jobs.csv"), notices[o]) for o in ("all", "dump", "few")]


def column(jobs, title):
    return {name: job[title] for name, job in jobs.items() if job.get(title, "0") not in ("", "0")}


def test_gpus_from_dra_are_recorded_if_the_account_may_see_them(live, reader):
    live.add_node("plugin", {"memory": "10Gi", GPU: "1"})
    live.add_node("dra", 10)
    two = dra.claim_template("two", dra.exactly(2))
    for found in dra.gpu_class(), dra.resource_slice("dra", 3), two:
        live.add(dra.VERSION, found["kind"], found["metadata"]["name"], spec=found["spec"])
    live.start_controllers("resourceclaim")
    live.start_scheduler(live.stock_config())
    claims = f"/apis/{dra.VERSION}/namespaces/default/resourceclaims"

    def claim_names():
        return [each["metadata"]["name"] for each in live.plane.call("GET", claims)["items"]]

    def act():
        live.create("by-plugin", {"memory": "1Gi", GPU: "1"}, nodeName="plugin")
        live.create("ended", 1, **dra.from_template("two"))
        assert live.node_of("ended") == "dra"
        finish(live, "ended")
        eventually(lambda: not claim_names(), "the claim to go with its pod")
        live.create("by-class", {"memory": "1Gi", GPU: "2"})
        assert live.node_of("by-class") == "dra"
        live.create("waits", 1, **dra.from_template("two"))
        return "waits"

    try:
        watched, dumped, (jobs, notices) = record_three_ways(live, reader, "devices", act)
    finally:
        live.plane.call("DELETE", f"{PODS}?gracePeriodSeconds=0")
        for name in claim_names():
            live.remove(f"{claims}/{name}")
    assert column(jobs, GPU) == {"by-plugin": "1"}
    assert "2 pods with a DRA claim that had gone, or was not seen" in notices
    assert "1 pod with devices from DRA that no node was seen to have" in notices
    for out, (jobs, notices) in {"all": watched, "dump": dumped}.items():
        assert column(jobs, GPU) == {"by-plugin": "1", "ended": "2", "by-class": "2", "waits": "2"}
        assert column(jobs, "nodes") == {"ended": "dra", "waits": "dra"}
        assert column(rows(live.folder / out / "nodes.csv"), GPU) == {"plugin": "1", "dra": "3"}
        assert "DRA" not in notices
    for out in ("all", "dump", "few"):
        (result,) = simulate(live.folder / out)["results"]
        assert (result["jobs"], result["unplaceable"]) == (4, 0)


def test_jobs_and_volumes_are_followed_if_the_account_may_see_them(live, reader, create):
    for name in ("east", "west"):
        live.add_node(name, 10, {"zone": name})
    term = {"matchExpressions": [{"key": "zone", "operator": "In", "values": ["west"]}]}
    room, modes = {"storage": "1Gi"}, {"accessModes": ["ReadWriteOnce"]}
    where = {
        "local": {"path": "/disk"},
        "nodeAffinity": {"required": {"nodeSelectorTerms": [term]}},
    }
    create("/api/v1/persistentvolumes", "recorded", modes | where | {"capacity": room})
    claim = modes | {"resources": {"requests": room}, "volumeName": "recorded"}
    bound = {"pv.kubernetes.io/bind-completed": "yes"}
    create("/api/v1/namespaces/default/persistentvolumeclaims", "disk", claim, annotations=bound)

    def owned_by(found):
        meta = {key: found["metadata"][key] for key in ("name", "uid")}
        return [meta | {"apiVersion": found["apiVersion"], "kind": found["kind"]}]

    runner, step = live.create("runner", {"cpu": "1"}), make_pod("step", {"cpu": "1"})
    spec = {"suspend": True, "template": {"spec": step["spec"] | {"restartPolicy": "Never"}}}
    jobs = "/apis/batch/v1/namespaces/default/jobs"
    job = create(jobs, "recorded", spec, ownerReferences=owned_by(runner))

    def act():
        step["metadata"]["ownerReferences"] = owned_by(job)
        live.plane.call("POST", PODS, step)
        disk = {"name": "disk", "persistentVolumeClaim": {"claimName": "disk"}}
        live.create("stateful", 1, volumes=[disk])
        return "stateful"

    *whole, (jobs, notices) = record_three_ways(live, reader, "owners", act)
    assert jobs.keys() == {"runner", "step", "stateful"}
    assert column(jobs, "pod_group") == column(jobs, "nodes") == {}
    assert notices.count("recording without jobs, persistentvolumeclaims, persistentvolumes") == 1
    for jobs, notices in whole:
        assert column(jobs, "pod_group") == dict.fromkeys(["runner", "step"], "default/runner")
        assert column(jobs, "nodes") == {"stateful": "west"}
        assert "without" not in notices


def test_a_pod_that_the_cluster_stopped_is_saved_without_its_template(live, reader):
    for name in "ab":
        live.add_node(name, 10, {"kubernetes.io/hostname": name})
    live.add("scheduling.k8s.io/v1", "PriorityClass", "recorded", value=100)
    live.start_scheduler(live.stock_config())
    recorder = start_recorder(live, "out", reader)
    marks = {"annotations": {"snugfit/template": "lint", "snugfit/estimate": "2m"}}
    spec = {"activeDeadlineSeconds": 600, "terminationGracePeriodSeconds": 0}
    for name, node in {"preempted": "a", "evicted": "b", "deleted": "b"}.items():
        live.create(name, 4, metadata=marks, nodeName=node, **spec)

    eviction = {"apiVersion": "policy/v1", "kind": "Eviction", "metadata": {"name": "evicted"}}
    live.plane.call("POST", f"{PODS}/evicted/eviction", eviction)
    live.delete("deleted")
    on_a = {"kubernetes.io/hostname": "a"}
    live.create("urgent", 8, priorityClassName="recorded", nodeSelector=on_a)
    assert live.node_of("urgent") == "a"
    live.create("last", 1, nodeName="b")
    wait_for_job(live.folder / "out/jobs.csv", "last")
    assert recorder.stop(signal.SIGINT) == 0

    jobs = rows(live.folder / "out/jobs.csv")
    assert column(jobs, "template") == {"deleted": "lint"}
    assert column(jobs, "estimate") == {"deleted": "120"}
    assert column(jobs, "time_limit") == dict.fromkeys(["preempted", "evicted", "deleted"], "600")


def test_an_account_that_may_not_watch_is_told_at_once(plane, tmp_path):
    kubeconfig = account(plane, "lister", "list")
    flags = "--out", tmp_path, "--for", "1h", "--kubeconfig", kubeconfig
    result = run_process(*SNUGFIT, "record", *flags, timeout=60, status=2)
    assert "cannot watch resource" in result.stderr
    assert "grant list and watch on pods and nodes" in result.stderr
