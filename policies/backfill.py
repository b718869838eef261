"""This is EASY backfilling, the rule of batch schedulers, on the durations that snugfit learns.

1. Jobs start oldest first, each on the first node by name that has room.
2. The oldest job that fits nowhere reserves the node where it is expected to fit soonest.
3. Younger jobs start on the other nodes.
4. Those that are left may use the reserved node, if that is not expected to delay the reserved job.

A gang counts as one job, and reserves a node for each member.
There is one reservation, for the highest priority that can use it. Each decision makes it afresh.

No job is stopped at its estimate. One that outruns it gets a new one, and the reservation may move.
A reservation counts on no service, no overdue job, and no job that may be waiting for its group.
None is made until some job has ended or states an estimate. So that it places as it always has,
this policy lacks snug's guards against floods of short jobs and false estimates.
"""

from collections.abc import Iterator
from math import inf

from policies.core.ahead import oldest_first
from policies.core.amounts import MOMENT, Amounts, Scale, fits, least, minus
from policies.core.groups.gang import Gang
from policies.core.model import Job, Node
from policies.core.node_search import FirstFit
from policies.core.options import Options
from policies.core.passes import nodes_in_order, start_first_fit
from policies.core.policy import Policy
from policies.core.policy_cluster import PolicyCluster
from policies.core.queue import Queue
from policies.core.reservation import FuturePlaces, Reservation
from policies.core.timetable import Timetable

DEPTH = 32  # Steps 2 and 4 give up after so many shapes, as Slurm does at `bf_max_job_test`.


