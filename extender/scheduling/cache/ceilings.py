"""A ceiling is the most room that a node could give one pod, if other pods left.

Timers ask about hundreds of gated pods at each tick, so the ceilings are indexed.
"""

from collections.abc import Callable, Collection, Iterator
from functools import lru_cache
from itertools import islice, takewhile

from extender.kube.objects.constraints import Constraints
from policies.core.amounts import Amounts, fits
from policies.core.index.sorted_entries import Entry, SortedEntries
from policies.core.index.view import View

ANSWERS_KEPT = 1 << 14

Ceiling = tuple[int, Amounts]  # The node has this room once the pods up to this priority leave.


class Ceilings(View[str]):
    """Mark a node as `stale` when it comes or changes, and `drop` it when it goes."""

    def __init__(
        self,
        allowed: Callable[[Constraints], Collection[str]],
        ceilings_of: Callable[[str], list[Ceiling]],
    ) -> None:
        super().__init__()
        self._allowed = allowed
        self._ceilings_of = ceilings_of
        self._by_priority = SortedEntries[str]()
        self._by_node: dict[str, list[Entry[str]]] = {}
        self._remembered = lru_cache(ANSWERS_KEPT)(self._search)

    def lowest_for(self, request: Amounts, constraints: Constraints) -> int | None:
        """Return the priority of the lowest ceiling that holds the pod, if any does."""
        if self.stale:
            self.refresh()
        return self._remembered(request, constraints)

    def below(self, priority: int, request: Amounts) -> Iterator[tuple[str, Amounts]]:
        """Yield the ceilings under a priority that hold the request, the lowest first."""
        if self.stale:
            self.refresh()
        entries = takewhile(lambda entry: entry[0] < priority, self._by_priority.covering(request))
        return ((name, room) for _, name, room, _ in entries)

    def file(self, item: str) -> None:
        entries = [(priority, item, room, item) for priority, room in self._ceilings_of(item)]
        if entries:
            self._by_node[item] = entries
        for entry in entries:
            self._by_priority.add(entry)

    def unfile(self, item: str) -> None:
        self._remembered.cache_clear()
        for entry in self._by_node.pop(item, ()):
            self._by_priority.remove(entry)

    def _search(self, request: Amounts, constraints: Constraints) -> int | None:
        """Step over other nodes only until it is cheaper to look at the allowed ones."""
        allowed, entries = self._allowed(constraints), self._by_priority.covering(request)
        for priority, name, _, _ in islice(entries, len(allowed)):
            if name in allowed:
                return int(priority)
        if next(entries, None) is None:
            return None
        ours = (entry for name in allowed for entry in self._by_node.get(name, ()))
        return min((priority for priority, _, room, _ in ours if fits(request, room)), default=None)
