"""Things break while pods flow. Afterwards all have run, none was evicted, and the cache is right.

VQS holds the most pods, so it has the most to lose. Two tainted nodes keep a trap set throughout:
an urgent pod that VQS holds beside free room, and a pod that it could evict.
"""

import json
import random
import signal
import threading
from functools import partial

import pytest
import urllib3

from extender.kube.marks.names import GATE
from snugfit_common.flags import DEFAULT_POLICY
from snugfit_common.quantity import parse_amount
from tests.e2e.control_plane import NODES, PODS
from tests.e2e.kubelet import Kubelet
from tests.e2e.processes import START_UP, eventually

POOL = {"a": 16, "b": 16, "c": 24, "d": 32}
TRAP = {
    "tolerations": [{"key": "trap", "operator": "Exists"}],
    "nodeSelector": {"trap": "yes"},
    "priorityClassName": "urgent",
}


class Flow(Kubelet):
    """A flow creates pods, a little faster than the nodes can run them, until it is told to stop.

    Every fourth pod has our gate.
    """

    def __init__(self, live):
        super().__init__(live.plane, {})
        self.live, self.flowing = live, True
        self._threads.append(threading.Thread(target=self._create))

    def _create(self):
        rng = random.Random(1)
        while self.flowing and not self._stop.wait(0.05):
            if len(self.durations) - len(self.finished) > 40:
                continue
            name = f"p{len(self.durations)}"
            self.durations[name] = rng.uniform(0.3, 1.2)
            create = partial(self._try_to_create, name, rng.choice([2, 3, 5, 8, 11]))
            eventually(create, "the API server to take a pod", START_UP, pause=0.2)

    def _try_to_create(self, name, size):
        gates = [{"name": GATE}] if len(self.durations) % 4 == 0 else []
        try:
            return self.live.create(name, size, schedulingGates=gates)
        except (urllib3.exceptions.HTTPError, AssertionError) as error:
            return "AlreadyExists" in str(error)

    def run_more(self, pods):
        goal = len(self.finished) + pods
        eventually(lambda: len(self.finished) >= goal, f"{pods} more pods to finish", 180)

    def drain(self):
        self.flowing = False
        self._threads[-1].join()
        eventually(lambda: self.finished == self.durations.keys(), "every pod to finish", 180)


FAULTS = {}


def fault(function):
    FAULTS[function.__name__] = function


@fault
def extender_killed(live, flow, proxy):
    live.extender.stop()
    flow.run_more(10)
    live.extender.start()
    live.wait_for_extender()


@fault
def extender_frozen(live, flow, proxy):
    live.extender.popen.send_signal(signal.SIGSTOP)
    started = len(flow.started)
    eventually(lambda: len(flow.started) >= started + 4, "pods to start without it")
    live.extender.popen.send_signal(signal.SIGCONT)


@fault
def scheduler_restarted(live, flow, proxy):
    given_up = partial(live.metric, "assignments_total", outcome="never_offered")
    live.scheduler.stop()
    before = given_up()
    eventually(lambda: given_up() > before, "the extender to give up on a woken pod", pause=0.2)
    live.scheduler.start()


@fault
def api_server_restarted(live, flow, proxy):
    live.plane.apiserver.stop()
    live.plane.apiserver.start()
    live.plane.wait_until_ready()


@fault
def watch_goes_silent(live, flow, proxy):
    lists = live.metric("lists_total", kind="pods")
    proxy.break_watches("silent")
    eventually(lambda: live.metric("lists_total", kind="pods") > lists, "a new list")


@fault
def watch_gets_410(live, flow, proxy):
    lists = live.metric("lists_total", kind="pods")
    proxy.break_watches("expired")
    eventually(lambda: live.metric("lists_total", kind="pods") > lists, "a new list")


@fault
def pods_deleted_while_the_watch_is_down(live, flow, proxy):
    live.create("running", 1, nodeName="a")
    live.queue("waiting", 99)
    uid = live.pod("waiting")["metadata"]["uid"]
    eventually(lambda: uid in view(live)["waiting"], "the extender to hear of both")
    proxy.down = True
    proxy.break_watches("expired")
    eventually(lambda: not proxy.watches, "the watch to end")
    live.delete("running")
    live.delete("waiting")
    eventually(lambda: not live.get("/readyz"), "the extender to know that it is blind")
    flow.run_more(10)
    proxy.down = False
    live.wait_for_extender()


