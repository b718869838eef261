"""Say how the one pool of several recordings grew and shrank."""

from collections.abc import Iterable, Sequence
from statistics import median_low

from simulator.files.several.parts import Part, SeenJob
from snugfit_common.autoscale import MAX_NODES
from snugfit_common.recording import Growth
from snugfit_common.units import HOUR


def joined_growth(parts: Sequence[Part]) -> Growth | None:
    """Join parts that all have real times. One that saw no growth counts at its one size."""
    seen = [growth for part in parts if (growth := _growth(part))]
    if not seen:
        return None
    boots = [each.boot_seconds for each in seen if "boot" not in each.assumed]
    idles = [each.idle_seconds for each in seen if "idle" not in each.assumed]
    pools = _pools(parts)
    sizes = [[size for part in pool for size in _sizes(part)] for pool in pools]
    most = min(MAX_NODES, sum(map(max, sizes)))
    return Growth(
        fewest_nodes=min(most - 1, sum(map(min, sizes))),
        most_nodes=most,
        boot_seconds=median_low(boots or [seen[0].boot_seconds]),
        idle_seconds=median_low(idles or [seen[0].idle_seconds]),
        node_hours=round(sum(map(_node_hours, pools)), 3),
        assumed=tuple(name for name in seen[0].assumed if all(name in g.assumed for g in seen)),
    )


def untie(jobs: Iterable[SeenJob]) -> None:
    """Free the pods that a quiet part has tied to their nodes, as `record` does if a pool grows."""
    for job in jobs:
        if job.was_running and not _growth(job.part) and len(job.allowed_nodes or ()) == 1:
            job.allowed_nodes = None


def _growth(part: Part) -> Growth | None:
    return part.recording.growth if part.recording else None


def _sizes(part: Part) -> tuple[int, int]:
    growth, count = _growth(part), len(part.nodes.names)
    return (growth.fewest_nodes, growth.most_nodes) if growth else (count, count)


def _pools(parts: Sequence[Part]) -> list[list[Part]]:
    """Sort the parts by their pools. Two that were recorded at once, in other ways, are two."""
    pools: list[list[Part]] = []
    for part in parts:
        own = next((pool for pool in pools if not any(_is_beside(part, p) for p in pool)), None)
        if own is None:
            pools.append([part])
        else:
            own.append(part)
    return pools


def _is_beside(part: Part, other: Part) -> bool:
    choices = {
        (each.selector, each.match, each.taint, each.node_name)
        for each in (part.recording, other.recording)
        if each
    }
    is_at_once = other.start < part.end and part.start < other.end
    return is_at_once and len(choices) > 1 and set(part.nodes.names).isdisjoint(other.nodes.names)


def _node_hours(pool: Sequence[Part]) -> float:
    """Add up the parts, which are in order. Each counts only for its time beyond the earlier."""
    hours, until = 0.0, 0
    for part in pool:
        length, growth = max(1, part.end - part.start), _growth(part)
        own = growth.node_hours if growth else len(part.nodes.names) * length / HOUR
        hours += own * max(0, part.end - max(until, part.start)) / length
        until = max(until, part.end)
    return hours
