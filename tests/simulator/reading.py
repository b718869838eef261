"""These are short ways to make workloads, and to load them from text."""

import os
from pathlib import Path

import pytest

from policies.core.amounts import SECOND
from simulator.files.load import load_workload
from simulator.workload import JobSpec, Workload

GI = 1 << 30


def seconds(amount):
    return None if amount is None else round(amount * SECOND)


def on_nodes_of_ten(jobs, nodes=1):
    """Make a workload. Jobs are (arrival, duration, memory), in seconds and tenths of a node."""
    specs = [
        JobSpec(f"job-{at}", seconds(arrival), seconds(duration), (memory,))
        for at, (arrival, duration, memory) in enumerate(jobs)
    ]
    return Workload(("memory",), {f"node-{n}": (10,) for n in range(nodes)}, specs)


def save(folder, name, content):
    path = folder / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def load(folder, jobs, nodes="1", capacity=None, columns=None):
    """Load a workload from text. `jobs` is a file's content, and so is `nodes` unless a count."""
    if not nodes.isdigit():
        nodes = str(save(folder, "nodes.csv", nodes))
    return load_workload(save(folder, "jobs.csv", jobs), nodes, capacity, columns)


def traces():
    if not os.environ.get("SNUGFIT_TRACES"):
        pytest.skip("SNUGFIT_TRACES does not name a folder with the public traces")
    return Path(os.environ["SNUGFIT_TRACES"])
