"""An agenda keeps things by the date on which each is next due."""

from collections.abc import Callable, Hashable
from heapq import heappop, heappush
from itertools import count
from typing import Generic, TypeVar

T = TypeVar("T", bound=Hashable)


class Agenda(Generic[T]):
    """Each item has one date, the last that was set."""

    def __init__(self) -> None:
        self._heap: list[tuple[int, int, T]] = []
        self._dates: dict[T, int] = {}
        self._tie_break = count()

    def add(self, item: T, date: int) -> None:
        if self._dates.get(item) != date:
            self._dates[item] = date
            heappush(self._heap, (date, next(self._tie_break), item))

    def drop(self, item: T) -> None:
        self._dates.pop(item, None)

    def drop_first_while(self, is_void: Callable[[T], bool]) -> None:
        """Drop the earliest items while they are void, so that the next date is a real one."""
        while self.next_date() is not None and is_void(item := self._heap[0][2]):
            self.drop(item)

    def next_date(self) -> int | None:
        heap = self._heap
        while heap and self._dates.get(heap[0][2]) != heap[0][0]:
            heappop(heap)
        return heap[0][0] if heap else None

    def due(self, now: int, at_most: int | None = None) -> list[T]:
        """Take out the items whose date has come, the earliest first."""
        items: list[T] = []
        while len(items) != at_most and (date := self.next_date()) is not None and date <= now:
            items.append(heappop(self._heap)[2])
            del self._dates[items[-1]]
        return items
