"""A pod group knows who is in it, whether its running jobs may be waiting, and a gang's stage.

A gang's life is told here, for the extender and the simulator alike. It is `WAITING` until its
minimum has room, and then `STARTED`. In a simulation that is all. Live, pods can fail or get stuck,
so the extender counts heads again, and `review` may then find another stage.
"""

from collections import Counter
from dataclasses import dataclass, field
from enum import StrEnum
from typing import NamedTuple

from policies.core.amounts import SECOND
from policies.core.model import Job, Node

PROMPT = SECOND  # A member that starts so soon has kept nobody waiting.


class Stage(StrEnum):
    UNDEFINED = "undefined"  # Its PodGroup, which has the minimum, has yet to be seen.
    WAITING = "waiting"  # No member has room, and none gets any until the minimum does.
    STARTED = "started"  # The minimum has room, runs or has succeeded.
    SHORT = "short"  # Some members run, so the others go first, one by one.
    STALLED = "stalled"  # Some run, and one that it needs cannot start. The others get no room.


class Headcount(NamedTuple):
    """A headcount is what the driver knows of a gang's members."""

    minimum: int = 0
    awaits_its_minimum: bool = False
    has_begun: bool = False  # A member runs, or is on its way to its node.
    settled: int = 0  # These run or have succeeded.
    stuck: int = 0  # These wait, and cannot start anywhere.
    able: int = 0  # These are the other waiting members.
    need_no_room: int = 0  # Some of the able members need no room from the policy,
    have_room: int = 0  # and some have theirs.

    @property
    def together(self) -> int:
        """Return how many members must get room from the policy."""
        return self.minimum - self.settled - self.need_no_room


NO_GANG = Headcount()


@dataclass(slots=True, eq=False)
class Group:
    key: str
    queued: dict[Job, None] = field(default_factory=dict)
    running: dict[Job, None] = field(default_factory=dict)
    awaiting: int = 0  # This many of the running members are of a kind that may wait for others.
    aside: int = 0  # This many members wait outside the queue.
    children: int = 0  # This many wait while their parent runs, perhaps in another group.
    turnover: int = 0  # This many ended beside a younger member, or one like them.
    awaited_until: int | None = None  # Its members may have waited for one that started then.
    independent: bool = False  # It has shown that its members do not wait for one another.
    # Only a gang has the rest.
    stage: Stage | None = None
    headcount: Headcount = NO_GANG
    gathered: dict[Job, None] = field(default_factory=dict)  # These wait to start together.

    @property
    def is_partly_running(self) -> bool:
        """Say whether a part runs that may be waiting for another part."""
        is_split = self.children or (self.awaiting and (self.queued or self.aside))
        return bool(is_split) and not self.independent

    @property
    def is_open(self) -> bool:
        """Say whether the gang's members may start one by one."""
        return self.stage in (Stage.STARTED, Stage.SHORT)

    @property
    def terms(self) -> tuple[int, bool]:
        """Return the `min_count` and `replaces` that a member's job must have at this stage."""
        together = self.headcount.together
        is_all_or_nothing = self.stage is Stage.WAITING and together > 1
        return (together if is_all_or_nothing else 0), self.stage is Stage.SHORT

    def review(self, count: Headcount) -> None:
        """Work out the gang's stage from its members."""
        self.headcount = count
        if count.awaits_its_minimum and not count.has_begun:
            self.stage = Stage.UNDEFINED
        elif count.minimum <= 1 or count.have_room >= count.together:
            self.stage = Stage.STARTED
        elif not count.has_begun:
            self.stage = Stage.WAITING
        elif count.stuck and count.settled + count.able < count.minimum:
            self.stage = Stage.STALLED
        else:
            self.stage = Stage.SHORT

    def note_start(self) -> None:
        """The gang's minimum has just been given room."""
        self.review(self.headcount._replace(have_room=self.headcount.together))


