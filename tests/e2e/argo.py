"""This runs the real controller of Argo Workflows, and plays the kubelet and Argo's executor."""

import heapq
import json
import os
import time
from contextlib import contextmanager
from datetime import UTC, datetime

from tests.e2e import build
from tests.e2e.control_plane import PODS
from tests.e2e.kubelet import Kubelet
from tests.e2e.live import IN_THE_BACKGROUND
from tests.e2e.processes import eventually

API = "argoproj.io/v1alpha1"
WORKFLOWS = f"/apis/{API}/namespaces/default/workflows"
RESULTS = f"/apis/{API}/namespaces/default/workflowtaskresults"
WORKFLOW = "workflows.argoproj.io/workflow"
HASTE = {"DEFAULT_REQUEUE_TIME": "1s"}  # By default, Argo takes 10 s to see that a step has ended.


def step(name, gi, seconds="infinity", after=(), estimate=None, daemon=False, **task):
    """Return a step's task and its template. With no `seconds`, it runs until a test ends it."""
    # Argo would ask a registry for the entry point of a container that has no command.
    container = {"image": "none", "command": ["sleep", str(seconds)]}
    container["resources"] = {"requests": {"memory": f"{gi}Gi"}}
    template = {"name": name, "container": container, "daemon": daemon}
    if daemon:
        container["readinessProbe"] = {"exec": {"command": ["true"]}}
    if estimate:
        template["metadata"] = {"annotations": {"snugfit/estimate": estimate}}
    return {"name": name, "template": name, "dependencies": list(after), **task}, template


def pause(seconds, after):
    """Return a step that has no pod, and only takes time."""
    template = {"name": "pause", "suspend": {"duration": f"{seconds}s"}}
    return {"name": "pause", "template": "pause", "dependencies": list(after)}, template


class Argo(Kubelet):
    """This submits workflows and runs their pods. A step is named by its workflow and its task."""

    def __init__(self, plane):
        super().__init__(plane, {})
        self.ended = {}
        self._pods, self._names, self._began = {}, {}, {}

    def submit(self, prefix, *steps, pod_spec=None):
        """Submit a DAG with this `generateName`, and return the name that it gets."""
        tasks, templates = zip(*steps, strict=True)
        spec = {"entrypoint": "main", "schedulerName": "snugfit"}
        spec["templates"] = [{"name": "main", "dag": {"tasks": tasks}}, *templates]
        if pod_spec:
            spec["podSpecPatch"] = json.dumps(pod_spec)
        workflow = {"apiVersion": API, "kind": "Workflow", "metadata": {"generateName": prefix}}
        return self.plane.call("POST", WORKFLOWS, workflow | {"spec": spec})["metadata"]["name"]

    def pod_of(self, workflow, task):
        """Wait until Argo has created a step's pod, and return its name."""
        return eventually(lambda: self._names.get((workflow, task)), f"the pod of {task}")

    def wait_for_start(self, workflow, task):
        name = self.pod_of(workflow, task)
        eventually(lambda: name in self.started, f"{task} to start")
        return name

    def wait_for_success(self, workflow):
        def outcome():
            status = self.plane.call("GET", f"{WORKFLOWS}/{workflow}").get("status", {})
            return status.get("finishedAt") and status

        status = eventually(outcome, f"{workflow} to end", timeout=120, pause=0.1)
        assert status["phase"] == "Succeeded", status

    def order_of_starts(self, workflow):
        tasks = {
            name: task for (each, task), name in self._names.copy().items() if each == workflow
        }
        return [tasks[name] for name in self.started.copy() if name in tasks]

    def pass_readiness_probe(self, name):
        self._report(name, "Running", {"running": {"startedAt": self._began[name]}}, ready=True)

    def end(self, name):
        heapq.heappush(self._due, (time.monotonic(), name))
        eventually(lambda: name in self.finished, f"{name} to end")

    def _see(self, pod):
        metadata, node = pod["metadata"], pod["spec"].get("nodeName")
        name, workflow = metadata["name"], metadata.get("labels", {}).get(WORKFLOW)
        if not workflow:
            return
        path = metadata["annotations"]["workflows.argoproj.io/node-name"]
        self._pods[name], self._names[workflow, path.removeprefix(f"{workflow}.")] = pod, name
        if node and name not in self.started:
            main = pod["spec"]["containers"][-1]
            self._began[name] = _now()
            running = {"running": {"startedAt": self._began[name]}}
            self._report(name, "Running", running, ready="readinessProbe" not in main)
            self.durations[name] = float(main["command"][-1])
        super()._see(pod)

    def _end(self, name):
        if name not in self.ended:
            self._post_result(self._pods[name]["metadata"])
            self.ended[name] = time.monotonic()
            ran = {"exitCode": 0, "startedAt": self._began[name], "finishedAt": _now()}
            self._report(name, "Succeeded", {"terminated": ran}, ready=False)
        return True

    def _report(self, name, phase, state, ready):
        containers = [
            {"name": each["name"], "image": "none", "state": state, "ready": ready}
            for each in self._pods[name]["spec"]["containers"]
        ]
        status = {"phase": phase, "startTime": self._began[name], "containerStatuses": containers}
        self.plane.call("PATCH", f"{PODS}/{name}/status", {"status": status})

    def _post_result(self, pod):
        """Say that a step's outputs are saved, as its executor does. Argo waits for that."""
        labels = {WORKFLOW: pod["labels"][WORKFLOW]}
        labels["workflows.argoproj.io/report-outputs-completed"] = "true"
        metadata = {"name": pod["annotations"]["workflows.argoproj.io/node-id"], "labels": labels}
        result = {"apiVersion": API, "kind": "WorkflowTaskResult", "metadata": metadata}
        self.plane.call("POST", RESULTS, result)


def _now():
    return datetime.now(UTC).isoformat(timespec="seconds")


@contextmanager
def argo_installed(plane):
    """Add what the controller needs: Argo's resource types, and a configuration, though empty."""
    plane.kubectl("create", "configmap", "argo")
    try:
        with plane.with_resource_types(build.argo() / "crds"):
            yield
    finally:
        plane.kubectl("delete", "configmap", "argo")


@contextmanager
def argo_on(live):
    """Run the controller. It stops before the test's pods are deleted, or it would remake some."""
    command = build.argo() / "workflowcontroller", live.plane.kubeconfig
    controller = live.run("argo", *command, env=os.environ | HASTE)
    try:
        controller.wait_until_it_says("Starting Workflow Controller")
        with Argo(live.plane) as argo:
            yield argo
    finally:
        controller.stop()
        for collection in WORKFLOWS, RESULTS:
            live.plane.call("DELETE", collection, IN_THE_BACKGROUND)
