"""No room is kept or reserved for a pod that kube-scheduler would not start there."""

import pytest

from tests import dra
from tests.e2e import devices
from tests.e2e.control_plane import PODS
from tests.e2e.live import KEPT_FOR_LARGE
from tests.e2e.processes import eventually

LARGE = {"labels": {"app": "large"}}
OBSTACLES = {}


def term(app):
    return {"labelSelector": {"matchLabels": {"app": app}}, "topologyKey": "zone"}


def affinity(kind, app):
    return {"affinity": {kind: {"requiredDuringSchedulingIgnoredDuringExecution": [term(app)]}}}


def run_a_server(live, app="server", **spec):
    """Run a pod that asks for nothing and is not ours, so only its other fields are in the way."""
    metadata = {"labels": {"app": app}}
    live.create("server", {}, metadata=metadata, nodeName="a", schedulerName="other", **spec)


def obstacle(function):
    """Register a function that keeps large pods off node a, and returns their spec and a cure."""
    OBSTACLES[function.__name__] = function


@obstacle
def pod_affinity(live):
    return affinity("podAffinity", "server"), lambda: run_a_server(live)


@obstacle
def its_own_anti_affinity(live):
    run_a_server(live)
    return affinity("podAntiAffinity", "server"), lambda: live.delete("server")


@obstacle
def a_running_pods_anti_affinity(live):
    run_a_server(live, **affinity("podAntiAffinity", "large"))
    return {}, lambda: live.delete("server")


@obstacle
def hard_spreading(live):
    live.add_node("tiny", 1, {"zone": "west"})
    run_a_server(live, app="large")
    spread = term("large") | {"maxSkew": 1, "whenUnsatisfiable": "DoNotSchedule"}
    return {"topologySpreadConstraints": [spread]}, lambda: live.delete("server")


@obstacle
def host_port(live):
    run_a_server(live, port=80)
    return {"port": 80}, lambda: live.delete("server")


@obstacle
def device_claim(live):
    devices.add(live, dra.gpu_class())
    spec = devices.add_claim(live, "gpu", dra.exactly())
    return spec, lambda: devices.add(live, dra.resource_slice("a", 1))


@pytest.fixture
def node(live):
    live.add_node("a", 64, {"zone": "east"})
    live.add_history()


def see_others_pass_three_unusable_pods(live, policy, name, gate):
    spec, clear_the_way = OBSTACLES[name](live)
    live.create("worker", 8, nodeName="a")
    live.start(policy)
    for number in range(3):
        live.submit(f"large-{number}", 60, metadata=LARGE, **spec, **gate)

    live.create("beside-the-worker", 6, **gate)
    assert live.node_of("beside-the-worker") == "a"

    live.finish("worker")
    live.finish("beside-the-worker")
    live.wait_for_metric("running_pods", 0)
    live.create("on-the-empty-node", 6, **gate)
    assert live.node_of("on-the-empty-node") == "a"
    assert live.metric("assignments_total", outcome="never_offered") == 0

    live.finish("on-the-empty-node")
    clear_the_way()
    eventually(lambda: any(n.startswith("large") for n in live.running()), "a large pod to start")


@pytest.mark.parametrize("name", OBSTACLES)
def test_nobody_is_held_for_pods_that_cannot_use_the_node(live, node, name, gate):
    see_others_pass_three_unusable_pods(live, "snug", name, gate)


def test_pods_that_cannot_use_the_node_do_not_block_the_head_of_a_queue(live, node):
    see_others_pass_three_unusable_pods(live, "fifo-ff", "host_port", {})


def test_room_is_still_kept_for_a_pod_that_a_running_pods_anti_affinity_does_not_name(live, node):
    run_a_server(live, **affinity("podAntiAffinity", "server"))
    live.create("worker", 8, nodeName="a")
    live.start("snug")
    live.submit("large", 60, metadata=LARGE)

    live.create("small", 6)
    live.wait_for_hold("small", KEPT_FOR_LARGE)


def test_a_queue_of_ordinary_pods_does_not_starve_a_pod_with_a_host_port(live, node, gate):
    live.create("p0", 60, nodeName="a")
    live.start("snug")
    live.submit("server", 60, port=80, **gate)
    for number in (1, 2):
        live.submit(f"p{number}", 60, **gate)

    running = "p0"
    for number in range(3, 9):
        live.submit(f"p{number}", 60, **gate)
        live.finish(running)
        [running] = eventually(live.running, "the next pod to start")
        if running == "server":
            break
    assert running == "server"


def test_explain_passes_on_kube_schedulers_reason(live, node, gate):
    run_a_server(live, port=80)
    live.start("snug")
    live.submit("web", 8, port=80, **gate)

    said = "didn't have free ports for the requested pod ports"
    eventually(lambda: said in live.explain("web"), "kube-scheduler's words in the explanation")


def refuse_bindings(live):
    """Refuse to bind any pod whose name begins with "refused"."""
    version = "admissionregistration.k8s.io/v1"
    rule = {"apiGroups": [""], "apiVersions": ["v1"], "operations": ["CREATE"]}
    policy = {
        "matchConstraints": {"resourceRules": [rule | {"resources": ["pods/binding"]}]},
        "validations": [{"expression": "!object.metadata.name.startsWith('refused')"}],
    }
    live.add(version, "ValidatingAdmissionPolicy", "refuse", spec=policy)
    denial = {"policyName": "refuse", "validationActions": ["Deny"]}
    live.add(version, "ValidatingAdmissionPolicyBinding", "refuse", spec=denial)

    def is_in_force():
        binding = {"metadata": {"name": "refused"}, "target": {"name": "a"}}
        return b"denied" in live.plane.send("POST", f"{PODS}/refused/binding", binding).data

    eventually(is_in_force, "the admission policy")


@pytest.mark.parametrize("pods", [1, 3])
def test_pods_whose_bindings_are_refused_do_not_keep_the_node(live, pods):
    live.add_node("a", 10)
    live.add_history()
    refuse_bindings(live)
    live.start("snug")
    for number in range(pods):
        live.create(f"refused-{number}", 8)
    eventually(lambda: "denied" in (live.reason("refused-0") or ""), "a binding to be refused")

    live.create("small", 6)
    assert live.node_of("small", timeout=120) == "a"
