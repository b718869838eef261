"""These tests watch a cluster: first the timeline alone on our own clock, then over HTTP."""

import json
import signal
import threading
from email.utils import formatdate
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from queue import SimpleQueue

import msgspec
import pytest

from extender.kube.client.api import Api
from extender.kube.schema import NodeObject
from extender.recording.folder import Folder
from extender.recording.live import Recorder
from extender.recording.notes import Note, Skipped
from extender.recording.seen import read_seen_node, read_seen_pod
from extender.recording.timeline import Timeline
from extender.recording.workload import workload_of
from policies.core.amounts import SECOND
from tests.builders import decoded
from tests.extender.recording.support import NOON, Result, listed, node, pod, rows

GATE = [{"name": "kueue.x-k8s.io/admission"}]


def at(seconds):
    return (NOON + seconds) * SECOND


def seen_pods(*pods):
    return [read_seen_pod(decoded(found)) for found in pods]


class Watched:
    def __init__(self, *pods, nodes="a"):
        self.timeline = Timeline()
        for name in nodes:
            self.see_node(0, node(name))
        self.timeline.begin(seen_pods(*pods), at(0))

    def see(self, time, found, deleted=False):
        self.timeline.watch_pods([(deleted, *seen_pods(found))], at(time))

    def see_node(self, time, found, deleted=False):
        info = read_seen_node(msgspec.convert(found, NodeObject))
        self.timeline.watch_nodes([(deleted, info)], at(time))

    def result(self, operator):
        folder, workload = Folder(operator.out, overwrite=True), workload_of(self.timeline)
        folder.write(workload)
        self.tally = +workload.tally
        return Result(rows(folder.jobs), rows(folder.nodes), "")


def test_pods_that_were_running_keep_their_room_from_those_that_were_waiting(operator):
    five, large = {"memory": "5Gi"}, {"memory": "8Gi"}
    cluster = Watched(
        *(pod("waiting", -60, requests=large, priority=9), pod("old", -900, -900, -800)),
        *(pod("x", -30, -30, None, five), pod("y", -30, -30, None, five, on="b")),
        nodes="ab",
    )
    cluster.see(20, pod("x", -30, -30, 20, five))
    cluster.see(20, pod("waiting", -60, 20, None, large, priority=9))
    cluster.see(29, pod("waiting", -60, 20, None, large, priority=9), deleted=True)
    result = cluster.result(operator)
    assert result.times() == {"x": (0, 0, 21), "y": (0, 0, 31), "waiting": (1, 21, 9)}
    assert result.allowed_nodes() == {"x": "a", "y": "b", "waiting": ""}
    assert cluster.tally == {
        Note.RUNNING_BEFORE: 2,
        Note.WAITING_BEFORE: 1,
        Note.STILL_RUNNING: 1,
        Note.ENDED_BEFORE: 1,
    }
    answer = operator.simulate()
    assert answer["recorded"]["mean_wait"] == answer["results"][0]["mean_wait"]


def test_a_pod_that_ends_half_seen_or_preempted_loses_its_template(operator):
    def run(name, created):
        return pod(name, created, created, meta={"generateName": "lint-"})

    cluster = Watched(run("half-seen", -30), run("lasting", -30))
    for name in ("deleted", "preempted"):
        cluster.see(1, run(name, 1))
    preempted = run("preempted", 1)
    preempted["status"]["conditions"].append({"type": "DisruptionTarget", "status": "True"})
    for found in (run("half-seen", -30), run("deleted", 1), preempted):
        cluster.see(9, found, deleted=True)
    assert cluster.result(operator).column("template") == {
        **dict.fromkeys(["lasting", "deleted"], "lint-*"),
        **dict.fromkeys(["half-seen", "preempted"], ""),
    }
    assert cluster.tally[Note.INTERRUPTED] == 1


def test_a_wait_begins_when_other_peoples_gates_are_lifted(operator):
    cluster = Watched()
    cluster.see(1, pod("x", 1, schedulingGates=GATE))
    cluster.see(2, pod("gave-up", 2))
    cluster.see(3, pod("gave-up", 2), deleted=True)
    cluster.see(40, pod("x", 1))
    cluster.see(45, pod("x", 1, 45))
    assert cluster.result(operator).times() == {"x": (40, 45, 1)}
    assert cluster.tally[Note.WITHDRAWN] == 1


@pytest.mark.parametrize(("heard", "duration"), [(13, 13), (100, 10)])
def test_room_is_held_until_the_end_is_reported_unless_the_news_was_late(operator, heard, duration):
    cluster = Watched()
    cluster.see(heard, pod("x", 0, 0, 10))
    cluster.see(200, pod("x", 0, 0, 10), deleted=True)
    assert cluster.result(operator).times() == {"x": (0, 0, duration)}


