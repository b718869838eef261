"""`snugfit sweep` meets a real `dask scheduler` with two workers, and real signals."""

import os
import signal
import subprocess
import sys
from contextlib import ExitStack, suppress

import psutil
import pytest
from distributed import Client

from tests.builders import SNUGFIT, run_process
from tests.e2e.processes import START_UP, Process, eventually, free_port

SWEEP = [*SNUGFIT, "sweep", "--sizes", "uniform:0.1,0.9", "--nodes", "3"]
SWEEP += ["--count", "3000", "--seeds", "2", "--policy", "bf-js,vqs"]
SWEEP += ["--loads", "0.6,0.8,1", "--wait", "60"]
DASK = [sys.executable, "-m", "dask"]
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


def sweep(folder, *flags):
    return run_process(*SWEEP, "--out", folder, *flags, status=None, timeout=300)


def results(folder, *flags):
    ended = sweep(folder, *flags)
    assert ended.returncode == 0, ended.stderr
    return ended.stdout, (folder / "results.csv").read_text()


def finished(folder):
    path = folder / "runs.jsonl"
    return path.read_text().split("\n")[:-1] if path.exists() else []


@pytest.fixture(scope="module")
def local_results(tmp_path_factory):
    return results(tmp_path_factory.mktemp("local"), "--workers", "2")


@pytest.fixture
def dask(tmp_path):
    """Give a function that starts a scheduler and workers, and returns a client and them."""
    with ExitStack() as stack:

        def start(workers):
            port = free_port()
            address = f"tcp://127.0.0.1:{port}"
            commands = [["scheduler", "--port", port]]
            commands += [["worker", address, "--nthreads", 1, "--no-nanny"]] * workers
            processes = []
            for at, command in enumerate(commands):
                log = tmp_path / f"dask-{at}.log"
                processes.append(Process(log, [*DASK, *command, *LOOPBACK]))
                stack.callback(processes[-1].stop)
            client = stack.enter_context(Client(address, timeout=START_UP))
            client.wait_for_workers(workers, timeout=START_UP)
            return client, processes

        yield start


@pytest.fixture
def under_way(tmp_path):
    """Give a function that starts a sweep in its own process group, and waits for some results."""
    with ExitStack() as stack:

        def start(*flags):
            command = [*SWEEP, "--out", tmp_path / "out", *flags]
            popen = subprocess.Popen(command, stderr=subprocess.PIPE, text=True, process_group=0)
            stack.enter_context(popen)
            stack.callback(popen.kill)
            eventually(lambda: len(finished(tmp_path / "out")) >= 2, "two results", START_UP)
            return popen

        yield start


def test_a_cluster_gives_the_results_of_local_processes(dask, local_results, tmp_path):
    client, _ = dask(workers=2)
    assert results(tmp_path / "out", "--dask-address", client.scheduler.address) == local_results
    executed = client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert len(executed) == 2
    assert all(executed.values())
    assert sum(executed.values()) >= len(finished(tmp_path / "out"))


def test_a_sweep_outlives_a_worker(dask, under_way, local_results, tmp_path):
    client, (_, worker, _) = dask(workers=2)
    running = under_way("--dask-address", client.scheduler.address)
    worker.stop()
    assert running.wait(300) == 0, running.stderr.read()
    assert (tmp_path / "out" / "results.csv").read_text() == local_results[1]


def test_a_lost_scheduler_ends_the_sweep_with_one_message(dask, under_way):
    client, (scheduler, _) = dask(workers=1)
    running = under_way("--dask-address", client.scheduler.address)
    client.close()
    scheduler.stop()
    _, message = running.communicate(timeout=120)
    assert (running.returncode, "Traceback" in message) == (2, False), message
    assert "run the same command again" in message


OTHER_CODE = "import simulator.sweep.code as code; code._DECIDING = ()"
NO_SNUGFIT = "import sys; sys.modules['simulator'] = None"


@pytest.mark.parametrize(
    ("where", "change"),
    [(Client.run, OTHER_CODE), (Client.run, NO_SNUGFIT), (Client.run_on_scheduler, NO_SNUGFIT)],
    ids=["other code", "none on a worker", "none on the scheduler"],
)
def test_a_cluster_without_the_same_snugfit_is_refused(dask, tmp_path, where, change):
    client, _ = dask(workers=1)
    where(client, lambda: exec(change))
    refused = sweep(tmp_path / "out", "--dask-address", client.scheduler.address)
    assert refused.returncode == 2, refused.stderr
    assert "does not have this snugfit" in refused.stderr


@pytest.mark.parametrize(
    ("send", "number", "status"),
    [(os.killpg, signal.SIGINT, 130), (os.kill, signal.SIGKILL, -signal.SIGKILL)],
    ids=["ctrl-c", "kill"],
)
def test_an_interrupted_sweep_resumes(under_way, local_results, tmp_path, send, number, status):
    running = under_way("--workers", "1")
    family = [psutil.Process(running.pid), *psutil.Process(running.pid).children(recursive=True)]
    sockets = [s for each in family for s in each.net_connections() if s.status == "LISTEN"]
    assert {socket.laddr.ip for socket in sockets} == {"127.0.0.1"}

    send(running.pid, number)
    _, message = running.communicate(timeout=120)
    assert running.returncode == status, message
    assert "Traceback" not in message
    eventually(lambda: not any(map(is_alive, family)), "the workers to end")

    kept = finished(folder := tmp_path / "out")
    assert results(folder, "--workers", "1") == local_results
    runs = finished(folder)
    assert runs[: len(kept)] == kept
    assert len(kept) < len(runs) == len(set(runs))


def is_alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE
    return False
