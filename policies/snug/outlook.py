"""An outlook says how soon a job that does not fit a node would, as the node's jobs end.

The answer is a *reach*, from 1 for now down to 0 for never. There is one for each *scenario*, which
is one way in which the running jobs might end. The outlook is *timed* once estimates are trusted,
and *blind* until then.
"""

from bisect import bisect_left
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import lru_cache
from itertools import accumulate
from operator import mul, sub

from policies.core.amounts import Amounts
from policies.core.model import Job, Node, Shape
from policies.core.policy_cluster import PolicyCluster
from policies.snug import constants


class BlindOutlook:
    """This outlook knows nothing of which running job will end first.

    If k jobs run, each as likely to end as the next, and m of them must end, then

        reach = the product, for i < m, of (k - i) / (k - i + BLIND_DISCOUNT)

    which is the mean of exp(-BLIND_DISCOUNT * the wait in mean durations). With two jobs running,
    the reach is 2/7 if one must end, and 2/7 * 1/6 if both must. Each scenario is an order of
    departure: the order in which the jobs started, begun at a different one.
    """

    def __init__(self, free: Amounts, ending: Sequence[Amounts]) -> None:
        """`ending` holds the requests of the node's jobs that are expected to end."""
        self._free = free
        self._ending = ending
        self._firsts = range(0, len(ending), max(1, -(-len(ending) // constants.BLIND_SCENARIOS)))
        self._discounts = _discounts(len(ending), constants.BLIND_DISCOUNT)
        # For each resource, this is what the first 0, 1, 2, ... jobs give back. It goes round
        # twice, so that a scenario can begin anywhere.
        self._returned = [[0, *accumulate(column * 2)] for column in zip(*ending, strict=True)]
        self.eventually = tuple(map(sum, zip(free, *ending, strict=True)))
        self.nearest = self._discounts[1] if ending else 0.0  # No reach is higher than this.

    def after(self, batch: Sequence[Shape]) -> "BlindOutlook":
        """Return the outlook once these jobs have started too."""
        requests = [shape.request for shape in batch]
        free = tuple(map(sub, self._free, map(sum, zip(*requests, strict=True))))
        return BlindOutlook(free, [*self._ending, *requests])

    def reaches(self, request: Amounts, worth: float = 1.0) -> list[float]:
        """Return worth * reach in each scenario. The request must fit `eventually`, but not now."""
        reaches: list[float] = []
        discounts = self._discounts
        for lack, returned in zip(map(sub, request, self._free), self._returned, strict=True):
            if lack > 0:
                by_this = [
                    worth * discounts[bisect_left(returned, returned[first] + lack) - first]
                    for first in self._firsts
                ]
                reaches = list(map(min, reaches, by_this)) if reaches else by_this
        return reaches


@lru_cache(maxsize=256)
def _discounts(running: int, discount: float) -> list[float]:
    """Return the blind reach of 0, 1, 2, ... departures."""
    return [1.0, *accumulate((k / (k + discount) for k in range(running, 0, -1)), mul)]


class TimedOutlook:
    """This outlook goes by the estimated ends of the running jobs.

        reach = 1 / (1 + TIMED_DISCOUNT * the wait in mean durations)

    If jobs take 8 minutes on average, room that is 1 minute away has a reach of 1/2, and room that
    is 3 minutes away has 1/4. In each scenario, every job ends at one of the times that its history
    allows. So a job that would be gone before the room is complete spoils nothing, which batch
    schedulers call backfilling.
    """

    def __init__(self, free: Amounts, ending: Sequence[Job], departures: "Departures") -> None:
        self._free = free
        self._ending = ending
        self._departures = departures
        requests = [job.request for job in ending]
        self.eventually = tuple(map(sum, zip(free, *requests, strict=True)))
        # A scenario has the reach of each end in order, and the room that is back by then.
        self._scenarios: list[tuple[Sequence[float], list[list[int]]]] = []
        for reaches in zip(*map(departures.reaches_of_end, ending), strict=True):
            ends = sorted(zip(reaches, requests, strict=True), reverse=True)
            in_order, returned = zip(*ends, strict=True)
            columns = [list(accumulate(column)) for column in zip(*returned, strict=True)]
            self._scenarios.append((in_order, columns))
        self.nearest = max((in_order[0] for in_order, _ in self._scenarios), default=0.0)

    def after(self, batch: Sequence[Shape]) -> "TimedOutlook":
        """Return the outlook once these jobs have started too."""
        jobs = [job for shape, count in Counter(batch).items() for job in shape.jobs[:count]]
        taken = map(sum, zip(*(shape.request for shape in batch), strict=True))
        free = tuple(map(sub, self._free, taken))
        return TimedOutlook(free, [*self._ending, *jobs], self._departures)

    def reaches(self, request: Amounts, worth: float = 1.0) -> list[float]:
        """Return worth * reach in each scenario. The request must fit `eventually`, but not now."""
        lacks = list(map(sub, request, self._free))
        return [
            worth * in_order[max(map(bisect_left, returned, lacks))]
            for in_order, returned in self._scenarios
        ]


Outlook = BlindOutlook | TimedOutlook


class Departures:
    """This knows which running jobs a hold may bet on to end, and makes each node's outlook."""

    def __init__(self, cluster: PolicyCluster, is_patient: bool = False) -> None:
        """One that `is_patient` also bets on long jobs that are routine, however few they are."""
        self._cluster = cluster
        self._durations = durations = cluster.durations
        self._is_patient = is_patient
        self._overdue_at = durations.patiently_overdue_at if is_patient else durations.overdue_at
        self._reaches: dict[Job, list[float]] = {}
        self._horizons: dict[tuple[str, str, Amounts], int] = {}

    @property
    def are_timed(self) -> bool:
        return self._durations.trust.value >= constants.TRUSTED

    def forget(self) -> None:
        """Forget the timed scenarios and the horizons, which serve one decision."""
        self._reaches.clear()
        self._horizons.clear()

    def outlook(self, node: Node) -> Outlook:
        ending = self._expected(node.jobs)
        if not self.are_timed:
            return BlindOutlook(node.free, [job.request for job in ending])
        return TimedOutlook(node.free, ending, self)

    def may_hang_on(self, batch: Iterable[Shape], node: Node) -> bool:
        """Say whether the node's jobs might not end until these have started."""
        groups = self._cluster.groups
        return all(groups.may_be_awaited_on(shape.jobs[0], node) for shape in batch)

    def reaches_of_end(self, job: Job) -> list[float]:
        """Return the reach of the job's end in each timed scenario."""
        if job not in self._reaches:
            first, scenarios = job.order * constants.GOLDEN, constants.TIMED_SCENARIOS
            quantiles = [(first + at / scenarios) % 1 for at in range(scenarios)]
            rate = constants.TIMED_DISCOUNT / max(1, self._durations.mean)
            waits = self._durations.remaining(job, self._cluster.now, quantiles)
            self._reaches[job] = [1 / (1 + rate * wait) for wait in waits]
        return self._reaches[job]

    def bet_on(self, node: Node, until: int) -> None:
        """Note that the node is kept until then, in the hope that its jobs end.

        A job that is overdue by then may have been waiting for one that we hold. The estimator must
        not learn that wait as the job's duration.
        """
        overdue_at = self._overdue_at
        for job in self._expected(job for job in node.jobs if overdue_at(job) <= until):
            self._cluster.note_held_up(job, overdue_at(job))  # The hold may end from then on.

    def close_bet(self, node: Node, since: int) -> None:
        """Note the jobs that fell overdue since the last review. Live, a review comes late."""
        for job in node.jobs:
            if since < (overdue_at := self._overdue_at(job)) <= self._cluster.now:
                self._cluster.note_held_up(job, overdue_at)

    def _expected(self, jobs: Iterable[Job]) -> list[Job]:
        """Return the jobs on whose ends to bet. Without a mean duration, no wait has a price.

        Such a job is not overdue, and has less left than most jobs ever run.
        """
        cluster, durations = self._cluster, self._durations
        if not durations.mean:
            return []
        now, known, expected = cluster.now, self._horizons, []
        horizon = durations.patient_horizon if self._is_patient else durations.overall.horizon
        for job in jobs:
            # Like jobs are overdue at the same age, unless they have estimates of their own.
            like = job.namespace, job.template, job.request
            if job.estimate:
                overdue_in = self._overdue_at(job) - now
            else:
                if (age := known.get(like)) is None:
                    age = known[like] = self._overdue_at(job) - job.start
                overdue_in = job.start + age - now
            if overdue_in <= horizon:
                ends_soon = overdue_in > 0
            else:
                ends_soon = durations.remaining(job, now, [0.5])[0] <= horizon
            if ends_soon and cluster.counts_on(job):
                expected.append(job)
        return expected
