"""Put the same jobs on more nodes or on fewer, and search for the fewest that suffice."""

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator
from functools import cache

from policies.core.model import AllowedNodes
from simulator.workload import Workload


def resized(workload: Workload, count: int, varied: Collection[str] = ()) -> Workload:
    """Return the workload on `count` nodes, taken at even steps through the present sizes.

    A copy admits the jobs that its original admits. If some nodes are named as `varied`, the others
    stay as they are. Of a pool that grows, `count` is the new limit.
    """
    by_size = sorted(varied or workload.nodes, key=lambda name: (workload.nodes[name], name))
    copies = Counter(workload.nodes.keys() - by_size)
    taken = count - len(copies)
    copies.update(by_size[(2 * at + 1) * len(by_size) // (2 * taken)] for at in range(taken))
    originals = {
        f"{name}\0{copy:06}" if copy else name: name  # No real name has a NUL, so none is reused.
        for name in sorted(copies)
        for copy in range(copies[name])
    }
    if autoscale := workload.autoscale:
        place = {name: at for at, name in enumerate(workload.nodes)}  # The fixed nodes come first.
        originals = dict(sorted(originals.items(), key=lambda pair: place.get(pair[0], len(place))))
        autoscale = autoscale._replace(fixed=min(autoscale.fixed, count))

    @cache
    def widened(allowed_nodes: frozenset[str]) -> AllowedNodes:
        return frozenset(name for name, original in originals.items() if original in allowed_nodes)

    return Workload(
        workload.resources,
        {name: workload.nodes[original] for name, original in originals.items()},
        [
            job._replace(allowed_nodes=widened(job.allowed_nodes)) if job.allowed_nodes else job
            for job in workload.jobs
        ],
        idle_devices={
            device: {name: counts[old] for name, old in originals.items() if old in counts}
            for device, counts in workload.idle_devices.items()
        },
        ends_one_by_one=workload.ends_one_by_one,
        autoscale=autoscale,
    )


def search_node_counts(
    too_few: int, rising: Iterable[int], suffices: Callable[[int], bool], precision: int = 0
) -> Iterator[int]:
    """Yield the node counts to try, in a search for the fewest that suffice.

    The caller simulates each count before it asks for the next, so that a sweep can take many
    searches forward side by side. The search tries the `rising` counts until one suffices, and then
    bisects. With a `precision`, it stops within one node in so many.
    """
    for enough in rising:
        yield enough
        if suffices(enough):
            break
        too_few = enough
    else:
        return
    while enough - too_few > max(1, enough // precision if precision else 0):
        yield (nodes := (too_few + enough) // 2)
        too_few, enough = (too_few, nodes) if suffices(nodes) else (nodes, enough)


def doubling_steps(start: int, step: int, most: int) -> Iterator[int]:
    """Yield counts that rise from `start` by `step`, then by twice that, and end at `most`."""
    while start + step < most:
        yield (start := start + step)
        step *= 2
    yield most
