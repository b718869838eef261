"""Tests start programs with these helpers: on loopback, and each with its log in a folder."""

import os
import random
import signal
import socket
import subprocess
import time

CLEAN = {name: value for name, value in os.environ.items() if not name.startswith("PYTHON")}

# A program gets so many seconds to start, since other tests may have most of the cores.
START_UP = 240
# The kernel takes no port from this range for `bind(0)` or for an outgoing connection.
PORTS = range(20_000, 32_768)

_reservations = []


def output_of(*command, cwd, env=CLEAN):
    result = subprocess.run(command, cwd=cwd, env=env, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def free_port():
    """Return a TCP port that no other test gets, in any process, until this process ends.

    So a server may be slow to take it, or restart. The UDP port of the same number is the lock.
    """
    for port in random.SystemRandom().sample(PORTS, 1000):
        lock = socket.socket(type=socket.SOCK_DGRAM)
        try:
            lock.bind(("127.0.0.1", port))
            socket.create_server(("127.0.0.1", port)).close()
        except OSError:
            lock.close()
        else:
            _reservations.append(lock)
            return port
    raise OSError("no port is free")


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

    def wait_until_it_says(self, words):
        """Wait for the line of its log that shows that it has started."""
        what = f"{self.log.name} to have {words!r}"
        eventually(lambda: words in self.log.read_text() or not self.check(), what, START_UP)

    def stop(self, number=signal.SIGKILL):
        self.popen.send_signal(number)
        return self.popen.wait(60)
