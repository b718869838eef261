"""The cluster is the one owner of the queues and the free room.

Its driver, the extender or the simulator, reports facts to it. A policy gets the few methods that
`PolicyCluster` lists and describes.
"""

from collections.abc import Iterable, Sequence
from functools import cached_property, reduce
from math import log2

from policies.core.amounts import (
    PODS,
    Amounts,
    Scale,
    at_least_zero,
    least,
    minus,
    most,
    plus,
    scale_of,
)
from policies.core.durations.estimator import Durations, has_mostly_worked
from policies.core.errors import PolicyError
from policies.core.groups.gang import Gang, Plan, WaitingGangs
from policies.core.groups.group import Groups, Headcount
from policies.core.groups.room import GangRoom
from policies.core.index.tightest import TightestNodes
from policies.core.index.view import Index, V, View
from policies.core.model import Family, Job, Kind, Node, Shape
from policies.core.priorities import Priorities
from policies.core.queue import Queue
from policies.core.runs.run import RunSoFar
from policies.core.runs.runs import Runs
from policies.core.tally import Tally
from policies.core.ties import Neighbours

FAMILIES_PER_DOUBLING = 8  # So the capacities within a family differ by at most 9%.


class PlacementError(PolicyError):
    """A policy asked for a placement that is not possible."""


class Observer:
    """A policy that learns is told of these events as they happen, at `Cluster.now`."""

    def job_arrived(self, job: Job) -> None:
        """A job joined the queue for the first time."""

    def job_finished(self, job: Job, node: Node) -> None:
        """A job that ran on the node has ended."""

    def job_ran_earlier(self, request: Amounts, start: int, end: int) -> None:
        """A job had already ended when we first saw it. Such jobs come by their ends."""

    def run_resized(self, run: str) -> None:
        """A run holds more or less room than it did. This is not public."""

    def node_removed(self, node: Node) -> None:
        """A node has gone, with the jobs that were on it."""


