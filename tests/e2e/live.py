"""One test's use of the real control plane: its nodes, pods, kube-scheduler and extender."""

import re
import subprocess
import sys

import urllib3
import yaml
from prometheus_client.parser import text_string_to_metric_families

from extender.fake import objects
from tests.e2e.control_plane import NODES, PODS
from tests.e2e.processes import Process, eventually, free_port

SNUGFIT = [sys.executable, "-m", "snugfit"]


class Live:
    def __init__(self, plane, folder):
        self.plane, self.folder, self.processes = plane, folder, []
        self.port = free_port()
        self.keeps_nodes = False

    def close(self):
        for process in self.processes:
            process.stop()
        self.plane.call("DELETE", "/api/v1/namespaces/default/pods?gracePeriodSeconds=0")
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
        eventually(lambda: self.extender.check() and self.get("/readyz"), "the extender", 180)

    def scheduler_config(self, policy):
        command = [*SNUGFIT, "scheduler-config", "--policy", policy, "--qps", "2000"]
        command += ["--extender-url", f"http://127.0.0.1:{self.port}"]
        return yaml.safe_load(
            subprocess.check_output([*command, "--kubeconfig", self.plane.kubeconfig])
        )

    def stock_config(self, strategy=None):
        """kube-scheduler alone, under our name: its defaults, or with another strategy."""
        config = self.scheduler_config("bf-js")
        del config["extenders"]
        if strategy:
            config["profiles"][0]["pluginConfig"][0]["args"]["scoringStrategy"]["type"] = strategy
        else:
            config["profiles"] = [{"schedulerName": "snugfit"}]
        return config

    def start_scheduler(self, config):
        path = self.folder / "scheduler.yaml"
        path.write_text(yaml.safe_dump(config))
        command = self.plane.binary, "kube-scheduler", f"--config={path}", "--secure-port=0"
        self.scheduler = self.run("scheduler", *command)
        self.wait_for_scheduler()

    def wait_for_scheduler(self):
        """It is running once it has turned down a pod that no node takes."""
        self.create("probe", {}, nodeSelector={"no": "node"})
        eventually(lambda: self.scheduler.check() and self.reason("probe"), "kube-scheduler", 180)
        self.delete("probe")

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

    def wait_for_queue(self, pods):
        """Until so many pods wait, and none has room without being bound."""
        eventually(
            lambda: (self.metric("queue_pods"), self.metric("reserved_pods")) == (pods, 0),
            f"a queue of {pods} with nothing reserved",
        )

    # Nodes and pods. A bare number is Gi of memory.

    def add_node(self, name, allocatable, labels=None, **spec):
        self.plane.call("POST", NODES, objects.node(name, _quantities(allocatable), labels, **spec))

    def create(self, name, requests, port=None, **spec):
        pod = objects.pod(name, _quantities(requests), **spec)
        if port:
            pod["spec"]["containers"][0]["ports"] = [{"containerPort": port, "hostPort": port}]
        return self.plane.call("POST", PODS, pod)

    def queue(self, name, requests, **spec):
        """Create a pod, and wait until kube-scheduler has put it aside."""
        self.create(name, requests, **spec)
        eventually(lambda: self.reason(name), f"{name} to be turned down")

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

    def evicted(self):
        return [name for name, pod in self.pods().items() if "deletionTimestamp" in pod["metadata"]]


def _quantities(amounts):
    return amounts if isinstance(amounts, dict) else {"memory": f"{amounts}Gi"}