def test_a_second_list_makes_up_for_a_broken_watch(operator):
    cluster = Watched()
    cluster.see(1, pod("vanished", 1, 1))
    cluster.see(5, pod("finished", 5))
    pods = seen_pods(pod("finished", 5, 20, 30), pod("vanished", 40, 41))
    cluster.timeline.list_pods(pods, at(60))
    assert cluster.result(operator).times() == {
        "vanished": (1, 1, 4),
        "finished": (5, 20, 10),
        "vanished#2": (40, 41, 20),
    }


def test_a_node_counts_as_it_was_in_service(operator):
    cluster = Watched()
    cluster.see_node(1, node("b", taints=[{"key": "not-ready", "effect": "NoSchedule"}]))
    cluster.see_node(2, node("b"))
    cluster.see(2, pod("old", 2, 2, on="b", owner="DaemonSet"))
    cluster.see(3, pod("old", 2, 2, on="b", owner="DaemonSet"), deleted=True)
    cluster.see(4, pod("new", 4, 4, on="b", owner="DaemonSet"))
    cluster.see(4, pod("x", 4, 4))
    cluster.see_node(5, node("b", unschedulable=True))
    cluster.see_node(6, node("c"))
    cluster.see_node(7, node("b", unschedulable=True), deleted=True)
    cluster.see(8, pod("new", 4, 4, on="b", owner="DaemonSet"), deleted=True)
    result = cluster.result(operator)
    assert {name: found["memory"] for name, found in result.nodes.items()} == {
        "a": "8Gi",
        "b": "7Gi",
    }
    assert result.allowed_nodes() == {"x": ""}


class Server(BaseHTTPRequestHandler):
    """This API server's clock says noon, years ago, and its first watch of pods gets a 410."""

    def do_GET(self):
        state, is_pods = self.server, "/pods" in self.path
        if "watch=true" not in self.path.lower():
            state.lists += is_pods and "limit=500" in self.path
            pods = [[], [pod("x", 0, 0), pod("odd", priority="high")]][state.lists > 1]
            body = listed(*(pods if is_pods else [node()])) | {"metadata": {"resourceVersion": "1"}}
            self.answer(200, body)
        elif state.forbids_watch:
            self.answer(403, {"message": "watch is forbidden"})
        elif is_pods and state.lists == 1:
            state.may_expire.wait(50)
            self.answer(200, {"type": "ERROR", "object": {"code": 410, "message": "too old"}})
        else:
            # Once the check of access has its answer, the first list may come at any moment.
            follows_a_list = is_pods and state.lists > 0
            self.answer(200, {"type": "BOOKMARK", "object": {}})
            if follows_a_list:
                state.relisted.put(True)

    def answer(self, status, body):
        self.send_response_only(status)
        self.send_header("Date", formatdate(NOON, usegmt=True))
        self.end_headers()
        self.wfile.write(json.dumps(body).encode() + b"\n")

    def handle(self):
        try:
            super().handle()
        except ConnectionError:
            self.close_connection = True


@pytest.fixture
def server(tmp_path):
    with ThreadingHTTPServer(("127.0.0.1", 0), Server) as server:
        server.lists, server.forbids_watch, server.relisted = 0, False, SimpleQueue()
        server.may_expire = threading.Event()
        config = {
            "clusters": [
                {"name": "c", "cluster": {"server": f"http://127.0.0.1:{server.server_port}"}}
            ],
            "contexts": [{"name": "c", "context": {"cluster": "c"}}],
            "current-context": "c",
        }
        (tmp_path / "kubeconfig").write_text(json.dumps(config))
        server.flags = ["--for", "60", "--kubeconfig", tmp_path / "kubeconfig"]
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        yield server
        server.shutdown()


def test_ctrl_c_keeps_a_recording_that_outlived_its_watch_and_a_wrong_clock(operator, server):
    def interrupt():
        server.relisted.get(timeout=50)
        while not (operator.out / "jobs.csv").exists():  # It saves as it goes.
            server.relisted.get(timeout=50)
        signal.raise_signal(signal.SIGINT)

    server.may_expire.set()
    threading.Thread(target=interrupt, daemon=True).start()
    result = operator.record(flags=server.flags)
    [(arrival, started, duration)] = result.times().values()
    assert (arrival, started) == (0, 0)
    assert duration < 50  # By our own clock it would be years.
    assert "the watch broke" in result.notices
    assert "1 object could not be read" in result.notices
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_what_is_heard_during_a_save_outlasts_a_stop_during_that_save(server):
    timeline, stop = Timeline(), threading.Event()
    recorder = Recorder(Api(str(server.flags[-1])), timeline, Skipped())

    def save():
        server.may_expire.set()
        server.relisted.get(timeout=50)
        stop.set()

    recorder.run(60 * SECOND, save, stop)
    assert [job.name for job in workload_of(timeline).jobs] == ["default/x"]


def test_a_missing_permission_is_reported_before_any_time_is_spent(operator, server):
    server.forbids_watch = True
    assert "watch is forbidden; grant list and watch" in operator.refused(flags=server.flags)
