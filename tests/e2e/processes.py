"""Tests start programs with these helpers: on loopback, and each with its log in a folder."""

import os
import signal
import socket
import subprocess
import time

CLEAN = {name: value for name, value in os.environ.items() if not name.startswith("PYTHON")}

_issued = set()


def output_of(*command, cwd, env=CLEAN):
    result = subprocess.run(command, cwd=cwd, env=env, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def free_port():
    """Never the same twice, since its first taker may not be listening yet."""
    while True:
        with socket.create_server(("127.0.0.1", 0)) as listener:
            port = listener.getsockname()[1]
        if port not in _issued:
            _issued.add(port)
            return port


def eventually(condition, what, timeout=60, pause=0.02):
    """Wait for a true value and return it. The timeout only ends a hang; it measures nothing."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        assert time.monotonic() < deadline, f"timed out waiting for {what}"
        time.sleep(pause)
    return value


class Process:
    def __init__(self, log, command, env=None):
        self.log, self.command, self.env = log, [str(word) for word in command], env
        self.start()

    def start(self):
        with self.log.open("ab") as log:
            self.popen = subprocess.Popen(self.command, stdout=log, stderr=log, env=self.env)

    def check(self):
        assert self.popen.poll() is None, (
            f"{self.command[:2]} ended:\n{self.log.read_text()[-3000:]}"
        )
        return True

    def stop(self, number=signal.SIGKILL):
        self.popen.send_signal(number)
        return self.popen.wait(60)
