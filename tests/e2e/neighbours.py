"""This runs the real Kueue and the real controller of LeaderWorkerSets, with their webhooks."""

import base64
import time
from contextlib import contextmanager

import yaml

from tests.builders import make_pod
from tests.e2e import build
from tests.e2e.certificates import self_signed
from tests.e2e.control_plane import PODS, collection_of
from tests.e2e.kubelet import READY, Kubelet
from tests.e2e.live import IN_THE_BACKGROUND
from tests.e2e.processes import START_UP, eventually, free_port

KUEUE, LWS = "kueue.x-k8s.io/v1beta2", "leaderworkerset.x-k8s.io/v1"
QUEUED = {"kueue.x-k8s.io/queue-name": "team"}
URGENT = {"kueue.x-k8s.io/priority-class": "urgent"}  # Kueue alone knows of this priority.

# Each program's webhook changes a pod with these marks, which shows whether it is being called.
PROBES = {
    "kueue": {"labels": QUEUED},
    "lws": {
        "labels": {"leaderworkerset.sigs.k8s.io/name": "probe"}
        | {"leaderworkerset.sigs.k8s.io/worker-index": "0"},
        "annotations": {"leaderworkerset.sigs.k8s.io/size": "1"},
    },
}
# The controllers make objects of these kinds, owners first, and put finalizers on some.
LEFT_BEHIND = (
    (LWS, "LeaderWorkerSet"),
    ("apps/v1", "StatefulSet"),
    ("apps/v1", "ControllerRevision"),
    (KUEUE, "Workload"),
    ("v1", "Pod"),
)


class PromptKubelet(Kubelet):
    """This makes each bound pod Ready, and stops each one that is deleted, both at once."""

    def __init__(self, plane):
        super().__init__(plane, {})
        self.exit_cleanly = set()  # When they are told to stop, these pods exit with 0.

    def _see(self, pod):
        metadata, phase = pod["metadata"], pod["status"]["phase"]
        path, same = f"{PODS}/{metadata['name']}", {"uid": metadata["uid"]}
        if "nodeName" not in pod["spec"]:
            return
        if metadata.get("deletionGracePeriodSeconds"):
            if phase in ("Pending", "Running"):
                end = {"phase": "Succeeded" if metadata["name"] in self.exit_cleanly else "Failed"}
                self.plane.send("PATCH", f"{path}/status", {"metadata": same, "status": end})
            self.plane.send("DELETE", path, {"gracePeriodSeconds": 0, "preconditions": same})
        elif phase == "Pending":
            self.started[metadata["name"]] = time.monotonic()
            # With the version, an old event cannot undo an end that a test has reported since.
            unchanged = {"resourceVersion": metadata["resourceVersion"]}
            self.plane.send("PATCH", f"{path}/status", {"metadata": unchanged, "status": READY})


def add_queue(live, quota, **flavor):
    """Give Kueue so many Gi to admit pods to, and let urgent ones preempt the others."""
    memory = {"name": "memory", "nominalQuota": f"{quota}Gi"}
    group = {"coveredResources": ["memory"], "flavors": [{"name": "pool", "resources": [memory]}]}
    spec = {"namespaceSelector": {}, "resourceGroups": [group]}
    spec["preemption"] = {"withinClusterQueue": "LowerPriority"}
    live.add(KUEUE, "ResourceFlavor", "pool", spec=flavor)
    live.add(KUEUE, "ClusterQueue", "all", spec=spec)
    live.add(KUEUE, "LocalQueue", "team", spec={"clusterQueue": "all"})
    live.add(KUEUE, "WorkloadPriorityClass", "urgent", value=1000)


def template(gi, metadata=None, **spec):
    return {"metadata": metadata or {}, "spec": make_pod("any", gi, **spec)["spec"]}


def neighbours_installed(plane):
    return plane.with_resource_types(*(build.operators() / name / "crds" for name in PROBES))


@contextmanager
def neighbours_on(live, *names):
    """Run `kueue`, `lws` or both, beside Kubernetes' controllers and a kubelet."""
    live.start_controllers("job", "statefulset", "garbage-collector")
    webhooks = []
    try:
        for name in names:
            webhooks += _start(live, name)
        for name in names:
            eventually(lambda name=name: _is_called(live, name), f"{name}'s webhooks", START_UP)
        with PromptKubelet(live.plane) as kubelet:
            yield kubelet
    finally:
        for process in live.processes:
            process.stop()
        for path in webhooks:
            live.remove(path)
        eventually(lambda: all(_is_called(live, n) is False for n in names), "the webhooks to go")
        _remove_what_is_left(live)


def _start(live, name):
    """Start a program, and return the paths of its webhooks' configurations."""
    folder, port = live.folder / name, free_port()
    folder.mkdir()
    certificate, _ = self_signed(folder, "tls", "-addext", "subjectAltName=IP:127.0.0.1")
    flags = f"--kubeconfig={live.plane.kubeconfig}", f"--port={port}", f"--certificates={folder}"
    live.run(name, build.operators() / "operators", *flags, name).wait_until_it_says(
        "Serving webhook server"
    )
    trusted, paths = base64.b64encode(certificate.read_bytes()).decode(), []
    for found in yaml.safe_load_all((build.operators() / name / "webhooks.yaml").read_text()):
        for webhook in found["webhooks"]:  # No Service leads to the program here.
            url = f"https://127.0.0.1:{port}{webhook['clientConfig']['service']['path']}"
            webhook["clientConfig"] = {"url": url, "caBundle": trusted}
        paths.append(live.add(found["apiVersion"], found["kind"], name, webhooks=found["webhooks"]))
    return paths


def _is_called(live, name):
    """Say whether the API server calls the program's webhooks, or None if that fails."""
    probe = make_pod("probe-0", 1, PROBES[name])
    answer = live.plane.send("POST", f"{PODS}?dryRun=All", probe)
    if answer.status != 201:
        return None
    return answer.json()["metadata"]["labels"] != probe["metadata"]["labels"]


def _remove_what_is_left(live):
    for version, kind in LEFT_BEHIND:
        collection = collection_of(version, kind)
        live.plane.call("DELETE", collection, IN_THE_BACKGROUND | {"gracePeriodSeconds": 0})
        for each in live.plane.call("GET", collection)["items"]:
            live.remove(f"{collection}/{each['metadata']['name']}")
    services = collection_of("v1", "Service")  # Each LeaderWorkerSet has one.
    for each in live.plane.call("GET", services)["items"]:
        if "ownerReferences" in each["metadata"]:
            live.remove(f"{services}/{each['metadata']['name']}")
