"""This mock API server holds a full-sized cluster, which a real one could not on two cores.

Every node is nearly full, and the waiting pods are too large for what is left. Pods end at a
steady rate; a woken pod is bound where its patch says, and a new one takes its place in the queue.
Pods and nodes have the bulk of real ones: managed fields, environment and statuses.
"""

import json
import random
import sys
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from itertools import count
from queue import Empty, SimpleQueue
from threading import Lock, Thread
from typing import Any
from urllib.parse import parse_qs, urlsplit

from extender.fake import objects
from extender.kube.marks.names import ASSIGNED_NODE

PODS_A_NODE = 30
SIZES = range(1024, 8193, 256)  # These are in MiB.
SPARE = 512
DEPARTURES_A_SECOND = 100  # With its replacement and status changes, each makes six events.
TIME = "2026-01-01T00:00:00Z"


def pod_json(number: int, mebibytes: int, node: str = "") -> bytes:
    """Return a pod, which takes about 8 KB when it runs."""
    return (_RUNNING if node else _WAITING) % {
        b"number": number,
        b"memory": mebibytes,
        b"node": node.encode(),
    }


def node_json(name: str, mebibytes: int) -> bytes:
    node = objects.node(name, {"memory": f"{mebibytes}Mi", "cpu": "64"}, _texts("label", 20))
    images = [
        {"names": [f"example.com/image-{n}@sha256:{n:064}"], "sizeBytes": n} for n in range(50)
    ]
    node["status"]["images"] = images
    return json.dumps(node).encode()


def _texts(prefix: str, count: int) -> dict[str, str]:
    return {f"example.com/{prefix}-{n}": f"the-value-of-{prefix}-{n}" for n in range(count)}


def _template(running: bool) -> bytes:
    requests = {"memory": "%(memory)dMi", "cpu": "500m"}
    pod = objects.pod("runner-%(number)d", requests, owner="Job")
    environment = [
        {"name": f"SETTING_{n}", "value": f"/a/path/of/some/length/{n}"} for n in range(25)
    ]
    fields: dict[str, Any] = {
        f'k:{{"name":"SETTING_{n}"}}': {".": {}, "f:name": {}, "f:value": {}} for n in range(25)
    }
    pod["metadata"] |= {
        "uid": "00000000-0000-0000-0000-%(number)012d",
        "resourceVersion": "1",
        "creationTimestamp": TIME,
        "labels": _texts("label", 8),
        "annotations": _texts("note", 8),
        "managedFields": [{"manager": "job", "time": TIME, "fieldsV1": {"f:env": fields}}],
    }
    mounts = [{"name": f"volume-{n}", "mountPath": f"/var/run/volume/{n}"} for n in range(5)]
    pod["spec"]["containers"][0] |= {"env": environment, "volumeMounts": mounts}
    pod["spec"]["volumes"] = [{"name": f"volume-{n}", "emptyDir": {}} for n in range(5)]
    pod["spec"]["tolerations"] = [
        {"key": f"node.kubernetes.io/{key}", "operator": "Exists", "effect": "NoExecute"}
        for key in ("not-ready", "unreachable")
    ]
    if running:
        pod["spec"]["nodeName"] = "%(node)s"
        kinds = (
            "PodReadyToStartContainers",
            "Initialized",
            "Ready",
            "ContainersReady",
            "PodScheduled",
        )
        status: dict[str, Any] = {"name": "main", "state": {"running": {"startedAt": TIME}}}
        status |= {"allocatedResources": requests, "resources": {"requests": requests}}
        status |= {"imageID": "sha256:" + "0" * 64, "containerID": "0" * 64, "volumeMounts": mounts}
        pod["status"] = {
            "phase": "Running",
            "startTime": TIME,
            "conditions": [
                {"type": k, "status": "True", "lastTransitionTime": TIME} for k in kinds
            ],
            "containerStatuses": [status],
        }
    return json.dumps(pod, separators=(",", ":")).encode()


_WAITING, _RUNNING = _template(False), _template(True)


