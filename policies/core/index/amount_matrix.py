"""A matrix finds, all at once, the few entries of an index that have enough of every resource.

With three resources, nearly every block of an index holds enough of each in some entry and of all
in none, so a search that is going to fail would read most of them.
"""

from typing import Generic, TypeVar

import numpy as np

from policies.core.amounts import Amounts

T = TypeVar("T")


class AmountMatrix(Generic[T]):
    """Amounts are rounded to floats, so what passes must be checked. Nothing that fits is lost."""

    def __init__(self, resources: int) -> None:
        self._amounts = np.empty((resources, 0))
        self._things: list[T] = []
        self._column_of: dict[int, int] = {}

    def add(self, thing: T, amounts: Amounts) -> None:
        column = self._column_of[id(thing)] = len(self._things)
        if column == self._amounts.shape[1]:
            self._amounts = np.pad(self._amounts, ((0, 0), (0, column + 64)))
        self._amounts[:, column] = amounts
        self._things.append(thing)

    def update(self, thing: T, amounts: Amounts) -> None:
        self._amounts[:, self._column_of[id(thing)]] = amounts

    def remove(self, thing: T) -> None:
        column, last = self._column_of.pop(id(thing)), self._things.pop()
        if last is not thing:
            self._column_of[id(last)], self._things[column] = column, last
            self._amounts[:, column] = self._amounts[:, len(self._things)]

    def passing(self, need: Amounts, at_most: int) -> list[T] | None:
        """Return the things that cover the need, in no order, or None if there are too many."""
        enough = self._amounts[:, : len(self._things)] >= np.array(need, dtype=float)[:, None]
        columns = np.flatnonzero(enough.all(axis=0))
        return [self._things[c] for c in columns.tolist()] if len(columns) <= at_most else None
