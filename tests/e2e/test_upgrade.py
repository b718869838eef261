"""The manual's upgrade and rollback work from each released version, while pods run and wait.

Every node has 10Gi, and from 0.2.0 every pod fills a node.
"""

import json
from contextlib import closing
from importlib.metadata import version
from uuid import uuid4

import pytest

from extender.history.config_map import ConfigMap
from extender.history.format import unpack
from extender.kube.client.api import Api
from tests.e2e.chart import NAMESPACE, PLAIN, Replica, admitted, gated, install_gated
from tests.e2e.live import gang_of
from tests.e2e.processes import START_UP, eventually
from tests.e2e.released import OldRelease

pytestmark = pytest.mark.filterwarnings("ignore::urllib3.exceptions.InsecureRequestWarning")

COPY_THE_HISTORY, RESTORE_THE_HISTORY = "> history.yaml", "--patch-file history.yaml"
PRINT_THE_FORMAT = "{.data.format}"
NEW_IMAGE = {"repository": "localhost/snugfit", "tag": version("snugfit")}
OWN_VALUES = {
    "replicas": 1,
    "maxHold": "2h",
    "nodePool": "use",
    "image": {"repository": "example.com/snugfit", "tag": "0.2.0"},
    "extender": {"resources": {"requests": {"memory": "512Mi"}}},
}
FOR_PODS, FOR_GANGS, FOR_LESSONS = {"use": "pods"}, {"use": "gangs"}, {"use": "lessons"}
RUNNING_GANG, WAITING_GANG = {"running-0", "running-1"}, {"waiting-0", "waiting-1", "waiting-2"}
WAITING = {"ungated", "slow", "quick", *WAITING_GANG}


@pytest.fixture
def release(live):
    with closing(OldRelease(live, "0.2.0")) as release:
        yield release


@pytest.fixture
def old(release, live):
    """Give the leader of a 0.2.0 that has saved a history, and has pods that run and wait.

    `blocker` has the only node for single pods. The running gang has two of the three nodes for
    gangs, so one member of the waiting gang would fit.
    """
    release.install(release.chart, **OWN_VALUES)
    live.add_history(5, 3000, 10, template("slow"))
    first = Replica(release, "first").wait_until_ready()
    first.wait_until_leading(live)
    for name in live.pods():
        live.delete(name)
    live.add_node("lesson-node", 10, FOR_LESSONS)
    live.add_node("node", 10, FOR_PODS)
    for number in range(3):
        live.add_node(f"gang-node-{number}", 10, FOR_GANGS)
    live.create("blocker", 10, nodeSelector=FOR_PODS)
    for name in RUNNING_GANG:
        live.create(name, 10, nodeSelector=FOR_GANGS, **gang_of("running", 2))
    wait_until_running(live, {"blocker", *RUNNING_GANG})
    live.queue("ungated", 10, nodeSelector=FOR_PODS, metadata=template("slow"))

    install_gated(release, chart=release.chart, **OWN_VALUES)
    old = release.replace(first, "old")  # The first leader saves the history as it stops.
    for name in "slow", "quick":
        live.create(name, 10, nodeSelector=FOR_PODS, metadata=template(name), **PLAIN)
    for name in WAITING_GANG:
        live.create(name, 10, nodeSelector=FOR_GANGS, **gang_of("waiting", 3), **PLAIN)
    live.wait_for_queue(len(WAITING))
    assert gated(live) == WAITING - {"ungated"}
    assert release.follow(PRINT_THE_FORMAT) == "1"
    return old


def template(name):
    return {"labels": {"snugfit/template": name}}


def run_briefly(live, name):
    """Run five pods of a template, and delete them so that only the history knows of them."""
    for pod in (f"{name}-{number}" for number in range(5)):
        live.create(pod, 10, nodeSelector=FOR_LESSONS, metadata=template(name))
        live.node_of(pod)
        live.finish(pod)
        live.delete(pod)
    wait_until_the_leader_has_heard(live)


def wait_until_the_leader_has_heard(live):
    """A watch keeps the order of events, so it has shown all others once it shows a new pod."""
    name = f"later-{uuid4()}"
    live.submit(name, 1, nodeSelector={"no": "node"})
    live.delete(name)


def wait_until_running(live, names):
    eventually(lambda: live.running().keys() == names, f"just {names} to run")


def running_pods(live):
    """Return the whole objects, in which any patch, eviction or replacement would show."""
    return {name: live.pod(name) for name in live.running()}


def saved(release):
    return ConfigMap(Api(str(release.plane.kubeconfig)), NAMESPACE, "snugfit-history").read().packed


def learnt(packed):
    """Return how many durations a saved history has of each template."""
    (namespace,) = unpack(packed).namespaces
    return {each.name: len(each.ended) for each in namespace.templates if each.request is None}


def own_values(release):
    return json.loads(release.helm("get", "values", "trial", "--output=json").stdout)


