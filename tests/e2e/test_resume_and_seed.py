"""On the real API server, a recording outlives its recorder, and teaches the extender."""

import json
import signal
import time
from datetime import datetime

import pytest

from extender.kube.marks.names import LIFT_GATE
from tests.builders import run_snugfit
from tests.e2e.chart import CHART, NAMESPACE, remove_namespace
from tests.e2e.control_plane import NODES, PODS
from tests.e2e.processes import eventually
from tests.e2e.recorder import start_recorder, wait_for_end, wait_for_job
from tests.e2e.test_history import config_map, executions
from tests.e2e.test_record import finish, has_run_a_while
from tests.extender.recording.support import Operator, listed, node, pod, rows

pytestmark = pytest.mark.filterwarnings("ignore::urllib3.exceptions.InsecureRequestWarning")

IN_A_RUN = {"labels": {"snugfit/run": "build-7"}}


def test_a_killed_recorder_resumes_with_every_pod_once(live):
    live.add_node("worker", 10)
    kubeconfig, folder = live.plane.kubeconfig, live.folder / "day"
    file = folder / "jobs.csv"
    first = start_recorder(live, "day", kubeconfig, more=["--resume"])  # It has no folder yet.
    live.create("compile", 1, nodeName="worker", metadata=IN_A_RUN)
    for name in ("ends-meanwhile", "runs-on"):
        live.create(name, 1, nodeName="worker")
    live.create("waits", 1, schedulerName="packer", schedulingGates=[{"name": "snugfit/queue"}])
    wait_for_job(file, "compile", has_run_a_while)
    live.delete("compile")
    wait_for_end(folder, "compile")
    flags = "record", "--out", folder, "--for", 1, "--kubeconfig", kubeconfig, "--resume"
    assert "another `snugfit record`" in run_snugfit(*flags, status=2).stderr
    first.stop(signal.SIGKILL)
    saved, killed_at = rows(file), int(time.time())
    eventually(lambda: int(time.time()) > killed_at, "the clock to show a gap")

    finish(live, "ends-meanwhile")
    live.plane.call("PATCH", f"{PODS}/waits", {"spec": LIFT_GATE})
    live.create("test", 1, nodeName="worker", metadata=IN_A_RUN)
    second = start_recorder(live, "day", kubeconfig, more=["--resume"], log="again")
    ran_for = int(saved["runs-on"]["duration"])
    wait_for_job(file, "runs-on", lambda job: int(job["duration"]) > ran_for + 3)
    assert second.stop(signal.SIGINT) == 0

    jobs, about = rows(file), json.loads((folder / "recording.json").read_text())
    assert jobs.keys() == {"compile", "ends-meanwhile", "runs-on", "waits", "test"}
    assert all(jobs["compile"][key] == saved["compile"][key] for key in ("started", "duration"))
    assert jobs["test"]["after"] == "default/compile"
    assert jobs["waits"]["scheduler"] == "snugfit"
    [status] = live.pod("ends-meanwhile")["status"]["containerStatuses"]
    ended = datetime.fromisoformat(status["state"]["terminated"]["finishedAt"])
    job = jobs["ends-meanwhile"]
    since_start = ended - datetime.fromisoformat(about["start"])
    assert int(job["started"]) + int(job["duration"]) == since_start.total_seconds()
    assert len(about["gaps"]) == 1
    assert "nothing was seen for" in second.log.read_text()

    # This is now another cluster in all but its address and its node's name.
    live.plane.call("DELETE", f"{PODS}?gracePeriodSeconds=0")
    live.plane.call("DELETE", f"{NODES}/worker")
    live.add_node("worker", 10)
    assert "another cluster" in run_snugfit(*flags, status=2).stderr
    assert rows(file) == jobs


def recording_of(live, template, seconds):
    """Record builds that this cluster has never had."""
    meta = {"labels": {"snugfit/template": template}}
    pods = [pod(f"p{at}", at, at, at + seconds, meta=meta) for at in range(3)]
    operator = Operator(live.folder / template)
    operator.record(listed(node(), *pods))
    return operator.out


def seed(live, folder, history, *flags):
    flags = "--history", history, "--kubeconfig", live.plane.kubeconfig, *flags
    return run_snugfit("seed", folder, *flags).stdout


def test_a_seeded_extender_knows_durations_that_it_never_saw(live):
    def expected_of(template):
        live.submit(template, 20, metadata={"labels": {"snugfit/template": template}})
        return live.explain(template)

    live.add_node("worker", 10)
    try:
        assert "did not exist" in seed(live, recording_of(live, "lint", 600), "seeded/history")
        live.start_extender("snug", "--history=seeded/history")
        assert "lint, has had 3 pods, which typically ran for 10m" in expected_of("lint")

        said = seed(live, recording_of(live, "train", 7200), "seeded/history")
        assert "2 templates, 1 of them new" in said
        live.create("own", 1, nodeName="worker")  # The leader saves this one as it stops.
        live.standing("own")
        live.delete("own")
        live.submit("later", 20)  # The watch has then shown the deletion.
        assert live.extender.stop(signal.SIGTERM) == 0
        assert executions(config_map(live.plane, "seeded", "history")) == 7
        live.start_extender("snug", "--history=seeded/history")
        assert "train, has had 3 pods, which typically ran for 2h" in expected_of("train")
    finally:
        live.plane.send("DELETE", "/api/v1/namespaces/seeded/configmaps/history")
        remove_namespace(live.plane, "seeded")


@pytest.mark.parametrize("apply", ["--server-side=true", "--server-side=false"])
def test_helm_adopts_a_history_that_was_seeded_before_the_install(release, live, apply):
    seed(live, recording_of(live, "lint", 600), f"{NAMESPACE}/snugfit-history", "--release=trial")

    installed = release.helm("install", "trial", CHART, "--create-namespace", apply)

    assert installed.returncode == 0, installed.stderr
    assert "configmap/snugfit-history" in release.objects()
    assert executions(config_map(live.plane)) == 3
