"""An ordered index that finds the first entry with enough of every resource.

A sorted list answers that for one resource. With several, or in an order such as name or age, a
search would walk past every entry that lacks one. So entries lie in short blocks, and a block
remembers the most that it holds of each resource: a search skips the blocks that cannot serve it.
"""

from abc import ABC, abstractmethod
from bisect import bisect_left, insort
from collections.abc import Callable, Collection, Hashable, Iterator, Mapping
from itertools import chain
from operator import itemgetter, le
from typing import Any, Generic, TypeVar

from policies.core.amount_matrix import AmountMatrix
from policies.core.amounts import Amounts

T = TypeVar("T", bound=Hashable)

Entry = tuple[Any, Any, Amounts, T]  # Rank, a unique tie-break, amounts, the item.
Position = tuple[Any, ...]  # A rank, and perhaps a tie-break, at which a search begins.

BLOCK = 24  # A block splits at twice this length.
SIFT_BLOCKS = 3  # Reading so many blocks costs as much as one pass over the matrix.
_AMOUNTS = itemgetter(2)


class SortedEntries(Generic[T]):
    """Entries in order of rank."""

    def __init__(self) -> None:
        self._blocks: list[list[Entry[T]]] = []
        self._lasts: list[Entry[T]] = []
        self._most: list[Amounts | None] = []  # None until a search has failed in the block.
        self._matrix: AmountMatrix[Entry[T]] | None = (
            None  # Made when the blocks first prove too coarse.
        )

    def __bool__(self) -> bool:
        return bool(self._blocks)

    def add(self, entry: Entry[T]) -> None:
        if self._matrix:
            self._matrix.add(entry, entry[2])
        blocks, lasts = self._blocks, self._lasts
        if not blocks:
            self._blocks, self._lasts, self._most = [[entry]], [entry], [None]
            return
        at = bisect_left(lasts, entry, 0, len(lasts) - 1)
        block = blocks[at]
        insort(block, entry)
        lasts[at] = block[-1]
        self._most[at] = None
        if len(block) == 2 * BLOCK:
            blocks[at : at + 1] = block[:BLOCK], block[BLOCK:]
            lasts.insert(at, block[BLOCK - 1])
            self._most.insert(at, None)

    def remove(self, entry: Entry[T]) -> None:
        if self._matrix:
            self._matrix.remove(entry)
        at = bisect_left(self._lasts, entry)
        block = self._blocks[at]
        del block[bisect_left(block, entry)]
        if block:
            self._lasts[at] = block[-1]
        else:
            del self._blocks[at], self._lasts[at], self._most[at]

    def replace(self, old: Entry[T], new: Entry[T]) -> None:
        """Change the amounts of an entry that keeps its place."""
        if self._matrix:
            self._matrix.remove(old)
            self._matrix.add(new, new[2])
        at = bisect_left(self._lasts, old)
        block = self._blocks[at]
        block[bisect_left(block, old)] = new
        self._lasts[at] = block[-1]
        if (bound := self._most[at]) and not all(map(le, new[2], bound)):
            self._most[at] = tuple(map(max, bound, new[2]))

    def covering(self, need: Amounts, start: Position = ()) -> Iterator[Entry[T]]:
        """The entries from `start` on that hold at least `need`. Do not change them midway."""
        blocks, bounds, first = self._blocks, self._most, need[0]
        begin = bisect_left(self._lasts, start) if start else 0
        misled = 0
        for at in range(begin, len(blocks)):
            bound = bounds[at]
            if bound is not None and (bound[0] < first or not all(map(le, need, bound))):
                continue
            block = blocks[at]
            skip = bisect_left(block, start) if start and at == begin else 0
            found = False
            for entry in block[skip:] if skip else block:
                if entry[2][0] >= first and all(map(le, need, entry[2])):
                    found = True
                    yield entry
            if not (found or skip) and len(blocks) > 1:
                fresh = bounds[at] = tuple(map(max, zip(*map(_AMOUNTS, block), strict=True)))
                misled += (coarse := all(map(le, need, fresh)))
                if coarse and misled == 1 and (rest := self._sift(need, at)) is not None:
                    yield from rest
                    return

    def _sift(self, need: Amounts, at: int) -> list[Entry[T]] | None:
        """What `covering` would find past a block. None if that is much, or little is left."""
        if len(self._blocks) - at <= SIFT_BLOCKS:
            return None
        if self._matrix is None:
            self._matrix = AmountMatrix(len(need))
            for entry in chain.from_iterable(self._blocks):
                self._matrix.add(entry, entry[2])
        passing, last = self._matrix.passing(need, at_most=4 * BLOCK), self._lasts[at]
        if passing is None:
            return None
        return sorted(e for e in passing if e > last and all(map(le, need, e[2])))


class View(ABC, Generic[T]):
    """Something derived from nodes or shapes, and brought up to date only when it is read.

    A job that starts as it arrives, or a node that is freed and refilled, then costs it little.
    """

    def __init__(self) -> None:
        self.stale: dict[T, None] = {}

    @abstractmethod
    def file(self, item: T) -> None: ...

    @abstractmethod
    def unfile(self, item: T) -> None:
        """Undo `file`, if it was done."""

    def drop(self, item: T) -> None:
        self.stale.pop(item, None)
        self.unfile(item)

    def refresh(self) -> None:
        """Old entries go first: a job that has moved gives two shapes the same tie-break."""
        for item in self.stale:
            self.unfile(item)
        for item in self.stale:
            self.file(item)
        self.stale.clear()


class Index(View[T]):
    """Items in order, as `describe` enters them. It returns None to leave one out."""

    def __init__(self, describe: Callable[[T], Entry[T] | None]) -> None:
        super().__init__()
        self._describe = describe
        self._sorted: SortedEntries[T] = SortedEntries()
        self._entries: dict[T, Entry[T]] = {}

    def file(self, item: T) -> None:
        if entry := self._describe(item):
            self._add(entry)

    def unfile(self, item: T) -> None:
        if entry := self._entries.pop(item, None):
            self._sorted.remove(entry)

    def refresh(self) -> None:
        """An entry that keeps its place, as in an order by name, is not moved."""
        moved = []
        for item in self.stale:
            old, new = self._entries.get(item), self._describe(item)
            if old and new and old[0] == new[0] and old[1] == new[1]:
                self._entries[item] = new
                self._sorted.replace(old, new)
                continue
            self.unfile(item)
            if new:
                moved.append(new)
        for entry in moved:
            self._add(entry)
        self.stale.clear()

    def _add(self, entry: Entry[T]) -> None:
        self._entries[entry[3]] = entry
        self._sorted.add(entry)

    def covering(self, need: Amounts, start: Position = ()) -> Iterator[Entry[T]]:
        if self.stale:
            self.refresh()
        return self._sorted.covering(need, start)

    def covering_among(
        self, names: Collection[str], items: Mapping[str, T], need: Amounts, start: Position = ()
    ) -> Iterator[Entry[T]]:
        """As `covering`, for the named items alone. The tie-break must be the name.

        Once the search has stepped over as many others as there are names, it looks each name up.
        """
        steps = len(names)
        for entry in self.covering(need, start):
            if entry[1] in names:
                yield entry
            elif steps:
                steps -= 1
            else:
                named = (self._entries.get(items[name]) for name in names if name in items)
                yield from sorted(e for e in named if e and e > entry and all(map(le, need, e[2])))
                return
