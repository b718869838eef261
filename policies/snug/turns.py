"""A turn bounds every wait. Prices make a long wait unlikely, and a turn rules it out.

The oldest job of each priority has the turn, unless very many higher priorities wait. If it still
waits some mean durations later, it claims the node that is nearest to fitting it, and that node
takes nothing else until it starts. One claim at a time costs little even in overload, when every
job is old.

Say that jobs take 10 minutes, and a job gets the turn at noon. It claims a node at 13:40, and
starts when enough of that node's jobs have ended. Then the next oldest job gets the turn.

It prefers a node whose jobs should end soon. Where most jobs are short, no node may look so. A job
that has waited for longer than any routine job runs is then *patient*, and counts on those too.

A job that can claim no node gives up its turn, and has another after the next job's. Each such
turn adds its length to the waits of younger jobs. Gangs take turns among themselves in the same
way, and `gangs/turns.py` says what they claim.
"""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from math import inf
from operator import attrgetter
from statistics import fmean
from typing import Generic, TypeVar

from policies.core.amounts import MOMENT, fits
from policies.core.groups.gang import Gang
from policies.core.model import Job, Node
from policies.core.policy_cluster import PolicyCluster
from policies.core.queue import Queue
from policies.snug import constants
from policies.snug.outlook import Departures, Outlook

Holder = TypeVar("Holder", Job, Gang)


@dataclass(slots=True)
class Turn(Generic[Holder]):
    holder: Holder
    since: int
    checked_at: int
    nodes: Collection[Node] = ()  # The holder has claimed these.
    date: int = 0  # A gang's nodes should be free by then.


class Turns(ABC, Generic[Holder]):
    """This passes each priority's turn on, and says when to check it. Subclasses claim nodes."""

    def __init__(self, cluster: PolicyCluster, departures: Departures) -> None:
        self._cluster = cluster
        self._departures = departures
        self._patient = Departures(cluster, is_patient=True)
        self._turns: dict[int, Turn[Holder]] = {}  # Each priority has one.
        self._passed: dict[int, int] = {}  # This is the order of the last that could claim nothing.

    def next_date(self) -> int | None:
        """Return when a claim may have to be given up. A new one can wait for the next decision."""
        claims = [turn for turn in self._turns.values() if turn.nodes]
        return self._due(min(claims, key=attrgetter("checked_at"))) if claims else None

    def advance(self) -> list[Node]:
        """Check the turns and pass them on. Return the nodes that must choose jobs again."""
        now, queues = self._cluster.now, self._cluster.queues[: constants.PRIORITIES]
        self._patient.forget()
        reopened = self._check_all(queues) if self._turns else []
        for queue in queues:
            if queue.priority not in self._turns and (holder := self._next_holder(queue)):
                self._turns[queue.priority] = Turn(holder, now, now)
        return reopened

    def _check_all(self, queues: Sequence[Queue]) -> list[Node]:
        """Check each claim, and each turn that has run out, once in a mean duration."""
        now, mean = self._cluster.now, self._cluster.durations.mean
        run_out_if_since, reopened = now - self._length() * mean, list[Node]()
        lowest = queues[-1].priority if len(queues) == constants.PRIORITIES else -inf
        for priority, turn in list(self._turns.items()):
            claimed, before = turn.nodes, turn.holder
            if priority < lowest or (holder := self._still_waiting(before)) is None:
                del self._turns[priority]
                reopened += claimed
                continue
            turn.holder = holder
            is_due = (
                claimed or turn.since <= run_out_if_since
            ) and 0 < mean <= now - turn.checked_at
            if is_due or (claimed and self._is_in_doubt(turn, before)):
                self._check(turn)
                reopened += self._to_reopen(claimed, turn.nodes)
        return reopened

    def _has_run_out_for(self, turn: Turn[Holder]) -> int:
        """Return how long ago the turn ran out, which is negative if it has not."""
        return self._cluster.now - turn.since - self._length() * self._cluster.durations.mean

    def _due(self, turn: Turn[Holder]) -> int:
        """Return when to check again, since a claimed node may go, or turn out to run services."""
        return turn.checked_at + max(MOMENT, self._cluster.durations.mean)

    def _check(self, turn: Turn[Holder]) -> None:
        turn.checked_at = self._cluster.now
        self._claim(turn)
        for node in turn.nodes:
            self._most_patient(turn).bet_on(node, self._due(turn))

    def _is_patient(self, turn: Turn[Holder]) -> bool:
        """Say whether the holder has waited long enough to idle nodes for long jobs."""
        job = turn.holder.oldest if isinstance(turn.holder, Gang) else turn.holder
        routine = self._cluster.durations.routines.overall.longest
        return self._cluster.now - job.arrival >= routine

    def _most_patient(self, turn: Turn[Holder]) -> Departures:
        return self._patient if self._is_patient(turn) else self._departures

    def _pass_on(self, turn: Turn[Holder], order: int) -> None:
        """End the turn of a holder that can claim nothing. The next goes to a younger one."""
        turn.nodes = ()
        self._passed[turn.holder.priority] = order
        del self._turns[turn.holder.priority]

    @abstractmethod
    def _length(self) -> int:
        """Return how many mean durations a turn lasts before its holder may claim nodes."""

    @abstractmethod
    def _next_holder(self, queue: Queue) -> Holder | None:
        """Return the oldest of this priority, or the next oldest after one that was passed."""

    @abstractmethod
    def _still_waiting(self, holder: Holder) -> Holder | None:
        """Return the holder as it now is, or None if it has started or gone."""

    @abstractmethod
    def _is_in_doubt(self, turn: Turn[Holder], before: Holder) -> bool:
        """Say whether a claim must be checked now, before its date."""

    @abstractmethod
    def _claim(self, turn: Turn[Holder]) -> None:
        """Keep the turn's nodes if they still serve, or else claim others or pass the turn on."""

    @abstractmethod
    def _to_reopen(self, before: Collection[Node], after: Collection[Node]) -> Iterable[Node]:
        """Return the nodes that must choose again, given those claimed before and after a check."""


