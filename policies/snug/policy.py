"""Snug starts a job only where it is worth more than the chance that it spoils.

Best fit never turns a job down, so a node that is one departure from fitting a large job is
refilled with small ones. Snug puts a price on that room, and keeps it if no job pays.

`worth.py` says what jobs are worth, and `price.py` what room is worth.
"""

from collections.abc import Iterable, Iterator
from functools import partial
from itertools import islice
from operator import attrgetter

from policies.core.agenda import Agenda
from policies.core.amounts import MOMENT, Amounts, earliest
from policies.core.model import Job, Node, Shape
from policies.core.options import Options
from policies.core.policy import Policy
from policies.core.policy_cluster import PolicyCluster
from policies.core.queue import Queue
from policies.snug import constants
from policies.snug.candidates import Candidates
from policies.snug.crowding import Crowding
from policies.snug.gangs.schedule import Gangs
from policies.snug.gathering import Gathering
from policies.snug.kept import KeptNodes, review_date
from policies.snug.outlook import Departures
from policies.snug.price import Bid, Price, batch_of, batches
from policies.snug.shortlist import Demand, Shortlist, is_long
from policies.snug.turns import JobTurns
from policies.snug.worth import Worth


class Snug(Policy):
    name = "snug"
    spares_devices = True
    gives_way = True
    uses_durations = True
    serves_runs = True
    starts_gangs = True
    favours = "critical pods, runs with little work left, and namespaces that hold little"

    def __init__(self, cluster: PolicyCluster, options: Options) -> None:
        super().__init__(cluster, options)
        self._crowding = Crowding(cluster)
        self._worth = Worth(cluster, self._crowding)
        self._departures = Departures(cluster)
        self._candidates = Candidates(cluster)
        self._turns = JobTurns(cluster, self._departures)
        self._kept = KeptNodes()
        self._gathering = Gathering(cluster)
        self._gangs = Gangs(
            cluster,
            self._worth,
            self._departures,
            self._turns,
            self._rank_for_gang,
            options.max_hold,
        )
        self._put_off = Agenda[Shape]()
        self._retried: list[Shape] = []
        self._awaiting_bursts = Agenda[Node]()  # These nodes choose again once a run has gathered.
        self._reviewed_at = cluster.now
        self._is_idle = False

    def job_arrived(self, job: Job) -> None:
        self._gathering.note_arrival(job)
        self._crowding.note_arrival(job)

    def job_finished(self, job: Job, node: Node) -> None:
        self._crowding.note_end(job)

    def schedule(self, queue: Queue) -> None:
        if queue.shapes and self._starts_unopposed():
            return
        self._worth.refresh()
        if self.cluster.gangs:
            self._gangs.schedule(queue)
        if is_long(queue):
            Shortlist.of(queue, self._worth).catch_up()
            self.cluster.priorities.ask_for_visit(queue.priority)  # It does so at each decision.
        for node in self.cluster.freed_nodes():
            self._fill(queue, node)
        refusals = 0
        for shape in self._arrivals(queue):
            if until := self._gathering.until(shape):
                self._put_off.add(shape, until)
            elif refusals < constants.REFUSALS:
                refusals += self._admit(queue, shape)
            else:
                delay = refusals // constants.REFUSALS * MOMENT
                self._put_off.add(shape, self.cluster.now + delay)
                refusals += 1

    def queues_to_schedule(self) -> Iterator[Queue]:
        cluster = self.cluster
        for shape in [*(job.shape for job in cluster.queued), *self._retried]:
            if shape and shape.jobs:
                cluster.priorities.ask_for_visit(shape.oldest.priority)
        return cluster.priorities.to_visit(cluster.freed_nodes(), until_refused=True)

    def _starts_unopposed(self) -> bool:
        """Give a job that arrives to no queue the tightest node, and say whether that was done.

        With nothing else waiting, room has no price. Most decisions are this easy.
        """
        cluster = self.cluster
        if cluster.waiting != 1 or cluster.gangs or not cluster.queued:
            return False
        shape = cluster.queued[-1].shape
        if shape is None or self._gathering.until(shape):
            return False
        if any(node.has_room_for(shape) for node in cluster.freed):
            return False  # A freed node chooses first.
        node = next(self._candidates.tightest_first(shape), None)
        if node is None or self._turns.claimant(node):
            return False
        cluster.place(shape.oldest, node)
        return True

    def _arrivals(self, queue: Queue) -> list[Shape]:
        """Return the shapes that have gained a job or are due another try, the densest first."""
        shapes = dict.fromkeys([*(job.shape for job in self.cluster.queued), *self._retried])
        ours = (s for s in shapes if s and s.jobs and s.oldest.priority == queue.priority)
        return sorted(ours, key=lambda shape: -self._worth.density(shape, queue))

    def _fill(self, queue: Queue, node: Node) -> None:
        """Give a freed node its best batch, again and again, until none fits or none pays."""
        while _may_have_a_job_for(queue, node) and not self.cluster.outranked(queue, node):
            claimant = self._gangs.single_claimant(node)
            if claimant and claimant.priority >= queue.priority:
                if claimant.priority > queue.priority or not node.has_room_for(claimant):
                    return
                self.cluster.place(claimant, node)
                continue
            may_start = partial(self._may_start, node)
            bidders = list(filter(may_start, Shortlist.of(queue, self._worth).bidders(node)))
            if not bidders:
                return
            demand = Demand(self.cluster, self._worth, queue, node, bidders)
            price = Price(node, demand, self._departures)
            best = _best(map(price.bid, batches(demand, node, may_start)))
            if best is None:
                self._keep(node, price)
                return
            self._start(queue, best)

    def _may_start(self, node: Node, shape: Shape) -> bool:
        if until := self._gathering.until(shape):
            self._put_off.add(shape, until)
            self._awaiting_bursts.add(node, until)
            return False
        return self._gangs.admits(node, shape)

    def _admit(self, queue: Queue, shape: Shape) -> bool:
        """Give the jobs of a shape their best nodes, and say whether all nodes refused one."""
        while shape.jobs:
            bids = list(self._bids(queue, shape))
            if not bids:
                break
            best = _best(bids)
            if best is None:
                # Nodes that we did not ask may take it. Try again when it is twice as old, so
                # that a long queue costs little more than a short one.
                now = self.cluster.now
                self._put_off.add(
                    shape, max(review_date(self.cluster), 2 * now - shape.oldest.arrival)
                )
                return True
            self._start(queue, best)
        return False

    def _bids(self, queue: Queue, shape: Shape) -> Iterator[Bid | None]:
        """Yield each candidate's answer. The loosest node is asked last: if empty, it accepts."""
        demands: list[Demand] = []

        def ask(node: Node) -> Bid | None:
            if not self._is_open(queue, shape, node):
                return None
            demand = next((each for each in demands if each.holds_for(node)), None)
            if demand is None:
                demand = Demand(self.cluster, self._worth, queue, node, [shape])
                demands.append(demand)
            price = Price(node, demand, self._departures)
            bid = price.bid(batch_of(shape, [shape], node.free))
            if bid is None and node not in self._kept.target:
                self._keep(node, price)
            return bid

        refusals, nodes = 0, self._candidates.tightest_first(shape)
        if kept := self._gangs.kept.reservation:  # A gang's nodes come last.
            nodes = iter(
                sorted(islice(nodes, constants.NODES_SEARCHED), key=kept.spare.__contains__)
            )
        for node in islice(nodes, constants.CANDIDATES):
            yield (bid := ask(node))
            refusals += bid is None
            if bid and not bid.spoils and len(bid.batch) == len(shape.jobs):
                return  # A looser node cannot do better.
        if refusals == constants.CANDIDATES:
            further = islice(nodes, constants.NODES_SEARCHED)
            unkept = (node for node in further if node not in self._kept.target)
            yield from map(ask, islice(unkept, constants.CANDIDATES))
            yield ask(next(self._candidates.loosest_first(shape)))

    def _start(self, queue: Queue, bid: Bid) -> None:
        for shape in bid.batch:
            if self._gangs.admits(bid.node, shape):  # Those before it may have used up the slack.
                job, node = shape.oldest, self._sparing_devices(queue, shape, bid.node)
                self._gangs.kept.note_start({job: node})
                self.cluster.place(job, node)

    def _sparing_devices(self, queue: Queue, shape: Shape, node: Node) -> Node:
        """Return this node, or one with fewer idle GPUs if the job has room there, at any price."""
        if stranded := self._candidates.strands(shape.request, node):
            for other in islice(self._candidates.tightest_first(shape), constants.CANDIDATES):
                if self._candidates.strands(shape.request, other) >= stranded:
                    break
                if self._is_open(queue, shape, other):
                    return other
        return node

    def _is_open(self, queue: Queue, shape: Shape, node: Node) -> bool:
        claimant = self._gangs.single_claimant(node)
        is_claimed = claimant is not None and claimant.priority >= queue.priority
        if is_claimed or self.cluster.outranked(queue, node):
            return False
        return self._gangs.admits(node, shape)

    def _rank_for_gang(self, member: Job, node: Node) -> tuple[bool, float]:
        return node in self._kept.target, self._candidates.rank(member.request, node)

    def _keep(self, node: Node, price: Price) -> None:
        assert price.target
        self._kept.keep(node, price.target, review_date(self.cluster))
        self._departures.bet_on(node, review_date(self.cluster))

    def review_plans(self) -> None:
        """Reopen the nodes, and retry the jobs, that have lost their reason to wait."""
        cluster, was_idle = self.cluster, self._is_idle
        self._is_idle = not (cluster.waiting or self._gangs.has_seen_any)
        if was_idle and self._is_idle:  # Nothing has waited since the last review ended all plans.
            return
        self._departures.forget()
        reopened = self._turns.advance() + self._awaiting_bursts.due(cluster.now)
        if self._kept.target:
            for node in cluster.freed:
                self._kept.release(node)
            reopened += self._kept.lapsed(cluster.now)
        for node in reopened:
            if cluster.nodes.get(node.name) is node:
                self._departures.close_bet(node, since=self._reviewed_at)
                cluster.reopen(node)
        self._reviewed_at = cluster.now
        self._gangs.review()
        self._retried = [shape for shape in self._put_off.due(cluster.now) if shape.jobs]
        if self._retried:
            cluster.request_decision()

    def next_deadline(self) -> int | None:
        dated = self._kept.agenda, self._put_off, self._awaiting_bursts, self._turns, self._gangs
        return earliest(*(each.next_date() for each in dated))

    def outweighs(self, job: Job, due: Job) -> bool:
        """A `max_hold` is no way past another team's older job, and no use to a flood."""
        if due.stays or due.namespace == job.namespace:
            return False
        ours, theirs = self._crowding.of(job.namespace), self._crowding.of(due.namespace)
        return job.order < due.order or ours > constants.CROWDED * theirs

    def rank(self, request: Amounts, node: Node) -> float:
        return self._candidates.rank(request, node)

    def strands(self, request: Amounts, node: Node) -> int:
        return self._candidates.strands(request, node)

    def kept_for(self, node: Node) -> Job | None:
        target = self._kept.target.get(node)
        single = target.oldest if target and target.jobs else None
        return self.claimant(node) or self._gangs.kept.kept_for(node) or single

    def is_gathering(self, job: Job) -> bool:
        return job.shape is not None and self._gathering.until(job.shape) is not None

    def preference(self, shape: Shape, queue: Queue) -> float:
        # Our own `Worth` has the last decision's estimates.
        return Worth(self.cluster, self._crowding).density(shape, queue)

    def claimant(self, node: Node) -> Job | None:
        return self._gangs.claimant(node)


def _may_have_a_job_for(queue: Queue, node: Node) -> bool:
    """Rule out a short queue at a glance, since `outranked` searches the higher priorities."""
    return is_long(queue) or any(map(node.has_room_for, queue.shapes.values()))


def _best(bids: Iterable[Bid | None]) -> Bid | None:
    return max(filter(None, bids), key=attrgetter("gain"), default=None)
