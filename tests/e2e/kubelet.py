"""This plays the kubelet for pods that run freely: it ends each some time after it is bound."""

import heapq
import json
import threading
import time

import urllib3

from tests.e2e.control_plane import PODS
from tests.e2e.processes import eventually

READY = {"phase": "Running", "conditions": [{"type": "Ready", "status": "True"}]}


class Kubelet:
    """A kubelet ends each bound pod after the seconds that `durations` has for its name.

    Pods whose names are not known beforehand get theirs from the function `generated`. It outlives
    a restart of the API server.
    """

    def __init__(self, plane, durations, generated=None):
        self.plane, self.durations, self._generated = plane, durations, generated
        self.started, self.nodes, self.finished, self.evicted = {}, {}, set(), set()
        self._due, self._stop = [], threading.Event()
        self._threads = [threading.Thread(target=job) for job in (self._watch, self._finish)]

    def __enter__(self):
        for thread in self._threads:
            thread.start()
        return self

    def __exit__(self, *_):
        self._stop.set()
        for thread in self._threads:
            thread.join()

    def let_run(self, name, seconds):
        """Wait until a pod is so old, since real time is all that the extender can learn from."""
        eventually(lambda: time.monotonic() - self.started[name] >= seconds, f"{name} to work")

    def _watch(self):
        version = ""
        while not self._stop.is_set():
            try:
                path = f"{PODS}?watch=1&timeoutSeconds=2&resourceVersion={version}"
                for line in self.plane.send("GET", path, preload_content=False):
                    event = json.loads(line)
                    if event.get("type") not in ("ADDED", "MODIFIED", "DELETED"):
                        raise ValueError(line)
                    version = event["object"]["metadata"]["resourceVersion"]
                    self._see(event["object"])
            except (urllib3.exceptions.HTTPError, ValueError):
                version = ""
                self._stop.wait(0.2)

    def _see(self, pod):
        name, node = pod["metadata"]["name"], pod["spec"].get("nodeName")
        if any(c["type"] == "DisruptionTarget" for c in pod["status"].get("conditions", [])):
            self.evicted.add(name)
        if self._generated and "generateName" in pod["metadata"] and name not in self.durations:
            self.durations[name] = self._generated()
        if node and name in self.durations and name not in self.started:
            self.started[name], self.nodes[name] = time.monotonic(), node
            heapq.heappush(self._due, (self.started[name] + self.durations[name], name))

    def _finish(self):
        while not self._stop.wait(0.005):
            while self._due and self._due[0][0] <= time.monotonic():
                _, name = heapq.heappop(self._due)
                if self._end(name):
                    self.finished.add(name)
                else:
                    heapq.heappush(self._due, (time.monotonic() + 0.2, name))

    def _end(self, name):
        try:
            done = {"status": {"phase": "Succeeded"}}
            return self.plane.send("PATCH", f"{PODS}/{name}/status", done).status in (200, 404)
        except urllib3.exceptions.HTTPError:
            return False
