"""Snug: a job starts only where it is worth more than the chance that it spoils.

Best fit never turns a job down, so a node that is one departure from fitting a large job is
refilled with small ones. Snug puts a price on that room, and keeps it if no job pays.
"""

from collections.abc import Iterator
from itertools import islice
from operator import attrgetter, itemgetter, le

from policies.core.amounts import Amounts, fits, minus
from policies.core.cluster import Cluster
from policies.core.model import Family, Job, Node, Shape
from policies.core.options import Options
from policies.core.policy import Policy
from policies.core.queue import Queue
from policies.core.sizing import ByDominantShare
from policies.pricing.demand import Demand, size_of
from policies.pricing.holds import Agenda, KeptNodes
from policies.pricing.lifetimes import Lifetimes
from policies.pricing.offer import Offer, Price
from policies.pricing.rooms import Rooms
from policies.pricing.turns import Turns

BATCHES = 2  # Tried on a freed node: the most valuable job does not always lead the best one.
CANDIDATES = 8  # The tightest nodes that are priced for an arrival.
REVIEWS = 4  # In a mean duration, of a node that is kept and sees no departure.


class Snug(Policy):
    name = "snug"

    def __init__(self, cluster: Cluster, options: Options) -> None:
        super().__init__(cluster, options)
        self.lifetimes = Lifetimes()
        self._by_size = ByDominantShare(cluster)
        self._rooms = Rooms(cluster)
        self._turns = Turns(cluster, self.lifetimes)
        self._kept = KeptNodes()
        self._put_off = Agenda[Shape]()
        self._retried: list[Job] = []

    def schedule(self, queue: Queue) -> None:
        for node in self.cluster.freed_nodes():
            self._fill(queue, node)
        jobs = (*self.cluster.queued, *self._retried)
        shapes = dict.fromkeys(job.shape for job in jobs if job.priority == queue.priority)
        largest = self.cluster.largest
        for shape in sorted(
            filter(None, shapes), key=lambda shape: -size_of(shape.request, largest)
        ):
            self._admit(queue, shape)

    def _fill(self, queue: Queue, node: Node) -> None:
        """Give a freed node its best batch, again and again, until none fits or none pays."""
        while queue.shapes and not self.cluster.outranked(queue, node):
            claimant = self._turns.claimant(node)
            if claimant and claimant.priority >= queue.priority:
                if claimant.priority > queue.priority or not node.has_room_for(claimant):
                    return
                self.cluster.place(claimant, node)
                continue
            largest = self._by_size.best_job(queue, node)
            if largest is None:
                return
            demand = self._demand(queue, node.family)
            demand.add(largest)
            price = self._price(queue, node, demand)
            free = node.free
            fitting = [
                s for s in demand.ranked() if all(map(le, s.request, free)) and node.allows(s)
            ]
            offers = (price.offer(_batch(first, fitting, free)) for first in fitting[:BATCHES])
            best = max(filter(None, offers), key=attrgetter("score"), default=None)
            if best is None:
                self._keep(node, price)
                return
            self._start(queue, best)

    def _admit(self, queue: Queue, shape: Shape) -> None:
        """Give the jobs of a shape that has just arrived their best nodes."""
        while shape.jobs:
            offers = list(self._offers(queue, shape))
            if not offers:
                return
            best = max(filter(None, offers), key=attrgetter("score"), default=None)
            if best is None:
                # Later and later, or a long queue would cost more than a short one.
                now = self.cluster.now
                self._put_off.add(shape, max(self._review_date(), 2 * now - shape.oldest.arrival))
                return
            self._start(queue, best)

    def _offers(self, queue: Queue, shape: Shape) -> Iterator[Offer | None]:
        """Each candidate's answer. The loosest node is the last resort: if empty, it accepts."""
        demands: dict[Family, Demand] = {}

        def ask(node: Node) -> Offer | None:
            if not self._is_open(queue, node):
                return None
            if node.family not in demands:
                demands[node.family] = self._demand(queue, node.family)
                demands[node.family].add(shape)
            price = self._price(queue, node, demands[node.family])
            offer = price.offer(_batch(shape, [shape], node.free))
            if offer is None and node not in self._kept.target:
                self._keep(node, price)
            return offer

        refusals = 0
        for node in islice(self._rooms.tightest_first(shape), CANDIDATES):
            yield (offer := ask(node))
            refusals += offer is None
            if offer and not offer.spoils and len(offer.batch) == len(shape.jobs):
                return  # A looser node cannot do better.
        if refusals == CANDIDATES:
            yield ask(next(self._rooms.loosest_first(shape)))

    def _start(self, queue: Queue, offer: Offer) -> None:
        for shape in offer.batch:
            self.cluster.place(shape.oldest, self._sparing_devices(queue, shape, offer.node))

    def _sparing_devices(self, queue: Queue, shape: Shape, node: Node) -> Node:
        """Whatever the price, a job goes beside idle GPUs only if it has no other room."""
        if stranded := self._rooms.strands(shape.request, node):
            for other in islice(self._rooms.tightest_first(shape), CANDIDATES):
                if self._rooms.strands(shape.request, other) >= stranded:
                    break
                if self._is_open(queue, other):
                    return other
        return node

    def _is_open(self, queue: Queue, node: Node) -> bool:
        claimant = self._turns.claimant(node)
        is_claimed = claimant is not None and claimant.priority >= queue.priority
        return not (is_claimed or self.cluster.outranked(queue, node))

    def _demand(self, queue: Queue, family: Family) -> Demand:
        return Demand(self.cluster, queue, family, self.lifetimes.mean)

    def _price(self, queue: Queue, node: Node, demand: Demand) -> Price:
        """Room is kept for jobs of this priority and of higher ones."""
        wanted = list(demand.worth.items())
        for other in self.cluster.queues:
            if other.priority > queue.priority and other.shapes:
                wanted += self._demand(other, node.family).worth.items()
        wanted.sort(key=itemgetter(1), reverse=True)
        return Price(node, demand, wanted, self.lifetimes)

    def _keep(self, node: Node, price: Price) -> None:
        assert price.target
        self._kept.keep(node, price.target, self._review_date())

    def _review_date(self) -> int:
        return self.cluster.now + max(1, self.lifetimes.mean // REVIEWS)

    def decide(self) -> list[Job]:
        self._reconsider()
        placed = super().decide()
        while self._reconsider():
            placed += super().decide()
        return placed

    def _reconsider(self) -> bool:
        """Put before `schedule` whatever has lost its reason to wait. Says if there was any."""
        cluster = self.cluster
        for node in cluster.freed:
            self._kept.release(node)
        for node in (*self._turns.advance(), *self._kept.lapsed(cluster.now)):
            if cluster.nodes.get(node.name) is node:
                cluster.freed[node], cluster.changed = None, True
        self._retried = [shape.oldest for shape in self._put_off.due(cluster.now) if shape.jobs]
        cluster.changed |= bool(self._retried)
        return cluster.changed

    def next_deadline(self) -> int | None:
        if not self.cluster.waiting:
            return None
        dates = self._kept.agenda.next_date(), self._put_off.next_date(), self._turns.next_date()
        return min((d for d in (*dates, super().next_deadline()) if d is not None), default=None)

    def rank(self, request: Amounts, node: Node) -> float:
        return self._rooms.rank(request, node)

    def kept_for(self, node: Node) -> Job | None:
        target = self._kept.target.get(node)
        return self._turns.claimant(node) or (target.oldest if target and target.jobs else None)

    def job_finished(self, job: Job, node: Node) -> None:
        self.lifetimes.learn(self.cluster.now - job.start)

    def job_ran_earlier(self, request: Amounts, start: int, end: int) -> None:
        self.lifetimes.learn(end - start)


def _batch(first: Shape, shapes: list[Shape], room: Amounts) -> list[Shape]:
    """One job of `first`, and then as many of each shape in turn as fit."""
    batch, room = [first], minus(room, first.request)
    for shape in shapes:
        left = len(shape.jobs) - (shape is first)
        while left and fits(shape.request, room):
            batch.append(shape)
            room = minus(room, shape.request)
            left -= 1
    return batch
