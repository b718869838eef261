"""The nodes lie in name order, and a tree over each resource finds the first with room.

A node keeps its place here whatever it runs, so a change or a search takes a few steps up and down
a tree. When nodes have joined or left, the next search builds the trees again.
"""

from bisect import bisect_left
from collections.abc import Sequence

from policies.core.amounts import Amounts, fits
from policies.core.index.amount_matrix import AmountMatrix
from policies.core.index.view import View, WatchedNodes
from policies.core.model import AllowedNodes, Job, Node, Shape

SIFT_LEAPS = 6  # So many fruitless leaps cost as much as one pass over the matrix.
SIFT_AT_MOST = 96  # If more nodes than this have room, leaping soon finds one.
_CLOSED = -1  # This is too little even for a job that wants none.


class MaxTree:
    """A row of numbers forms the leaves of a binary tree, in which a parent is its larger child."""

    def __init__(self, values: Sequence[int]) -> None:
        self._end = len(values)
        self._leaves = 1 << self._end.bit_length()
        level = tree = [*values, *[_CLOSED] * (self._leaves - self._end)]
        while len(level) > 1:
            level = list(map(max, level[::2], level[1::2]))
            tree = level + tree
        self._tree = [_CLOSED, *tree]  # The root is at 1, and the children of i at 2i and 2i + 1.

    def set(self, place: int, value: int) -> None:
        tree, at = self._tree, self._leaves + place
        while at and tree[at] != value:
            tree[at] = value
            if (sibling := tree[at ^ 1]) > value:
                value = sibling
            at //= 2

    def first(self, need: int, start: int) -> int:
        """Return the first place from `start` on that holds `need`, or else the row's length."""
        tree, leaves = self._tree, self._leaves
        at = leaves + start
        at //= at & -at  # Go up to the largest subtree that begins there.
        while tree[at] < need:
            at += 1
            at //= at & -at
            if at == 1:
                return self._end
        while at < leaves:
            at *= 2
            if tree[at] < need:
                at += 1
        return at - leaves


class NodesByName(View[Node]):
    def __init__(self, cluster: WatchedNodes) -> None:
        super().__init__()
        self._cluster = cluster
        self._no_room = (_CLOSED,) * len(cluster.resources)
        # The matrix is made when the trees first mislead a search.
        self._matrix: AmountMatrix[Node] | None = None
        # A job that heads a queue asks again and again. Only a node that has changed can take it.
        self._refused: tuple[Amounts, AllowedNodes] | None = None
        self._changed: dict[Node, None] = {}
        self._rebuild()
        cluster.watch(self)

    def first(self, job: Job | Shape, start: str) -> Node | None:
        """Return the first node that takes the job, of those named `start` or later."""
        self.refresh()
        if start:
            return self._search(job, start)
        sought = job.request, job.allowed_nodes
        if sought == self._refused:
            able = (node for node in self._changed if not node.stalled and node.has_room_for(job))
            node = min(able, key=lambda node: node.name, default=None)
        else:
            node = self._search(job, start)
        self._refused = None if node else sought
        self._changed.clear()
        return node

    def _search(self, job: Job | Shape, start: str) -> Node | None:
        nodes, request, leaps = self._nodes, job.request, 0
        at = bisect_left(self._names, start) if start else 0
        while at < len(nodes):
            # Each resource in turn leaps over the nodes that lack it.
            for resource, tree in enumerate(self._trees):
                at = tree.first(request[resource], at)
            while at < len(nodes) and fits(request, self._rooms[at]):
                if nodes[at].allows(job):
                    return nodes[at]
                at += 1
            leaps += 1
            if leaps == SIFT_LEAPS and (few := self._sift(request)) is not None:
                places = sorted(self._places[node] for node in few if node.has_room_for(job))
                return next((nodes[place] for place in places if place >= at), None)
        return None

    def file(self, item: Node) -> None:
        place = self._places.get(item)
        if place is None:
            self._in_order = False
            return
        room = self._rooms[place] = self._no_room if item.stalled else item.free
        for resource, tree in enumerate(self._trees):
            tree.set(place, room[resource])
        if self._matrix:
            self._matrix.update(item, room)

    def unfile(self, item: Node) -> None:
        self._changed.pop(item, None)
        self._in_order = False

    def refresh(self) -> None:
        for node in self.stale:
            self.file(node)
        if self._refused:
            self._changed.update(self.stale)
        self.stale.clear()
        if not self._in_order:
            self._rebuild()

    def _rebuild(self) -> None:
        self._names = sorted(self._cluster.nodes)
        self._nodes = [self._cluster.nodes[name] for name in self._names]
        self._places = {node: place for place, node in enumerate(self._nodes)}
        self._rooms = [self._no_room if node.stalled else node.free for node in self._nodes]
        self._trees = [MaxTree(column) for column in zip(*self._rooms, strict=True)]
        self._matrix = None
        self._in_order = True

    def _sift(self, request: Amounts) -> list[Node] | None:
        if self._matrix is None:
            self._matrix = AmountMatrix(len(request))
            for node, room in zip(self._nodes, self._rooms, strict=True):
                self._matrix.add(node, room)
        return self._matrix.passing(request, SIFT_AT_MOST)
