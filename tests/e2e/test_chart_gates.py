"""Under the installed chart, gated pods come through an outage and through an upgrade."""

import json
import signal

import pytest

from tests.e2e.chart import CHART, PLAIN, Replica, gated, install_gated
from tests.e2e.processes import eventually

pytestmark = pytest.mark.filterwarnings("ignore::urllib3.exceptions.InsecureRequestWarning")

QUEUE = ["c-oldest", "b-next", "a-last"]  # A list has them in the opposite order.


@pytest.fixture
def release(release):
    install_gated(release, policy="fifo-ff", gatekeeper={"after": 5})
    return release


@pytest.fixture
def leader(release, live):
    """Start a leader with gated pods behind a full node, each of which has been told so."""
    leader = Replica(release, "leader").wait_until_ready()
    eventually(lambda: release.leader() == "leader", "a leader")
    live.add_node("node", 10)
    live.create("blocker", 10, nodeName="node")
    uids = {queue_in_a_new_second(live, name) for name in QUEUE}

    def told():
        events = live.plane.call("GET", "/api/v1/events?fieldSelector=reason=SchedulingGated")
        return {event["involvedObject"]["uid"] for event in events["items"]}

    eventually(lambda: uids <= told(), "their events", pause=0.5)
    return leader


def queue_in_a_new_second(live, name):
    """Create a pod that is younger than all others. Kubernetes keeps ages in whole seconds."""
    taken = {pod["metadata"]["creationTimestamp"] for pod in live.pods().values()}

    def create():
        metadata = live.create(name, 10, **PLAIN)["metadata"]
        return live.delete(name) if metadata["creationTimestamp"] in taken else metadata["uid"]

    return eventually(create, "the next second", pause=0.3)


def logged(process, event):
    lines = map(json.loads, process.log.read_text().splitlines())
    return [line for line in lines if line["event"] == event]


def lifted(replica):
    lines = logged(replica.gatekeeper, "lifted the gate")
    return [line["pod"].removeprefix("default/") for line in lines]


@pytest.mark.parametrize("fault", [signal.SIGKILL, signal.SIGSTOP], ids=["crashed", "hung"])
def test_gates_are_lifted_until_the_leaders_extender_is_back(release, live, leader, fault):
    standby = Replica(release, "standby").wait_until_ready()
    standby.extender.stop()
    leader.extender.popen.send_signal(fault)
    eventually(lambda: lifted(leader) == QUEUE, "the gates to be lifted, oldest first")
    live.add_node("small", 1)
    live.create("meanwhile", 1, **PLAIN)
    assert live.node_of("meanwhile") == "small"
    live.finish("blocker")
    eventually(lambda: live.running().keys() & QUEUE, "a pod of the queue to run")

    leader.extender.stop()
    leader.extender.start()
    eventually(lambda: logged(leader.gatekeeper, "no longer lifting gates"), "the outage to end")
    live.create("afterwards", 1, **PLAIN)
    eventually(lambda: "no node has room" in describe(live, "afterwards"), "an event", pause=1)
    assert gated(live) == {"afterwards"}
    assert lifted(standby) == []
    assert leader.denials() + standby.denials() == []


def describe(live, name):
    return live.plane.kubectl("describe", "pod", name)


def test_an_upgrade_keeps_the_gates_and_the_order(release, live, leader):
    before = release.get("deployment")["spec"]["template"]
    flags = "--reset-then-reuse-values", "--set=scheduler.qps=500"
    upgrade = release.helm("upgrade", "trial", CHART, *flags)
    assert upgrade.returncode == 0, upgrade.stderr
    assert release.get("deployment")["spec"]["template"] != before  # So its pods are replaced.
    successor = Replica(release, "successor").wait_until_ready()
    assert leader.terminate() == [0, 0, 0]
    successor.wait_until_leading(live)

    for at, ending in enumerate(["blocker", *QUEUE[:-1]]):
        assert gated(live) == set(QUEUE[at:])
        live.finish(ending)
        assert eventually(live.running, "the next pod to run") == {QUEUE[at]: "node"}
    assert lifted(leader) + lifted(successor) == []
    assert leader.denials() + successor.denials() == []
