"""Who goes first, whatever the policy says.

1. Jobs that have reached their own `max_hold`, as a service's replica has at once.
2. The rest of a group that is partly running.

The policy chooses first, and nearly always that is the end of it. If it leaves such a job waiting,
its choices are taken back, and made again after those jobs have had the room.
"""

from collections.abc import Callable, Mapping
from heapq import heappop, heappush
from itertools import count

from policies.core.amounts import earliest
from policies.core.cluster import Cluster
from policies.core.model import Job, Node
from policies.core.policy import Policy
from policies.core.queue import Queue
from policies.core.rules.any_room import AnyRoom
from policies.core.rules.rest import Rest
from policies.core.rules.shortlist import Shortlist


class Precedence:
    def __init__(self, cluster: Cluster, policy: Policy, any_room: AnyRoom, rest: Rest) -> None:
        self._cluster = cluster
        self._policy = policy
        self._any_room = any_room
        self._rest = rest
        self._due = Shortlist(cluster, lambda job: job.is_due(cluster.now))
        self._needed = Shortlist(cluster, cluster.groups.is_partly_running)
        self._timers: list[tuple[int, int, Job]] = []  # When each job falls due.
        self._timed: set[Job] = set()
        self._tie_break = count()
        self._reopened = False

    def overrule(self) -> bool:
        """Look at what the policy has just placed. Says whether it must now choose again."""
        cluster = self._cluster
        self._reopened = False
        self._gather()
        if not (self._due or self._needed):
            return self._reopened
        chosen = {job: job.node for job in cluster.placed if job.node}
        waiting = cluster.waiting
        cluster.take_back(chosen)
        for queue in cluster.queues:
            self.go_first(queue, chosen)
            self._place_again(queue, chosen)
        self._gather()
        moved = any(job.node is not node for job, node in chosen.items())
        return moved or cluster.waiting != waiting or self._reopened

    def go_first(self, queue: Queue, chosen: Mapping[Job, Node] = {}) -> None:
        """Start those of the queue that fit, where the policy has `chosen` if they still can."""
        self._gather()
        self._start_due(queue, chosen)
        self._gather()
        self._start_needed(queue, chosen)

    def end_decision(self) -> int | None:
        """Returns when a waiting job may next fall due."""
        self._rest.put_back()
        self._gather()
        while self._timers and self._timers[0][2].shape is None:
            self._timed.remove(heappop(self._timers)[2])
        return earliest(self._rest.next_deadline(), self._timers[0][0] if self._timers else None)

    def _gather(self) -> None:
        """Bring the two lists up to date."""
        cluster = self._cluster
        for job in cluster.take_marked():
            self._needed.add(job)
            self._due.add(job)
            if job.max_hold and job.shape and job not in self._timed:
                self._timed.add(job)
                heappush(self._timers, (job.arrival + job.max_hold, next(self._tie_break), job))
        while self._timers and self._timers[0][0] <= cluster.now:
            self._timed.remove(job := heappop(self._timers)[2])
            self._due.add(job)
        for group in cluster.groups.take_newly_partial():
            for job in group.queued:
                self._needed.add(job)
            for job in group.running:  # Room may be kept in the hope that it will end.
                if job.node and self._policy.kept_for(job.node):
                    cluster.reopen(job.node)
                    self._reopened = True

    def _start_due(self, queue: Queue, chosen: Mapping[Job, Node]) -> None:
        def start(job: Job) -> None:
            node = chosen.get(job)
            if not (node and node.has_room_for(job)):
                node = self._any_room.best(job)
            if node:
                self._any_room.start(job, node)

        self._serve(self._due, queue, start)

    def _start_needed(self, queue: Queue, chosen: Mapping[Job, Node]) -> None:
        def start(job: Job) -> None:
            group = self._cluster.groups.of(job)
            if group and self._any_room.best(job, spare_claimed=True):
                self._rest.start(group, chosen)

        self._serve(self._needed, queue, start)

    def _serve(self, shortlist: Shortlist, queue: Queue, start: Callable[[Job], None]) -> None:
        """Only a freed node can take a job that was on the list before, and those are older."""
        for node in sorted(self._cluster.freed, key=lambda node: node.name):
            while job := shortlist.oldest(queue.priority, node):
                start(job)
                if job.shape is not None:
                    break
        for job in shortlist.take_new(queue.priority):
            start(job)

    def _place_again(self, queue: Queue, chosen: Mapping[Job, Node]) -> None:
        """The policy's choices, in its order. One that begins a group brings the rest with it."""
        cluster = self._cluster
        for job, node in chosen.items():
            is_waiting = job.shape is not None and job.priority == queue.priority
            if not is_waiting or not node.has_room_for(job) or cluster.outranked(queue, node):
                continue
            group = cluster.groups.of(job)
            if group and not group.independent and (group.running or len(group.queued) > 1):
                self._rest.start(group, chosen)
            else:
                cluster.place(job, node)
