"""These tests read a pod's estimate and time limit, and whether it was interrupted."""

import pytest

from extender.kube.objects.pods import read_pod
from extender.status.explain.lookup import explain
from policies.core.amounts import SECOND
from tests.builders import decoded, make_pod
from tests.extender.stage import Stage

ESTIMATE = "snugfit/estimate"
TEKTON = {"tekton.dev/taskRun": "scan-x7k2p"}
ARGO = {"workflows.argoproj.io/workflow": "ci-x7k2p"}


def pod(spec=None, status=None, **meta):
    return read_pod(decoded(make_pod("a", 0, {"uid": "a"} | meta, status, **spec or {})))


def gitlab(timeout):
    return {"job.runner.gitlab.com/name": "lint", "job.runner.gitlab.com/timeout": timeout}


def disruption(reason, status="True"):
    return {"conditions": [{"type": "DisruptionTarget", "status": status, "reason": reason}]}


@pytest.mark.parametrize(
    ("meta", "seconds"),
    [
        ({}, None),
        ({"annotations": {ESTIMATE: " 20m\n"}}, 1200),
        ({"labels": {ESTIMATE: "1h30m"}}, 5400),
        ({"labels": {ESTIMATE: "1h"}, "annotations": {ESTIMATE: "90"}}, 90),
    ],
)
def test_an_estimate_is_an_annotation_or_a_label(meta, seconds):
    assert (pod(**meta).estimate, pod(**meta).ignored) == (seconds and seconds * SECOND, "")


def explained(annotations):
    stage = Stage(a=10)
    stage.queue_behind_blocker()
    stage.submit("task", 6, metadata={"annotations": annotations})
    return " ".join(explain(stage.extender, "default", "task").text().split())


@pytest.mark.parametrize("text", ["soon", "", "0", "-5m", "1e99", "\x1b[2J"])
def test_a_malformed_estimate_is_ignored_and_explain_says_so(text):
    assert pod(annotations={ESTIMATE: text}).estimate is None
    said = explained({ESTIMATE: text})
    assert "snugfit/estimate is ignored: " in said
    assert "\x1b" not in said


def test_explain_names_both_marks_if_both_are_malformed():
    said = explained({ESTIMATE: "soon", "snugfit/max-hold": "never"})
    assert "snugfit/max-hold is ignored: 'never' is not a time" in said
    assert ". snugfit/estimate is ignored: 'soon' is not a time" in said


@pytest.mark.parametrize(
    ("deadline", "marks", "seconds"),
    [
        (None, {}, None),
        (600, {}, 600),
        (-1, {}, None),
        (10**30, {}, None),
        (3417, ARGO, 3417),  # Argo gives it what is left of its workflow's.
        (5400, TEKTON, 3600),
        (67, TEKTON, 45),
        (5400, TEKTON | {"snugfit/template": "mine"}, 3600),
        (2**31 - 1, TEKTON, None),
        (None, gitlab("1h0m0s"), 3600),
        (3601, gitlab("1h0m0s"), 3600),
        (600, gitlab("1h0m0s"), 600),
        (3601, gitlab("overwritten"), 3601),
        (None, gitlab("0s"), None),
    ],
)
def test_the_time_limit_is_when_the_pod_would_be_stopped(deadline, marks, seconds):
    found = pod({"activeDeadlineSeconds": deadline}, annotations=marks)
    assert (found.time_limit, found.ignored) == (seconds and seconds * SECOND, "")


@pytest.mark.parametrize(
    "status",
    [
        {"phase": "Running"} | disruption("PreemptionByScheduler"),
        {"phase": "Succeeded"} | disruption("EvictionByEvictionAPI"),  # It caught the SIGTERM.
        {"phase": "Running"} | disruption("DeletionByTaintManager"),
        {"phase": "Failed"} | disruption("DeletionByPodGC"),
        {"phase": "Failed", "reason": "Terminated"} | disruption("TerminationByKubelet"),
        {"phase": "Running", "conditions": [{"type": "TerminationTarget", "status": "True"}]},
        {"phase": "Failed", "reason": "Evicted"},
        {"phase": "Failed", "reason": "OutOfnvidia.com/gpu"},
        {"phase": "Failed", "reason": "UnexpectedAdmissionError"},
        {"phase": "Running", "reason": "NodeLost"},
    ],
    ids=str,
)
def test_a_pod_that_the_cluster_cuts_short_is_interrupted(status):
    assert pod(status=status).interrupted


@pytest.mark.parametrize(
    "status",
    [
        {"phase": "Running"},
        {"phase": "Succeeded"},
        {"phase": "Failed"},
        {"phase": "Failed", "reason": "DeadlineExceeded"},
        {"phase": "Running"} | disruption("", status="False"),  # It was spared after all.
    ],
    ids=str,
)
def test_a_bare_pods_own_end_or_its_deletion_is_no_interruption(status):
    assert not pod(status=status).interrupted
    assert not pod(status=status, deletionTimestamp="2024-01-31T09:30:00Z").interrupted


@pytest.mark.parametrize(
    ("kind", "is_cut_short"),
    [("Job", True), ("PyTorchJob", True), ("JAXJob", True), ("RayCluster", False)],
)
def test_a_deletion_interrupts_only_a_pod_that_would_have_ended_by_itself(kind, is_cut_short):
    owned = {"ownerReferences": [{"kind": kind, "name": "a", "uid": "1", "controller": True}]}
    assert not pod(**owned).interrupted
    assert pod(**owned, deletionTimestamp="2024-01-31T09:30:00Z").interrupted == is_cut_short


@pytest.mark.parametrize(
    ("kind", "role", "is_cut_short"),
    [
        ("TFJob", "chief", True),
        ("TFJob", "worker", True),
        ("TFJob", "ps", False),
        ("MPIJob", "launcher", True),
        ("MPIJob", "worker", False),
    ],
)
def test_a_deletion_interrupts_only_the_roles_that_end_by_themselves(kind, role, is_cut_short):
    meta = {
        "ownerReferences": [{"kind": kind, "name": "a", "uid": "1", "controller": True}],
        "labels": {"training.kubeflow.org/replica-type": role},
    }
    assert not pod(**meta).interrupted
    assert pod(**meta, deletionTimestamp="2024-01-31T09:30:00Z").interrupted == is_cut_short
