"""Ctrl-C, a full disk and a closed pipe end the program with the right status and no traceback."""

import json
import os
import resource
import subprocess
import sys

import pytest

from tests.builders import SNUGFIT, run_process
from tests.extender.recording.support import listed, node, pod
from tests.snugfit.programs import ROOT

DAY = ROOT / "tests/released/ffa8d30/recording"
SIMULATE = f"simulate {DAY} --policy bf-js"
SWEEP = f"sweep {DAY} --out out --policy bf-js --wait 1h --node-counts 3 --workers 1"
REPRODUCE = "reproduce --out out --quick --only vqs-unstable --seeds 1 --workers 2"
PRINTERS = ["--help", "--version", "simulate -h", "completion bash", "scheduler-config", SIMULATE]

# As a terminal does, it signals the whole process group.
CTRL_C = """
import os, signal, sys

def press():
    os.killpg(0, signal.SIGINT)

def on_import(module, action=press):
    sys.addaudithook(lambda event, about: event == "import" and about[0] == module and action())

def disguised():
    try:
        press()
        signal.pause()
    except KeyboardInterrupt:
        raise ImportError("initialization failed") from None

class Finalised:
    def __del__(self):
        signal.raise_signal(signal.SIGINT)
"""


@pytest.fixture
def run(tmp_path):
    def run(line, prelude="", room=resource.RLIM_INFINITY, **streams):
        """Run the command. `prelude` runs as each Python starts, and no file may exceed `room`."""
        (tmp_path / "sitecustomize.py").write_text(prelude)
        env = os.environ | {"PYTHONPATH": str(tmp_path), "PYTHONDONTWRITEBYTECODE": "1"}
        env.pop("PYTHONUNBUFFERED", None)  # A buffer fails once more as Python exits.
        result = run_process(
            *SNUGFIT,
            *line.split(),
            status=None,
            cwd=tmp_path,
            env=env,
            timeout=300,
            start_new_session=True,
            preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (room, room)),
            **streams,
        )
        assert "Traceback" not in (result.stderr or ""), result.stderr
        assert "Exception ignored" not in (result.stderr or ""), result.stderr
        assert not list(tmp_path.rglob("*.part"))
        return result

    return run


@pytest.mark.parametrize(
    "moment",
    [
        "on_import('snugfit_common')",
        "on_import('click')",
        "on_import('numpy')",
        "on_import('simulator.engine')",
        "on_import('simulator.engine', disguised)",
        "on_import('simulator.engine', Finalised)",
        "sys.addaudithook(lambda event, about: event == 'os.rename' and press())",
        "import atexit; atexit.register(press)",
    ],
)
def test_ctrl_c_at_any_moment_ends_without_a_traceback(run, moment):
    assert run(f"{SIMULATE} --placements p.csv", CTRL_C + moment).returncode == 130


@pytest.mark.parametrize("line", [SWEEP, REPRODUCE], ids=["sweep", "reproduce"])
def test_ctrl_c_while_the_workers_start_ends_without_a_traceback(run, line):
    """A worker is a fork of the command, or else a new Python."""
    moment = "os.register_at_fork(after_in_child=press)\n"
    moment += "if '--multiprocessing-fork' in sys.orig_argv: on_import('numpy')"
    assert run(line, CTRL_C + moment).returncode == 130


def test_the_command_does_not_load_the_python_api(run):
    assert run("--version", CTRL_C + "on_import('simulator.engine')").returncode == 0


def test_a_background_job_goes_on_ignoring_ctrl_c(run):
    moment = "signal.signal(signal.SIGINT, signal.SIG_IGN); on_import('numpy')"
    assert run("--version", CTRL_C + moment).returncode == 0


def test_little_is_imported_before_ctrl_c_is_taken_care_of():
    script = "import sys; old = {*sys.modules}; import snugfit; print(*{*sys.modules} - old)"
    new = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert {name.partition(".")[0] for name in new} <= {"snugfit", "importlib", "warnings"}


@pytest.mark.parametrize("line", PRINTERS)
def test_standard_output_on_a_full_disk_exits_2_with_a_message(run, tmp_path, line):
    with (tmp_path / "printed").open("w") as full:
        result = run(line, stdout=full, room=5)
    assert result.returncode == 2
    assert "snugfit: cannot write the output" in result.stderr


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="this system has no /dev/full")
@pytest.mark.parametrize("line", [SIMULATE, "simulate --no-such-flag", "simulate no-such-folder"])
def test_the_exit_status_holds_when_not_even_a_message_can_be_written(run, line):
    with open("/dev/full", "w") as full:
        assert run(line, stdout=full, stderr=full).returncode == 2


@pytest.mark.parametrize(
    ("line", "room", "message"),
    [
        (f"{SIMULATE} --placements p.csv", 50, "cannot write p.csv"),
        (f"{SIMULATE} --report r.html", 50, "cannot write r.html"),
        ("record --from dump.json --out out", 50, "cannot write out/"),
        (SWEEP, 50, "cannot write out/sweep.json"),
        (f"{SWEEP} --node-counts 3:6", 1000, "cannot use out/runs.jsonl"),
        (REPRODUCE, 50, "cannot write out/"),
        ("bound - --nodes 1", 50, "cannot copy standard input"),
    ],
)
def test_a_file_on_a_full_disk_exits_2_with_a_message(run, tmp_path, line, room, message):
    (tmp_path / "dump.json").write_text(json.dumps(listed(node(), pod("a", 0, 1, 2))))
    result = run(line, room=room, input="x" * 100)
    assert result.returncode == 2
    assert message in result.stderr


@pytest.mark.parametrize("line", PRINTERS)
def test_a_closed_pipe_is_no_error(run, line):
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "w") as closed:
        result = run(line, stdout=closed)
    assert result.returncode == 141
    assert "pipe" not in result.stderr


def test_no_output_replaces_the_file_behind_standard_input(run, tmp_path):
    (jobs := tmp_path / "jobs.csv").write_bytes((DAY / "jobs.csv").read_bytes())
    with jobs.open() as file:
        result = run(f"simulate - --nodes {DAY} --placements jobs.csv", stdin=file)
    assert "would overwrite an input" in result.stderr
