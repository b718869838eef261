"""This runs the real Karpenter, whose kwok provider makes nodes of 64Gi that have no machine."""

import json
from contextlib import contextmanager
from datetime import datetime
from itertools import count

from tests.e2e import build
from tests.e2e.control_plane import NODES, PODS, collection_of
from tests.e2e.processes import START_UP, eventually

KARPENTER, KWOK = "karpenter.sh/v1", "karpenter.kwok.sh/v1alpha1"
CLAIMS, POOLS = collection_of(KARPENTER, "NodeClaim"), collection_of(KARPENTER, "NodePool")
POOL_LABEL = "karpenter.sh/nodepool"
NOT_READY = {"key": "node.kubernetes.io/not-ready", "effect": "NoSchedule"}
OFFERED_AS = {"karpenter.sh/capacity-type": "on-demand", "topology.kubernetes.io/zone": "only"}
CORES, GPU = 8, "nvidia.com/gpu"
CAPACITY = {"cpu": str(CORES), "memory": f"{64 * 1024 + 10}Mi"}  # kwok reserves 10Mi.


class Karpenter:
    """Karpenter buys and removes nodes by itself. A test says when each has booted."""

    def __init__(self, live):
        self.live, self.plane, self._numbers = live, live.plane, count()
        machines = live.folder / "machines.json"
        machines.write_text(json.dumps([_machine("plain", 1), _machine("gpu", 9, {GPU: "1"})]))
        live.add(KWOK, "KWOKNodeClass", "any", spec={})
        command = build.karpenter() / "karpenter", f"--instance-types-file-path={machines}"
        self.process = live.run("karpenter", *command, env={"KUBECONFIG": self.plane.kubeconfig})

    def add_pool(self, name="pool", limit=10, **spec):
        """Add a NodePool of at most so many nodes, which keeps them until `consolidate`."""
        spec |= {"requirements": [], "startupTaints": [NOT_READY]}
        spec["nodeClassRef"] = {"group": KWOK.split("/")[0], "kind": "KWOKNodeClass", "name": "any"}
        pool = {
            "template": {"spec": spec},
            "limits": _limits(limit),
            "disruption": {"consolidateAfter": "1h", "budgets": [{"nodes": "100%"}]},
        }
        path = self.live.add(KARPENTER, "NodePool", name, spec=pool)

        def is_ready():
            return self.process.check() and _is("Ready", self.plane.call("GET", path))

        eventually(is_ready, f"the NodePool {name}", START_UP, pause=0.1)

    def set_limit(self, limit):
        self.plane.call("PATCH", f"{POOLS}/pool", {"spec": {"limits": _limits(limit)}})

    def consolidate(self):
        """Let every pool remove its empty and its underused nodes, as it does by default."""
        for name in self._names(POOLS):
            at_once = {"spec": {"disruption": {"consolidateAfter": "0s"}}}
            self.plane.call("PATCH", f"{POOLS}/{name}", at_once)

    def boot(self, pool="pool"):
        """Wait for a node that has yet to be Ready, play its kubelet, and return its name."""

        def booting():
            nodes = self.plane.call("GET", f"{NODES}?labelSelector={POOL_LABEL}={pool}")["items"]
            return next((n for n in nodes if NOT_READY in n["spec"].get("taints", [])), None)

        node = eventually(booting, "a node to be bought", pause=0.1)
        name = node["metadata"]["name"]
        eventually(lambda: name in self.nodes(), "Karpenter to know its node")
        path = f"{NODES}/{name}"
        ready = {"type": "Ready", "status": "True"}
        status = {
            "capacity": CAPACITY | {GPU: None},
            "allocatable": {GPU: None},
            "conditions": [ready],
        }
        self.plane.call("PATCH", f"{path}/status", {"status": status})
        taints = [taint for taint in node["spec"]["taints"] if taint != NOT_READY]
        self.plane.call("PATCH", path, {"spec": {"taints": taints}})
        return name

    def start_device_plugin(self, node):
        status = {"capacity": {GPU: "1"}, "allocatable": {GPU: "1"}}
        self.plane.call("PATCH", f"{NODES}/{node}/status", {"status": status})

    def start_with_node(self, pool="pool"):
        """Have an empty node bought, as for a pod that has since gone. The pool must have none."""
        spec = {"nodeSelector": {POOL_LABEL: pool}, "tolerations": [{"key": pool}]}
        with self._strangers_pod(64, **spec):
            return self.boot(pool)

    def nodes(self):
        """Return the names of the nodes that Karpenter has not begun to remove."""
        claims = self.plane.call("GET", CLAIMS)["items"]
        kept = (each for each in claims if not _is("DisruptionReason", each))
        return {
            c["status"].get("nodeName") for c in kept if "deletionTimestamp" not in c["metadata"]
        }

    def bought(self):
        """Count the nodes ever bought, once Karpenter has acted on the pods as they are now.

        It reports a pod that no node could hold before it buys for the rest, so two rounds pass.
        """
        for _ in range(2):
            with self._strangers_pod(1000) as pod:
                uid = pod["metadata"]["uid"]
                eventually(lambda uid=uid: self.said("FailedScheduling", uid=uid), "Karpenter")
        return self.process.log.read_text().count('"created nodeclaim"')

    def bought_at(self, node):
        metadata = self.plane.call("GET", f"{NODES}/{node}")["metadata"]
        return datetime.fromisoformat(metadata["creationTimestamp"])

    def said(self, reason, **about):
        """Return the messages of Karpenter's events about an object."""
        fields = ",".join(f"involvedObject.{field}={value}" for field, value in about.items())
        path = f"/api/v1/events?fieldSelector=source=karpenter,reason={reason},{fields}"
        return [event["message"] for event in self.plane.call("GET", path)["items"]]

    def close(self):
        self.process.stop()
        for collection in CLAIMS, NODES:
            for name in self._names(collection):
                self.live.remove(f"{collection}/{name}")

    @contextmanager
    def _strangers_pod(self, gi, **spec):
        name = f"stranger-{next(self._numbers)}"
        pod = self.live.create(name, gi, schedulerName="nobody", **spec)
        turned_down = {"type": "PodScheduled", "status": "False", "reason": "Unschedulable"}
        self.plane.call("PATCH", f"{PODS}/{name}/status", {"status": {"conditions": [turned_down]}})
        yield pod
        self.live.delete(name)

    def _names(self, collection):
        return [each["metadata"]["name"] for each in self.plane.call("GET", collection)["items"]]


def _machine(name, price, devices=None):
    terms = [{"key": key, "operator": "In", "values": [value]} for key, value in OFFERED_AS.items()]
    return {
        "name": name,
        "architecture": "amd64",
        "operatingSystems": ["linux"],
        "resources": CAPACITY | (devices or {}),
        "offerings": [{"Price": price, "Requirements": terms}],
    }


def _limits(nodes):
    """Karpenter counts nodes between its rounds, and only their resources within one."""
    return {"nodes": nodes, "cpu": nodes * CORES}


def _is(condition, of):
    conditions = of.get("status", {}).get("conditions", [])
    return any((each["type"], each["status"]) == (condition, "True") for each in conditions)
