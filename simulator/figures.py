"""These are the figures that users get, in Python and as JSON. Their names are public."""

from dataclasses import dataclass

RUN_FIGURES = ("runs", "run_delay", "p95_run_delay", "max_run_delay", "run_time")


@dataclass(frozen=True)
class Summary:
    """A summary has one simulation's figures.

    Times are seconds, and docs/simulator.md defines each.
    """

    policy: str
    jobs: int
    unplaceable: int
    mean_wait: float = 0.0
    size_weighted_wait: float = 0.0
    p99_wait: float = 0.0
    large_p99_wait: float = 0.0
    max_wait: float = 0.0
    mean_queue: float = 0.0
    utilisation: float = 0.0
    makespan: float = 0.0
    unstable: bool = False
    runs: int = 0
    run_delay: float = 0.0
    p95_run_delay: float = 0.0
    max_run_delay: float = 0.0
    run_time: float = 0.0


@dataclass(frozen=True)
class Bound:
    """A bound has the figures of `snugfit bound -o json`. docs/capacity.md defines each."""

    lower: float
    upper: float
    offered: float | None
    gap: float
    nodes: int
    fewest_nodes: int | None
    enough_nodes: int | None
    unplaceable: int
