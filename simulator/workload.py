"""What the simulator runs: nodes, and jobs with the durations that policies never see."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from policies.core.amounts import Amounts
from policies.core.model import Limit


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