class Groups:
    """The cluster tells it of each job that has a group."""

    def __init__(self) -> None:
        self.partly_running: dict[Group, None] = {}
        # An Argo step waits for no other. A policy that serves runs has a better order for such
        # jobs than the rules against deadlock have.
        self.trusts_independence = False
        self._groups: dict[str, Group] = {}
        self._aside: dict[str, Job] = {}  # The key is the name.
        self._waiting_children = Counter[str]()  # The key is the parent's name.
        self._newly_partial: dict[Group, None] = {}
        self.emptied: dict[Group, None] = {}

    def of(self, job: Job) -> Group | None:
        return None if job.group is None else self._groups.get(job.group)

    def named(self, key: str) -> Group | None:
        return self._groups.get(key)

    def is_partly_running(self, job: Job) -> bool:
        return self.of(job) in self.partly_running

    def may_be_waiting(self, job: Job) -> bool:
        """Say whether a running job may be unable to end until a waiting one has started."""
        if job.name in self._waiting_children:
            return True
        return bool(self.partly_running) and self.is_partly_running(job) and self._may_await(job)

    def may_be_awaited_on(self, job: Job, node: Node) -> bool:
        """Say whether a member runs there that only its framework's habits call independent."""
        group = self.of(job) if job.is_independent else None
        if group is None or group.independent:
            return False
        return any(other.group == job.group for other in node.jobs)

    def needs_the_rest(self, job: Job, group: Group) -> bool:
        """Say whether this member's start would leave running jobs that may await the others."""
        if group.independent:
            return False
        return bool(group.awaiting) or (self._may_await(job) and len(group.queued) > 1)

    def awaited_until(self, job: Job) -> int | None:
        """Return until when a running job may have been waiting for its group, if at all."""
        group = self.of(job)
        if group is None or group.independent or not self._may_await(job):
            return None
        return group.awaited_until

    def take_newly_partial(self) -> list[Group]:
        groups = [group for group in self._newly_partial if group in self.partly_running]
        self._newly_partial.clear()
        return groups

    def forget_emptied(self) -> None:
        """Forget the groups that are still empty. A member that is requeued leaves for a moment.

        A gang's stage outlives its members, since a member that comes later must not wait alone.
        """
        for group in self.emptied:
            if group.queued or group.running or group.aside:
                continue
            if group.stage is None:
                del self._groups[group.key]
            else:
                group.turnover, group.awaited_until, group.independent = 0, None, False
        self.emptied.clear()

    # Gangs come and go.

    def gang(self, key: str, first_count: Headcount) -> Group:
        """Return a group as a gang. If it was none, the headcount gives it its first stage."""
        group = self._named_or_new(key)
        if group.stage is None:
            group.review(first_count)
        return group

    def disband(self, group: Group) -> None:
        """Make an ordinary group of a gang whose pods have all gone."""
        group.stage = None
        self.emptied[group] = None

    # Members come and go.

    def add_queued(self, job: Job) -> None:
        group = self._join(job)
        group.queued[job] = None
        if job.replaces:
            group.independent = False
        self._count_child(job, group, 1)
        self._note_change(group)

    def remove_queued(self, job: Job) -> None:
        group = self._join(job)
        del group.queued[job]
        self._count_child(job, group, -1)
        self._note_change(group)

    def add_aside(self, job: Job) -> None:
        self._aside[job.name] = job
        group = self._join(job)
        group.aside += 1
        self._count_child(job, group, 1)
        self._note_change(group)

    def remove_aside(self, name: str) -> None:
        if job := self._aside.pop(name, None):
            group = self._join(job)
            group.aside -= 1
            self._count_child(job, group, -1)
            self._note_change(group)

    def add_gathered(self, job: Job) -> Group:
        self.add_aside(job)
        group = self._join(job)
        group.gathered[job] = None
        return group

    def remove_gathered(self, job: Job) -> Group:
        self.remove_aside(job.name)
        group = self._join(job)
        del group.gathered[job]
        return group

    def add_running(self, job: Job) -> None:
        group = self._join(job)
        if group.running and job.start - job.arrival > PROMPT:
            group.awaited_until = max(group.awaited_until or job.start, job.start)
        group.running[job] = None
        group.awaiting += self._may_await(job)
        self._note_change(group)

    def remove_running(self, job: Job) -> None:
        group = self._join(job)
        del group.running[job]
        group.awaiting -= self._may_await(job)
        self._note_change(group)

    def note_end(self, job: Job) -> None:
        """A member that ends while others wait was not waiting for them.

        A Job with a `parallelism` makes its next pod only after one has ended, so none may be
        waiting just then, and a workflow does likewise. They show the same by replacing more pods
        than they run. An older, unlike member is no such sign: it may be the one that makes them.
        """
        group = self._join(job)
        if not group.independent:
            peers = (each for each in group.running if each.name != job.parent)
            group.turnover += any(p.order > job.order or p.request == job.request for p in peers)
            has_shown = bool(group.queued) or group.turnover > len(group.running) > 0
            group.independent = has_shown and not any(each.replaces for each in group.queued)
            self._note_change(group)

    def _may_await(self, job: Job) -> bool:
        return not (job.is_independent and self.trusts_independence)

    def _join(self, job: Job) -> Group:
        assert job.group is not None
        return self._named_or_new(job.group)

    def _named_or_new(self, key: str) -> Group:
        if key not in self._groups:
            self._groups[key] = Group(key)
        return self._groups[key]

    def _count_child(self, job: Job, group: Group, change: int) -> None:
        if job.parent is not None:
            group.children += change
            self._waiting_children[job.parent] += change
            if not self._waiting_children[job.parent]:
                del self._waiting_children[job.parent]

    def _note_change(self, group: Group) -> None:
        if not group.is_partly_running:
            self.partly_running.pop(group, None)
            self._newly_partial.pop(group, None)
        elif group not in self.partly_running:
            self.partly_running[group] = self._newly_partial[group] = None
        if not (group.queued or group.running):
            self.emptied[group] = None
