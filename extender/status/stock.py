"""Asks 10,000 pods about 5,000 nodes without trying every pair."""

from collections.abc import Iterable

from policies.core.amounts import Amounts
from policies.core.index import Shelf


class Stock:
    def __init__(self, stock: Iterable[Amounts]) -> None:
        self._shelf = Shelf[None]()
        for amounts in stock:
            self._shelf.add((amounts[0], amounts, amounts, None))

    def covers(self, need: Amounts) -> bool:
        """Whether any one entry has enough of every resource."""
        return any(self._shelf.covering(need, (need[0],)))