class BigApi(ThreadingHTTPServer):
    def __init__(self, port: int, nodes: int) -> None:
        super().__init__(("127.0.0.1", port), Handler)
        self.random, self.numbers, self.lock = random.Random(0), count(), Lock()
        self.events: SimpleQueue[bytes] = SimpleQueue()
        self.pods: dict[int, tuple[int, str]] = {}  # A pod's number gives its size and node.
        self.nodes: dict[str, int] = {}
        for name in (f"node-{n:05}" for n in range(nodes)):
            sizes = self.random.choices(SIZES, k=PODS_A_NODE)
            self.pods |= {next(self.numbers): (size, name) for size in sizes}
            self.nodes[name] = sum(sizes) + SPARE
        self.running = list(self.pods)
        self.pods |= {next(self.numbers): (self.random.choice(SIZES), "") for _ in range(2 * nodes)}
        self.listed = list(self.pods.items())

    def emit(self, kind: bytes, number: int) -> None:
        self.events.put(
            b'{"type":"%s","object":%s}\n' % (kind, pod_json(number, *self.pods[number]))
        )

    def bind(self, number: int, size: int, node: str) -> None:
        self.pods[number] = size, node
        self.running.append(number)
        for _ in range(4):
            self.emit(b"MODIFIED", number)

    def churn(self) -> None:
        for due in count(time.monotonic(), 1 / DEPARTURES_A_SECOND):
            time.sleep(max(0, due - time.monotonic()))
            with self.lock:
                self.emit(b"DELETED", self.running.pop(self.random.randrange(len(self.running))))
                self.pods[number := next(self.numbers)] = self.random.choice(SIZES), ""
                self.emit(b"ADDED", number)


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True
    server: BigApi

    def do_GET(self) -> None:
        api, url = self.server, urlsplit(self.path)
        query = {key: values[0] for key, values in parse_qs(url.query).items()}
        if "watch" in query:
            self.watch(api.events if url.path.endswith("pods") else SimpleQueue())
            return
        first = int(query.get("continue", 0))
        last = first + int(query.get("limit", 1))
        if url.path.endswith("pods"):
            items = [pod_json(number, *pod) for number, pod in api.listed[first:last]]
        elif url.path.endswith("nodes"):
            items = [node_json(*node) for node in list(api.nodes.items())[first:last]]
        else:
            items = []
        metadata = json.dumps({"resourceVersion": "1", "continue": str(last) if items else ""})
        self.answer(b'{"metadata":%s,"items":[%s]}' % (metadata.encode(), b",".join(items)))

    def do_PATCH(self) -> None:
        node = self.body()["metadata"]["annotations"][ASSIGNED_NODE]
        number = int(self.path.rsplit("-", 1)[1])
        with self.server.lock:
            if node and not self.server.pods[number][1]:
                self.server.bind(number, self.server.pods[number][0], node)
        self.answer(b"{}")

    def do_POST(self) -> None:
        """Start the churn, or bind a pod that `filter` has passed, as the benchmark asks."""
        if pod := self.body():
            with self.server.lock:
                self.server.bind(pod["number"], pod["size"], pod["node"])
        else:
            Thread(target=self.server.churn, daemon=True).start()
        self.answer(b"{}")

    def watch(self, events: SimpleQueue[bytes]) -> None:
        self.send_response(200)
        self.send_header("Transfer-Encoding", "chunked")
        self.end_headers()
        while True:
            try:
                line = events.get(timeout=5)
            except Empty:
                line = b'{"type":"BOOKMARK","object":{"metadata":{"resourceVersion":"1"}}}\n'
            self.wfile.write(b"%x\r\n%s\r\n" % (len(line), line))

    def body(self) -> dict[str, Any]:
        return dict(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))

    def answer(self, body: bytes) -> None:
        self.send_response(200)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *arguments: object) -> None:
        pass


if __name__ == "__main__":
    BigApi(int(sys.argv[1]), int(sys.argv[2])).serve_forever()
