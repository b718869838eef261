"""`snugfit release` runs on the real API server here, with nothing else of snugfit running."""

import json

from extender.kube.client.api import Api
from extender.kube.marks.names import GATE, LIFT_GATE
from tests.builders import SNUGFIT, run_process

OURS, THEIRS = {"name": GATE}, {"name": "example.com/quota"}


def release(live, *flags):
    command = [*SNUGFIT, "release", f"--kubeconfig={live.plane.kubeconfig}", *flags]
    return run_process(*command, status=None)


def test_release_lifts_all_of_our_gates_and_nobody_elses(live):
    live.create("a-gated", 1, schedulingGates=[OURS], owner="Job")
    live.create("b-shared", 1, schedulingGates=[OURS, THEIRS])
    live.create("c-held", 1)
    live.create("stray", 1, schedulingGates=[OURS], schedulerName="default-scheduler")
    live.create("theirs", 1, schedulingGates=[THEIRS], schedulerName="default-scheduler")
    live.create("running", 1, nodeName="node")
    live.create("ended", 1)
    live.finish("ended")

    result = release(live)

    assert result.returncode == 0, result.stderr
    gates = {name: pod["spec"].get("schedulingGates") for name, pod in live.pods().items()}
    assert {name: each for name, each in gates.items() if each} == {
        "b-shared": [THEIRS],
        "theirs": [THEIRS],
    }
    assert result.stdout.splitlines() == [
        "NAMESPACE  NAME      CONTROLLER  GATES",
        "default    a-gated   Job         <none>",
        "default    b-shared  <none>      example.com/quota",
        "default    c-held    <none>      <none>",
    ]
    assert json.loads(release(live, "-o", "json").stdout)["pods"][:2] == [
        {"namespace": "default", "name": "a-gated", "controller": "Job", "gates": []},
        {"namespace": "default", "name": "b-shared", "controller": None, "gates": [THEIRS["name"]]},
    ]
    nobody = release(live, "-ojson", "--scheduler-name=other")
    assert json.loads(nobody.stdout) == {"format": 1, "pods": []}
    assert release(live, "--wait=0").returncode == 1
    assert release(live, "--wait=0", "--scheduler-name=other", "--stop-admitting").returncode == 0


def test_lifting_a_gate_that_the_extender_has_just_lifted_changes_nothing(live):
    before = live.create("bound", 1, nodeName="node")
    Api(str(live.plane.kubeconfig)).patch_pod("default", "bound", {"spec": LIFT_GATE})
    assert live.pod("bound")["spec"] == before["spec"]
