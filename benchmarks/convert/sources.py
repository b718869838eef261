"""Each function reads one public log, and cuts it as benchmarks/README.md says."""

import csv
import gzip
import json
from collections import Counter
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from math import ceil
from pathlib import Path
from random import Random
from typing import Any
from zlib import crc32

from benchmarks.convert.log_file import CONTROLLER_LAG, FAN_OUT_GAP, LogRow
from policies.core.amounts import CPU, MEMORY, SECOND
from policies.core.errors import InputError
from simulator.files.formats import google as google_trace
from simulator.files.table.lines import read_lines

BITCOIN_CPUS = "4"  # The log has no requests.
GOOGLE_SAMPLE = 12  # One task in so many is kept.
GOOGLE_SCALE = 10_000  # The largest machine gets so many millicores and Mi.
NF_CORE_RUNS = 200
NF_CORE_GAP = 50  # Runs arrive this many seconds apart on average.
NF_CORE_NOISE = 0.25  # This is the spread of a duration's logarithm.
NF_CORE_LEEWAY = 0.1  # A task that used only so much of a further core does not ask for it.
POD_OVERHEAD = 5  # A pod takes this many seconds longer than its task.
PHILLY_GPUS = 8  # A job with more would need several nodes.
PHILLY_JOBS = slice(20_000, 45_000)


def bitcoin_ci(path: Path) -> list[LogRow]:
    """Read `tasks.json.gz`. Each job that ran arrives with its workflow run."""
    return [
        LogRow(
            name=str(task["id"]),
            arrival=task["build"]["buildCreatedTimestamp"] * SECOND,
            duration=task["duration"] * SECOND,
            requests={CPU: BITCOIN_CPUS},
            template=task["name"],
            run=str(task["build"]["id"]),
        )
        for task in _read_json(path)
        if task["duration"] > 0
    ]


def one_by_one(rows: Sequence[LogRow]) -> list[LogRow]:
    """Spread out the jobs of each run, since a controller does not create them in one instant."""
    created, spread = Counter[str](), []
    for row in rows:
        spread.append(row._replace(arrival=row.arrival + created[row.run] * FAN_OUT_GAP))
        created[row.run] += 1
    return spread


def google(folder: Path) -> list[LogRow]:
    """Read `task_events`, and keep a sample of the tasks that the simulator would keep."""
    parts = google_trace.parts_in(folder)
    tasks = google_trace.read_tasks(parts)
    assert tasks.templates is not None
    assert tasks.namespaces is not None
    # The simulator's reader keeps only the larger request, and we need both.
    requests = {}
    for part in parts:
        for _, _, job, index, _, event, *_, cpu, memory, _, _ in csv.reader(read_lines(part)):
            if event == google_trace.SUBMIT and _is_sampled(job, index):
                requests[f"{job}-{index}"] = {MEMORY: _scaled(memory, "Mi"), CPU: _scaled(cpu, "m")}
    columns = tasks.names, tasks.arrivals, tasks.durations, tasks.templates, tasks.namespaces
    return [
        LogRow(name, arrival, duration, requests[name], job, user, run=job)
        for name, arrival, duration, job, user in zip(*columns, strict=True)
        if name in requests
    ]


def _is_sampled(job: str, index: str) -> bool:
    return crc32(f"{job}{index}".encode()) % GOOGLE_SAMPLE == 0


def _scaled(share: str, unit: str) -> str:
    return f"{ceil(float(share or 0) * GOOGLE_SCALE)}{unit}"


def nf_core(folder: Path, seed: int) -> list[LogRow]:
    """Read the executions in WfFormat, and draw runs from them. They arrive at random."""
    workflows = {path.name: _read_json(path)["workflow"] for path in sorted(folder.glob("*.json"))}
    if not workflows:
        raise InputError(f"{folder} has no .json file; name the folder nextflow of WfInstances")
    draw, arrival, rows = Random(seed), 0, []
    for run in range(NF_CORE_RUNS):
        name = draw.choice(list(workflows))
        for row in _run_of(workflows[name], str(run), arrival, draw):
            rows.append(row._replace(namespace=name))
        arrival += round(draw.expovariate(1 / NF_CORE_GAP) * SECOND)
    return rows


def _run_of(workflow: Any, run: str, arrival: int, draw: Random) -> Iterator[LogRow]:
    """Yield one run's jobs. The tasks that list the same parent last are a fan-out."""
    executed = {task["id"]: task for task in workflow["execution"]["tasks"]}
    created = Counter[tuple[str, ...]]()
    for task in workflow["specification"]["tasks"]:
        parents, execution = tuple(task["parents"]), executed[task["id"]]
        turn = created[parents[-1:]] * FAN_OUT_GAP
        created[parents[-1:]] += 1
        seconds = execution["runtimeInSeconds"] * draw.lognormvariate(0, NF_CORE_NOISE)
        yield LogRow(
            name=f"{run}/{task['id']}",
            arrival=arrival if parents else arrival + turn,
            duration=round((seconds + POD_OVERHEAD) * SECOND),
            requests={CPU: str(max(1, ceil(execution["avgCPU"] / 100 - NF_CORE_LEEWAY)))},
            template=task["name"],
            run=run,
            after=[f"{run}/{parent}" for parent in parents],
            lag=CONTROLLER_LAG + turn,
        )


def philly(path: Path) -> list[LogRow]:
    """Read the extract `philly.csv`. A job's virtual cluster is its template and its namespace."""
    rows = [
        LogRow(
            name=str(at),
            arrival=_moment(job["timestamp"]),
            duration=round(float(job["duration"]) * SECOND),
            requests={"nvidia.com/gpu": job["num_gpus"]},
            template=job["cluster"],
            namespace=job["cluster"],
        )
        for at, job in enumerate(csv.DictReader(read_lines(path)))
        if 0 < int(job["num_gpus"]) <= PHILLY_GPUS and float(job["duration"]) > 0
    ]
    return sorted(rows, key=lambda row: (row.arrival, row.duration))[PHILLY_JOBS]


def _moment(text: str) -> int:
    return int(datetime.fromisoformat(text).replace(tzinfo=UTC).timestamp()) * SECOND


def _read_json(path: Path) -> Any:
    with (gzip.open if path.suffix == ".gz" else open)(path, "rb") as file:
        return json.load(file)
