"""`serve` and `gatekeeper` run by hand on gated pods. test_chart_gates.py has the chart's."""

from extender.kube.marks.names import GATE
from tests.builders import SNUGFIT
from tests.e2e.processes import START_UP, eventually

GATED = {"schedulingGates": [{"name": GATE}]}


def events_of(live, name):
    """Return a gated pod's events, as `kubectl describe pod` shows them."""
    lines = live.plane.kubectl("describe", "pod", name).split("\nEvents:")[1].splitlines()
    return [line.split(None, 4)[4] for line in lines if "SchedulingGated" in line]


def test_kubectl_describe_says_why_a_gated_pod_waits(live):
    live.add_node("full", 10)
    live.create("blocker", 10, nodeName="full")
    live.start_extender("fifo-ff")
    longest = "x" * 57 + "." + "x" * 195
    live.create(longest, 10, **GATED)
    live.create("small", 1, **GATED)
    for name in longest, "small":
        told = eventually(lambda name=name: events_of(live, name), "an event", pause=1)
        assert told == ["no node has room for it yet"]

    live.add_node("little", 5)
    eventually(lambda: len(events_of(live, "small")) == 2, "the new reason", pause=1)
    assert f'"reason":"{events_of(live, "small")[1]}"' in live.get("/explain/default/small")


def test_gates_are_lifted_while_the_extender_has_no_view_of_the_api(live, proxy):
    live.add_node("node", 10)
    proxy.down = True
    serve = "serve", f"--listen=127.0.0.1:{live.port}", f"--kubeconfig={proxy.kubeconfig}"
    live.run("extender", *SNUGFIT, *serve)
    eventually(lambda: live.get("/healthz"), "the extender to listen", START_UP)
    live.start_scheduler(live.scheduler_config("snug"))
    live.create("another-schedulers", 1, schedulerName="other", **GATED)
    live.create("ours", 1, **GATED)

    flags = f"--extender-url=http://127.0.0.1:{live.port}", f"--kubeconfig={live.plane.kubeconfig}"
    live.run("gatekeeper", *SNUGFIT, "gatekeeper", "--after=1", *flags)
    assert live.node_of("ours") == "node"
    assert live.pod("another-schedulers")["spec"]["schedulingGates"] == [{"name": GATE}]
