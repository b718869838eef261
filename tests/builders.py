"""Every test makes a pod, makes a job and runs the command in the same way, which is this one.

A test file may add shorthand of its own on top. The benchmarks use this too, so it needs no pytest.
"""

import io
import subprocess
import sys
from itertools import count
from random import Random
from typing import NamedTuple
from unittest.mock import patch

import msgspec

import snugfit
from extender.fake import objects
from extender.kube.schema import PodObject
from policies.core.model import Job

SNUGFIT = [sys.executable, "-m", "snugfit"]

_orders = count()


def make_pod(name, requests=0, metadata=None, status=None, **spec):
    """Return a pod as the API server takes it. A bare number is a request for so many Gi."""
    if not isinstance(requests, dict):
        requests = {"memory": f"{requests}Gi"} if requests else {}
    pod = objects.pod(name, requests, **spec)
    pod["metadata"] |= metadata or {}
    return pod | ({"status": status} if status else {})


def hard_to_pack():
    """Return 90 sizes that exactly fill 30 nodes of 10,000: each node was cut in three."""
    rng, sizes = Random(0), []
    for _ in range(30):
        one, two = rng.randint(2600, 3700), rng.randint(2600, 3700)
        sizes += [one, two, 10_000 - one - two]
    rng.shuffle(sizes)
    return sizes


def decoded(pod):
    """Return a pod's JSON as the watch would decode it."""
    return msgspec.convert(pod, PodObject)


def make_job(request=1, arrival=0, **fields):
    """Return a job that is younger than all made before it. A bare number is one resource."""
    order = next(_orders)
    request = request if isinstance(request, tuple) else (request,)
    return Job(f"job-{order:09}", request, arrival, order, **fields)


class Ended(NamedTuple):
    returncode: int
    stdout: str
    stderr: str


def run_snugfit(*arguments, status=0, piped=b"", terminal=False):
    """Run the command in this process. It must exit with `status`, unless that is None.

    `piped` is its standard input, and `terminal` makes its standard error pass for one.
    """
    streams = {
        name: io.TextIOWrapper(io.BytesIO(content), encoding="utf-8", write_through=True)
        for name, content in (("stdin", piped), ("stdout", b""), ("stderr", b""))
    }
    streams["stderr"].isatty = lambda: terminal
    with patch.multiple(sys, **streams):
        try:
            snugfit.main([str(argument) for argument in arguments])
        except SystemExit as stop:
            code = stop.code
    printed = (streams[name].buffer.getvalue().decode() for name in ("stdout", "stderr"))
    return _checked(Ended(code, *printed), status)


def run_process(*command, status=0, **options):
    """Run a program, such as `*SNUGFIT`, as `run_snugfit` does but in a process of its own."""
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True} | options
    done = subprocess.run([str(word) for word in command], **options)
    return _checked(Ended(done.returncode, done.stdout, done.stderr), status)


def _checked(ended, status):
    assert status in (None, ended.returncode), (
        f"it exited with {ended.returncode}, not {status}:\n{ended.stdout}{ended.stderr}"
    )
    return ended
