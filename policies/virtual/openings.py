"""Which nodes would take a job of which type, so that VQS visits only those that can change."""

from collections.abc import Callable

from policies.core.amounts import Amounts
from policies.core.index import Entry, Shelf, View
from policies.core.model import Family, Node, Shape
from policies.core.node_search import past

ANY_TYPE = -1  # The opening of a node that has yet to choose its configuration.


class Openings(View[Node]):
    """`describe` gives the room that a node offers to each type."""

    def __init__(self, describe: Callable[[Node], dict[int, Amounts]]) -> None:
        super().__init__()
        self._describe = describe
        self._shelves: dict[tuple[Family, int], Shelf[Node]] = {}
        self._filed: dict[Node, list[tuple[tuple[Family, int], Entry[Node]]]] = {}

    def changed(self) -> list[tuple[Family, int]]:
        """Catch up with the nodes, and say where those that have changed now offer room."""
        nodes = list(self.stale)
        self.refresh()
        return list(dict.fromkeys(key for node in nodes for key, _ in self._filed[node]))

    def first(self, family: Family, type_: int, shape: Shape, after: str) -> Node | None:
        """The family's first node past a name with room for the shape, as of `changed`."""
        if shelf := self._shelves.get((family, type_)):
            for _, _, _, node in shelf.covering(shape.request, past(after)):
                if node.allows(shape):
                    return node
        return None

    def file(self, item: Node) -> None:
        filed = self._filed[item] = []
        for type_, room in self._describe(item).items():
            key, entry = (item.family, type_), (0, item.name, room, item)
            if key not in self._shelves:
                self._shelves[key] = Shelf()
            self._shelves[key].add(entry)
            filed.append((key, entry))

    def unfile(self, item: Node) -> None:
        for key, entry in self._filed.pop(item, ()):
            self._shelves[key].remove(entry)
            if not self._shelves[key]:
                del self._shelves[key]