class Backfill(Policy):
    name = "backfill"
    uses_durations = True
    starts_gangs = True

    def __init__(self, cluster: PolicyCluster, options: Options) -> None:
        super().__init__(cluster, options)
        self._first_fit = FirstFit(cluster)
        self._timetable = cluster.watch(Timetable(cluster))
        self._reservation: Reservation | None = None

    def schedule(self, queue: Queue) -> None:
        old = self._reservation
        if not (old and old.is_wanted and old.priority > queue.priority):
            self._reservation = self._start_oldest(queue)
        reserved = self._reservation.spare if self._reservation else {}
        for node in old.spare if old else ():
            if node not in reserved:
                self.cluster.reopen(node)  # The jobs that it turned away may now have it.
        for gang in self.cluster.gangs.of_priority(queue.priority):
            self._backfill_gang(queue, gang)
        for node in nodes_in_order(self.cluster, queue, self._first_fit):
            while node not in reserved and (shape := queue.oldest(node, node.free)):
                self.cluster.place(shape.oldest, node)
        if reservation := self._reservation:
            for node in reservation.spare:
                self._backfill(queue, reservation, node)

    def queues_to_schedule(self) -> Iterator[Queue]:
        """Yield each queue until one has reserved a node, and then those that may use any room."""
        for queue in self.cluster.queues:
            yield queue
            if queue.shapes and self._reservation:
                yield from self._queues_behind(queue, self._reservation)
                return

    def _queues_behind(self, first: Queue, reservation: Reservation) -> Iterator[Queue]:
        """Yield the lower queues that may start a job, or have step 4 bet on the reserved node.

        A second bet changes nothing until a job has started, so one queue stands for all.
        """
        cluster, priorities = self.cluster, self.cluster.priorities
        (node,) = reservation.spare
        priorities.ask_for_next_within(node.free, below=first.priority)
        nodes, waiting = [node, *cluster.freed_nodes()], cluster.waiting
        for queue in priorities.to_visit(nodes, below=first.priority, until_refused=True):
            yield queue
            if cluster.waiting < waiting:
                waiting = cluster.waiting
                priorities.ask_for_next_within(node.free, below=queue.priority)

    def _start_oldest(self, queue: Queue) -> Reservation | None:
        """Take steps 1 and 2. A job for which no room is in sight blocks nobody."""
        passed_over = 0
        for each in self._oldest_first(queue):
            if start_first_fit(self.cluster, each, self._first_fit):
                continue
            if reservation := self._reserve(each):
                return reservation
            if (passed_over := passed_over + 1) == DEPTH:
                break
        return None

    def _oldest_first(self, queue: Queue) -> Iterator[Job | Gang]:
        gangs = self.cluster.gangs.of_priority(queue.priority)[::-1]
        room, order = self.cluster.largest.capacity, -1
        while True:
            shape = next(queue.oldest_first(room, order), None) if queue.shapes else None
            if gangs and (shape is None or gangs[-1].oldest.order < shape.oldest.order):
                yield gangs.pop()
            elif shape:
                order = shape.oldest.order
                yield shape.oldest
            else:
                return

    def _reserve(self, each: Job | Gang) -> Reservation | None:
        if isinstance(each, Gang):
            return FuturePlaces(self.cluster, self._timetable).reserve(each)
        if row := self._timetable.soonest(each):
            start, _, room, node = row
            return Reservation(each, start, {node: minus(room, each.request)})
        return None

    def _backfill_gang(self, queue: Queue, gang: Gang) -> None:
        """Take steps 3 and 4 for a gang. Single jobs come later, and fit the room that is left."""
        reservation, room = self._reservation, self.cluster.gang_room
        if not room.may_hold(gang):
            return
        spare = reservation.spare if reservation else {}
        is_brief = reservation is not None and all(
            self._ends_by(role.jobs[0], reservation.start) for role in gang.roles
        )

        # One gang's ports or anti-affinity may shut another out of room that is ample.
        may_clash = gang.neighbours and reservation and reservation.has_ties and not is_brief

        def room_on(node: Node) -> Amounts | None:
            if self.cluster.outranked(queue, node) or (may_clash and node in spare):
                return None
            return node.free if is_brief or node not in spare else least(node.free, spare[node])

        if plan := room.plan(gang, spare.__contains__, room_on):
            self.cluster.place_gang(gang, plan)
            for job, node in plan.items():
                if node in spare and not is_brief:
                    spare[node] = minus(spare[node], job.request)
        else:
            for node in spare:
                self._timetable.bet_on(node)

    def _backfill(self, queue: Queue, reservation: Reservation, node: Node) -> None:
        """Take step 4 for the single jobs, on one reserved node."""
        shapes, passed_over = queue.oldest_first(node.free), 0
        while passed_over < DEPTH and (shape := next(shapes, None)):
            job = shape.oldest
            if not node.allows(job) or self.cluster.outranked(queue, node):
                passed_over += 1
                continue
            if not self._ends_by(job, reservation.start):
                if not fits(job.request, reservation.spare[node]):
                    passed_over += 1
                    continue
                reservation.spare[node] = minus(reservation.spare[node], job.request)
            self.cluster.place(job, node)
            shapes = queue.oldest_first(node.free, after=job.order)
        if passed_over:
            self._timetable.bet_on(node)

    def _ends_by(self, job: Job, time: int) -> bool:
        now = self.cluster.now
        estimate = self.cluster.durations.estimate(job, now)
        return estimate is not None and now + estimate <= time and self.cluster.counts_on(job)

    def next_deadline(self) -> int | None:
        reservation, soon = self._reservation, self.cluster.now + MOMENT
        if self.cluster.gangs and self._timetable.is_behind:
            return soon
        if reservation is None:
            return None
        if reservation.gang:
            change = self._timetable.next_change(reservation.spare)
            return max(soon, int(change)) if change < inf else None
        (node,) = reservation.spare
        return self._timetable.review_date(node)

    def node_removed(self, node: Node) -> None:
        if self._reservation and node in self._reservation.spare:
            others, self._reservation = self._reservation.spare.keys() - {node}, None
            for other in others:
                self.cluster.reopen(other)

    def rank(self, request: Amounts, node: Node) -> float:
        return self._first_fit.rank(request, node)

    def kept_for(self, node: Node) -> Job | None:
        reservation = self._reservation
        if reservation and node in reservation.spare and reservation.is_wanted:
            return reservation.job
        return None

    def why_ahead(self, rival: Job, job: Job, scale: Scale) -> str | None:
        return oldest_first(rival, job)
