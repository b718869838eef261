"""The fake cluster's API server stores objects, and queues their changes for the extender."""

from collections import deque
from datetime import UTC, datetime
from itertools import count
from typing import NamedTuple

import msgspec

from extender.fake.objects import Json
from extender.kube.client.api import ApiError
from extender.kube.marks.names import GATE
from extender.kube.objects.nodes import NodeInfo, read_node
from extender.kube.objects.pods import Pod, read_pod
from extender.kube.schema import NodeObject, PodObject
from policies.core.amounts import SECOND

START = 1_700_000_000 * SECOND
DEFAULT_GRACE = 30  # A pod that states no grace period has this many seconds.
PREEMPTED = {"type": "DisruptionTarget", "status": "True", "reason": "PreemptionByScheduler"}


class Eviction(NamedTuple):
    victim: Pod
    preemptor: Pod
    at: int


class ApiServer:
    def __init__(self) -> None:
        self.now = START
        self.objects: dict[str, Json] = {}  # Pods go by name, since there is one namespace.
        self.pods: dict[str, Pod] = {}
        self.nodes: dict[str, NodeInfo] = {}
        self.pod_events: deque[tuple[bool, Pod]] = deque()
        self.node_events: deque[tuple[bool, NodeInfo]] = deque()
        self.used: dict[str, dict[str, int]] = {}  # This goes by node, then by resource.
        self.to_try: dict[str, None] = {}  # This is kube-scheduler's active queue.
        self.pending: dict[str, int] = {}  # This gives each unbound pod its order of creation.
        self.terminating: dict[str, int] = {}  # This gives the end of each one's grace period.
        self.evictions: list[Eviction] = []
        self.patches = 0
        self._serial, self._versions = count(), count(1)

    def put_node(self, node: Json) -> None:
        info = read_node(msgspec.convert(node, NodeObject))
        self.nodes[info.name] = info
        self.node_events.append((False, info))
        self.retry_all()

    def delete_node(self, name: str) -> None:
        self.node_events.append((True, self.nodes.pop(name)))

    def create(self, pod: Json) -> None:
        name, serial = pod["metadata"]["name"], next(self._serial)
        created = {"uid": f"uid-{serial}", "creationTimestamp": self._timestamp()}
        self.objects[name] = pod | {"metadata": pod["metadata"] | created, "status": {}}
        if not pod["spec"].get("nodeName"):
            self.pending[name], self.to_try[name] = serial, None
        self._changed(name)

    def update(self, name: str, part: str, **fields: object) -> None:
        """Set fields of a pod's metadata, spec or status."""
        self.objects[name] = self.objects[name] | {part: self.objects[name][part] | fields}
        if part != "status" and name in self.pending:
            self.to_try[name] = None
        self._changed(name)

    def bind(self, name: str, node: str) -> None:
        del self.pending[name]
        self.to_try.pop(name, None)
        condition = {"type": "PodScheduled", "status": "True"}
        status = {"conditions": [condition | {"lastTransitionTime": self._timestamp()}]}
        self.objects[name] = self.objects[name] | {"status": status}
        self.update(name, "spec", nodeName=node)

    def delete(self, name: str) -> None:
        del self.objects[name]
        self.pending.pop(name, None)
        self.to_try.pop(name, None)
        self.terminating.pop(name, None)
        pod = self.pods.pop(name)
        self._count(pod, -1)
        self.pod_events.append((True, pod))
        if pod.node or pod.nominated:
            self.retry_all()

    def delete_gracefully(self, name: str) -> None:
        """A running pod keeps its room for its grace period. Any other goes at once."""
        pod = self.pods[name]
        grace = self.objects[name]["spec"].get("terminationGracePeriodSeconds", DEFAULT_GRACE)
        if pod.finished or not pod.node or not grace:
            self.delete(name)
        elif name not in self.terminating:
            self.terminating[name] = self.now + grace * SECOND
            self.update(name, "metadata", deletionTimestamp=self._timestamp(grace))

    def evict(self, name: str, for_pod: str) -> None:
        """Preempt a pod as kube-scheduler does. One that is already leaving is left to do so."""
        if name in self.terminating:
            return
        self.evictions.append(Eviction(self.pods[name], self.pods[for_pod], self.now))
        conditions = self.objects[name]["status"].get("conditions", [])
        self.update(name, "status", conditions=[*conditions, PREEMPTED])
        self.delete_gracefully(name)

    def remove_terminated(self) -> None:
        """Play the kubelet, which kills a pod at the end of its grace period, and removes it."""
        for name in [name for name, due in self.terminating.items() if due <= self.now]:
            if not self.pods[name].finished:
                self.update(name, "status", phase="Failed")
            self.delete(name)

    def patch(self, name: str, patch: Json) -> bool:
        """Apply a wake-up. Return False if its pod is gone."""
        if name not in self.pods or self.pods[name].uid != patch["metadata"]["uid"]:
            return False
        self.patches += 1
        if "spec" in patch:
            gates = [{"name": gate} for gate in self.pods[name].gates if gate != GATE]
            self.update(name, "spec", schedulingGates=gates)
        merged = self.objects[name]["metadata"].get("annotations", {})
        merged = merged | patch["metadata"]["annotations"]
        annotations = {key: text for key, text in merged.items() if text is not None}
        self.update(name, "metadata", annotations=annotations)
        return True

    def patch_status(self, namespace: str, name: str, patch: Json) -> bytes:
        """Merge conditions into a pod's by their types, if it has not changed. Return the pod."""
        if name not in self.pods:
            raise ApiError(404, f'pods "{name}" not found')
        if not patch["metadata"].items() <= self.objects[name]["metadata"].items():
            raise ApiError(409, "the object has been modified")
        conditions = {c["type"]: c for c in self.objects[name]["status"].get("conditions", ())}
        for each in patch["status"]["conditions"]:
            conditions[each["type"]] = conditions.get(each["type"], {}) | each
        self.update(name, "status", conditions=[*conditions.values()])
        return msgspec.json.encode(self.objects[name])

    def retry_all(self) -> None:
        self.to_try.update(dict.fromkeys(self.pending))

    def _changed(self, name: str) -> None:
        if name in self.pods:
            self._count(self.pods[name], -1)
        raw = self.objects[name]
        if raw["spec"].get("schedulingGates") or (name in self.pods and self.pods[name].gates):
            # Only signals need versions, so a pod gets its last as it loses its gates.
            version = {"resourceVersion": str(next(self._versions))}
            self.objects[name] = raw | {"metadata": raw["metadata"] | version}
        pod = self.pods[name] = read_pod(msgspec.convert(self.objects[name], PodObject))
        self._count(pod, 1)
        self.pod_events.append((False, pod))
        if pod.finished:
            self.retry_all()

    def _count(self, pod: Pod, sign: int) -> None:
        if pod.node and not pod.finished:
            used = self.used.setdefault(pod.node, {})
            for resource, amount in (*pod.requests.items(), ("pods", 1)):
                used[resource] = used.get(resource, 0) + sign * amount

    def _timestamp(self, seconds_ahead: int = 0) -> str:
        return datetime.fromtimestamp(self.now // SECOND + seconds_ahead, UTC).isoformat()
