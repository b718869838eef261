"""Which groups could still start whole, if each keeps its room until it has: the banker's check."""

from collections.abc import Callable, Collection, Iterable, Mapping
from functools import partial
from itertools import count, groupby, islice
from typing import NamedTuple

from policies.core.amounts import Amounts, fits, minus
from policies.core.cluster import Cluster
from policies.core.groups.group import Group
from policies.core.model import Job, Node

GROUPS = 16  # Only the first to run are looked at, so that the check takes a bounded time.
MEMBERS = 256  # A group with more waiting than this is taken for an array.

IsOverdue = Callable[[Job], bool]  # Whether a running job is well past its expected end.


class Turn(NamedTuple):
    """When a group could be whole, and where its waiting members would go."""

    number: int  # From 0. It comes once the groups with lower numbers have ended.
    nodes: set[Node]


def could_complete(cluster: Cluster, also: Group, is_overdue: IsOverdue) -> dict[Group, Turn]:
    """Of the partly running groups and one more, those that could."""
    groups = dict.fromkeys([*islice(cluster.groups.partly_running, GROUPS), also])
    left = [g for g in groups if len(g.queued) <= MEMBERS and not g.aside]
    complete: dict[Group, Turn] = {}
    room = partial(_room_in_the_end, cluster, complete, is_overdue)
    for number in count():
        plans = {group: pack(cluster, group.queued, room) for group in left}
        found = {g: Turn(number, {*plan.values()}) for g, plan in plans.items() if plan is not None}
        if not found:
            break
        complete.update(found)
        left = [group for group in left if group not in complete]
    return complete


def is_no_worse(after: Mapping[Group, Turn], before: Mapping[Group, Turn]) -> bool:
    return all(g in after and after[g].number <= turn.number for g, turn in before.items())


def pack(
    cluster: Cluster, jobs: Iterable[Job], room_of: Callable[[Node], Amounts]
) -> dict[Job, Node] | None:
    """A node for every job, largest first and by first fit, or None. It places nothing."""
    plan: dict[Job, Node] = {}
    rooms: dict[Node, Amounts] = {}
    for _, alike in groupby(_largest_first(cluster, jobs), lambda job: job.shape):
        unplaced = list(alike)[::-1]
        if not cluster.could_hold(unplaced[0]):
            return None
        for node in filter(lambda node: node.could_hold(unplaced[0]), cluster.nodes.values()):
            room = rooms[node] if node in rooms else room_of(node)
            while unplaced and fits(unplaced[-1].request, room):
                room = minus(room, unplaced[-1].request)
                plan[unplaced.pop()] = node
            rooms[node] = room
            if not unplaced:
                break
        else:
            return None
    return plan


def _largest_first(cluster: Cluster, jobs: Iterable[Job]) -> list[Job]:
    size = cluster.largest.dominant
    return sorted(jobs, key=lambda job: (-job.priority, -size(job.request), job.request, job.order))


def _room_in_the_end(
    cluster: Cluster, complete: Collection[Group], is_overdue: IsOverdue, node: Node
) -> Amounts:
    """What the node has once all have left that wait for nobody, or only for a complete group."""
    room, groups = node.capacity, cluster.groups
    for job in node.jobs:
        leaves = groups.of(job) in complete if groups.may_be_waiting(job) else not is_overdue(job)
        if job.stays or not leaves:
            room = minus(room, job.request)
    return tuple(max(0, amount) for amount in room)
