"""`Live` is one test's use of the real control plane: nodes, pods, kube-scheduler and extender."""

import json
import re
import sys
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta

import urllib3
import yaml
from prometheus_client.parser import text_string_to_metric_families

from extender.fake import objects
from extender.kube.marks.names import GATE
from tests.builders import SNUGFIT, make_pod, run_process, run_snugfit
from tests.e2e.control_plane import NODES, PODS, collection_of
from tests.e2e.processes import START_UP, Process, eventually, free_port

GATED = {"schedulingGates": [{"name": GATE}]}
KEPT_FOR_LARGE = "snugfit: the free room is kept for default/large"
NO_FINALIZERS = {"metadata": {"finalizers": None}}
IN_THE_BACKGROUND = {"propagationPolicy": "Background"}  # No garbage collector runs here.


class Live:
    def __init__(self, plane, folder):
        self.plane, self.folder, self.processes = plane, folder, []
        self.port = free_port()
        self.keeps_nodes = False
        self._added, self._has_controllers = [], False

    def close(self):
        for process in self.processes:
            process.stop()
        self.plane.call("DELETE", "/api/v1/namespaces/default/pods?gracePeriodSeconds=0")
        self.plane.send("DELETE", "/api/v1/namespaces/default/configmaps/learnt")
        if self._has_controllers:
            self.plane.call("DELETE", collection_of("apps/v1", "ReplicaSet"))
            self.plane.call("DELETE", collection_of("batch/v1", "Job"), IN_THE_BACKGROUND)
            for name in self.pods():
                self.plane.call("PATCH", f"{PODS}/{name}", NO_FINALIZERS)
        for path in self._added:
            self.remove(path)
        if not self.keeps_nodes:
            self.plane.call("DELETE", NODES)

    # Programs.

    def run(self, name, *command, env=None):
        self.processes.append(Process(self.folder / f"{name}.log", command, env))
        return self.processes[-1]

    def start(self, policy, *flags):
        self.start_extender(policy, *flags)
        self.start_scheduler(self.scheduler_config(policy))

    def start_extender(self, policy, *flags, kubeconfig=None, module="snugfit"):
        self.extender = self.run(
            "extender",
            *(sys.executable, "-m", module, "serve", "--policy", policy),
            *("--listen", f"127.0.0.1:{self.port}"),
            *("--kubeconfig", kubeconfig or self.plane.kubeconfig, *flags),
        )
        self.wait_for_extender()

    def wait_for_extender(self):
        eventually(lambda: self.extender.check() and self.get("/readyz"), "the extender", START_UP)

    def scheduler_config(self, policy):
        flags = f"--policy={policy}", "--qps=2000", f"--kubeconfig={self.plane.kubeconfig}"
        url = f"--extender-url=http://127.0.0.1:{self.port}"
        return yaml.safe_load(run_snugfit("scheduler-config", *flags, url).stdout)

    def stock_config(self, strategy=None):
        """Configure kube-scheduler alone under our name, with its defaults or another strategy."""
        config = self.scheduler_config("bf-js")
        del config["extenders"]
        if strategy:
            config["profiles"][0]["pluginConfig"][0]["args"]["scoringStrategy"]["type"] = strategy
        else:
            config["profiles"] = [{"schedulerName": "snugfit"}]
        return config

    def start_scheduler(self, config, *flags):
        path = self.folder / "scheduler.yaml"
        path.write_text(yaml.safe_dump(config))
        command = self.plane.binary, "kube-scheduler", f"--config={path}", "--secure-port=0"
        self.scheduler = self.run("scheduler", *command, *flags)
        self.wait_for_scheduler()

    def wait_for_scheduler(self):
        """Wait until kube-scheduler has turned down a pod that no node takes."""
        self.create("probe", {}, nodeSelector={"no": "node"})
        eventually(
            lambda: self.scheduler.check() and self.reason("probe"), "kube-scheduler", START_UP
        )
        self.delete("probe")

    def start_controllers(self, *names, flags=()):
        """Start only these controllers, since others would taint our nodes and delete pods."""
        self._has_controllers = True
        self.run(
            "controllers",
            *(self.plane.binary, "kube-controller-manager", "--leader-elect=false"),
            *(f"--kubeconfig={self.plane.kubeconfig}", "--secure-port=0"),
            f"--root-ca-file={self.plane.certificate}",
            "--controllers=" + ",".join(f"{name}-controller" for name in names),
            *flags,
        )

    # The extender's routes.

    def get(self, path):
        try:
            response = urllib3.request("GET", f"http://127.0.0.1:{self.port}{path}", retries=False)
        except urllib3.exceptions.HTTPError:
            return None
        return response.data.decode() if response.status == 200 else None

    def metric(self, name, **labels):
        lines = re.findall(rf"^snugfit_{name}\b.*\n", self.get("/metrics"), re.MULTILINE)
        assert lines, f"there is no metric {name}"
        families = text_string_to_metric_families("".join(lines))
        samples = [sample for family in families for sample in family.samples]
        return sum(sample.value for sample in samples if labels.items() <= sample.labels.items())

    def wait_for_metric(self, name, value, **labels):
        """Wait for a figure. The extender may hear of a change later than a test does."""
        eventually(lambda: self.metric(name, **labels) == value, f"{name} {labels} to be {value}")

    def check_that_every_assignment_was_kept(self):
        self.wait_for_metric("reserved_pods", 0)  # Only then have they all been counted.
        assert self.metric("assignments_total") == self.metric("assignments_total", outcome="kept")

    def wait_for_queue(self, pods):
        """Wait until so many pods are queued, and none has room without being bound."""
        eventually(
            lambda: (self.metric("queue_pods"), self.metric("reserved_pods")) == (pods, 0),
            f"a queue of {pods} with nothing reserved",
        )

    def standing(self, name):
        """Return the state that `explain` gives a pod, once the extender has heard of it."""

        def known():
            state = json.loads(self.get(f"/explain/default/{name}"))["state"]
            return state != "unknown" and state

        return eventually(known, f"the extender to hear of {name}")

    def explain(self, name):
        """Return what `snugfit explain` prints, as one line."""
        url = f"--url=http://127.0.0.1:{self.port}"
        return " ".join(run_process(*SNUGFIT, "explain", f"default/{name}", url).stdout.split())

    def holds_beside_room(self):
        return sum(self.metric("holds_total", reason=r) for r in ("kept_for_another_pod", "policy"))

    # Objects of other kinds.

    def add(self, version, kind, name, metadata=None, **fields):
        """Make an object that lasts until the test ends, and return its path."""
        collection = collection_of(version, kind)
        head = {"apiVersion": version, "kind": kind, "metadata": {"name": name, **(metadata or {})}}
        self.plane.call("POST", collection, head | fields)
        self._added.append(f"{collection}/{name}")
        return self._added[-1]

    def remove(self, path):
        """Delete an object if it is still there, and lift its finalizers as a controller would."""
        self.plane.send("DELETE", path, IN_THE_BACKGROUND)
        self.plane.send("PATCH", path, NO_FINALIZERS)
        eventually(lambda: self.plane.send("GET", path).status == 404, f"{path} to go")

    # Nodes and pods. A bare number is Gi of memory.

    def add_node(self, name, allocatable, labels=None, **spec):
        if not isinstance(allocatable, dict):
            allocatable = {"memory": f"{allocatable}Gi"}
        self.plane.call("POST", NODES, objects.node(name, allocatable, labels, **spec))

    def create(self, name, requests, port=None, metadata=None, **spec):
        pod = make_pod(name, requests, metadata, **spec)
        if port:
            pod["spec"]["containers"][0]["ports"] = [{"containerPort": port, "hostPort": port}]
        return self.plane.call("POST", PODS, pod)

    def queue(self, name, requests, **spec):
        """Create a pod, and wait until kube-scheduler has put it aside."""
        self.create(name, requests, **spec)
        eventually(lambda: self.reason(name), f"{name} to be turned down")

    def submit(self, name, requests, **spec):
        """Create a pod, gated or not, and wait until the extender has heard of it."""
        pod = self.create(name, requests, **spec)
        self.standing(name)
        return pod

    def create_aged(self, name, requests, node, seconds):
        """Create a pod that has run so long. Only an extender that starts later reads its age."""
        self.create(name, requests, nodeName=node)
        since = _ago(seconds)
        scheduled = {"type": "PodScheduled", "status": "True", "lastTransitionTime": since}
        status = {"phase": "Running", "startTime": since, "conditions": [scheduled]}
        self.plane.call("PATCH", f"{PODS}/{name}/status", {"status": status})

    def add_history(self, pods=5, seconds=600, requests=8, metadata=None):
        """Create pods that ran so long and have just ended. Without any, `snug` keeps no room."""
        for number in range(pods):
            name = f"ran-{seconds}s-{number}"
            self.create(name, requests, metadata=metadata, nodeName="retired")
            now = datetime.now(UTC)
            ran = {"startedAt": _ago(seconds, now), "finishedAt": _ago(0, now), "exitCode": 0}
            container = {"name": "main", "image": "none", "state": {"terminated": ran}}
            status = {"phase": "Succeeded", "startTime": ran["startedAt"]}
            status["containerStatuses"] = [container]
            self.plane.call("PATCH", f"{PODS}/{name}/status", {"status": status})

    def finish(self, name):
        self.plane.call("PATCH", f"{PODS}/{name}/status", {"status": {"phase": "Succeeded"}})

    def delete(self, name):
        self.plane.call("DELETE", f"{PODS}/{name}?gracePeriodSeconds=0")

    def pod(self, name):
        return self.plane.call("GET", f"{PODS}/{name}")

    def pods(self):
        return {pod["metadata"]["name"]: pod for pod in self.plane.call("GET", PODS)["items"]}

    def running(self):
        return {
            name: pod["spec"]["nodeName"]
            for name, pod in self.pods().items()
            if "nodeName" in pod["spec"] and pod["status"]["phase"] != "Succeeded"
        }

    def node_of(self, name, timeout=60):
        return eventually(lambda: self.pod(name)["spec"].get("nodeName"), f"{name} to run", timeout)

    def reason(self, name):
        conditions = self.pod(name)["status"].get("conditions", [])
        return next((c["message"] for c in conditions if c["status"] == "False"), None)

    def wait_for_hold(self, name, words="snugfit: "):
        """Wait until the extender has turned a pod down in these words."""

        def held():
            assert "nodeName" not in self.pod(name)["spec"], f"{name} has started"
            return words in (self.reason(name) or "")

        eventually(held, f"{name} to be held")

    def asking(self):
        """Return the names of the pods that an autoscaler takes to be in need of a node."""
        return {name for name, pod in self.pods().items() if is_unschedulable(pod)}

    def wait_for_asking(self, *names):
        eventually(lambda: self.asking() == set(names), f"only {names} to ask", pause=0.1)

    def evicted(self):
        return [name for name, pod in self.pods().items() if "deletionTimestamp" in pod["metadata"]]


def gang_of(name, minimum):
    """Return the part of a pod that makes it a member of a gang."""
    marks = {"snugfit/pod-group": name, "snugfit/min-count": str(minimum)}
    return {"metadata": {"annotations": marks}}


def is_unschedulable(pod):
    conditions = pod["status"].get("conditions", [])
    return any(
        (c["type"], c.get("reason")) == ("PodScheduled", "Unschedulable") for c in conditions
    )


def owned_by(owner):
    """Return the metadata of an object that `owner` controls."""
    reference = {key: owner[key] for key in ("apiVersion", "kind")}
    reference |= {key: owner["metadata"][key] for key in ("name", "uid")}
    return {"ownerReferences": [reference | {"controller": True}]}


def _ago(seconds, now=None):
    then = (now or datetime.now(UTC)) - timedelta(seconds=seconds)
    return then.isoformat(timespec="seconds")


@contextmanager
def live_on(plane, folder):
    live = Live(plane, folder)
    try:
        yield live
    finally:
        live.close()
        for process in live.processes:  # pytest shows this when a test has failed.
            print(f"--- {process.log}\n{process.log.read_text()[-4000:]}")
