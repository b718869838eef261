"""Read from a schedule's purchases when an autoscaled pool had how many nodes."""

import numpy as np

from policies.core.amounts import SECOND
from simulator.engine import Schedule
from simulator.statistics import Floats
from simulator.workload import Workload, fixed_nodes, nodes_for_sale
from snugfit_common.units import HOUR


def paid_names(workload: Workload, schedule: Schedule) -> list[str]:
    """Return the names of the fixed nodes, and then that of each purchase."""
    return fixed_nodes(workload) + [node.name for node in schedule.bought]


def paid_spans(workload: Workload, schedule: Schedule) -> tuple[Floats, Floats]:
    """Return the seconds from which and until which each of those counts in `node_hours`.

    A fixed node counts from the first arrival to the last end. A bought one counts until its
    removal, even if that comes later.
    """
    assert workload.autoscale
    rows = zip(workload.jobs, schedule.arrivals, schedule.starts, strict=True)
    stays = [(arrival, start + job.duration) for job, arrival, start in rows if start is not None]
    throughout = min(arrival for arrival, _ in stays), max(end for _, end in stays)
    spans = [throughout] * workload.autoscale.fixed
    spans += [(node.ordered, node.removed) for node in schedule.bought]
    begins, ends = np.array(spans, dtype=float).T / SECOND
    return begins, ends


def most_nodes(workload: Workload, schedule: Schedule) -> int:
    """Return the most nodes that were paid for at once."""
    begins, ends = map(np.sort, paid_spans(workload, schedule))
    return int(np.max(np.arange(1, len(begins) + 1) - np.searchsorted(ends, begins, side="right")))


def node_hours_between(workload: Workload, schedule: Schedule, cuts: Floats) -> Floats:
    """Return the node-hours of each stretch between these times, and of the two beyond them."""
    begins, ends = paid_spans(workload, schedule)
    so_far = [(np.clip(cut, begins, ends) - begins).sum() for cut in (-np.inf, *cuts, np.inf)]
    return np.diff(so_far) / (HOUR / SECOND)


def share_waited_at_limit(workload: Workload, schedule: Schedule) -> float:
    """Return the share of all the waiting during which the pool had every node that it may have."""
    assert workload.autoscale
    pairs = zip(schedule.arrivals, schedule.starts, strict=True)
    arrivals, starts = np.array([pair for pair in pairs if pair[1] is not None], dtype=float).T
    if not (waited := (starts - arrivals).sum()):
        return 0.0
    if not (for_sale := len(nodes_for_sale(workload))):
        return 1.0
    if not schedule.bought:
        return 0.0
    steps = [(node.ready, 1) for node in schedule.bought]
    steps += [(node.removed, -1) for node in schedule.bought]
    times, changes = np.array(sorted(steps), dtype=float).T
    is_full = np.cumsum(changes)[:-1] == for_sale
    # This clock runs only while the pool is full.
    clock = np.cumsum([0, *(np.diff(times) * is_full)])
    at_limit = np.interp(starts, times, clock) - np.interp(arrivals, times, clock)
    return float(at_limit.sum() / waited)