class Cluster:
    """Every job waits in a queue or with its gang, or has room on a node.

    Only these methods move it.
    """

    def __init__(
        self,
        resources: Sequence[str],
        durations: Durations | None = None,
        neighbours: Neighbours | None = None,
    ) -> None:
        self.resources = tuple(resources)
        self.shared = len(resources) - (resources[-1] == PODS)
        self.now = 0
        self.nodes: dict[str, Node] = {}
        self.families: dict[tuple[int, ...], Family] = {}
        self.largest: Scale = scale_of((0,) * len(resources), self.shared)
        self.capacity: Amounts = (0,) * len(resources)  # This is the sum over the nodes.
        self.priorities = Priorities()
        self.queues = self.priorities.queues
        self.waiting = 0
        self.running = 0
        self.stalled: dict[Node, None] = {}
        self.groups = Groups()
        self.runs = Runs(self)
        # These two are kept only for a policy that serves runs.
        self.held, self.wanted = Tally(len(resources)), Tally(len(resources))
        self.gangs = WaitingGangs()
        self.gang_room = GangRoom(self)
        self.has_marked_jobs = False  # Some job has had a group or a `max_hold`.
        self.latest_start = 0
        # These say what has changed since the last decision.
        self.changed = False
        self.freed: dict[Node, None] = {}
        self.queued: list[Job] = []
        self.placed: list[Job] = []  # They may yet be taken back.

        self._durations = durations
        self._neighbours = neighbours  # It hears of each start at once, for the next gang's sake.
        self._follows_runs = durations is not None  # A simulation pays only if its policy asks.
        self._serves_runs = False
        self._observer = Observer()
        self._marked: list[Job] = []  # These are newly queued, with a group or a `max_hold`.
        self._placed_in_gangs: list[Job] = []  # These are never taken back.
        self._views: list[View[Node]] = []
        self._by_capacity: Index[Node] | None = None
        self._withheld: list[Node] = []

    # The driver reports the time, and facts about jobs.

    def set_time(self, now: int) -> None:
        self.now = now
        if self.runs.idle:
            self.runs.finish_idle()

    def submit(self, job: Job) -> None:
        self.requeue(job)
        self._observer.job_arrived(job)

    def requeue(self, job: Job, decide: bool = True) -> None:
        """Queue a job again, with the age that it had."""
        self.changed |= decide
        if self._follows_runs and job.run is not None:
            self._join_run(job)
        if job.min_count > 1:
            assert job.group is not None
            if not self.groups.gang(job.group, Headcount(job.min_count)).is_open:
                self.priorities.open(job.priority)  # A gang has its turn with that queue.
                self.gangs.note_change(self.groups.add_gathered(job))
                return
            job.min_count = 0  # Its gang has started, so it is an ordinary member.
        self.priorities.add(job)
        self.queued.append(job)
        self.waiting += 1
        if self._serves_runs:
            self.wanted.add(job)
        if job.group is not None:
            self.groups.add_queued(job)
        if job.group is not None or job.max_hold is not None:
            self._marked.append(job)
            self.has_marked_jobs = True

    def set_aside(self, job: Job) -> None:
        """Have a job wait outside the queue: no policy sees it, but its group still lacks it."""
        if job.group is not None:
            self.groups.add_aside(job)
        self.withdraw(job)

    def end_aside(self, name: str) -> None:
        self.groups.remove_aside(name)

    def withdraw(self, job: Job) -> None:
        """Take a job out of the queue, or give up its room without teaching the policy anything."""
        self.changed = True
        if job.shape is not None:
            self._dequeue(job)
        elif job.node is not None:
            self._vacate(job, job.node)
        elif self.gangs.holds(job):
            self.gangs.note_change(self.groups.remove_gathered(job))
            self.runs.remove_waiting(job)

    def adopt(self, job: Job, node: Node, start: int | None = None) -> None:
        """Record a job that someone else placed, now or at `start`, whether or not it fits."""
        self.withdraw(job)
        self._occupy(job, node, self.now if start is None else start)
        self.latest_start = max(self.latest_start, job.start)
        if min(node.free) < 0:
            self._recount(node)

    def finish(self, job: Job, teaches: bool = True) -> None:
        """End a job. It `teaches` nothing if it was cut short, or if its end is unknown."""
        node = job.node
        assert node is not None
        if self._durations and teaches and not job.leader:
            self._learn_from(job, self._durations)
        if teaches:
            self.runs.note_end(job)
        self._vacate(job, node)
        self.changed = True
        if job.group is not None and teaches:
            self.groups.note_end(job)
        self._observer.job_finished(job, node)

    def expect_no_end(self, job: Job) -> None:
        job.stays = True
        if self._durations:
            self._durations.forget(job)
        if job.node:
            self.reopen(job.node)

    def forget_allowed_nodes(self, job: Job) -> None:
        """Let go of a long list of nodes, which a job that has its own no longer needs."""
        job.allowed_nodes = None

    # The driver reports facts about nodes.

    def set_node(self, name: str, capacity: Amounts) -> Node:
        """Add a node, or change its capacity."""
        self.gang_room.note_node_changed()
        node = self.nodes.get(name)
        if node is not None and node.capacity == capacity:
            return node
        scale = scale_of(capacity, self.shared)
        family = self._join_family(scale)
        self.capacity = plus(self.capacity, capacity)
        if node is None:
            node = self.nodes[name] = Node(name, capacity, capacity, scale, family)
        else:
            self._leave_family(node)
            self.capacity = minus(self.capacity, node.capacity)
            node.capacity, node.scale, node.family = capacity, scale, family
            self._recount(node)
        self.reopen(node)
        return node

    def remove_node(self, name: str) -> None:
        """Forget a node and the jobs on it."""
        self.gang_room.note_node_changed()
        node = self.nodes.pop(name)
        for job in list(node.jobs):
            self._vacate(job, node)
        self._leave_family(node)
        self.capacity = minus(self.capacity, node.capacity)
        self.freed.pop(node, None)
        for view in self._views:
            view.drop(node)
        self.changed = True
        self._observer.node_removed(node)

    def free_all(self) -> None:
        """Have every node choose among the waiting jobs, as when we take over a backlog."""
        self.freed.update(dict.fromkeys(self.nodes.values()))
        self.changed = True

    # `Decider` uses these to take a decision.

    def set_observer(self, observer: Observer) -> None:
        self._observer = observer

    def learn_durations(self) -> None:
        """Learn durations, and tell kinds of job apart. Call it before the first job."""
        self._durations = self._durations or Durations()
        self.priorities.by_kind = True

    def follow_runs(self) -> None:
        """Follow runs and learn durations, whatever the policy. Call it before the first job."""
        self._durations, self._follows_runs = self.durations, True

    def serve_runs(self) -> None:
        """Follow runs, and tell their jobs apart. Call it before the first job."""
        self._follows_runs = self._serves_runs = self.groups.trusts_independence = True

    def set_stalled(self, node: Node, stalled: bool) -> None:
        """Leave a node out of searches for room until it empties, or take it in again."""
        node.stalled = stalled
        if stalled:
            self.stalled[node] = None
        else:
            del self.stalled[node]
        self.touch(node)

    def withhold(self, node: Node, amounts: Amounts) -> None:
        """Hide up to so much of a node's free room, for a part of a decision."""
        if any(hidden := tuple(map(min, node.free, amounts))):
            if node.withheld is None:
                self._withheld.append(node)
            node.free = minus(node.free, hidden)
            node.withheld = plus(node.withheld, hidden) if node.withheld else hidden
            self._touch_free_room(node)

    def withhold_nothing(self) -> None:
        self.gang_room.withheld.clear()
        while self._withheld:
            node = self._withheld.pop()
            assert node.withheld
            node.free, node.withheld = plus(node.free, node.withheld), None
            if node.overdrawn:
                self._recount(node)
            self._touch_free_room(node)

    def forget_changes(self) -> None:
        self.changed = False
        self.freed.clear()
        self.priorities.forget_changes(self.queued, kept=self.gangs.priorities)
        self.queued.clear()
        if self.groups.emptied:
            self.groups.forget_emptied()

    def take_placed(self) -> list[Job]:
        """Make the placements so far final."""
        placed, self.placed = self.placed, []
        if self._placed_in_gangs:
            placed, self._placed_in_gangs = self._placed_in_gangs + placed, []
        if placed:
            self.latest_start = self.now
        return placed

    def take_marked(self) -> list[Job]:
        marked, self._marked = self._marked, []
        return marked

    def take_back(self, jobs: Iterable[Job]) -> None:
        """Undo placements of the decision that is being taken."""
        undone = dict.fromkeys(jobs)
        self.placed = [job for job in self.placed if job not in undone]
        for job in undone:
            self.withdraw(job)
            self.requeue(job)

    # A policy may use these too.

    @property
    def durations(self) -> Durations:
        if self._durations is None:  # A simulation does not pay for what its policy never asks.
            self._durations = Durations()
        return self._durations

    @cached_property
    def tightest(self) -> TightestNodes:
        return self.watch(TightestNodes(self.nodes))

    def place(self, job: Job, node: Node) -> None:
        if not (isinstance(job, Job) and isinstance(node, Node)):
            given = f"a {type(job).__name__} and a {type(node).__name__}"
            raise PlacementError(f"place takes a Job and a Node, not {given}")
        if job.shape is None:
            raise PlacementError(f"{job.name} is not waiting")
        if not node.has_room_for(job):
            raise PlacementError(f"{job.name} does not fit on {node.name}")
        self._dequeue(job)
        self._occupy(job, node, self.now)
        self.placed.append(job)

    def place_gang(self, gang: Gang, plan: Plan) -> None:
        if not (gang.is_waiting and len(plan) == gang.minimum):
            raise PlacementError(f"the gang of {gang.oldest.name} would not start whole")
        self.groups.gang(gang.key, Headcount(gang.minimum)).note_start()
        leaders: dict[Kind, Job] = {}
        for job in gang.members:
            self.withdraw(job)
            if node := plan.get(job):
                if not node.has_room_for(job):
                    raise PlacementError(f"{job.name} does not fit on {node.name}")
                # A gang teaches once for each kind, or it would outweigh all else that is learnt.
                job.leader = leaders.get(job.kind)
                leaders.setdefault(job.kind, job)
                self._occupy(job, node, self.now)
                self._placed_in_gangs.append(job)
            elif job.neighbours:  # A policy knows nothing of ties.
                self.set_aside(job)
            else:
                self.requeue(job)

    def counts_on(self, job: Job) -> bool:
        return not (job.stays or (job.group is not None and self.groups.may_be_waiting(job)))

    def run_of(self, job: Job) -> RunSoFar:
        if not self._serves_runs:  # Live it could answer, but then a simulation would differ.
            raise PolicyError("to use cluster.run_of, set serves_runs = True in the policy's class")
        return self.runs.so_far(job)

    def note_held_up(self, job: Job, until: int) -> None:
        job.held_up_until = until

    def reopen(self, node: Node) -> None:
        self.touch(node)
        self.changed = True
        if self.waiting:
            self.freed[node] = None

    def request_decision(self) -> None:
        self.changed = True

    def freed_nodes(self) -> list[Node]:
        nodes = [node for node in self.freed if not node.stalled]
        if len(nodes) > 1:
            nodes.sort(key=lambda node: node.name)
        return nodes

    def could_hold(self, job: Job | Shape) -> bool:
        if self._by_capacity is None:
            self._by_capacity = self.watch(Index[Node](lambda n: (0, n.name, n.capacity, n)))
        return any(self._by_capacity.covering_among(job.allowed_nodes, self.nodes, job.request))

    def share_of(self, amounts: Amounts) -> float:
        pairs = zip(amounts, self.capacity, strict=True)
        return max((amount / total for amount, total in pairs if total), default=0.0)

    def outranked(self, queue: Queue, node: Node) -> bool:
        return self.priorities.first_above(queue.priority, node, node.free) is not None

    def watch(self, view: V) -> V:
        view.stale.update(dict.fromkeys(self.nodes.values()))
        self._views.append(view)
        return view

    def touch(self, node: Node) -> None:
        for view in self._views:
            view.stale[node] = None

    def _touch_free_room(self, node: Node) -> None:
        for view in self._views:
            if not view.sees_withheld_room:
                view.stale[node] = None

    def _learn_from(self, job: Job, durations: Durations) -> None:
        until = self.groups.awaited_until(job)
        if until is not None and until > job.working_since(self.now):
            self.note_held_up(job, until)
            # It may as well have ended by chance, just after a sibling began. The policies that
            # do not serve runs have always learnt that moment, and must place as they did.
            if self._serves_runs and not has_mostly_worked(job, self.now):
                return
        durations.note_end(job, self.now)

    def _join_run(self, job: Job) -> None:
        """Count a waiting job in its run. A run gets shapes of its own once it has a second job.

        Live, nearly every pod has a run. If lone ones had shapes of their own, like pods would
        not be priced together.
        """
        run = self.runs.add_waiting(job)
        job.queued_with = run.key if self._serves_runs and run.is_several else None
        first = next(iter(run.waiting)) if len(run.waiting) == 2 else job
        if first.shape is not None and first.queued_with != job.queued_with:
            self.priorities.remove(first)
            first.queued_with = job.queued_with
            self.priorities.add(first)
            self.queued.append(first)

    def _dequeue(self, job: Job) -> None:
        if job.run is not None:
            self.runs.remove_waiting(job)
        self.priorities.remove(job)
        self.waiting -= 1
        if self._serves_runs:
            self.wanted.remove(job)
        if job.group is not None:
            self.groups.remove_queued(job)

    def _occupy(self, job: Job, node: Node, start: int) -> None:
        job.node, job.start = node, start
        node.jobs[job] = None
        node.free = minus(node.free, job.request)
        self.running += 1
        if self._neighbours:
            self._neighbours.note_start(job.name, node.name)
        if job.group is not None:
            self.groups.add_running(job)
        if self._durations and not job.leader:
            self._durations.note_start(job)
        if self._serves_runs:
            self.held.add(job)
        if self._follows_runs and job.run is not None:
            self.runs.add_running(job)
            self._observer.run_resized(job.run)
        self.touch(node)

    def _vacate(self, job: Job, node: Node) -> None:
        job.node = None
        del node.jobs[job]
        node.free = plus(node.free, job.request)
        if node.overdrawn:
            self._recount(node)
        self.running -= 1
        if self._neighbours:
            self._neighbours.note_end(job.name)
        if job.group is not None:
            self.groups.remove_running(job)
        if self._durations:
            self._durations.forget(job)
        if self._serves_runs:
            self.held.remove(job)
        if self._follows_runs and job.run is not None:
            self.runs.remove_running(job)
            self._observer.run_resized(job.run)
        self.freed[node] = None
        self.touch(node)
        if node.stalled and not node.jobs:
            self.set_stalled(node, False)

    def _recount(self, node: Node) -> None:
        balance = reduce(minus, (job.request for job in node.jobs), node.capacity)
        node.free = at_least_zero(balance)
        node.overdrawn = None if node.free == balance else minus(node.free, balance)

    def _family_key(self, capacity: Amounts) -> tuple[int, ...]:
        shares = capacity[: self.shared]
        return tuple(round(log2(c) * FAMILIES_PER_DOUBLING) if c > 0 else -1 for c in shares)

    def _join_family(self, scale: Scale) -> Family:
        family = self.families.setdefault(self._family_key(scale.capacity), Family(scale, scale))
        low = least(family.smallest.capacity, scale.capacity)
        high = most(family.largest.capacity, scale.capacity)
        if not family.members or (low, high) != (family.smallest.capacity, family.largest.capacity):
            family.smallest, family.largest = (
                scale_of(low, self.shared),
                scale_of(high, self.shared),
            )
            self.largest = scale_of(most(self.largest.capacity, high), self.shared)
        family.members += 1
        return family

    def _leave_family(self, node: Node) -> None:
        node.family.members -= 1
        if not node.family.members:
            del self.families[self._family_key(node.capacity)]
            for queue in self.queues:
                queue.drop_view(node.family)
