"""The running jobs whose ends a hold may bet on, and what they promise for a node's room."""

from policies.core.model import Job, Node
from policies.core.policy_cluster import PolicyCluster
from policies.snug.blind import BlindOutlook
from policies.snug.timed import Scenarios, TimedOutlook

TRUSTED = 0.5  # With less trust in estimates than this, their times would only add noise.

Outlook = BlindOutlook | TimedOutlook


class Departures:
    def __init__(self, cluster: PolicyCluster) -> None:
        self._cluster = cluster
        self._durations = cluster.durations
        self._scenarios = Scenarios(cluster)

    @property
    def are_timed(self) -> bool:
        return self._durations.trust.value >= TRUSTED

    def forget(self) -> None:
        """Scenarios are drawn once for each decision."""
        self._scenarios.forget()

    def outlook(self, node: Node) -> Outlook:
        ending = list(filter(self._is_expected, node.jobs))
        if not self.are_timed:
            return BlindOutlook(node.free, [job.request for job in ending])
        return TimedOutlook(node.free, ending, self._scenarios)

    def bet_on(self, node: Node, until: int) -> None:
        """A job that is overdue by then may have been waiting for one that we hold."""
        for job in node.jobs:
            if (overdue_at := self._durations.overdue_at(job)) <= until and self._is_expected(job):
                self._cluster.note_held_up(job, overdue_at)  # The hold may end from then on.

    def close_bet(self, node: Node, since: int) -> None:
        """Live, a hold is reviewed a little late, and a job may fall overdue in between."""
        for job in node.jobs:
            if since < (overdue_at := self._durations.overdue_at(job)) <= self._cluster.now:
                self._cluster.note_held_up(job, overdue_at)

    def _is_expected(self, job: Job) -> bool:
        """Without a mean duration, nothing says how long a hold is worth."""
        return self._durations.mean > 0 and self._will_end(job) and self._cluster.counts_on(job)

    def _will_end(self, job: Job) -> bool:
        """Nor is an end worth a bet if it is further off than most jobs ever run."""
        now, durations = self._cluster.now, self._durations
        overdue_in, horizon = durations.overdue_at(job) - now, durations.overall.horizon
        if overdue_in <= horizon:
            return overdue_in > 0
        return durations.remaining(job, now, [0.5])[0] <= horizon
