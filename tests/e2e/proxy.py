"""This proxy stands between the extender and the real API server, and breaks on request."""

import json
import threading
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import urllib3

from tests.e2e.processes import eventually

EXPIRED = {"type": "ERROR", "object": {"kind": "Status", "code": 410, "message": "too old"}}


class Proxy(ThreadingHTTPServer):
    def __init__(self, plane):
        super().__init__(("127.0.0.1", 0), Handler)
        self.plane = plane
        self.kubeconfig = plane.write_kubeconfig(
            "proxied", "-", f"http://127.0.0.1:{self.server_port}"
        )
        self.watches = []  # These are the open watches of pods.
        self.down = False  # Lists and watches get 503.
        self.patch_errors = []  # The next patches get these statuses.
        self.before_patches = []  # Each of the next patches waits for one of these functions.
        threading.Thread(target=self.serve_forever, daemon=True).start()

    def break_watches(self, how):
        """Break the watches of pods: `silent` swallows every event, and `expired` gives 410."""
        for watch in eventually(self.watches.copy, "an open watch"):
            watch.fault = how

    def handle_error(self, *_):
        """Ignore errors, since the extender hangs up whenever it likes."""


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    fault = None

    def do_PATCH(self):
        body = self.rfile.read(int(self.headers["Content-Length"]))
        with suppress(IndexError):
            self.server.before_patches.pop()()
        with suppress(IndexError):
            return self.answer(self.server.patch_errors.pop(), b'{"message": "injected"}')
        response = self.forward(body)
        return self.answer(response.status, response.data)

    def do_GET(self):
        if self.server.down:
            return self.answer(503, b'{"message": "injected"}')
        response = self.forward(None)
        if "watch=" not in self.path or response.status != 200:
            return self.answer(response.status, response.data)
        self.send_response(200)
        self.send_header("Transfer-Encoding", "chunked")
        self.end_headers()
        watches = self.server.watches if "/pods" in self.path else []
        watches.append(self)
        try:
            self.relay(response)
        finally:
            watches.remove(self)
            response.close()
            self.close_connection = True
        return None

    def relay(self, response):
        for chunk in response.stream(decode_content=True):
            if self.fault == "expired":
                self.send_chunk(json.dumps(EXPIRED).encode() + b"\n")
                break
            if not self.fault:
                self.send_chunk(chunk)
        if self.fault == "silent":
            self.rfile.read(1)  # Not even the end of the watch gets through.
        self.send_chunk(b"")

    def forward(self, body):
        plane = self.server.plane
        headers = {"Authorization": f"Bearer {plane.token}"}
        headers["Content-Type"] = self.headers.get("Content-Type", "application/json")
        pool = urllib3.PoolManager(ca_certs=plane.certificate)
        url = plane.url + self.path
        return pool.request(self.command, url, body, headers=headers, preload_content=False)

    def answer(self, status, body):
        self.send_response(status)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def send_chunk(self, data):
        self.wfile.write(b"%x\r\n%s\r\n" % (len(data), data))

    def log_message(self, *_):
        pass
