"""The fake cluster's kube-scheduler calls the real Flask webhook as the real one does.

It tries pods by priority and age, calls `filter` only if some node fits and `prioritize` only if
several are left, and tries a pod again only when it or the cluster has changed. It never preempts.
"""

from collections.abc import Callable, Sequence
from typing import Any

from extender.fake.api import ApiServer
from extender.kube.objects.nodes import NodeInfo
from extender.kube.objects.pods import Pod
from extender.scheduling.extender import Extender
from extender.scheduling.settings import Settings
from extender.serve.app import create_app
from extender.serve.signaller import Signaller
from policies.core.amounts import SECOND

MAX_ROUNDS = 10_000
UNSCHEDULABLE = {
    "type": "PodScheduled",
    "status": "False",
    "reason": "Unschedulable",
    "message": "no node is available",
}

Filtered = tuple[Sequence[str], dict[str, str]]  # The nodes left, and why each other one is not.


class FakeCluster:
    def __init__(self, settings: Settings) -> None:
        self.api = ApiServer()
        self.settings = settings
        self.watching = True  # If it is off, the extender hears nothing until `deliver`.
        self.reasons: dict[str, str] = {}  # This says why each pod was last held.
        self.bindings: list[tuple[str, str]] = []
        # This stands for what the extender does not model: ports, volumes, and sampled offers.
        self.rules_out: Callable[[str, str], bool] = lambda pod, node: False
        self._signallers: dict[Extender, Signaller] = {}
        self.restart()

    def restart(self) -> None:
        """Start a new extender, which knows only what the API does."""
        self.extender = Extender(self.settings, clock=lambda: self.api.now)
        self.client = create_app(self.extender).test_client(use_cookies=False)
        self._list_due = False
        self.extender.pods.list_again = self._ask_for_list
        self.list()

    @property
    def signaller(self) -> Signaller:
        """Return the present extender's sender of signals."""
        if self.extender not in self._signallers:
            signaller = Signaller(self.extender, lambda *call: self.api.patch_status(*call))
            self._signallers = {self.extender: signaller}
        return self._signallers[self.extender]

    def list(self) -> None:
        self._list_due = False
        self.api.pod_events.clear()
        self.api.node_events.clear()
        self.extender.replace_nodes([*self.api.nodes.values()])
        self.extender.replace_pods([*self.api.pods.values()])

    def settle(self) -> None:
        """Run until nothing is left to do at this instant."""
        for _ in range(MAX_ROUNDS):
            if self.watching:
                self.deliver()
            has_sent = self.send_wakes() or self.send_evictions() or self.signaller.send_due()
            if not (has_sent or self.schedule()):
                return
        raise RuntimeError("the extender and the scheduler keep each other busy")

    def advance(self, seconds: int) -> None:
        for _ in range(seconds):
            self.api.now += SECOND
            self.api.remove_terminated()
            self.extender.tick()
            if self._list_due:
                self.list()
            self.settle()

    def deliver(self) -> None:
        api = self.api
        self.extender.pods.heard_at = self.extender.nodes.heard_at = api.now
        if nodes := [api.node_events.popleft() for _ in range(len(api.node_events))]:
            self.extender.observe_nodes(nodes)
        if pods := [api.pod_events.popleft() for _ in range(len(api.pod_events))]:
            self.extender.observe_pods(pods)

    def send_wakes(self) -> bool:
        sent = False
        while wake := self.extender.outbox.take(timeout=0):
            if not self.api.patch(wake.pod.name, wake.patch):
                self.extender.observe_pods([(True, wake.pod)])
            self.extender.outbox.done(wake)
            sent = True
        return sent

    def send_evictions(self) -> bool:
        evictions, pods = self.extender.outbox.evictions, self.api.pods
        if evictions.empty():
            return False
        eviction = evictions.get()
        for victim in eviction.victims:
            if victim.name in pods and pods[victim.name].uid == victim.uid:
                self.api.evict(victim.name, eviction.member.name)
                self.extender.journal.evicted(victim, eviction.message)
        return True

    def schedule(self) -> bool:
        api = self.api
        names = sorted(api.to_try, key=lambda name: (-api.pods[name].priority, api.pending[name]))
        for name in names:
            self.try_pod(name)
        return bool(names)

    def try_pod(self, name: str) -> None:
        api, pod = self.api, self.api.pods[name]
        api.to_try.pop(name, None)
        if pod.gates or pod.scheduler != self.settings.scheduler_name:
            return
        nodes, rejected = self.find_nodes(pod)
        if len(nodes) > 1:
            scores = self.post("prioritize", name, NodeNames=nodes)
            nodes = [max(scores, key=lambda score: score["Score"])["Host"]]
        if nodes:
            self.bind(pod, nodes[0])
        else:
            self.put_aside(pod, rejected)

    def find_nodes(self, pod: Pod) -> Filtered:
        return self.offer(pod, [m.name for m in self.api.nodes.values() if self.fits(pod, m)])

    def offer(self, pod: Pod, nodes: Sequence[str]) -> Filtered:
        if not nodes:
            return (), {}
        answer = self.post("filter", pod.name, NodeNames=nodes)
        return answer["NodeNames"], answer.get("FailedAndUnresolvableNodes", {})

    def bind(self, pod: Pod, node: str) -> None:
        self.api.bind(pod.name, node)
        self.bindings.append((pod.name, node))
        self.reasons.pop(pod.name, None)

    def put_aside(self, pod: Pod, rejected: dict[str, str]) -> None:
        if rejected:
            self.reasons[pod.name] = next(iter(rejected.values()))
        if not pod.scheduler_said:
            self.api.update(pod.name, "status", conditions=[UNSCHEDULABLE])

    def fits(self, pod: Pod, info: NodeInfo) -> bool:
        used, allocatable = self.api.used.get(info.name, {}), info.allocatable
        wanted = (*pod.requests.items(), ("pods", 1))
        return (
            all(used.get(r, 0) + amount <= allocatable.get(r, 0) for r, amount in wanted)
            and info.allows(pod.constraints)
            and not self.rules_out(pod.name, info.name)
        )

    def post(self, verb: str, pod: str, **arguments: object) -> Any:
        return self.client.post(f"/{verb}", json={"Pod": self.api.objects[pod], **arguments}).json

    def _ask_for_list(self) -> None:
        self._list_due = True