class JobTurns(Turns[Job]):
    """A single job claims one node, which then takes no other job of its priority or below."""

    def __init__(self, cluster: PolicyCluster, departures: Departures) -> None:
        super().__init__(cluster, departures)
        # Many priorities may have claimed one node.
        self._outlooks: dict[tuple[Node, Departures], Outlook] = {}

    def advance(self) -> list[Node]:
        self._outlooks.clear()
        return super().advance()

    def claimant(self, node: Node) -> Job | None:
        """Return the job that has claimed the node. Of several, it has the highest priority."""
        jobs = [t.holder for t in self._turns.values() if node in t.nodes and t.holder.shape]
        return max(jobs, key=lambda job: job.priority) if jobs else None

    def _length(self) -> int:
        return constants.TIMED_TURN if self._departures.are_timed else constants.BLIND_TURN

    def _next_holder(self, queue: Queue) -> Job | None:
        if not queue.shapes:
            return None
        room, passed = self._cluster.largest.capacity, self._passed.pop(queue.priority, None)
        shape = None if passed is None else next(queue.oldest_first(room, passed), None)
        shape = shape or next(queue.oldest_first(room), None)
        return shape.oldest if shape else None

    def _still_waiting(self, holder: Job) -> Job | None:
        return holder if holder.shape else None

    def _is_in_doubt(self, turn: Turn[Job], before: Job) -> bool:
        (node,) = turn.nodes
        return not self._may_fit(turn.holder, node, self._most_patient(turn))

    def _claim(self, turn: Turn[Job]) -> None:
        job, nodes = turn.holder, self._cluster.nodes
        patient = self._most_patient(turn)
        present = (node for node in turn.nodes if nodes.get(node.name) is node)
        if any(self._may_fit(job, node, patient) for node in present):
            return
        if node := self._nearest(job, self._departures) or self._nearest(job, patient):
            turn.nodes = [node]
        else:
            self._pass_on(turn, job.order)

    def _to_reopen(self, before: Collection[Node], after: Collection[Node]) -> Iterable[Node]:
        return *before, *after  # The job may fit the node that it claims at once.

    def _nearest(self, job: Job, departures: Departures) -> Node | None:
        reaches = {
            node: 1.0
            if node.has_room_for(job)
            else fmean(self._outlook(node, departures).reaches(job.request))
            for node in self._cluster.nodes.values()
            if self._may_fit(job, node, departures)
        }
        return min(reaches, key=lambda node: (-reaches[node], node.name), default=None)

    def _may_fit(self, job: Job, node: Node, departures: Departures) -> bool:
        """Say whether the job fits the node, or will once the jobs end that are expected to."""
        return node.could_hold(job) and (
            fits(job.request, node.free)
            or fits(job.request, self._outlook(node, departures).eventually)
        )

    def _outlook(self, node: Node, departures: Departures) -> Outlook:
        if (node, departures) not in self._outlooks:
            self._outlooks[node, departures] = departures.outlook(node)
        return self._outlooks[node, departures]
