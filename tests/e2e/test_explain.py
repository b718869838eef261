"""`snugfit explain` runs here with a real API server and kube-scheduler."""

import json
import re
from pathlib import Path

from tests.builders import SNUGFIT, make_pod, run_process
from tests.e2e.chart import remove_namespace
from tests.e2e.control_plane import PODS
from tests.e2e.processes import eventually
from tests.e2e.test_controllers import add_job, wait_for_jobs_pods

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


def test_a_run_is_explained_by_its_name_and_by_its_pods_and_is_in_the_queue(live):
    live.add_node("a", 10)
    live.add_history(pods=10, seconds=600)
    live.start("snug")
    live.submit("blocker", 10, nodeName="a")
    for name, estimate in ("lint", "5m"), ("tests", "30m"):
        marks = {"snugfit/run": "PR #7", "snugfit/template": name, "snugfit/estimate": estimate}
        live.submit(name, 5, metadata={"annotations": marks})
    directly = live.plane.kubeconfig, "--url", f"http://127.0.0.1:{live.port}"

    assert "This pod has about 25m to spare" in explain(*directly, "lint")[1]
    run = json.loads(explain(*directly, "run/PR #7", "-o", "json")[1])["run"]
    assert (run["waiting"], run["critical_pod"]) == (2, "default/tests")
    assert 35 * 60 < run["likely_end_seconds"] < 45 * 60
    assert re.search(r"^tests +PR #7 +\S+ +critical +in \d+m$", explain(*directly)[1], re.MULTILINE)


def test_a_job_is_explained_while_it_is_suspended_while_it_waits_and_once_it_is_complete(live):
    live.add_node("a", 10)
    live.start("snug")
    live.start_controllers("job")
    job = add_job(live, 6, parallelism=2, completions=2, suspend=True)
    kubeconfig = live.plane.kubeconfig
    assert "it is suspended" in explain(kubeconfig, "job/job")[1]

    live.plane.call("PATCH", job, {"spec": {"suspend": False}})
    [first], [second] = wait_for_jobs_pods(live, running=1, waiting=1)
    live.wait_for_queue(1)
    code, text = explain(kubeconfig, "job", "job", "--url", f"http://127.0.0.1:{live.port}")
    assert (code, text.splitlines()[0]) == (0, "job default/job: 1 pod waiting, and 1 running")
    assert second in text

    live.finish(first)
    live.node_of(second)
    live.finish(second)
    eventually(lambda: "it has completed" in explain(kubeconfig, "job")[1], "the Job's end")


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
        assert "cannot list the pods of the namespace default" in explain(operator)[1]
        assert "snugfit/replica (400 address not allowed)" in explain(operator, "-n=snugfit")[1]
    finally:
        remove_namespace(plane, "snugfit")  # The chart's tests may come later, and make their own.

    code, text = explain(operator, "default/gated")
    assert code == 0
    assert "The removal of example.com/quota" in text
