"""Two kinds of job go first, whatever the policy says.

1. A job is due once it has reached its own `max_hold`, as a service's replica has at once.
2. A job is awaited if its group is partly running.

The policy chooses first, and nearly always that is the end of it. If it leaves such a job waiting,
its choices are taken back, and made again after those jobs have had the room.
"""

from collections.abc import Iterator, Mapping
from functools import partial

from policies.core.agenda import Agenda
from policies.core.amounts import Amounts, earliest, plus
from policies.core.cluster import Cluster
from policies.core.model import Job, Node
from policies.core.policy import Policy
from policies.core.queue import Queue
from policies.core.rules.any_room import AnyRoom
from policies.core.rules.deadlock import GroupStarter
from policies.core.rules.rule import Objection, Rule
from policies.core.rules.subqueue import SubQueue
from policies.core.rules.withholding import Withholding


class Precedence(Rule):
    def __init__(
        self,
        cluster: Cluster,
        policy: Policy,
        any_room: AnyRoom,
        group_starter: GroupStarter,
        withholding: Withholding | None,
    ) -> None:
        self._cluster = cluster
        self._policy = policy
        self._any_room = any_room
        self._group_starter = group_starter
        self._withholding = withholding
        self._due = SubQueue(cluster, lambda job: job.is_due(cluster.now))
        self._awaited = SubQueue(cluster, cluster.groups.is_partly_running)
        self._falling_due = Agenda[Job]()
        self._has_reopened = False  # A node that the policy kept is open again.

    def go_first(self, queue: Queue, chosen: Mapping[Job, Node] = {}) -> None:
        """Start the due jobs and then the awaited ones, where they were `chosen` if they can."""
        self._catch_up()
        if not (self._due.may_have(queue.priority) or self._awaited.may_have(queue.priority)):
            return
        for job in self._candidates(self._due, queue):
            node = chosen.get(job)
            if not (node and node.has_room_for(job)):
                node = self._any_room.best(job)
            if node:
                self._any_room.start(job, node)
        self._catch_up()
        for job in self._candidates(self._awaited, queue):
            group = self._cluster.groups.of(job)
            if group and self._any_room.best(job, spare_claimed=True):
                self._group_starter.start(group, chosen)

    def objection(self) -> Objection | None:
        cluster = self._cluster
        if not cluster.has_marked_jobs:
            return None
        self._has_reopened = False
        self._catch_up()
        if self._due or self._awaited:
            chosen = {job: job.node for job in cluster.placed if job.node}
            standing = self._those_that_stand(chosen) if self._due else {}
            use_the_room = partial(self._start_them_first, chosen, standing, cluster.waiting)
            return Objection(chosen, use_the_room)
        return Objection((), lambda: True) if self._has_reopened else None

    def end_decision(self) -> int | None:
        """Return when a waiting job may next fall due, or a refused group may start."""
        if not self._cluster.has_marked_jobs:
            return None
        self._group_starter.put_back()
        self._catch_up()
        self._falling_due.drop_first_while(lambda job: job.shape is None)
        return earliest(self._group_starter.next_deadline(), self._falling_due.next_date())

    def _those_that_stand(self, chosen: Mapping[Job, Node]) -> dict[Job, Node]:
        """Return the choices that outweigh the due job which would get their room.

        None keeps room from an awaited job of another group, since that could be a deadlock.
        """
        rooms: dict[Node, Amounts] = {}
        for job, node in chosen.items():
            rooms[node] = plus(rooms.get(node, node.free), job.request)

        def stands(job: Job, node: Node) -> bool:
            due = self._due.oldest(job.priority, node, rooms[node])
            if due is None or not self._policy.outweighs(job, due):
                return False
            awaited = self._awaited.oldest(job.priority, node, rooms[node])
            return awaited is None or awaited.group == job.group

        return {job: node for job, node in chosen.items() if stands(job, node)}

    def _start_them_first(
        self, chosen: Mapping[Job, Node], standing: Mapping[Job, Node], left_waiting: int
    ) -> bool:
        """Start those jobs and then the policy's choices. Say whether that changed anything."""
        cluster = self._cluster
        self._catch_up()
        of_chosen = {job.priority for job in chosen}
        for queue in cluster.queues:
            priority = queue.priority
            if (
                priority in of_chosen
                or self._due.may_have(priority)
                or self._awaited.may_have(priority)
            ):
                if self._withholding:
                    self._withholding.prepare_for(queue)
                self._place_again(queue, standing)
                self.go_first(queue, chosen)
                self._place_again(queue, chosen)
                self._catch_up()
        moved = any(job.node is not node for job, node in chosen.items())
        return moved or cluster.waiting != left_waiting or self._has_reopened

    def _catch_up(self) -> None:
        """Bring the lists of due and awaited jobs up to date."""
        cluster = self._cluster
        for job in cluster.take_marked():
            self._awaited.add(job)
            self._due.add(job)
            if job.max_hold and job.shape:
                self._falling_due.add(job, job.arrival + job.max_hold)
        for job in self._falling_due.due(cluster.now):
            self._due.add(job)
        for group in cluster.groups.take_newly_partial():
            for job in group.queued:
                self._awaited.add(job)
            for job in group.running:  # Room may be kept in the hope that it will end.
                if job.node and self._policy.kept_for(job.node):
                    cluster.reopen(job.node)
                    self._has_reopened = True

    def _candidates(self, jobs: SubQueue, queue: Queue) -> Iterator[Job]:
        """Yield the jobs that may have room now, for the caller to start.

        Only a freed node can take a job that was on the list before, and those jobs are older.
        """
        for node in sorted(self._cluster.freed, key=lambda node: node.name):
            while job := jobs.oldest(queue.priority, node, node.free):
                yield job
                if job.shape is not None:
                    break
        yield from jobs.take_new(queue.priority)

    def _place_again(self, queue: Queue, chosen: Mapping[Job, Node]) -> None:
        """Repeat the policy's choices in its order. One that begins a group brings the others."""
        cluster = self._cluster
        for job, node in chosen.items():
            is_waiting = job.shape is not None and job.priority == queue.priority
            if not is_waiting or not node.has_room_for(job) or cluster.outranked(queue, node):
                continue
            if (group := cluster.groups.of(job)) and cluster.groups.needs_the_rest(job, group):
                self._group_starter.start(group, chosen)
            else:
                cluster.place(job, node)
