"""This says which waiting jobs ask an autoscaler for a node.

An autoscaler buys a node for every pod that does not fit, though most of a build's pods could wait
for its first ones to end. So a job asks once it has waited for `--scale-up-after`, unless its run
can spare it. It then asks until it has room.

Asking changes no placement until a node comes, so a pool at its limit behaves as a fixed one does.
"""

from enum import StrEnum
from itertools import islice

from policies.core.amounts import SECOND, UNLIMITED, earliest
from policies.core.cluster import Cluster
from policies.core.groups.gang import Gang
from policies.core.model import Job
from policies.core.options import Options
from policies.core.policy import Policy
from policies.core.rules.rule import Rule
from policies.core.rules.subqueue import SubQueue
from policies.core.scaling.idle_room import IdleRoom
from policies.core.scaling.lines import Lines
from policies.core.scaling.sparing import Sparing

SLOW_BOOT = 300 * SECOND  # A job asks so long before its `max_hold`, since nodes can be this slow.
LOOK_AGAIN = 30 * SECOND  # A spared job is judged again so soon, since its run may lose its slack.


class Ground(StrEnum):
    """A job asks on one of these grounds."""

    WAITED = "waited"
    MAX_HOLD = "max_hold"
    KEPT = "kept"  # An autoscaler would take the room that is kept for it to be spare.


