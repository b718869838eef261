"""What the simulator runs: nodes, and jobs with the durations that policies never see."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

from policies.core.amounts import Amounts
from policies.core.cluster import Cluster
from policies.core.errors import InputError
from policies.core.model import Limit, Shape
from simulator.notices import counted, notice, some


class JobSpec(NamedTuple):
    name: str
    arrival: int  # Nanoseconds, as are all times.
    duration: int
    request: Amounts
    priority: int = 0
    limit: Limit = None


@dataclass(frozen=True)
class Workload:
    resources: tuple[str, ...]  # In `resource_order`. With a pod count, each job requests one.
    nodes: Mapping[str, Amounts]  # Capacity by name.
    jobs: Sequence[JobSpec]  # In order of arrival.
    recorded: Sequence[int | None] | None = None  # When each job really started, if that is known.


def unplaceable(workload: Workload) -> set[int]:
    """The positions of the jobs that no node could ever hold."""
    empty = Cluster(workload.resources)
    for name, capacity in workload.nodes.items():
        empty.set_node(name, capacity)

    @lru_cache(maxsize=1 << 16)
    def could_hold(request: Amounts, limit: Limit) -> bool:
        return empty.could_hold(Shape(request, limit, []))

    return {at for at, job in enumerate(workload.jobs) if not could_hold(job.request, job.limit)}


def without_unplaceable(workload: Workload) -> Workload:
    left_out = unplaceable(workload)
    if len(left_out) == len(workload.jobs):
        raise InputError("no node could hold any of the jobs; check the units of both")
    if names := [workload.jobs[at].name for at in sorted(left_out)]:
        notice(f"left out {counted(len(names), 'job')} that no node could hold: {some(names)}")
    jobs = [job for at, job in enumerate(workload.jobs) if at not in left_out]
    return Workload(workload.resources, workload.nodes, jobs)
