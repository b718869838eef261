"""Build pods and nodes as kubectl prints them, with times in seconds after an arbitrary noon."""

import csv
import json
from datetime import UTC, datetime
from typing import NamedTuple

import yaml

from extender.fake import objects
from tests.builders import make_pod, run_snugfit

NOON = 1_700_000_000


def stamp(seconds):
    return datetime.fromtimestamp(NOON + seconds, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


def node(name="a", memory="8Gi", labels=None, more=(), **spec):
    return objects.node(name, {"memory": memory, "cpu": "4", **dict(more)}, labels, **spec)


def pod(name, created=0, started=None, ended=None, requests=None, on="a", meta=(), **spec):
    meta = {"uid": f"{name}@{created}", "creationTimestamp": stamp(created)} | dict(meta)
    found = make_pod(name, 1 if requests is None else requests, meta, {"phase": "Pending"}, **spec)
    if started is not None:
        found["spec"]["nodeName"] = on
        bound = {"type": "PodScheduled", "status": "True", "lastTransitionTime": stamp(started)}
        found["status"] = {"phase": "Running", "conditions": [bound]}
    if ended is not None:
        status = {"name": "main", "state": {"terminated": {"finishedAt": stamp(ended)}}}
        found["status"] |= {"phase": "Succeeded", "containerStatuses": [status]}
    return found


def owner(kind, name, uid=None):
    """Return a reference to an owner that was created at time 0, with the UID that `pod` gives."""
    return {"kind": kind, "name": name, "uid": uid or f"{name}@0", "controller": True}


def batch_job(name, *owners):
    meta = {"name": name, "uid": f"{name}@0", "ownerReferences": list(owners)}
    return {"kind": "Job", "metadata": meta}


def listed(*items, kind="List"):
    return {"apiVersion": "v1", "items": list(items), "kind": kind}


def kindless(found):
    return {key: value for key, value in found.items() if key not in ("kind", "apiVersion")}


def json_lines(*documents):
    return "".join(f"{json.dumps(document)}\n" for document in documents).encode()


def rows(path):
    with path.open(encoding="utf-8", newline="") as file:
        return {row["name"].removeprefix("default/"): row for row in csv.DictReader(file)}


class Result(NamedTuple):
    jobs: dict
    nodes: dict
    notices: str

    def times(self):
        """Return each job's arrival, start and duration."""
        return {
            name: tuple(int(job[c]) if job[c] else None for c in ("arrival", "started", "duration"))
            for name, job in self.jobs.items()
        }

    def column(self, title):
        return {name: job.get(title, "") for name, job in self.jobs.items()}

    def allowed_nodes(self):
        return self.column("nodes")


class Operator:
    """An operator runs the commands in a folder."""

    def __init__(self, folder):
        self.folder, self.out = folder, folder / "out"

    def save(self, *dumps):
        return self.lay_out({f"dump-{number}": dump for number, dump in enumerate(dumps)})

    def lay_out(self, files, under="."):
        """Save files. An object is saved as JSON, or as YAML if the file's name says so."""
        paths = [self.folder / under / name for name in files]
        for path, dump in zip(paths, files.values(), strict=True):
            encode = yaml.safe_dump if path.suffix == ".yaml" else json.dumps
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(dump if isinstance(dump, bytes) else encode(dump).encode())
        return paths

    def record_folder(self, files):
        self.lay_out(files, "in")
        return self.record(flags=["--from", self.folder / "in"])

    def record(self, *dumps, flags=()):
        source = ["--from", *self.save(*dumps)] if dumps else []
        notices = run_snugfit("record", "--out", self.out, "--overwrite", *source, *flags).stderr
        return Result(rows(self.out / "jobs.csv"), rows(self.out / "nodes.csv"), notices)

    def refused(self, *dumps, flags=()):
        source = ["--from", *self.save(*dumps)] if dumps else []
        return run_snugfit("record", "--out", self.out, *source, *flags, status=2).stderr

    def simulate(self):
        files = "--jobs", self.out / "jobs.csv", "--nodes", self.out / "nodes.csv"
        return json.loads(
            run_snugfit("simulate", *files, "--policy", "most-allocated", "--json").stdout
        )
