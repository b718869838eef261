"""A view follows the nodes, or a queue's shapes. The usual one is an ordered index."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Hashable, Iterator, Mapping
from operator import le
from typing import Generic, Protocol, TypeVar

from policies.core.amounts import Amounts
from policies.core.index.sorted_entries import Entry, Position, SortedEntries
from policies.core.model import Node

T = TypeVar("T", bound=Hashable)


class View(ABC, Generic[T]):
    """A view is derived from nodes or shapes, and is brought up to date only when it is read.

    A job that starts as it arrives, or a node that is freed and refilled, then costs it little.
    """

    sees_withheld_room = False  # If so, it stays right when room is withheld or given back.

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
        """File the stale items again. Old entries go first, since two may share a tie-break."""
        for item in self.stale:
            self.unfile(item)
        for item in self.stale:
            self.file(item)
        self.stale.clear()


V = TypeVar("V", bound=View[Node])


class WatchedNodes(Protocol):
    """A view of the nodes needs only this much of the cluster."""

    @property
    def resources(self) -> tuple[str, ...]: ...

    @property
    def nodes(self) -> Mapping[str, Node]: ...

    def watch(self, view: V) -> V: ...


class Index(View[T]):
    """An index keeps items in the order that `describe` gives. That may return None to omit one."""

    def __init__(self, describe: Callable[[T], Entry[T] | None]) -> None:
        super().__init__()
        self._describe = describe
        self._sorted: SortedEntries[T] = SortedEntries()
        self._entries: dict[T, Entry[T]] = {}
        self.refreshes = 0  # A reader that caches its findings can tell by this that they are old.

    def file(self, item: T) -> None:
        if entry := self._describe(item):
            self._entries[item] = entry
            self._sorted.add(entry)

    def unfile(self, item: T) -> None:
        if entry := self._entries.pop(item, None):
            self._sorted.remove(entry)

    def refresh(self) -> None:
        """Describe the stale items again, and move only the entries that have changed."""
        self.refreshes += 1
        entries, moved = self._entries, []
        for item in self.stale:
            old, new = entries.get(item), self._describe(item)
            if old != new:
                if old:
                    self._sorted.remove(entries.pop(item))
                if new:
                    moved.append(new)
        for entry in moved:
            entries[entry[3]] = entry
            self._sorted.add(entry)
        self.stale.clear()

    def covering(self, need: Amounts, start: Position = ()) -> Iterator[Entry[T]]:
        if self.stale:
            self.refresh()
        return self._sorted.covering(need, start)

    def covering_among(
        self,
        names: Collection[str] | None,
        items: Mapping[str, T],
        need: Amounts,
        start: Position = (),
    ) -> Iterator[Entry[T]]:
        """Search as `covering` does, among the named items. The tie-break must be the name."""
        if names is None:
            return self.covering(need, start)
        return self._among(names, items, need, start)

    def _among(
        self, names: Collection[str], items: Mapping[str, T], need: Amounts, start: Position
    ) -> Iterator[Entry[T]]:
        """Walk the index, but look each name up after as many vain steps as there are names."""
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
