"""`snugfit explain` runs here with a real API server and kube-scheduler."""

import re
from pathlib import Path

from tests.builders import SNUGFIT, make_pod, run_process
from tests.e2e.chart import remove_namespace
from tests.e2e.control_plane import PODS
from tests.e2e.processes import eventually

MANUAL = Path(__file__).parents[2] / "docs/monitoring.md"


def explain(kubeconfig, *arguments):
    command = [*SNUGFIT, "explain", "--kubeconfig", kubeconfig, *arguments]
    done = run_process(*command, status=None)
    return done.returncode, done.stdout or done.stderr


def test_kubectl_describe_shows_the_first_line_of_the_explanation(live):
    live.add_node("a", 10)
    live.start("vqs")
    live.create("service", 5)
    live.node_of("service")
    live.queue("held", 1)

    code, text = explain(live.plane.kubeconfig, "held", "--url", f"http://127.0.0.1:{live.port}")
    short = text.splitlines()[0].replace("default/held", "snugfit")
    assert (code, short) == (0, "snugfit: vqs keeps the free room for pods that use it better")
    eventually(lambda: short in live.plane.kubectl("describe", "pod", "held"), "the pod's event")


def test_a_waiting_pod_is_told_when_it_will_start(live):
    live.add_node("a", 10)
    live.add_history(pods=10, seconds=600)
    live.start("snug")
    marks = {"snugfit/template": "nightly", "snugfit/estimate": "1h"}
    live.create("running", 10, metadata={"annotations": marks})
    live.node_of("running")
    live.queue("mine", 10, metadata={"annotations": marks})
    live.wait_for_queue(1)

    code, text = explain(live.plane.kubeconfig, "mine", "--url", f"http://127.0.0.1:{live.port}")
    likely, upper = re.search(r"about (\d+)m, and nine times in ten within (\d+)h", text).groups()
    assert code == 0
    assert 55 < int(likely) < 70 < 60 * int(upper)
    assert "No pod of its template, nightly, has ended yet." in text
    assert "Its snugfit/estimate of 1h0m is believed." in text


def test_the_manuals_role_reaches_the_pod_proxy_of_the_extender(live):
    """The API server proxies to no loopback address, and here there is no other. So this test ends
    at that refusal, which follows routing and authorisation; a mock API server covers the rest."""
    plane = live.plane
    live.add_node("a", 10)
    live.start_extender("bf-js")
    live.create("pending", 11)
    live.create("gated", 1, schedulingGates=[{"name": "example.com/quota"}])
    plane.kubectl("create", "serviceaccount", "operator")
    token = plane.kubectl("create", "token", "operator").strip()
    operator = plane.write_kubeconfig("operator", token)
    assert "403" in explain(operator, "pending")[1]

    plane.kubectl("create", "namespace", "snugfit")
    for line in re.findall(r"^kubectl (.*create role.*)", MANUAL.read_text(), re.MULTILINE):
        plane.kubectl(*line.replace("--user=USER", "--serviceaccount=default:operator").split())
    plane.kubectl("create", "role", "own", "--verb=get", "--resource=pods")
    plane.kubectl("create", "rolebinding", "own", "--role=own", "--serviceaccount=default:operator")
    replica = make_pod("replica", {}, nodeName="a")
    replica["metadata"] |= {"namespace": "snugfit", "labels": {"app.kubernetes.io/name": "snugfit"}}
    replica["spec"]["containers"][0]["ports"] = [{"name": "status", "containerPort": live.port}]
    theirs = PODS.replace("default", "snugfit")
    plane.call("POST", theirs, replica)
    try:
        running = {"status": {"phase": "Running", "podIP": "127.0.0.1"}}
        plane.call("PATCH", f"{theirs}/replica/status", running)
        assert "snugfit/replica (400 address not allowed)" in explain(operator, "pending")[1]
    finally:
        remove_namespace(plane, "snugfit")  # The chart's tests may come later, and make their own.

    code, text = explain(operator, "default/gated")
    assert code == 0
    assert "The removal of example.com/quota" in text