@fault
def pod_made_again_under_its_name(live, flow, proxy):
    def twin(size):
        """Make it if it is missing. A patch that overlaps a deletion can take the next twin too."""
        return live.pods().get("twin") or live.create("twin", size)

    def is_heard_of(size):
        return twin(size)["metadata"]["uid"] in live.get("/test/view")

    for size in (11, 2, 8, 3, 11, 5) * 3:
        eventually(partial(is_heard_of, size), "the extender to hear of it")
        live.plane.send("DELETE", f"{PODS}/twin?gracePeriodSeconds=0")
    flow.flowing = False
    eventually(lambda: twin(2)["spec"].get("nodeName"), "the last twin to run", 120)
    live.delete("twin")


@fault
def nodes_change_under_assigned_pods(live, flow, proxy):
    freeze_with_all_room_assigned(live)
    live.plane.call("PATCH", f"{NODES}/a", {"spec": {"unschedulable": True}})
    live.plane.call("DELETE", f"{NODES}/b")
    live.add_node("e", 24)
    eventually(lambda: live.metric("assignments_total", outcome="revoked"), "a revocation")
    live.scheduler.popen.send_signal(signal.SIGCONT)


@fault
def another_scheduler_takes_the_hole(live, flow, proxy):
    freeze_with_all_room_assigned(live)
    live.create("theirs", 32, schedulerName="other")
    binding = {"metadata": {"name": "theirs"}, "target": {"name": "d"}}
    live.plane.call("POST", f"{PODS}/theirs/binding", binding)
    eventually(lambda: live.metric("assignments_total", outcome="revoked"), "a revocation")
    live.scheduler.popen.send_signal(signal.SIGCONT)


@fault
def wake_ups_are_refused(live, flow, proxy):
    proxy.patch_errors = [409, 429, 500] * 6
    live.wait_for_metric("wakes_total", 18, result="failed")


@fault
def policy_raises(live, flow, proxy):
    assert live.get("/test/raise-in-the-next-placement")
    eventually(lambda: live.metric("errors_total"), "the exception")
    live.wait_for_extender()


def freeze_with_all_room_assigned(live):
    """Freeze kube-scheduler, and wait until the nodes drain and the queue outgrows the pool."""
    live.scheduler.popen.send_signal(signal.SIGSTOP)
    eventually(lambda: live.metric("running_pods") <= 3, "the nodes to drain")
    eventually(lambda: len(view(live)["waiting"]) >= 30, "more pods than the pool could hold")


def view(live):
    return json.loads(live.get("/test/view"))


def api_view(live):
    def memory(quantities):
        return parse_amount("memory", quantities["memory"])

    nodes = live.plane.call("GET", NODES)["items"]
    free = {node["metadata"]["name"]: memory(node["status"]["allocatable"]) for node in nodes}
    bound, waiting = {}, []
    for pod in live.pods().values():
        if "nodeName" not in pod["spec"]:
            waiting.append(pod["metadata"]["uid"])
        elif pod["status"]["phase"] != "Succeeded":
            node = bound[pod["metadata"]["uid"]] = pod["spec"]["nodeName"]
            free[node] -= memory(pod["spec"]["containers"][0]["resources"]["requests"])
    return {"free": free, "bound": bound, "waiting": sorted(waiting)}


@pytest.mark.parametrize("policy", ["vqs", DEFAULT_POLICY])
@pytest.mark.parametrize("name", FAULTS)
def test_after_a_fault_every_pod_has_run_and_none_was_evicted(live, proxy, name, policy):
    for node, size in POOL.items():
        live.add_node(node, size)
    for node in ("roomy", "full"):
        live.add_node(node, 10, {"trap": "yes"}, taints=[{"key": "trap", "effect": "NoSchedule"}])
    live.create("victim", 10, nodeName="full")
    live.start_extender(policy, kubeconfig=proxy.kubeconfig, module="tests.e2e.faulty_snugfit")
    live.start_scheduler(live.scheduler_config(policy))
    live.create("half", 5, **TRAP)
    live.node_of("half")
    live.create("urgent", 1, **TRAP)
    live.queue("too-large", 99)

    with Flow(live) as flow:
        flow.run_more(15)
        FAULTS[name](live, flow, proxy)
        if flow.flowing:
            flow.run_more(15)
        flow.drain()

    assert (flow.evicted, live.evicted()) == (set(), [])
    live.delete("half")
    assert live.node_of("urgent") == "roomy"
    live.wait_for_queue(1)
    eventually(lambda: view(live) == api_view(live), "our view to equal the API's")
    assert live.metric("errors_total") == (name == "policy_raises")
