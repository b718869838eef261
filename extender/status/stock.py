"""Asks 10,000 pods about 5,000 nodes without trying every pair."""

from collections.abc import Iterable

from policies.core.amounts import Amounts, fits
from policies.core.index.sorted_entries import SortedEntries


class Stock:
    def __init__(self, stock: Iterable[Amounts]) -> None:
        self._sorted = SortedEntries[None]()
        last = None
        for amounts in sorted(stock, reverse=True):
            if last is None or not fits(amounts, last):  # Most are covered by a larger neighbour.
                self._sorted.add((amounts[0], amounts, amounts, None))
                last = amounts

    def covers(self, need: Amounts) -> bool:
        """Whether any one entry has enough of every resource."""
        return any(self._sorted.covering(need, (need[0],)))
