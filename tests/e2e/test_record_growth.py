"""`record` sees a pool grow and shrink, on the real control plane and in a real Prometheus."""

import json
import shlex
import signal
import time
from statistics import mean

import pytest

from extender.kube.marks.names import GATE
from extender.recording.notes import Note
from tests.builders import run_snugfit
from tests.e2e.control_plane import NODES, PODS
from tests.e2e.live import GATED
from tests.e2e.past import Exporter, PastNode, PastPod
from tests.e2e.processes import eventually
from tests.e2e.prometheus import backfill
from tests.e2e.recorder import start_recorder, wait_for_end, wait_for_job
from tests.e2e.test_record import real_wait, waits
from tests.e2e.test_record_prometheus_past import Past
from tests.extender.recording.pools import autoscaled
from tests.extender.recording.support import rows

STOCK = "--policy", "most-allocated", "--json"


def growth_in(folder):
    return json.loads((folder / "recording.json").read_text())["growth"]


def replay(printed):
    """Run the command that `record` has proposed."""
    [line] = (line for line in printed.splitlines() if line.startswith("Next: "))
    [result] = json.loads(run_snugfit(*shlex.split(line)[2:], *STOCK).stdout)["results"]
    return result


def test_a_watch_sees_an_empty_pool_get_a_node_for_a_gated_pod_and_lose_it(live):
    def set_condition(reason):
        condition = {"type": "PodScheduled", "status": "False", "reason": reason, "message": "No."}
        live.plane.call("PATCH", f"{PODS}/build/status", {"status": {"conditions": [condition]}})

    def after(seconds):
        """Let the time pass that is to be measured."""
        since = time.time()
        eventually(lambda: time.time() >= since + seconds, f"{seconds} s to pass")

    folder = live.folder / "growing"
    live.add_node("web", 8)
    recorder = start_recorder(live, "growing", live.plane.kubeconfig, more=["-l", "pool=ci"])
    live.create("build", 4, **GATED)
    recorder.wait_until_it_says("1 pod never ran")
    after(3)
    asked = time.time()
    set_condition("Unschedulable")
    live.create("marker", 1, nodeName="web")  # The same watch brings it, after the condition.
    recorder.wait_until_it_says(f"1 pod {Note.OTHER_NODES.value}")
    after(2)
    live.add_node("new", 8, {"pool": "ci"})
    after(2)
    set_condition("SchedulingGated")
    assert live.pod("build")["spec"]["schedulingGates"] == [{"name": GATE}]
    live.plane.call("PATCH", f"{PODS}/build", {"spec": {"schedulingGates": None}})
    binding = {"metadata": {"name": "build"}, "target": {"name": "new"}}
    live.plane.call("POST", f"{PODS}/build/binding", binding)
    longest_boot = time.time() - asked
    wait_for_job(folder / "jobs.csv", "build", lambda job: job["started"])
    finished = time.time()
    live.finish("build")
    wait_for_end(folder, "build")
    after(4)
    live.plane.call("DELETE", f"{NODES}/new")
    eventually(lambda: growth_in(folder), "the recorder to see the node go")
    longest_idle = time.time() - finished
    recorder.popen.send_signal(signal.SIGINT)
    assert recorder.popen.wait(60) == 0

    growth, said = growth_in(folder), recorder.log.read_text()
    assert "the pool grew and shrank between 0 and 1 node" in said
    # These hold however late the recorder hears of a change. It rounds what it has seen.
    assert 4 <= growth["boot_seconds"] <= longest_boot + 1
    assert 4 <= growth["idle_seconds"] <= longest_idle + 2
    assert list(rows(folder / "nodes.csv")) == ["new"]
    assert waits(rows(folder / "jobs.csv")) == {"build": real_wait(live.pod("build"))}
    assert replay(said)["mean_wait"] >= growth["boot_seconds"]


@pytest.fixture(scope="module")
def story():
    return autoscaled(0, 6, boot=90, idle=120, reuses_names=True)


@pytest.fixture(scope="module")
def past(story, tmp_path_factory):
    """Serve the story as three clusters. In one, pods are gated for a while before they ask."""

    def objects(early=0):
        for each in story.machines:
            yield PastNode(each.name, (each.created, each.removed), {"cpu": 4})
        for each in story.work:
            times = each.created - early, each.started, each.ended
            gated = "status_reason", {"reason": "SchedulingGated"}, 1, times[0], each.created
            ours = {"scheduler": "snugfit", "more": [gated]} if early else {}
            yield PastPod(each.name, *times, 60, each.on, {"cpu": 2}, **ours)
        yield PastNode("web", taints={"web": "only"})
        yield PastPod("before", -900, -900, -800, kept=story.end, node="web")

    def exporter(name, **options):
        return Exporter(-600, story.end, labels={"cluster": name}, **options)

    past = Past(tmp_path_factory.mktemp("past"))
    backfill(past.folder, exporter("gated").samples(list(objects(early=300))))
    undated = exporter("undated", dropped=("kube_node_created",))
    past.serve(list(objects()), exporter("plain"), undated)
    yield past
    past.server.process.stop()


@pytest.mark.parametrize("cluster", ["plain", "undated", "gated"])
def test_prometheus_gives_back_the_flag_of_a_simulated_autoscaler(past, story, cluster):
    flags = past.flags("--match", f"cluster={cluster}", since=-600, until=story.end)
    said = run_snugfit("record", "--out", past.out, "--overwrite", *flags)

    growth, early = growth_in(past.out), 300 * (cluster == "gated")
    assert (growth["fewest_nodes"], growth["most_nodes"], growth["assumed"]) == (0, 6, [])
    assert growth["boot_seconds"] == pytest.approx(90, abs=10)
    assert growth["idle_seconds"] == pytest.approx(120, abs=10)
    assert growth["node_hours"] == pytest.approx(story.node_hours(), rel=0.02)
    real = {each.name: each.started - each.created + early for each in story.work}
    assert waits(rows(past.out / "jobs.csv")) == real
    if not early:
        result = replay(said.stdout)
        assert result["mean_wait"] == pytest.approx(mean(real.values()), rel=0.1)
        assert result["node_hours"] == pytest.approx(story.node_hours(), rel=0.15)


def test_a_node_that_lives_for_less_than_one_step_of_a_query_is_timed_to_a_scrape(tmp_path):
    past = Past(tmp_path)
    objects = PastNode(), PastNode("b", (50, 181)), PastPod("x", 20, 80, 120, node="b")
    past.serve(objects, Exporter(end=280, interval=2))
    try:
        said = past.read(until=280).notices
    finally:
        past.server.process.stop()
    assert "--nodes 1 --autoscale max=2,boot=1m,idle=1m" in said
