"""This stage also plays kube-scheduler's allocation of GPUs, and the claim controller.

It knows only whole GPUs of one class, and shares no code with the extender's count of them.
tests/e2e/test_dra.py has the real programs.
"""

from collections import defaultdict

import msgspec

from extender.fake import objects
from extender.kube.objects.kinds import DEVICE_CLAIM, DEVICE_CLASS, SLICE, TAINT_RULE
from tests import dra
from tests.builders import make_pod
from tests.dra import GPU
from tests.extender.stage import Stage

KINDS = {
    "DeviceClass": DEVICE_CLASS,
    "ResourceSlice": SLICE,
    "DeviceTaintRule": TAINT_RULE,
    "ResourceClaim": DEVICE_CLAIM,
}
WAYS = "template", "claim", "extended"  # A pod can ask DRA for GPUs in these ways.


class DraStage(Stage):
    def __init__(self, settings=None):
        self.dra = defaultdict(dict)  # The objects go by kind, and then by name.
        self.dra_events = []
        self.has_a_controller = self.watching_dra = True
        self._users = defaultdict(set)  # Each claim is reserved for these pods.
        super().__init__(settings)
        self.put(dra.gpu_class())

    def restart(self):
        super().restart()
        self.dra_events = [(False, each) for kind in KINDS for each in self.dra[kind].values()]

    def put(self, *found):
        for each in found:
            self._write(each)
        self.settle()

    def remove(self, found):
        self._write(found, deleted=True)
        self.settle()

    def add_gpu_node(self, name, gpus, memory=64, plugin=False, labels=None):
        allocatable = {"memory": f"{memory}Gi"} | ({GPU: str(gpus)} if plugin else {})
        self.api.put_node(objects.node(name, allocatable, labels))
        self.put(*([] if plugin else [dra.resource_slice(name, gpus)]))

    def create_gpus(self, name, gpus, way, memory=1, **spec):
        requests = {"memory": f"{memory}Gi"} if memory else {}
        if gpus and way == "extended":
            requests[GPU] = str(gpus)
        elif gpus and way == "claim":
            self._write(dra.claim(name, dra.exactly(gpus)))
            spec |= dra.using(name)
        elif gpus:
            self._write(dra.claim_template(f"gpus-{gpus}", dra.exactly(gpus)))
            spec |= dra.from_template(f"gpus-{gpus}")
        self.api.create(make_pod(name, requests, **spec))

    def submit_gpus(self, *arguments, **spec):
        self.create_gpus(*arguments, **spec)
        self.settle()

    def _write(self, found, deleted=False):
        name, kind = found["metadata"]["name"], found["kind"]
        self.dra[kind][name] = found
        if deleted:
            del self.dra[kind][name]
        if kind in KINDS:
            self.dra_events.append((deleted, found))
        if kind != "ResourceClaim" or "status" not in found:
            self.api.retry_all()

    def deliver(self):
        super().deliver()
        if self.has_a_controller:
            self._make_claims()
            self._free_claims()
            super().deliver()
        self._deliver_dra()

    def _deliver_dra(self):
        while self.watching and self.watching_dra and self.dra_events:
            deleted, found = self.dra_events.pop(0)
            kind = KINDS[found["kind"]]
            self.extender.observe_references(
                kind, [(deleted, kind.read(msgspec.json.encode(found)))]
            )

    # The claim controller.

    def _make_claims(self):
        for name in self.api.pending:
            raw = self.api.objects[name]
            for wanted in raw["spec"].get("resourceClaims", ()):
                template = self.dra["ResourceClaimTemplate"].get(
                    wanted.get("resourceClaimTemplateName")
                )
                if template and not raw["status"].get("resourceClaimStatuses"):
                    self._write(dra.claim(f"{name}-gpu", template["spec"]["spec"]["devices"]))
                    made = [{"name": wanted["name"], "resourceClaimName": f"{name}-gpu"}]
                    self.api.update(name, "status", resourceClaimStatuses=made)

    def _free_claims(self):
        for name, users in list(self._users.items()):
            if users.isdisjoint(self.running):
                del self._users[name]
                self._write(dra.claim(name, self.dra["ResourceClaim"][name]["spec"]["devices"]))

    # kube-scheduler.

    def allocate(self, name, node, numbers):
        """Give a claim these GPUs of a node."""
        allocation = dra.allocation(node, numbers)
        self._write(self.dra["ResourceClaim"][name] | {"status": {"allocation": allocation}})

    def fits(self, pod, info):
        claim = self._claim_of(pod, info)
        if claim is None:
            return not self.api.objects[pod.name]["spec"].get("resourceClaims") and super().fits(
                pod, info
            )
        rest = {name: amount for name, amount in pod.requests.items() if name != GPU}
        if not super().fits(msgspec.structs.replace(pod, requests=rest), info):
            return False
        if "status" in claim:
            return _results_of(claim)[0]["pool"] == info.name
        return _count_of(claim) <= len(self._free_on(info.name))

    def bind(self, pod, node):
        """The claim is allocated before the pod is bound, and the extender hears of that first."""
        claim, status = (
            self._claim_of(pod, self.api.nodes[node]),
            self.api.objects[pod.name]["status"],
        )
        if claim is None:
            return super().bind(pod, node)
        name = claim["metadata"]["name"]
        if "status" not in claim:
            self.dra["ResourceClaim"][name] = claim
            self.allocate(name, node, self._free_on(node)[: _count_of(claim)])
        self._users[name].add(pod.name)
        self._deliver_dra()
        super().bind(pod, node)
        self.api.pod_events.pop()  # The next event has the claims too.
        kept = {"resourceClaimStatuses": status.get("resourceClaimStatuses")}
        if GPU in pod.requests:
            made = {"resourceClaimName": name, "requestMappings": [{"resourceName": GPU}]}
            kept = {"extendedResourceClaimStatus": made}
        return self.api.update(pod.name, "status", **kept)

    def _claim_of(self, pod, info):
        raw = self.api.objects[pod.name]
        if GPU in pod.requests and GPU not in info.allocatable:
            claim = dra.claim(f"{pod.name}-extended", dra.exactly(pod.requests[GPU]))
            claim["metadata"] |= {
                "annotations": {"resource.kubernetes.io/extended-resource-claim": "true"},
                "ownerReferences": [{"kind": "Pod", "uid": pod.uid}],
            }
            return claim
        named = (
            raw["status"].get("resourceClaimStatuses") or raw["spec"].get("resourceClaims") or [{}]
        )
        return self.dra["ResourceClaim"].get(named[0].get("resourceClaimName"))

    def _free_on(self, node):
        claims = (each for each in self.dra["ResourceClaim"].values() if "status" in each)
        used = {r["device"] for each in claims for r in _results_of(each) if r["pool"] == node}
        slices = (each["spec"] for each in self.dra["ResourceSlice"].values())
        devices = (d for spec in slices if spec["nodeName"] == node for d in spec["devices"])
        names = (d["name"] for d in devices if d["name"] not in used and not d.get("taints"))
        return [int(name.removeprefix("gpu-")) for name in names if name.startswith("gpu-")]


def _results_of(claim):
    return claim["status"]["allocation"]["devices"]["results"]


def _count_of(claim):
    return claim["spec"]["devices"]["requests"][0].get("exactly", {}).get("count", 1)
