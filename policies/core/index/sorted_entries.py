"""This keeps entries in order, and finds those with enough of every resource.

A sorted list finds them for one resource. With several, or in an order such as name or age, a
search would walk past every entry that lacks one. So entries lie in the leaves of a B-tree, and a
leaf or a branch in which a search has failed keeps a `Frontier`, by which later searches skip it.
"""

from __future__ import annotations

from bisect import bisect_left, bisect_right, insort
from collections.abc import Hashable, Iterator
from itertools import chain
from operator import le
from typing import Any, Generic, TypeVar

from policies.core.amounts import Amounts
from policies.core.index.amount_matrix import AmountMatrix
from policies.core.index.frontier import Frontier, second_resource

T = TypeVar("T", bound=Hashable)

Entry = tuple[Any, Any, Amounts, T]  # It holds a rank, a unique tie-break, amounts and the item.
Position = tuple[Any, ...]  # A search begins at this rank, and perhaps at a tie-break.

LEAF = 48  # A leaf splits at twice so many entries.
BRANCH = 24  # A branch splits at twice so many children.
SIFT = 96  # Reading so many entries costs as much as one pass over the matrix.


class _Leaf(Generic[T]):
    __slots__ = ("entries", "frontier")

    def __init__(self, entries: list[Entry[T]]) -> None:
        self.entries = entries
        self.frontier: Frontier | None = None

    def split(self) -> tuple[Position, _Leaf[T]]:
        """Give up the later half, and say where it begins."""
        later = _Leaf(self.entries[LEAF:])
        self.entries, self.frontier = self.entries[:LEAF], None
        return later.entries[0][:2], later


class _Branch(Generic[T]):
    __slots__ = ("borders", "children", "frontier")

    def __init__(self, children: list[_Leaf[T] | _Branch[T]], borders: list[Position]) -> None:
        self.children = children
        self.borders = borders  # Each child but the first begins at one of these.
        self.frontier: Frontier | None = None

    def split(self) -> tuple[Position, _Branch[T]]:
        border = self.borders[BRANCH - 1]
        later = _Branch(self.children[BRANCH:], self.borders[BRANCH:])
        del self.children[BRANCH:], self.borders[BRANCH - 1 :]
        self.frontier = None
        return border, later

    def leaves(self, need: Amounts, start: Position) -> Iterator[_Leaf[T]]:
        """Yield the leaves that may cover the need, from the one in which `start` lies."""
        children = self.children
        for child in children[bisect_right(self.borders, start) :] if start else children:
            if child.frontier is None or child.frontier.may_cover(need):
                if isinstance(child, _Leaf):
                    yield child
                else:
                    yield from child.leaves(need, start)
                    child.tighten(need)
            start = ()

    def tighten(self, need: Amounts) -> None:
        """Draw the frontier afresh, if that can keep the next such search out."""
        if self.frontier is None or self.frontier.is_loose:
            frontiers = []
            for child in self.children:
                if child.frontier is None or child.frontier.may_cover(need):
                    return
                frontiers.append(child.frontier)
            self.frontier = Frontier(chain.from_iterable(map(Frontier.corners, frontiers)))


class SortedEntries(Generic[T]):
    """Entries lie in order of rank. A leaf goes when it is empty, and none are merged."""

    def __init__(self) -> None:
        self._root: _Leaf[T] | _Branch[T] = _Leaf([])
        self._length = 0
        # The matrix is made when a frontier first misleads a search.
        self._matrix: AmountMatrix[Entry[T]] | None = None

    def __len__(self) -> int:
        return self._length

    def add(self, entry: Entry[T]) -> None:
        if self._matrix:
            self._matrix.add(entry, entry[2])
        self._length += 1
        part = self._root
        while isinstance(part, _Branch):
            part = part.children[bisect_right(part.borders, entry)]
            if part.frontier:
                part.frontier.widen(entry[2])
        insort(part.entries, entry)
        if len(part.entries) == 2 * LEAF:
            self._split(part, entry)

    def remove(self, entry: Entry[T]) -> None:
        if self._matrix:
            self._matrix.remove(entry)
        self._length -= 1
        part = self._root
        while isinstance(part, _Branch):
            part = part.children[bisect_right(part.borders, entry)]
            if part.frontier:
                part.frontier.is_loose = True
        del part.entries[bisect_left(part.entries, entry)]
        if not part.entries:
            self._prune(entry)

    def covering(self, need: Amounts, start: Position = ()) -> Iterator[Entry[T]]:
        """Yield the entries from `start` on that cover `need`. Do not change them midway."""
        root, at = self._root, second_resource(need)
        first, second, has_others, may_sift = need[0], need[at], len(need) > 2, True
        for leaf in root.leaves(need, start) if isinstance(root, _Branch) else (root,):
            skip = bisect_left(leaf.entries, start) if start else 0
            start, found = (), False
            for entry in leaf.entries[skip:] if skip else leaf.entries:
                amounts = entry[2]
                if amounts[0] < first or amounts[at] < second:
                    continue
                if not has_others or all(map(le, need, amounts)):
                    found = True
                    yield entry
            if found or skip or leaf is root:
                continue
            if leaf.frontier is None or leaf.frontier.is_loose:
                leaf.frontier = Frontier([entry[2] for entry in leaf.entries])
            if has_others and may_sift and leaf.frontier.may_cover(need):
                if (rest := self._sift(need, leaf.entries[-1])) is not None:
                    yield from rest
                    return
                may_sift = False

    def _sift(self, need: Amounts, last: Entry[T]) -> list[Entry[T]] | None:
        """Return what `covering` would find past an entry, or None if a walk is cheaper."""
        if self._length <= SIFT:
            return None
        if self._matrix is None:
            self._matrix = AmountMatrix(len(need))
            for entry in _entries_of(self._root):
                self._matrix.add(entry, entry[2])
        passing = self._matrix.passing(need, at_most=SIFT)
        if passing is None:
            return None
        return sorted(e for e in passing if e > last and all(map(le, need, e[2])))

    def _path_to(self, entry: Entry[T]) -> list[tuple[_Branch[T], int]]:
        """Return each branch above the entry, lowest first, with the child that leads to it."""
        path, part = [], self._root
        while isinstance(part, _Branch):
            at = bisect_right(part.borders, entry)
            path.append((part, at))
            part = part.children[at]
        return path[::-1]

    def _split(self, leaf: _Leaf[T], entry: Entry[T]) -> None:
        later: _Leaf[T] | _Branch[T]
        border, later = leaf.split()
        for branch, at in self._path_to(entry):
            branch.children.insert(at + 1, later)
            branch.borders.insert(at, border)
            if len(branch.children) < 2 * BRANCH:
                return
            border, later = branch.split()
        self._root = _Branch([self._root, later], [border])

    def _prune(self, entry: Entry[T]) -> None:
        """Take out the leaf that this entry has left empty."""
        for branch, at in self._path_to(entry):
            del branch.children[at]
            if branch.children:
                del branch.borders[max(0, at - 1)]
                break
        while isinstance(self._root, _Branch) and len(self._root.children) == 1:
            self._root = self._root.children[0]
            self._root.frontier = None  # Nothing would keep it up to date.


def _entries_of(part: _Leaf[T] | _Branch[T]) -> list[Entry[T]]:
    if isinstance(part, _Leaf):
        return part.entries
    return [entry for child in part.children for entry in _entries_of(child)]
