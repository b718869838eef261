"""Priority holds for gangs and held groups, beside the real kube-scheduler. Nodes have 64Gi."""

from tests.e2e.control_plane import PODS
from tests.e2e.processes import eventually
from tests.extender.gangs import HOST, term
from tests.extender.pod_rules import REQUIRED

URGENT = {"priorityClassName": "urgent"}


def start(live, nodes):
    for name in nodes:
        live.add_node(name, 64)
    live.start("snug")


def submit_gang(live, *sizes, **spec):
    marks = {"annotations": {"snugfit/pod-group": "g", "snugfit/min-count": str(len(sizes))}}
    for number, size in enumerate(sizes):
        live.submit(f"g{number}", size, metadata=marks, **spec)


def wait_until_running(live, *names):
    eventually(lambda: live.running().keys() == {*names}, f"only {names} to run")


def let_kube_scheduler_catch_up(live):
    live.queue("marker", 1, nodeSelector={"no": "node"})
    live.delete("marker")


def test_a_lower_priority_does_not_take_a_held_groups_room_and_so_is_not_evicted(live, gate):
    start(live, "a")

    def submit(name, size, group):
        marks = {"annotations": {"snugfit/pod-group": group}}
        live.submit(name, size, metadata=marks, **URGENT, **gate)

    submit("lone", 24, "lone")
    submit("driver", 8, "A")
    wait_until_running(live, "lone", "driver")
    for pod in ("worker", 48, "A"), ("large", 40, "B"), ("small", 24, "B"):
        submit(*pod)
    live.submit("low", 16, **gate)
    assert "kept for default/large" in live.explain("low")

    for ending, then in [
        (["lone"], ["driver", "worker"]),
        (["worker", "driver"], ["large", "small"]),
        (["large", "small"], ["low"]),
    ]:
        for name in ending:
            live.finish(name)
        wait_until_running(live, *then)
        assert live.evicted() == []


def test_no_lower_priority_delays_a_gang_that_may_not_preempt(live, gate):
    live.add("scheduling.k8s.io/v1", "PriorityClass", "polite", value=9, preemptionPolicy="Never")
    start(live, "ab")
    old = [f"old{number}" for number in range(4)]
    for name, node in zip(old, "abab", strict=True):
        live.submit(name, 32, nodeName=node)
    submit_gang(live, 64, 64, priorityClassName="polite", **gate)
    live.submit("new", 32, **gate)

    for name in old[:-1]:
        live.finish(name)
    eventually(lambda: "kept for default/g0" in live.explain("new"), "room to be kept")
    live.finish(old[-1])
    wait_until_running(live, "g0", "g1")
    assert live.evicted() == []


def test_a_gang_preempts_once_all_of_it_would_have_room_and_then_starts_whole(live, gate):
    start(live, "abc")
    live.submit("low-a", 64, nodeName="a")
    live.submit("low-b", 64, nodeName="b")
    live.submit("equal", 64, nodeName="c", **URGENT)
    submit_gang(live, 48, 48, 48, **URGENT, **gate)
    let_kube_scheduler_catch_up(live)
    assert live.evicted() == []

    live.finish("equal")
    eventually(lambda: live.evicted() == ["low-a", "low-b"], "the preemption")
    conditions = {each["type"]: each for each in live.pod("low-a")["status"]["conditions"]}
    assert conditions["DisruptionTarget"]["reason"] == "PreemptionByScheduler"
    assert "default/low-a" in live.explain("g0")

    live.delete("low-a")
    live.submit("rival", 32, **URGENT, **gate)
    let_kube_scheduler_catch_up(live)
    assert live.running().keys() == {"low-b"}
    live.delete("low-b")
    wait_until_running(live, "g0", "g1", "g2")
    live.wait_for_metric("evictions_total", 2, result="evicted")
    events = live.plane.call("GET", f"{PODS.removesuffix('pods')}events")["items"]
    assert any(e["reason"] == "Preempted" and "gang of default/g0" in e["message"] for e in events)


def test_a_gang_spares_a_pod_whose_disruption_budget_is_spent(live):
    for name in "abc":
        live.add_node(name, 64)
        live.create(f"low-{name}", 64, nodeName=name, metadata={"labels": {"app": name}})
    spec = {"minAvailable": 1, "selector": {"matchLabels": {"app": "a"}}}
    live.add("policy/v1", "PodDisruptionBudget", "a", spec=spec)
    live.start("snug")

    submit_gang(live, 64, 64, **URGENT)
    eventually(lambda: live.evicted() == ["low-b", "low-c"], "the preemption")


def test_a_gang_evicts_nobody_if_an_admission_policy_protects_one_victim(live):
    start(live, "ab")
    for name, node in ("low", "a"), ("protected", "b"):
        live.submit(name, 64, nodeName=node)
    api = "admissionregistration.k8s.io/v1"
    rule = {"apiGroups": [""], "apiVersions": ["v1"], "operations": ["DELETE"]}
    policy = {
        "matchConstraints": {"resourceRules": [rule | {"resources": ["pods"]}]},
        "validations": [{"expression": "oldObject.metadata.name != 'protected'", "message": "no"}],
    }
    binding = {"policyName": "protect", "validationActions": ["Deny"]}
    paths = [
        live.add(api, "ValidatingAdmissionPolicy", "protect", spec=policy),
        live.add(api, "ValidatingAdmissionPolicyBinding", "protect", spec=binding),
    ]

    def is_protected():
        return live.plane.send("DELETE", f"{PODS}/protected?dryRun=All").status != 200

    try:
        eventually(is_protected, "the policy to apply")
        submit_gang(live, 64, 64, **URGENT)
        eventually(lambda: live.metric("evictions_total", result="refused"), "the refusal")
        assert live.evicted() == []
        assert "default/protected could not be evicted" in live.explain("g0")
    finally:
        for path in paths:
            live.remove(path)
        eventually(lambda: not is_protected(), "the policy to go")


def test_a_pod_that_a_gang_shuns_does_not_take_the_place_of_its_victim(live, gate):
    for name in "ab":
        live.add_node(name, 64, {HOST: name})
    live.start("snug")
    noisy = {"metadata": {"labels": {"app": "noisy"}}}
    for node in "ab":
        live.submit(f"noisy-{node}", 1, nodeName=node, **noisy)
    shuns = {"podAntiAffinity": {REQUIRED: [term(HOST, app="noisy")]}}
    submit_gang(live, 40, 40, affinity=shuns, **URGENT, **gate)
    eventually(lambda: live.evicted() == ["noisy-a", "noisy-b"], "the preemption")

    live.create("replacement", 1, **noisy, **gate)
    live.wait_for_hold("replacement", "kept for default/g0")
    for name in live.evicted():
        live.delete(name)
    wait_until_running(live, "g0", "g1")
