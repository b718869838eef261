"""Show how the nodes were packed at one moment, cut down to what an eye can take in."""

from collections.abc import Sequence
from typing import NamedTuple, TypeVar

from simulator.engine import Schedule
from simulator.workload import JobSpec, Workload, fixed_nodes
from snugfit_common.wording import counted

MAX_NODES_SHOWN = 36
MAX_BLOCKS = 24  # A node shows so many jobs, and its smaller ones as one block.
NAME_LENGTH = 100
LARGE, MEDIUM = 0.5, 0.2  # A block changes its shade at these shares of the node.

T = TypeVar("T")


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
    nodes: int  # So many were ready.


def packing_at(workload: Workload, schedule: Schedule, moment: int, resource: int) -> Packing:
    present = {name: workload.nodes[name] for name in _nodes_at(workload, schedule, moment)}
    capacity = {name: has[resource] for name, has in present.items() if has[resource]}
    running: dict[str, list[JobSpec]] = {name: [] for name in capacity}
    waiting = 0
    rows = zip(workload.jobs, schedule.arrivals, schedule.starts, schedule.nodes, strict=True)
    for job, arrival, start, node in rows:
        if arrival > moment:
            continue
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
        for name in evenly(names, MAX_NODES_SHOWN)
    ]
    return Packing(
        stacks, sum(used.values()) / (sum(capacity.values()) or 1), waiting, len(present)
    )


def _nodes_at(workload: Workload, schedule: Schedule, moment: int) -> list[str]:
    bought = [node.name for node in schedule.bought if node.ready <= moment < node.removed]
    return fixed_nodes(workload) + bought


def evenly(items: Sequence[T], most: int) -> list[T]:
    """Return the middle item of each equal part, so that a picture of them is like the whole."""
    shown = min(len(items), most)
    return [items[(2 * part + 1) * len(items) // (2 * shown)] for part in range(shown)]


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
