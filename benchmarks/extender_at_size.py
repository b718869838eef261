"""This measures `snugfit serve` with 5,000 nodes, 150,000 running and 10,000 waiting pods."""

import json
import re
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import urllib3

from benchmarks.big_api import pod_json
from benchmarks.memory import peak_megabytes
from benchmarks.rows import Row
from tests.e2e.control_plane import kubeconfig
from tests.e2e.processes import Process, eventually, free_port

OFFERS = 2000
SAMPLE = 100  # An offer has this many nodes, under our scheduler configuration.
SMALL = 64  # This many MiB fit the spare room of any node.

_http = urllib3.PoolManager(retries=False)


def at_size(policy: str, scale: float) -> Iterator[Row]:
    nodes = max(200, int(5000 * scale))
    api, ours, bare = (free_port() for _ in range(3))
    with TemporaryDirectory() as scratch, ExitStack() as stack:

        def run(module: str, *arguments: object) -> Process:
            process = Process(Path(scratch, module), [sys.executable, "-m", module, *arguments])
            stack.callback(process.stop)
            return process

        run("benchmarks.big_api", api, nodes)
        run("benchmarks.do_nothing", bare)
        eventually(lambda: _get(api, "/nodes") and _get(bare, "/"), "the mocks", pause=0.2)
        config = Path(scratch, "kubeconfig")
        config.write_text(kubeconfig({"server": f"http://127.0.0.1:{api}"}, "none"))

        began = time.monotonic()
        flags = "--policy", policy, "--kubeconfig", config, "--listen", f"127.0.0.1:{ours}"
        extender = run("snugfit", "serve", *flags)
        eventually(lambda: extender.check() and _get(ours, "/readyz") == "ok\n", "ready", 600, 0.2)
        ready = time.monotonic() - began

        _post(api, "/", b"{}")
        time.sleep(3)
        latencies = np.array(list(_offer_pods(nodes, api, ours, bare))) * 1000
        failed_open = re.findall(
            r"^snugfit_fail_open_total.* [1-9].*", _get(ours, "/metrics"), re.M
        )
        assert not failed_open, f"pods were let through, which is cheap: {failed_open}"
        peak = peak_megabytes(extender.popen.pid)

    p99, bare_p99 = np.quantile(latencies, 0.99, axis=0)
    size = f"{nodes:,} nodes and {32 * nodes:,} pods"
    yield Row(f"`filter` p99 at {size}", policy, p99, "ms", bare_p99, at_most=3)
    yield Row(f"peak memory at {size}", policy, peak, "MB", at_most=500)
    yield Row(f"time to ready at {size}", policy, ready, "s", at_most=30)


def _offer_pods(nodes: int, api: int, ours: int, bare: int) -> Iterator[tuple[float, float]]:
    """Offer new pods to both in turn, each with a rotating sample as kube-scheduler takes it."""
    for offer in range(OFFERS):
        number = 10**9 + offer
        names = [f"node-{(offer * SAMPLE + n) % nodes:05}" for n in range(SAMPLE)]
        body = b'{"Pod":%s,"NodeNames":%s}' % (pod_json(number, SMALL), json.dumps(names).encode())
        (ours_took, answer), (bare_took, _) = (
            _post(ours, "/filter", body),
            _post(bare, "/filter", body),
        )
        yield ours_took, bare_took
        for node in json.loads(answer)["NodeNames"][:1]:
            _post(api, "/", json.dumps({"number": number, "size": SMALL, "node": node}).encode())
        time.sleep(0.005)


def _post(port: int, path: str, body: bytes) -> tuple[float, bytes]:
    began = time.perf_counter()
    response = _http.request("POST", f"http://127.0.0.1:{port}{path}", body=body)
    assert response.status == 200, response.data
    return time.perf_counter() - began, response.data


def _get(port: int, path: str) -> str:
    try:
        return _http.request("GET", f"http://127.0.0.1:{port}{path}").data.decode()
    except urllib3.exceptions.HTTPError:
        return ""
