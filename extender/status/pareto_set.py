"""A Pareto set lets us check 10,000 pods against 5,000 nodes without trying every pair."""

from collections.abc import Iterable

from policies.core.amounts import Amounts, fits
from policies.core.index.sorted_entries import SortedEntries


class ParetoSet:
    """The set holds amounts, such as capacities, and leaves out most that a larger one covers."""

    def __init__(self, entries: Iterable[Amounts]) -> None:
        self._sorted = SortedEntries[None]()
        last = None
        for amounts in sorted(entries, reverse=True):
            if last is None or not fits(amounts, last):  # Most are covered by a larger neighbour.
                self._sorted.add((amounts[0], amounts, amounts, None))
                last = amounts

    def covers(self, need: Amounts) -> bool:
        """Return whether any one entry has enough of every resource."""
        return any(self._sorted.covering(need, (need[0],)))
