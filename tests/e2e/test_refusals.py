"""Real admission policies refuse the patches that wake pods."""

from contextlib import contextmanager

from tests.builders import run_snugfit
from tests.e2e.control_plane import PODS
from tests.e2e.live import GATED
from tests.e2e.processes import eventually

ADMISSION = "admissionregistration.k8s.io/v1"
SAYS = "only the platform team may do this"
OUR_ANNOTATIONS_ONLY = (
    "object.metadata.?annotations.orValue({}).all(k, k.startsWith('example.com/'))"
)
GANG = {"metadata": {"labels": {"snugfit/pod-group": "g", "snugfit/min-count": "2"}}}


@contextmanager
def policy(live, allows, reason="Invalid", of_status=False):
    """Refuse each update of a pod for which the expression `allows` is false."""
    rule = {"apiGroups": [""], "apiVersions": ["v1"], "operations": ["UPDATE"]}
    rule["resources"] = ["pods", "pods/status"] if of_status else ["pods"]
    spec = {
        "matchConstraints": {"resourceRules": [rule]},
        "validations": [{"expression": allows, "message": SAYS, "reason": reason}],
    }
    live.add(ADMISSION, "ValidatingAdmissionPolicy", "strict", spec=spec)
    denial = {"policyName": "strict", "validationActions": ["Deny"]}
    binding = live.add(ADMISSION, "ValidatingAdmissionPolicyBinding", "strict", spec=denial)
    live.create("stuck-probe", {}, schedulerName="nobody")

    def is_in_force():
        patch = {"metadata": {"annotations": {"tried": "yes"}}}
        return live.plane.send("PATCH", f"{PODS}/stuck-probe?dryRun=All", patch).status != 200

    eventually(is_in_force, "the policy to act")
    try:
        yield
    finally:
        live.remove(binding)
        eventually(lambda: not is_in_force(), "the policy to end")


def test_a_gated_pod_and_a_gang_start_without_our_annotations(live):
    for name in "abc":
        live.add_node(name, 10)
    live.start("snug")
    with policy(live, OUR_ANNOTATIONS_ONLY):
        for name, marks in ("lone", {}), ("g0", GANG), ("g1", GANG):
            live.create(name, 8, **marks, **GATED)
        assert {live.node_of(name, timeout=30) for name in ("lone", "g0", "g1")} == set("abc")

    assert f"with binding 'strict' denied request: {SAYS}" in live.explain("lone")
    assert live.metric("wake_refusals_total", part="annotation", cause="admission_policy") >= 3
    live.check_that_every_assignment_was_kept()


def test_a_held_pod_with_no_gate_is_woken_without_our_annotations(live):
    """Its hold ends by the clock, so only our wake-up makes kube-scheduler try it again."""
    live.add_node("a", 10)
    live.create("blocker", 5, nodeName="a")
    live.start("fifo-ff")
    with policy(live, OUR_ANNOTATIONS_ONLY, reason="Forbidden"):
        live.queue("head", 8)
        live.create("held", 1, metadata={"labels": {"snugfit/max-hold": "4s"}})
        assert live.node_of("held", timeout=30) == "a"

    assert live.metric("holds_total") > 0
    assert '"403 pods' in live.explain("held")
    live.check_that_every_assignment_was_kept()


def test_a_gated_pod_whose_annotations_are_full_starts(live):
    live.add_node("a", 10)
    live.start("snug")
    live.create("full", 1, metadata={"annotations": {"a": "x" * (256 * 1024 - 1)}}, **GATED)

    assert live.node_of("full", timeout=30) == "a"
    assert "metadata.annotations: Too long" in live.explain("full")
    assert live.metric("wake_refusals_total", cause="annotations_too_large") == 1


def test_a_gate_that_cannot_be_lifted_idles_no_room_and_comes_off_once_the_policy_goes(live):
    live.add_node("a", 10)
    live.start("snug")
    with policy(live, "!object.metadata.name.startsWith('stuck')"):
        live.create("stuck", 8, **GATED)
        eventually(lambda: live.standing("stuck") == "wake_refused", "the refusal", timeout=30)
        live.create("other", 8, **GATED)
        assert live.node_of("other") == "a"
        assert SAYS in live.explain("stuck")
        assert "kube-scheduler" not in live.explain("stuck")
        assert live.metric("assignments_total", outcome="never_offered") == 0
        eventually(lambda: live.metric("wakes_total", result="refused"), "it to be counted")
        live.finish("other")

    assert live.node_of("stuck") == "a"


def test_release_lifts_gates_under_a_policy_that_refuses_our_annotations(live):
    live.create("gated", 1, **GATED)
    with policy(live, OUR_ANNOTATIONS_ONLY):
        run_snugfit("release", "--kubeconfig", live.plane.kubeconfig)

    assert "schedulingGates" not in live.pod("gated")["spec"]
