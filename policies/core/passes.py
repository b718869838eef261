"""These passes over "all jobs" and "all nodes" visit only those that can change.

They serve policies that leave no job waiting where it fits. After such a policy has decided, only
a freed node can take an old job, and only an untried shape can fit on any other node.
"""

from collections.abc import Collection, Iterable, Iterator
from heapq import heapify, heappop, heappush

from policies.core.amounts import least
from policies.core.groups.gang import Gang
from policies.core.index.view import Index
from policies.core.model import Job, Node, Shape
from policies.core.node_search import FirstFit, NodeSearch, past
from policies.core.policy_cluster import PolicyCluster
from policies.core.priorities import FREE, RoomOf
from policies.core.queue import Queue

FEW_SHAPES = 8  # Up to so many untried shapes are sought one by one; a burst is sought as one.
SHAPES_A_VISIT = 32  # To read so many shapes' requests costs about as much as a visit to a node.


def queues_with_work(cluster: PolicyCluster, room_of: RoomOf = FREE) -> Iterator[Queue]:
    """Yield, highest first, the queues that have changed or have a job that fits a freed node."""
    return cluster.priorities.to_visit(cluster.freed_nodes(), room_of)


def start_first_fit(cluster: PolicyCluster, each: Job | Gang, first_fit: FirstFit) -> bool:
    """Start a job or a gang on the first nodes by name that have room, and say whether it did."""
    if isinstance(each, Gang):
        if plan := cluster.gang_room.plan(each):
            cluster.place_gang(each, plan)
        return plan is not None
    if node := first_fit.best(each):
        cluster.place(each, node)
    return node is not None


def place_oldest_first(cluster: PolicyCluster, queue: Queue, search: NodeSearch) -> None:
    """Give each job in turn, oldest first, its best node, skipping those that fit nowhere."""
    freed = cluster.freed_nodes()
    if len(freed) ** 2 > len(queue.shapes):
        # Each placement sends every freed node searching again, so this is now the cheaper way.
        place_shapes(cluster, list(queue.shapes.values()), search)
        return
    untried = _by_age(list(queue.untried))
    while freed:
        wanted = {node: shape for node in freed if (shape := queue.oldest(node, node.free))}
        freed = list(wanted)
        if wanted:
            job = min((shape.oldest for shape in wanted.values()), key=lambda job: job.order)
            _place_from(cluster, untried, search, before=job.order)
            if job.shape is not None and (node := search.best(job)):
                cluster.place(job, node)
    _place_from(cluster, untried, search)


def place_shapes(cluster: PolicyCluster, shapes: list[Shape], search: NodeSearch) -> None:
    """Give each job of these shapes, oldest first, its best node, if it has one."""
    if len(shapes) > 1:
        _place_from(cluster, _by_age(shapes), search)
        return
    for shape in shapes:
        while shape.jobs and (node := search.best(shape)):
            cluster.place(shape.jobs[0], node)


def _by_age(shapes: list[Shape]) -> list[tuple[int, Shape]]:
    heap = [(shape.jobs[0].order, shape) for shape in shapes]
    heapify(heap)
    return heap


def _place_from(
    cluster: PolicyCluster,
    heap: list[tuple[int, Shape]],
    search: NodeSearch,
    before: int | None = None,
) -> None:
    while heap and (before is None or heap[0][0] < before):
        order, shape = heappop(heap)
        jobs = shape.jobs
        if jobs and jobs[0].order == order:
            node = search.best(shape)
            if node is None:
                continue
            cluster.place(jobs[0], node)
        if jobs:
            heappush(heap, (jobs[0].order, shape))


def nodes_in_order(
    cluster: PolicyCluster, queue: Queue, first_fit: FirstFit, unskipped: Index[Node] | None = None
) -> Iterator[Node]:
    """Yield, by name, the nodes that may have room for a waiting job when the pass reaches them.

    Place jobs only on the node that was yielded last. A burst of shapes is sought as one, which
    wants the least of each resource. That need rises as the small jobs start, except for the nodes
    in `unskipped`, which is an index by name.
    """
    freed, untried = cluster.freed_nodes()[::-1] if cluster.freed else [], queue.untried
    burst = at_first = _least_of(untried) if len(untried) > FEW_SHAPES else None
    next_for: dict[Shape, Node | None] = {}  # A node stays right until the pass reaches it.
    name, in_vain = "", 0
    while queue.shapes:
        if len(untried) <= FEW_SHAPES:
            burst = None
        elif in_vain * SHAPES_A_VISIT >= len(untried):
            burst, in_vain = _least_of(untried), 0
        node = freed[-1] if freed else None
        for shape in [burst] if burst else untried:
            found = next_for.get(shape)
            if shape not in next_for or (found and found.name <= name):
                found = next_for[shape] = first_fit.after(shape, name)
            if found and (node is None or found.name < node.name):
                node = found
        if unskipped and burst and at_first and burst is not at_first:
            entry = next(unskipped.covering(at_first.request, past(name)), None)
            if entry and (node is None or entry[1] < node.name):
                node = entry[3]
        if node is None:
            return
        name, waiting = node.name, cluster.waiting
        yield node
        if freed and freed[-1] is node:
            freed.pop()
        else:
            in_vain += cluster.waiting == waiting


def _least_of(shapes: Iterable[Shape]) -> Shape:
    return Shape(least(*(shape.request for shape in shapes)), None, [])


def contenders(cluster: PolicyCluster, queue: Queue, node: Node) -> Collection[Shape]:
    """Return the shapes that may fit the node. Each drops out when its last job starts."""
    return queue.shapes.values() if node in cluster.freed else queue.untried
