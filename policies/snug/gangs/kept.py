"""Room is kept across nodes for one gang at a time, and that choice has a date for review."""

from collections import deque
from collections.abc import Callable, Iterable
from math import inf

from policies.core.amounts import MOMENT
from policies.core.groups.gang import Gang, Plan
from policies.core.model import Job, Node
from policies.core.policy_cluster import PolicyCluster
from policies.core.reservation import FuturePlaces, Reservation
from policies.core.timetable import Timetable
from policies.snug import constants
from policies.snug.gangs.price import GangPrice, reach
from policies.snug.kept import review_date
from policies.snug.outlook import Departures


class KeptForGang:
    def __init__(
        self,
        cluster: PolicyCluster,
        timetable: Timetable,
        departures: Departures,
        max_hold: int | None,
    ) -> None:
        self._cluster, self._timetable, self._departures = cluster, timetable, departures
        self._max_hold = inf if max_hold is None else max_hold
        self._price: GangPrice | None = None
        self._decisions_left = 0
        self._stands_until = 0
        self._refused: dict[Node, None] = {}  # These nodes have turned a job away.
        self._to_reopen = deque[Node]()
        self._bet_on: set[Node] = set()
        self._review_at: int | None = None
        self._reopen_at: int | None = None

    @property
    def reservation(self) -> Reservation | None:
        kept = self._price.reservation if self._price else None
        return kept if kept and kept.is_wanted else None

    def kept_for(self, node: Node) -> Job | None:
        kept = self.reservation
        return kept.job if kept and node in kept.spare else None

    def choose(self, gangs: list[Gang], worth_of: Callable[[Gang], float]) -> None:
        """Keep room for the blocked gang of highest worth * reach. All have one priority."""
        cluster, kept = self._cluster, self.reservation
        if not (gangs and cluster.durations.mean) or (kept and kept.priority > gangs[0].priority):
            return
        self._decisions_left -= 1
        stands = self._decisions_left >= 0 and cluster.now < self._stands_until
        if kept and stands and kept.gang in gangs:
            return
        places = FuturePlaces(cluster, self._timetable)
        promises = {
            gang: worth_of(gang) * reach(cluster, start)
            for gang in gangs
            if (start := places.earliest(gang)) is not None
            if start - cluster.now <= self._max_hold  # Kept room is let go after that long.
        }
        best = max(promises, key=promises.__getitem__, default=None)
        reservation = places.reserve(best) if best else None
        price = GangPrice(cluster, reservation, worth_of(best)) if best and reservation else None
        self._keep(price)
        if self._timetable.is_behind:
            self._decisions_left, self._review_at = 0, cluster.now + MOMENT

    def admits(self, plan: Plan, priority: int, worth: Callable[[], float]) -> bool:
        """Say whether these jobs pay the price of the kept room, if they take any."""
        kept = self.reservation
        if not (kept and self._price) or priority > kept.priority:
            return True
        price = self._price.of(plan)
        if not price or worth() >= price:
            return True
        self._refused.update(dict.fromkeys(node for node in plan.values() if node in kept.spare))
        self._review_at = self._review_at or review_date(self._cluster)
        if not self._bet_on:
            self._bet_on.update(kept.spare)
            for node in kept.spare:
                self._departures.bet_on(node, self._review_at)
        return False

    def note_start(self, plan: Plan) -> None:
        if self._price:
            self._price.note_start(plan)

    def review(self) -> None:
        if self._reopen_at is not None and self._reopen_at <= self._cluster.now:
            self._reopen_at = None
            self.reopen(())
        if self._price and not self.reservation:
            self._keep(None)
        if self._review_at is not None and self._review_at <= self._cluster.now:
            self._review_at, self._decisions_left = None, 0
            self._bet_on.clear()
            self.reopen(list(self._refused))
            self._cluster.request_decision()

    def next_date(self) -> int | None:
        return self._reopen_at or self._review_at

    def reopen(self, nodes: Iterable[Node]) -> None:
        """Have these nodes choose among the waiting jobs again."""
        cluster = self._cluster
        for node in nodes:
            self._refused.pop(node, None)
            self._to_reopen.append(node)
        if self._reopen_at is not None:
            return
        for _ in range(min(constants.NODES_A_DECISION, len(self._to_reopen))):
            node = self._to_reopen.popleft()
            if cluster.nodes.get(node.name) is node:
                cluster.reopen(node)
        if self._to_reopen:
            self._reopen_at = cluster.now + MOMENT

    def _keep(self, price: GangPrice | None) -> None:
        old, self._price = self._price and self._price.reservation, price
        new = price and price.reservation
        is_no_later = new and old and new.gang is old.gang and new.start <= old.start
        still_closed = new.spare if new and is_no_later else {}
        self.reopen([node for node in self._refused if node not in still_closed])
        if new:
            # A reservation that was costly to work out stands for several decisions.
            cost = new.looks + sum(1 + len(node.jobs) for node in new.spare)
            self._decisions_left = cost // constants.JOBS_A_DECISION
            self._stands_until = review_date(self._cluster)
            if not self._bet_on.issuperset(new.spare):
                self._bet_on.clear()
