"""The timetable says when each node will have how much room, by its jobs' median ends."""

from collections.abc import Iterable, Iterator
from functools import reduce
from itertools import takewhile
from math import inf
from typing import NamedTuple

from policies.core.amounts import Amounts, fits, minus, most, plus
from policies.core.index.sorted_entries import Entry, SortedEntries
from policies.core.index.view import View
from policies.core.model import Job, Node
from policies.core.policy_cluster import PolicyCluster

MEDIAN = (0.5,)


class NodeFuture(NamedTuple):
    """This is what the timetable expects of one node."""

    ends: dict[Job, int]  # Only the jobs that are expected to end are here.
    rows: list[Entry[Node]]  # Each is a time, the node's name, its free room by then, and the node.
    overdue_at: float  # The first of those jobs would be overdue then, by what was known.


class Timetable(View[Node]):
    """The rows of all nodes lie soonest first. The first with room for a job is its reservation.

    A node's rows stand until it changes or one of their times comes, so no decision visits all.
    """

    sees_withheld_room = True

    def __init__(self, cluster: PolicyCluster, is_patient: bool = False) -> None:
        """One that `is_patient` also counts on long jobs that are routine, however few they are."""
        super().__init__()
        self._is_patient = is_patient
        self.is_behind = False  # It is true if `refresh` had to leave some nodes as they were.
        self._cluster = cluster
        self._rows = SortedEntries[Node]()
        self._futures: dict[Node, NodeFuture] = {}

    def soonest(self, job: Job) -> Entry[Node] | None:
        self.catch_up()
        while row := self._first_row(job):
            if all(map(self._is_expected_to_end, self._ends_on(row[3]))):
                return row
            self.file(row[3])
        return None

    def rows_with_room(self, request: Amounts) -> Iterator[Entry[Node]]:
        return self._rows.covering(request)

    def confirm(self, node: Node) -> bool:
        """Check quickly that the node's jobs are still expected to end, or else mark it stale."""
        future, cluster = self._futures.get(node), self._cluster
        if future is None:
            return True
        if cluster.now < future.overdue_at and all(map(cluster.counts_on, future.ends)):
            return True
        self.unfile(node)
        self.stale[node] = None
        return False

    def next_change(self, nodes: Iterable[Node]) -> float:
        """Return when the rows of one of these nodes will no longer stand, if nothing happens."""
        futures = filter(None, map(self._futures.get, nodes))
        return min((min(p.overdue_at, p.rows[0][0]) for p in futures if p.rows), default=inf)

    def room_in_the_end(self, node: Node) -> Amounts:
        """Return the node's room once all the jobs that are expected to end have done so."""
        staying = (job.request for job in node.jobs if not self._is_expected_to_end(job))
        return most(reduce(minus, staying, node.capacity), node.free)

    def end_of(self, name: str, node: str) -> float:
        """Return when the pod of this name is expected to leave a node. It may be never."""
        found = self._cluster.nodes.get(node)
        ends = self._ends_on(found).items() if found else ()
        return next((end for job, end in ends if job.name == name), inf)

    def will_leave(self, name: str, node: str) -> bool:
        """Say whether the pod of this name is expected to leave at all, by what is known now."""
        found = self._cluster.nodes.get(node)
        jobs = found.jobs if found else ()
        return any(job.name == name and self._is_expected_to_end(job) for job in jobs)

    def review_date(self, node: Node) -> int | None:
        """Return when a job there will first have outrun its estimate, or be overdue."""
        if not self.is_behind:
            self.refresh()
        overdue_at, ends = self._overdue_at, self._ends_on(node)
        return min((min(end, overdue_at(job)) for job, end in ends.items()), default=None)

    def bet_on(self, node: Node) -> None:
        """Note the jobs that are overdue by the next review: they may wait for one that we hold."""
        date = self.review_date(node)
        for job in self._ends_on(node):
            if self._overdue_at(job) == date:
                self._cluster.note_held_up(job, date)

    def refresh(self, jobs: float = inf) -> None:
        """Work out the rows of the nodes that have changed, for about so many running jobs."""
        for node in list(self.stale):
            if jobs < 0:
                break
            del self.stale[node]
            self.file(node)
            jobs -= len(node.jobs)
        self.is_behind = bool(self.stale)

    def file(self, item: Node) -> None:
        now, durations = self._cluster.now, self._cluster.durations
        earlier = self._ends_on(item)
        self.unfile(item)
        ends, returns, first_overdue = {}, [], inf
        for job in item.jobs:
            if self._cluster.counts_on(job) and now < (overdue_at := self._overdue_at(job)):
                first_overdue = min(first_overdue, overdue_at)
                end = earlier.get(job, now)
                if end <= now:  # An end that has yet to come stands, or the reservation would hop.
                    end = now + durations.remaining(job, now, MEDIAN)[0]
                ends[job] = end
                returns.append((end, job.request))
            else:  # It returns no room. That may change, so look again when it is twice as old.
                returns.append((now + max(1, now - job.start), self._nothing()))
        free = plus(item.free, item.withheld) if item.withheld else item.free
        room, rooms = minus(free, item.overdrawn or self._nothing()), {}
        for time, request in sorted(returns):
            room = plus(room, request)
            rooms[time] = most(room, free) if item.overdrawn else room
        rows = [(time, item.name, room, item) for time, room in rooms.items()]
        self._futures[item] = NodeFuture(ends, rows, first_overdue)
        for row in rows:
            self._rows.add(row)

    def unfile(self, item: Node) -> None:
        if future := self._futures.pop(item, None):
            for row in future.rows:
                self._rows.remove(row)

    def catch_up(self, jobs: float = inf) -> None:
        """Refresh the nodes that have changed, and those with a row whose time has come."""
        now = self._cluster.now
        for row in takewhile(lambda row: row[0] <= now, self._rows.covering(self._nothing())):
            self.stale[row[3]] = None
        self.refresh(jobs)

    def _first_row(self, job: Job) -> Entry[Node] | None:
        for stepped_over, row in enumerate(self._rows.covering(job.request)):
            if job.allowed_nodes is None or row[1] in job.allowed_nodes:
                return row
            if stepped_over > len(job.allowed_nodes):  # To look at each of its own now costs less.
                nodes = filter(None, map(self._cluster.nodes.get, job.allowed_nodes))
                rows = (each for node in nodes for each in self._futures[node].rows)
                return min((each for each in rows if fits(job.request, each[2])), default=None)
        return None

    def _overdue_at(self, job: Job) -> int:
        durations = self._cluster.durations
        return (
            durations.patiently_overdue_at(job) if self._is_patient else durations.overdue_at(job)
        )

    def _ends_on(self, node: Node) -> dict[Job, int]:
        return self._futures[node].ends if node in self._futures else {}

    def _is_expected_to_end(self, job: Job) -> bool:
        cluster = self._cluster
        return cluster.counts_on(job) and cluster.now < self._overdue_at(job)

    def _nothing(self) -> Amounts:
        return (0,) * len(self._cluster.resources)