class Asking(Rule):
    """The driver calls `review` between decisions, and passes the answers on to the autoscaler."""

    def __init__(self, cluster: Cluster, policy: Policy, options: Options) -> None:
        assert options.scale_up_after is not None
        self.after = options.scale_up_after
        self.queued = SubQueue(cluster, lambda job: job in self._jobs)
        self._cluster, self._max_hold = cluster, options.max_hold
        self._jobs: dict[Job, Ground] = {}  # Those that no longer wait are dropped lazily.
        self._sparing = Sparing(cluster, lambda job: job in self._jobs)
        self._lines = Lines(lambda job: job.shape is not None and job not in self._jobs)
        self._idle_room = IdleRoom(cluster, policy)
        self._gangs: dict[str, tuple[Gang, Ground]] = {}
        self._gang_dates: dict[Gang, int] = {}

    def review(self, at_most: int | None = None) -> list[Job]:
        """Return the jobs that have begun to ask, and the members of gangs that have ceased to.

        It judges no more than so many single jobs, and leaves the others for the next review.
        """
        kept_for = self._idle_room.review()
        begun = [job for job in kept_for if job.shape and self._begin(job, Ground.KEPT)]
        for job in islice(self._lines.due(self._cluster.now), at_most):
            if ground := self._ground_to_ask(job, job.arrival):
                self._begin(job, ground)
                begun.append(job)
            else:
                self._lines.add(job, self._next_look(job, job.arrival))
        return begun + self._review_gangs({job.group for job in kept_for})

    def next_date(self) -> int | None:
        """Return when `review` may next find a job that asks, if nothing else happens."""
        kept = (date for job, date in self._idle_room.dates.items() if not self.ground_of(job))
        return earliest(self._lines.next_date(), *self._gang_dates.values(), *kept)

    def note_asked(self, job: Job) -> None:
        """Count a waiting job as asking, since the autoscaler already sees it."""
        if job.shape is not None:
            self._begin(job, Ground.WAITED)
        elif (gang := self._gang_of(job)) and gang.key not in self._gangs:
            self._gangs[gang.key] = gang, Ground.WAITED

    def ground_of(self, job: Job) -> Ground | None:
        """Say why a job asks, if it does. Of a gang, the members that make up its minimum do."""
        if job.shape is not None:
            return self._jobs.get(job)
        gang = self._gang_of(job)
        if gang and gang.key in self._gangs and gang.is_among_first(job):
            return self._gangs[gang.key][1]
        return None

    def expected_at(self, job: Job) -> int | None:
        """Return when a job that has yet to ask should do so, or None if it is not in line to."""
        if job.shape is not None:
            judged, since = [job], job.arrival
        elif (gang := self._gang_of(job)) and gang.is_among_first(job):
            judged, since = gang.unlike, gang.gathered_at
        else:
            return None
        dates = (self._expected_at(each, since) for each in judged)
        return earliest(*dates, *map(self._idle_room.dates.get, judged))

    def is_spared(self, job: Job) -> bool:
        """Say whether a job's run can spare it for now."""
        return self._time_to_spare(job) > 0

    def gangs(self) -> list[Gang]:
        """Return the gangs that ask, by priority and age."""
        gangs = filter(None, map(self._cluster.gangs.of_group, self._gangs))
        return sorted(gangs, key=lambda gang: (-gang.priority, gang.oldest.order))

    def all_jobs(self) -> list[Job]:
        self._forget_started()
        return [*self._jobs, *(job for gang in self.gangs() for job in gang.first)]

    def follow_up(self) -> bool:
        self._start_clocks()
        return False

    def end_decision(self) -> None:
        self._start_clocks()  # The members of a group that was refused are only now queued again.

    # These say when a job asks.

    def _ground_to_ask(self, job: Job, since: int) -> Ground | None:
        now = self._cluster.now
        if now >= since + self.after and not self.is_spared(job):
            return Ground.WAITED
        return Ground.MAX_HOLD if now >= self._latest(job) else None

    def _expected_at(self, job: Job, since: int) -> int:
        date = max(since + self.after, self._cluster.now + self._time_to_spare(job))
        return min(date, self._latest(job))

    def _next_look(self, job: Job, since: int) -> int:
        again = max(since + self.after, self._cluster.now + LOOK_AGAIN)
        return min(again, self._expected_at(job, since))

    def _latest(self, job: Job) -> int:
        """Return when the job asks whatever its run could spare, since its launcher gives up."""
        in_time = job.max_hold and max(0, job.max_hold - max(self.after, SLOW_BOOT))
        longest = earliest(in_time, self._max_hold)
        return job.arrival + (UNLIMITED if longest is None else longest)

    def _time_to_spare(self, job: Job) -> int:
        return self._sparing.time_to_spare(job) if self.after else 0

    # These keep the books.

    def _start_clocks(self) -> None:
        for job in self._cluster.queued:
            if job in self._jobs:
                self.queued.add(job)
            elif job.shape is not None:
                self._lines.add(job, min(job.arrival + self.after, self._latest(job)))

    def _begin(self, job: Job, ground: Ground) -> bool:
        """Have a queued job ask, and say whether that is news."""
        if job in self._jobs:
            return False
        if len(self._jobs) > 2 * self._cluster.waiting:
            self._forget_started()
        self._jobs[job] = ground
        self._sparing.note_asking(job)
        self.queued.add(job)
        return True

    def _forget_started(self) -> None:
        self._jobs = {job: ground for job, ground in self._jobs.items() if job.shape is not None}

    def _review_gangs(self, kept_for: set[str | None]) -> list[Job]:
        now, before, dates = self._cluster.now, self._gangs, self._gang_dates
        self._gangs, self._gang_dates = {}, {}
        for gang in self._cluster.gangs:
            ground = before[gang.key][1] if gang.key in before else None
            if not ground and gang.key in kept_for:
                ground = Ground.KEPT
            if not ground and dates.get(gang, now) <= now:
                since, members = gang.gathered_at, gang.unlike
                ground = next(filter(None, (self._ground_to_ask(j, since) for j in members)), None)
                dates[gang] = min(self._next_look(job, since) for job in members)
            if ground:
                self._gangs[gang.key] = gang, ground
            else:
                self._gang_dates[gang] = dates[gang]
        old, new = (dict(each.values()) for each in (before, self._gangs))
        changed = (gang for gang in old | new if (gang in old) != (gang in new))
        return [job for gang in changed for job in gang.first]

    def _gang_of(self, job: Job) -> Gang | None:
        gangs = self._cluster.gangs
        return gangs.of_group(job.group) if job.group and gangs.holds(job) else None
