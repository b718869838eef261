"""A mock API server with a full-sized cluster, which a real one could not hold on two cores.

Every node is nearly full, and the waiting pods are too large for what is left. Pods end at a
steady rate; a woken pod is bound where its patch says, and a new one takes its place in the queue.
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

from benchmarks.real_sized import node_json, pod_json
from extender.kube.marks.names import ASSIGNED_NODE

PODS_A_NODE = 30
SIZES = range(1024, 8193, 256)  # MiB.
SPARE = 512
DEPARTURES_A_SECOND = 100  # With its replacement and status changes, each makes six events.


class BigApi(ThreadingHTTPServer):
    def __init__(self, port: int, nodes: int) -> None:
        super().__init__(("127.0.0.1", port), Handler)
        self.random, self.numbers, self.lock = random.Random(0), count(), Lock()
        self.events: SimpleQueue[bytes] = SimpleQueue()
        self.pods: dict[int, tuple[int, str]] = {}  # Size and node, by number.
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
        """The benchmark's own calls: start the churn, or bind a pod that `filter` has passed."""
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
