"""These show what our signals to an autoscaler do to real pods. test_karpenter.py has one."""

import json
from datetime import datetime

import pytest

from extender.kube.marks.names import GATE
from extender.scheduling.scale_up.signal_queue import BURST, RATE
from tests.e2e.chart import PLAIN, Replica, gated, install_gated
from tests.e2e.control_plane import PODS
from tests.e2e.live import GATED, NO_FINALIZERS, gang_of
from tests.e2e.processes import START_UP, eventually
from tests.e2e.test_refusals import policy

pytestmark = pytest.mark.filterwarnings("ignore::urllib3.exceptions.InsecureRequestWarning")

AT_ONCE = "--scale-up-after=0s"
THEIRS = {"type": "example.com/Checked", "status": "True", "lastProbeTime": None}


def conditions(pod):
    return {each["type"]: each for each in pod["status"]["conditions"]}


def scheduled(live, name):
    return conditions(live.pod(name))["PodScheduled"]


def add_their_condition(live, name):
    status = {"conditions": [THEIRS]}
    patch = "--subresource=status", f"--patch={json.dumps({'status': status})}"
    live.plane.kubectl("patch", "pod", name, *patch)


def test_a_signal_that_is_under_way_does_not_mark_a_pod_that_is_bound_meanwhile(live, proxy):
    def bind():
        live.plane.call("PATCH", f"{PODS}/raced", {"spec": {"schedulingGates": None}})
        binding = {"metadata": {"name": "raced"}, "target": {"name": "elsewhere"}}
        live.plane.call("POST", f"{PODS}/raced/binding", binding)

    proxy.before_patches.append(bind)
    live.start_extender("snug", AT_ONCE, kubeconfig=proxy.kubeconfig)
    live.create("raced", 8, **GATED)

    eventually(lambda: live.metric("signals_total"), "the signal to arrive")
    assert scheduled(live, "raced")["status"] == "True"
    assert live.metric("signals_total") == live.metric("signals_total", result="outdated") == 1


def test_anothers_condition_outlasts_a_signal_that_it_overtakes_and_the_withdrawal(live, proxy):
    live.create("rank-0", 8, **gang_of("gang", 2), **GATED)
    before = scheduled(live, "rank-0")
    live.create("rank-1", 8, **gang_of("gang", 2), **GATED)
    proxy.before_patches += [lambda: add_their_condition(live, "rank-0")] * 2
    live.start_extender("snug", AT_ONCE, kubeconfig=proxy.kubeconfig)

    live.wait_for_asking("rank-0", "rank-1")
    live.wait_for_metric("signals_total", 1, result="outdated")
    assert conditions(live.pod("rank-0"))[THEIRS["type"]].items() >= THEIRS.items()

    live.delete("rank-1")
    live.wait_for_asking()
    assert conditions(live.pod("rank-0")).keys() == {"PodScheduled", THEIRS["type"]}
    assert scheduled(live, "rank-0") == before


def test_a_deep_queue_is_signalled_at_a_bounded_pace_and_each_pod_once(live):
    seconds = 6
    pods = BURST + seconds * RATE
    for number in range(pods):
        live.create(f"p{number}", 8, **GATED)
    live.start_extender("snug", AT_ONCE)

    eventually(lambda: live.metric("asking_pods") == pods, "all to ask", START_UP, pause=0.5)
    live.wait_for_metric("signals_total", pods)
    stamps = (conditions(pod)["PodScheduled"]["lastProbeTime"] for pod in live.pods().values())
    times = sorted(map(datetime.fromisoformat, stamps))
    assert (times[-1] - times[0]).total_seconds() >= seconds - 1  # The stamps are whole seconds.


def test_a_pod_with_a_max_hold_asks_in_time_and_explain_says_who_has(live):
    live.add_node("full", 64)
    live.create("blocker", 64, nodeName="full")
    live.start_extender("snug", "--scale-up-after=1h")
    live.submit("patient", 8, **GATED)
    live.submit("hurried", 8, metadata={"annotations": {"snugfit/max-hold": "5m"}}, **GATED)

    live.wait_for_asking("hurried")
    assert gated(live) == {"patient", "hurried"}
    live.wait_for_metric("asking_pods", 1)
    live.wait_for_metric("signals_total", 1, result="sent")
    assert "It asked for a node" in live.explain("hurried")
    assert "It asks for a node in " in live.explain("patient")


def test_a_pod_that_is_being_deleted_ceases_to_ask(live):
    """Karpenter would buy a node for it, for as long as the finalizer stays."""
    live.start_extender("snug", AT_ONCE)
    live.create("leaving", 8, metadata={"finalizers": ["example.com/slow"]}, **GATED)
    try:
        live.wait_for_asking("leaving")
        live.delete("leaving")
        live.wait_for_asking()
    finally:
        live.plane.call("PATCH", f"{PODS}/leaving", NO_FINALIZERS)


def test_signals_are_withdrawn_once_the_flag_is_taken_away(live):
    live.add_node("full", 64)
    live.create("blocker", 64, nodeName="full")
    live.start_extender("snug", AT_ONCE)
    live.create("waiting", 8, **GATED)
    live.wait_for_asking("waiting")

    live.extender.stop()
    live.start_extender("snug")
    live.wait_for_asking()
    assert gated(live) == {"waiting"}


def test_kube_scheduler_asks_for_a_pod_whose_signal_an_admission_policy_refuses(live):
    live.start("snug", AT_ONCE)
    not_ours = "!object.status.?conditions.orValue([]).exists(c, c.message.startsWith('snugfit'))"
    with policy(live, f"object.metadata.name != 'stuck-probe' && {not_ours}", of_status=True):
        live.create("refused", 8, **GATED)
        live.wait_for_asking("refused")

    assert gated(live) == set()
    live.wait_for_metric("signals_total", 1, result="refused")


def test_backing_out_leaves_no_signal_of_ours(release, live):
    install_gated(release, scaleUpAfter=0)
    replica = Replica(release, "only").wait_until_ready()
    live.create("asker", 8, **PLAIN)
    live.wait_for_asking("asker")
    assert live.pod("asker")["spec"]["schedulingGates"] == [{"name": GATE}]

    def bring_a_node_once_kube_scheduler_asks(hook):
        eventually(lambda: "snugfit asks" not in live.reason("asker"), "its word to replace ours")
        live.add_node("bought", 64)
        hook.popen.wait(120)
        assert replica.denials() == []  # Once its Job is marked done, Helm takes the rights away.

    status, log = release.uninstall(meanwhile=bring_a_node_once_kube_scheduler_asks)
    assert status == 0, log
    assert (live.running(), live.asking()) == ({"asker": "bought"}, set())