def see_that_all_that_waited_start(live):
    # The youngest single pod goes first, since the history says that it is quick.
    live.finish("blocker")
    wait_until_running(live, {"quick", *RUNNING_GANG})
    for _ in "slow", "ungated":
        (last,) = live.running().keys() - RUNNING_GANG
        live.finish(last)
        eventually(lambda: live.running().keys() - RUNNING_GANG, "the next pod to run")

    # No member of the gang starts while only two would fit.
    live.finish("running-0")
    wait_until_the_leader_has_heard(live)
    live.wait_for_queue(len(WAITING_GANG))
    assert gated(live) == WAITING_GANG
    live.finish("running-1")
    eventually(lambda: live.running().keys() >= WAITING_GANG, "the whole gang to run")
    assert live.evicted() == []


def test_an_upgrade_from_0_2_0_keeps_the_values_the_pods_the_gangs_and_the_history(
    release, old, live
):
    run_briefly(
        live, "quick"
    )  # 0.2.0 may save this only as it stops, after its successor has read.
    values, running = own_values(release), running_pods(live)

    new = release.roll_out("helm upgrade", old, "new")

    assert own_values(release) == values | {"image": NEW_IMAGE}
    assert {"--max-hold=2h", "--node-selector=use"} < set(new.extender.command)
    assert "snugfit-release" in release.helm("get", "hooks", "trial").stdout
    opts_out = {"labels": {"snugfit/scheduler": "default-scheduler"}}
    eventually(lambda: admitted(live.plane, metadata=opts_out)[1] == [], "the new admission policy")
    live.wait_for_queue(len(WAITING))
    assert gated(live) == WAITING - {"ungated"}

    eventually(lambda: release.follow(PRINT_THE_FORMAT) == "2", "a save", START_UP, pause=2)
    assert learnt(saved(release)) == {"slow": 5, "quick": 5}
    assert running_pods(live) == running

    see_that_all_that_waited_start(live)
    assert old.denials() == new.denials() == []


def test_a_rollback_to_0_2_0_keeps_the_pods_and_takes_the_copy_of_the_history(release, old, live):
    values, running = own_values(release), running_pods(live)
    release.follow(COPY_THE_HISTORY)
    new = release.roll_out("helm upgrade", old, "new")
    assert old.denials() == new.denials() == []  # The rollback takes rights away.

    back = release.roll_out("helm rollback", new, "back")

    assert own_values(release) == values
    live.wait_for_queue(len(WAITING))
    assert gated(live) == WAITING - {"ungated"}
    assert running_pods(live) == running

    # Without the copy, 0.2.0 warns, and does not save even as it stops.
    newer = saved(release)
    assert newer.version == "2"
    back.extender.wait_until_it_says("the history is a newer release's")
    run_briefly(live, "lost")
    restarted = release.replace(back, "restarted")
    assert saved(release) == newer

    # A leader that has refused the new format takes the copy without a restart, and adds to it.
    release.follow(RESTORE_THE_HISTORY)
    run_briefly(live, "quick")
    last = release.replace(restarted, "last")
    assert saved(release).version == "1"
    assert learnt(saved(release)) == {"slow": 5, "quick": 5}

    see_that_all_that_waited_start(live)
    assert back.denials() == restarted.denials() == last.denials() == []

    release.roll_out("helm upgrade", last, "again")  # The patched history is no obstacle to Helm.


def test_waiting_pods_outlive_an_upgrade_from_0_1_0_and_its_rollback(live):
    with closing(OldRelease(live, "0.1.0")) as release:
        values = {"replicas": 1, "policy": "bf-js", "image": {"tag": "0.1.0"}}
        install_gated(release, chart=release.chart, **values)
        old = Replica(release, "old").wait_until_ready()
        old.wait_until_leading(live)
        live.add_node("node", 10)
        live.create("blocker", 10, **PLAIN)
        live.node_of("blocker")
        for size in (3, 4, 6, 5):
            live.create(f"pod-{size}", size, **PLAIN)
        live.wait_for_queue(4)
        assert len(gated(live)) == 4

        new = release.roll_out("helm upgrade", old, "new")
        assert new.gatekeeper
        assert gated(live) == set()  # The released extender lifts its gates as it stops.
        live.create("pod-2", 2, **PLAIN)
        live.wait_for_queue(5)
        assert gated(live) == {"pod-2"}
        live.finish("blocker")
        wait_until_running(live, {"pod-6", "pod-4"})  # The old values ask for best fit.
        assert old.denials() == new.denials() == []  # The rollback takes rights away.

        back = release.roll_out("helm rollback", new, "back")
        assert not back.gatekeeper
        assert "configmap/snugfit-history" not in release.objects()
        live.finish("pod-6")
        live.finish("pod-4")
        wait_until_running(live, {"pod-2", "pod-3", "pod-5"})
        assert live.evicted() == []
        assert back.denials() == []
