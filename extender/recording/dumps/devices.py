"""Give a timeline the DRA objects of dumps, which may be of many moments and bear no date."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence

from extender.kube.objects.dra.slices import DevicePool, Slice
from extender.kube.objects.kinds import SLICE, TAINT_RULE
from extender.recording.dumps.file import Referenced
from extender.recording.timeline import Timeline


def add_devices(referenced: Sequence[Referenced], timeline: Timeline) -> None:
    slices = [fact for _, _, fact in referenced if isinstance(fact, Slice)]
    times_seen = Counter((kind, fact.key) for kind, _, fact in referenced)
    looks = max((times_seen[SLICE, each.key] for each in slices), default=0)
    for kind, _, fact in referenced:
        # A node counts as it was at its best, so a rule that some dumps lack takes nothing away.
        if kind is not SLICE and (kind is not TAINT_RULE or times_seen[kind, fact.key] >= looks):
            timeline.watch_devices(kind, [(False, fact)], 0)
    for version in _versions_of_pools(slices):
        timeline.watch_devices(SLICE, [(False, each) for each in version], 0)
        timeline.measure_devices()
        timeline.watch_devices(SLICE, [(True, each) for each in version], 0)


def _versions_of_pools(slices: Iterable[Slice]) -> Iterator[list[Slice]]:
    """Yield the slices of a pool each time that it is whole.

    A driver that restarts may publish the same generation again under other names, and the old and
    new slices together would make no pool.
    """
    gathered = defaultdict[tuple[DevicePool, int], dict[str, Slice]](dict)
    for each in slices:
        parts = gathered[each.pool, each.generation]
        parts[each.key] = each
        if len(parts) >= each.slices_in_pool:
            yield list(gathered.pop((each.pool, each.generation)).values())
