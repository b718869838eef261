"""This index keeps shapes in parts, so that a node's search meets few that may not use it.

A shape that is allowed on few nodes lies in the part of each. A set of nodes that many shapes share
has a part of its own. All other shapes lie in one part, where a search may still step over them.
"""

from collections import Counter
from collections.abc import Callable, Collection, Iterator

from policies.core.amounts import Amounts
from policies.core.index.sorted_entries import Entry, Position, SortedEntries
from policies.core.index.view import View
from policies.core.model import AllowedNodes, Node, NodeNames, Shape

FEW_NAMES = 8  # A shape is filed under each of its nodes' names only if it has at most this many.
SHARED = 8  # So many shapes must wait for a set of nodes before it gets a part.

Key = str | AllowedNodes  # It names a part. None is the part for all other shapes.


def fixed_names(allowed_nodes: AllowedNodes) -> frozenset[str] | None:
    """Return the nodes' names, unless they may change while the job waits, as a live pod's may."""
    return allowed_nodes if isinstance(allowed_nodes, frozenset) else None


def few_names(allowed_nodes: AllowedNodes) -> frozenset[str] | None:
    """Return the nodes' names if they are fixed and few, as for a job that is pinned to a node."""
    names = fixed_names(allowed_nodes)
    return names if names and len(names) <= FEW_NAMES else None


class ShapesByNode(View[Shape]):
    def __init__(self, describe: Callable[[Shape], Entry[Shape]]) -> None:
        super().__init__()
        self._describe = describe
        self._parts: dict[Key, SortedEntries[Shape]] = {}
        self._shared: dict[Key, NodeNames] = {}  # These sets have a part.
        self._sharing = Counter[AllowedNodes]()
        self._filed: dict[Shape, tuple[Entry[Shape], Collection[Key]]] = {}

    def first(self, node: Node, need: Amounts, start: Position) -> Shape | None:
        """Return the first shape from `start` on that may use the node and covers `need`."""
        self.refresh()
        firsts = []
        for part in self._parts_for(node):
            for entry in part.covering(need, start):
                if node.allows(entry[3]):
                    firsts.append(entry)
                    break
        return min(firsts)[3] if firsts else None

    def file(self, item: Shape) -> None:
        entry, keys = self._filed[item] = self._describe(item), self._keys_of(item.allowed_nodes)
        self._sharing[item.allowed_nodes] += 1
        for key in keys:
            if key not in self._parts:
                self._parts[key] = SortedEntries()
            self._parts[key].add(entry)

    def unfile(self, item: Shape) -> None:
        if item not in self._filed:
            return
        entry, keys = self._filed.pop(item)
        if others := self._sharing.pop(item.allowed_nodes) - 1:
            self._sharing[item.allowed_nodes] = others
        for key in keys:
            self._parts[key].remove(entry)
            if not self._parts[key]:
                del self._parts[key]
                self._shared.pop(key, None)

    def _keys_of(self, allowed_nodes: AllowedNodes) -> Collection[Key]:
        if names := few_names(allowed_nodes):
            return names
        if allowed_nodes is None or self._sharing[allowed_nodes] < SHARED:
            return [None]
        self._shared[allowed_nodes] = allowed_nodes
        return [allowed_nodes]

    def _parts_for(self, node: Node) -> Iterator[SortedEntries[Shape]]:
        shared = (names for names in self._shared.values() if node.name in names)
        return filter(None, map(self._parts.get, (None, node.name, *shared)))
