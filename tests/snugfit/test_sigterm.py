"""SIGTERM stops each long command while it starts, also as a container's first process."""

import json
import os
import re
import signal
import subprocess
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest

from tests.builders import SNUGFIT
from tests.e2e.control_plane import kubeconfig
from tests.snugfit.programs import ROOT

PATIENCE = 240  # This many seconds only end a hang.
AS_PID_1 = ["unshare", "--user", "--map-root-user", "--pid", "--fork", "--kill-child"]
COMMANDS = {
    "serve": "serve --listen :0",
    "gatekeeper": "gatekeeper --after 0 --extender-url {url}",
    "release": "release --wait 1h",
    "record": "record --for 1h --out out",
}

# It stays in the import for ever, unless the signal ends the process.
STUCK_IN_AN_IMPORT = """
import sys, time

def stick(event, about):
    if event == "import" and about[0] == {module!r}:
        print("stuck", flush=True)
        while True:
            time.sleep(0.1)

sys.addaudithook(stick)
"""


class SlowApi(BaseHTTPRequestHandler):
    """This API server never finishes a listing. Nor is it a working extender."""

    def do_GET(self):
        is_a_trial = "limit=1&" in f"{self.path}&" or "watch=" in self.path
        if self.path == "/heartbeat":
            self.send_error(503)
        elif is_a_trial and self.server.answers_trials:
            self.send_response(200)
            self.end_headers()
            self.wfile.write(json.dumps({"metadata": {"resourceVersion": "1"}}).encode())
        else:
            self.server.is_listing.set()
            self.server.is_closing.wait()

    def log_message(self, *_):
        pass


@pytest.fixture
def api():
    with ThreadingHTTPServer(("127.0.0.1", 0), SlowApi) as server:
        server.is_listing, server.is_closing = threading.Event(), threading.Event()
        server.answers_trials = False
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        yield server
        server.is_closing.set()
        server.shutdown()


@pytest.fixture(params=[[], AS_PID_1], ids=["ordinary", "pid-1"])
def wrapper(request):
    if request.param and subprocess.run(" ".join([*AS_PID_1, "true"]), shell=True).returncode:
        pytest.skip("this system gives us no PID namespace")
    return request.param


@pytest.fixture
def start(api, wrapper, tmp_path):
    url, started = f"http://127.0.0.1:{api.server_port}", []
    (tmp_path / "kubeconfig").write_text(kubeconfig({"server": url}, "-"))

    def start(command, prelude=""):
        (tmp_path / "sitecustomize.py").write_text(prelude)
        words = [*COMMANDS[command].format(url=url).split(), "--kubeconfig", "kubeconfig"]
        process = subprocess.Popen(
            [*wrapper, *SNUGFIT, *words],
            cwd=tmp_path,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, [tmp_path, ROOT]))},
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
        )
        started.append(process)
        return process

    yield start
    for process in started:
        process.kill()
        process.communicate()
    assert list(tmp_path.glob("out/*")) == []


def terminate(process):
    """Send SIGTERM from outside, as a runtime does. Return a shell's exit status, and the log."""
    pid = child_of(process.pid) if process.args[0] == "unshare" else process.pid
    os.kill(pid, signal.SIGTERM)
    _, log = process.communicate(timeout=PATIENCE)
    assert "Traceback" not in log, log
    return (process.returncode if process.returncode >= 0 else 128 - process.returncode), log


def child_of(parent):
    """Return our number for the process that is PID 1 in the namespace that `parent` made."""
    pid = int(Path(f"/proc/{parent}/task/{parent}/children").read_text())
    assert re.search(r"NSpid:.*\t1\n", Path(f"/proc/{pid}/status").read_text())
    return pid


STATUSES = [("serve", 0), ("gatekeeper", 0), ("release", 143), ("record", 143)]


@pytest.mark.parametrize(("command", "status"), STATUSES)
@pytest.mark.parametrize("module", ["snugfit_common", "extender.kube.client.api"])
def test_sigterm_stops_a_command_during_its_imports(start, module, command, status):
    process = start(command, STUCK_IN_AN_IMPORT.format(module=module))
    assert process.stdout.readline() == "stuck\n"
    assert terminate(process)[0] == status


@pytest.mark.parametrize(("command", "status"), STATUSES)
def test_sigterm_stops_a_command_whose_first_call_gets_no_answer(start, api, command, status):
    process = start(command)
    assert api.is_listing.wait(PATIENCE)
    assert terminate(process)[0] == status


def test_sigterm_during_the_first_listing_makes_record_say_that_it_wrote_nothing(start, api):
    api.answers_trials = True
    process = start("record")
    assert api.is_listing.wait(PATIENCE)
    status, log = terminate(process)
    assert status == 2
    assert "stopped before the pods were listed, so nothing was written" in log
