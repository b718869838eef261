"""A new node may list its GPUs only minutes after it is ready, once its device plugin runs.

Until then it looks like a node for any job, and those could take the room of the job that it was
bought for. Nothing says which devices will come. So a new node is held for a while if no job that
asks fits it, and one would if it listed more. If another job that asked has started there
meanwhile, the node is new once more when it lists them.
"""

from collections.abc import Container, Sequence

from policies.core.amounts import UNLIMITED, Amounts, fits, most
from policies.core.cluster import Cluster
from policies.core.groups.gang import roles_of
from policies.core.model import Job, Node
from policies.core.rules.needed_room import Need
from policies.core.scaling.asking import SLOW_BOOT, Asking


class LateDevices:
    def __init__(self, cluster: Cluster, asking: Asking) -> None:
        self._cluster, self._asking = cluster, asking
        self._joined_at: dict[Node, int] = {}
        self._listed: dict[Node, Amounts] = {}  # Each node that joined has had so much at most.
        self._needs: dict[Node, Need] = {}

    def note_joined(self, node: Node) -> None:
        self._joined_at[node] = self._cluster.now
        self._listed[node] = node.capacity

    def note_gone(self, node: Node) -> None:
        self._listed.pop(node, None)

    def has_just_listed_more(self, node: Node) -> bool:
        """Say, only once, that a node has a resource that it has lacked since it joined."""
        before = self._listed.get(node)
        if before is None or all(before):
            return False
        self._listed[node] = most(before, node.capacity)
        return self._listed[node].count(0) < before.count(0)

    def review(self, unused: Container[Node]) -> list[Need]:
        """Return what is held of the new nodes, and reopen those that are held no longer."""
        cluster, before = self._cluster, self._needs
        self._joined_at = {
            node: at
            for node, at in self._joined_at.items()
            if node in unused and cluster.now < at + SLOW_BOOT
        }
        lacking = [node for node in self._joined_at if not all(node.capacity)]
        members = self._members() if lacking else []
        self._needs = {
            node: Need(node, node.capacity, job, job.priority + 1)
            for node in lacking
            if (job := self._awaiting(node, members)) and job.arrival <= self._joined_at[node]
        }
        for node in before:
            if node not in self._needs and cluster.nodes.get(node.name) is node:
                cluster.reopen(node)
        return list(self._needs.values())

    def next_date(self) -> int | None:
        return min((self._joined_at[node] + SLOW_BOOT for node in self._needs), default=None)

    def _members(self) -> list[Job]:
        """Return a member of each role of the gangs that ask."""
        return [role.jobs[0] for gang in self._asking.gangs() for role in roles_of(gang.first)]

    def _awaiting(self, node: Node, members: Sequence[Job]) -> Job | None:
        """Return a job that asks, and lacks only what the node does not list."""
        askers, priorities = self._asking.queued, [each.priority for each in self._cluster.queues]
        members = list(filter(node.allows, members))
        if any(askers.oldest(each, node, node.free) for each in priorities):
            return None
        if any(fits(job.request, node.free) for job in members):
            return None
        each = zip(node.free, node.capacity, strict=True)
        room = tuple(free if listed else UNLIMITED for free, listed in each)
        singles = (askers.oldest(priority, node, room) for priority in priorities)
        return next(filter(None, [*singles, *(j for j in members if fits(j.request, room))]), None)
