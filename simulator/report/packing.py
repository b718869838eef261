"""Show how the nodes were packed at one moment, cut down to what an eye can take in."""

from collections.abc import Sequence
from typing import NamedTuple

from simulator.engine import Schedule
from simulator.workload import JobSpec, Workload
from snugfit_common.wording import counted

MAX_NODES_SHOWN = 36
MAX_BLOCKS = 24  # A node shows so many jobs, and its smaller ones as one block.
NAME_LENGTH = 100
LARGE, MEDIUM = 0.5, 0.2  # A block changes its shade at these shares of the node.


class Block(NamedTuple):
    bottom: float  # The largest node is 100 high.
    height: float
    shade: str
    label: str


class Stack(NamedTuple):
    height: float
    label: str
    blocks: list[Block]


class Packing(NamedTuple):
    stacks: list[Stack]  # The fullest comes first.
    used: float
    waiting: int


def packing_at(workload: Workload, schedule: Schedule, moment: int, resource: int) -> Packing:
    capacity = {name: has[resource] for name, has in workload.nodes.items() if has[resource]}
    running: dict[str, list[JobSpec]] = {name: [] for name in capacity}
    waiting = 0
    for job, start, node in zip(workload.jobs, schedule.starts, schedule.nodes, strict=True):
        if job.arrival > moment:
            break
        if start is not None and start > moment:
            waiting += 1
        elif start is not None and node in running and moment < start + job.duration:
            running[node].append(job)

    used = {name: sum(job.request[resource] for job in jobs) for name, jobs in running.items()}
    names = sorted(capacity, key=lambda name: (-used[name] / capacity[name], -capacity[name]))
    largest = max(capacity.values(), default=1)
    stacks = [
        Stack(
            100 * capacity[name] / largest,
            f"{name[:NAME_LENGTH]}: {used[name] / capacity[name]:.0%} in use",
            _blocks(running[name], resource, capacity[name], largest),
        )
        for name in _evenly(names)
    ]
    return Packing(stacks, sum(used.values()) / (sum(capacity.values()) or 1), waiting)


def _evenly(names: Sequence[str]) -> list[str]:
    """Return the middle name of each equal part, so that the picture is as full as the pool."""
    shown = min(len(names), MAX_NODES_SHOWN)
    return [names[(2 * part + 1) * len(names) // (2 * shown)] for part in range(shown)]


def _blocks(jobs: list[JobSpec], resource: int, capacity: int, largest: int) -> list[Block]:
    jobs = sorted(jobs, key=lambda job: -job.request[resource])
    parts = [(job.request[resource], job.name[:NAME_LENGTH]) for job in jobs[:MAX_BLOCKS]]
    if rest := jobs[MAX_BLOCKS:]:
        parts.append(
            (sum(job.request[resource] for job in rest), counted(len(rest), "smaller job"))
        )
    blocks, bottom = [], 0
    for at, (amount, name) in enumerate(parts):
        share = amount / capacity
        shade = "large" if share > LARGE else "medium" if share > MEDIUM else "small"
        blocks.append(
            Block(
                100 * bottom / largest,
                100 * amount / largest,
                shade if at < MAX_BLOCKS else "small",
                f"{name}: {share:.1%} of the node",
            )
        )
        bottom += amount
    return blocks
