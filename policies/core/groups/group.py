"""Who is in each pod group, and so which running jobs may be waiting for a job that is not."""

from collections import Counter
from dataclasses import dataclass, field

from policies.core.amounts import SECOND
from policies.core.model import Job

PROMPT = SECOND  # A member that starts so soon has kept nobody waiting.


@dataclass(slots=True, eq=False)
class Group:
    key: str
    queued: dict[Job, None] = field(default_factory=dict)
    running: dict[Job, None] = field(default_factory=dict)
    aside: int = 0  # Members that wait outside the queue.
    children: int = 0  # Waiting members whose parent runs, perhaps under another group's mark.
    turnover: int = 0  # Members that ended beside a younger one, or one like them.
    awaited_until: int | None = None  # The last start that its other members may have waited for.
    independent: bool = False  # It has shown that its members do not wait for one another.

    @property
    def is_partly_running(self) -> bool:
        """And the running part may be waiting for the rest."""
        is_split = self.children or (self.running and (self.queued or self.aside))
        return bool(is_split) and not self.independent


class Groups:
    """The cluster tells it of each job that has a group."""

    def __init__(self) -> None:
        self.partly_running: dict[Group, None] = {}
        self._groups: dict[str, Group] = {}
        self._aside: dict[str, Job] = {}  # By name.
        self._waiting_children = Counter[str]()  # By the parent's name.
        self._newly_partial: dict[Group, None] = {}
        self.emptied: dict[Group, None] = {}

    def of(self, job: Job) -> Group | None:
        return None if job.group is None else self._groups.get(job.group)

    def named(self, key: str) -> Group | None:
        return self._groups.get(key)

    def is_partly_running(self, job: Job) -> bool:
        return self.of(job) in self.partly_running

    def may_be_waiting(self, job: Job) -> bool:
        """Whether a running job may be unable to end until a waiting one has started."""
        return self.is_partly_running(job) or job.name in self._waiting_children

    def awaited_until(self, job: Job) -> int | None:
        """Until when a running job may have been waiting for its group, if at all."""
        group = self.of(job)
        return None if group is None or group.independent else group.awaited_until

    def take_newly_partial(self) -> list[Group]:
        groups = [group for group in self._newly_partial if group in self.partly_running]
        self._newly_partial.clear()
        return groups

    def forget_emptied(self) -> None:
        """Not at once: a member that is queued afresh leaves for a moment."""
        for group in self.emptied:
            if not (group.queued or group.running or group.aside):
                del self._groups[group.key]
        self.emptied.clear()

    # Members come and go.

    def add_queued(self, job: Job) -> None:
        group = self._join(job)
        group.queued[job] = None
        if job.replaces:
            group.independent = False
        self._count_child(job, group, 1)
        self._review(group)

    def remove_queued(self, job: Job) -> None:
        group = self._join(job)
        del group.queued[job]
        self._count_child(job, group, -1)
        self._review(group)

    def add_aside(self, job: Job) -> None:
        self._aside[job.name] = job
        group = self._join(job)
        group.aside += 1
        self._count_child(job, group, 1)
        self._review(group)

    def remove_aside(self, name: str) -> None:
        if job := self._aside.pop(name, None):
            group = self._join(job)
            group.aside -= 1
            self._count_child(job, group, -1)
            self._review(group)

    def add_running(self, job: Job) -> None:
        group = self._join(job)
        if group.running and job.start - job.arrival > PROMPT:
            group.awaited_until = max(group.awaited_until or job.start, job.start)
        group.running[job] = None
        self._review(group)

    def remove_running(self, job: Job) -> None:
        group = self._join(job)
        del group.running[job]
        self._review(group)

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
            self._review(group)

    def _join(self, job: Job) -> Group:
        assert job.group is not None
        if job.group not in self._groups:
            self._groups[job.group] = Group(job.group)
        return self._groups[job.group]

    def _count_child(self, job: Job, group: Group, change: int) -> None:
        if job.parent is not None:
            group.children += change
            self._waiting_children[job.parent] += change
            if not self._waiting_children[job.parent]:
                del self._waiting_children[job.parent]

    def _review(self, group: Group) -> None:
        if not group.is_partly_running:
            self.partly_running.pop(group, None)
            self._newly_partial.pop(group, None)
        elif group not in self.partly_running:
            self.partly_running[group] = self._newly_partial[group] = None
        if not (group.queued or group.running):
            self.emptied[group] = None
