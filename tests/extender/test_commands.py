import json
import os
import signal
import socket
import subprocess
import sys

import pytest
import urllib3
import yaml

from extender.commands import serve
from tests.builders import run_snugfit
from tests.e2e.control_plane import kubeconfig


@pytest.fixture
def unreachable(tmp_path):
    """Write a kubeconfig for a port of ours on which nothing listens."""
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        path = tmp_path / "kubeconfig"
        path.write_text(
            kubeconfig({"server": f"http://127.0.0.1:{reserved.getsockname()[1]}"}, "-")
        )
        yield path


def test_the_scheduler_configuration_fails_open(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    config = yaml.safe_load(
        run_snugfit("scheduler-config", "--kubeconfig", "a: b", "--qps", 7).stdout
    )

    (extender,) = config["extenders"]
    assert (extender["ignorable"], extender["httpTimeout"]) == (True, "1s")
    assert config["clientConnection"] == {"qps": 7, "burst": 7, "kubeconfig": f"{tmp_path}/a: b"}
    assert config["leaderElection"] == {"leaderElect": False, "resourceName": "snugfit"}


def test_the_configuration_without_the_extender_refuses_the_extenders_flags():
    assert "extenders" not in yaml.safe_load(
        run_snugfit("scheduler-config", "--no-extender").stdout
    )
    _, out, err = run_snugfit(
        "scheduler-config", "--no-extender", "--scheduler-name", "mine", status=2
    )
    assert out == ""
    assert "--scheduler-name is for the extender" in err


def test_kube_scheduler_can_be_given_only_the_files_current_context(unreachable):
    command = "scheduler-config", "--kubeconfig", unreachable

    assert run_snugfit(*command, "--context", "test") == run_snugfit(*command)
    _, out, err = run_snugfit(*command, "--context", "prod", status=2)
    assert out == ""
    assert "uses only the current context" in err


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["serve", "--listen", "8888"], "is not HOST:PORT"),
        (["serve", "--listen", "localhost:99999"], "is not HOST:PORT"),
        (["serve", "--lease", "snugfit"], "is not NAMESPACE/NAME"),
        (["serve", "--history", "history"], "--history 'history' is not NAMESPACE/NAME"),
        (["serve", "--demo", "--history", "a/b"], "--lease and --history"),
        (["serve", "--levels", "1000"], "--levels is auto or from 2 to 40"),
        (["serve", "--max-hold", "soon"], "--max-hold: 'soon' is not a time"),
        (["serve", "--kubeconfig", "/no/such/file"], "cannot load /no/such/file"),
        (["serve", "--policy", "best"], "'best' is not one of"),
        (["serve", "--mode=advise", "--scale-up-after=0s"], "--mode advise holds none"),
        (["serve", "--demo", "--context", "prod"], "leave out --kubeconfig, --context"),
        (["scheduler-config", "--context", "prod"], "--context prod --minify --flatten"),
        (["scheduler-config", "--extender-url", "here"], "is not like http://"),
    ],
)
def test_bad_flags_exit_2_with_their_cause(arguments, cause):
    _, out, err = run_snugfit(*arguments, status=2)
    assert out == ""
    assert cause in err


def test_every_flag_of_serve_has_a_variable_and_it_listens_on_loopback():
    flags = {flag.opts[0]: flag for flag in serve.params}

    assert flags["--listen"].default == "127.0.0.1:8888"
    for name, flag in flags.items():
        assert flag.envvar == "SNUGFIT_" + name.removeprefix("--").upper().replace("-", "_")


@pytest.mark.parametrize("history", ["", "snugfit/history"])
def test_without_an_api_serve_lives_is_not_ready_and_stops_cleanly(unreachable, history):
    variables = {"SNUGFIT_LISTEN": ":0", "SNUGFIT_KUBECONFIG": str(unreachable)}
    variables["SNUGFIT_HISTORY"] = history
    command = [sys.executable, "-X", "importtime", "-m", "snugfit", "serve"]
    with subprocess.Popen(command, env=os.environ | variables, stderr=subprocess.PIPE) as process:
        try:
            imported = set()
            while (line := process.stderr.readline()).startswith(b"import time"):
                imported.add(line.split()[-1].decode())
            using, listening = json.loads(line), json.loads(process.stderr.readline())
            url = f"http://{listening['host']}:{listening['port']}"
            statuses = [
                urllib3.request("GET", url + path).status for path in ("/healthz", "/readyz")
            ]
        finally:
            process.send_signal(signal.SIGTERM)
            process.communicate(timeout=60)

    assert (listening["host"], statuses, process.returncode) == ("127.0.0.1", [200, 503], 0)
    assert using["server"].endswith("(context test)")
    assert "flask" in imported
    assert not imported & {"dask", "distributed", "highspy", "matplotlib"}
