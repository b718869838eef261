"""One gang's pods, and from them how far the gang has come."""

from dataclasses import dataclass, field
from enum import StrEnum
from typing import NamedTuple

from extender.kube.marks.names import GATE
from extender.kube.objects.pods import Pod
from extender.scheduling.pending_pod import PendingPod, State
from policies.core.amounts import SECOND

GATHERING = 15 * SECOND  # A gang's pods and its PodGroup are all made within this time.


class Stage(StrEnum):
    UNDEFINED = "undefined"  # Its PodGroup, which has the minimum, has yet to be seen.
    WAITING = "waiting"  # No member has room, and none gets any until the minimum does.
    STARTED = "started"  # The minimum has room, runs or has succeeded.
    SHORT = "short"  # Some members run, so the others go first, one by one.
    STALLED = "stalled"  # Some run, and one that it needs cannot start. The others get no room.


class Member(NamedTuple):
    """What a pending pod means to its gang."""

    minimum: int | None  # As its marks have it. None while its PodGroup is awaited.
    needs_room: bool  # From the policy. A pod that requests nothing does not.
    blocked: str  # Why it cannot start on any node, if we know.


@dataclass(eq=False)
class Roster:
    key: str  # That of the pod group.
    pending: dict[PendingPod, Member] = field(default_factory=dict)
    bound: dict[str, tuple[Pod, int]] = field(default_factory=dict)  # With each one's minimum.
    succeeded: dict[str, Pod] = field(default_factory=dict)
    extras: set[PendingPod] = field(default_factory=set)  # Past the minimum, and so ordinary.
    outside: set[PendingPod] = field(default_factory=set)  # They can run only outside the pool.
    moved_at: int = 0  # When a member last passed `filter` for the first time.
    # As of the last review:
    stage: Stage = Stage.UNDEFINED
    minimum: int = 0
    settled: int = 0  # Members that are bound, or have succeeded.
    together: int = 0  # While it is waiting: how many must get room from the policy.
    has_begun: bool = False

    def review(self, unmarked: int, now: int) -> None:
        """`unmarked` pods of the group are bound. They count, but do not mean that it has begun."""
        members = self.pending
        stated = [member.minimum for member in members.values()]
        running = [minimum for pod, minimum in self.bound.values() if not pod.deleting]
        self.minimum = max(filter(None, (*stated, *running)), default=0)
        self.settled = len(running) + unmarked
        self.settled += self._successes(self.settled + len(members), now)
        self.has_begun = bool(running) or any(map(_is_on_its_way, members))
        able = [each for each in members if not self.is_stuck(each)]
        roomless = sum(not self.needs_room(each) for each in able)
        with_room = sum(bool(each.node) and self.needs_room(each) for each in able)
        self.together = self.minimum - self.settled - roomless
        if None in stated and not self.has_begun:
            self.stage = Stage.UNDEFINED
        elif self.minimum <= 1 or with_room >= self.together:
            self.stage = Stage.STARTED
        elif not self.has_begun:
            self.stage = Stage.WAITING
        elif len(able) < len(members) and self.settled + len(able) < self.minimum:
            self.stage = Stage.STALLED
        else:
            self.stage = Stage.SHORT
        if self.settled >= self.minimum > 1:
            self.extras.update(members)

    def governs(self, pending: PendingPod) -> bool:
        is_a_gang = self.minimum > 1 or self.stage is Stage.UNDEFINED
        return is_a_gang and pending not in self.extras

    @property
    def is_open(self) -> bool:
        """Whether members may pass `filter`."""
        return self.stage in (Stage.STARTED, Stage.SHORT)

    @property
    def terms(self) -> tuple[int, bool]:
        """The `min_count` and `replaces` of a member's job."""
        is_all_or_nothing = self.stage is Stage.WAITING and self.together > 1
        return (self.together if is_all_or_nothing else 0), self.stage is Stage.SHORT

    def wants_room_for(self, pending: PendingPod) -> bool:
        """A member that we cannot foresee is planned with the others, but not on its own."""
        if self.pending[pending].blocked or not self.needs_room(pending):
            return False
        if self.is_open:
            return bool(pending.node) or not pending.unmodelled
        return self.stage is Stage.WAITING

    def is_followed_by(self, pending: PendingPod) -> bool:
        """Whether the pod is queued, or has room, just as the gang's stage calls for."""
        job, is_governed = pending.job, self.governs(pending)
        is_wanted = self.wants_room_for(pending) if is_governed else not pending.unmodelled
        if job is None:
            return not is_wanted or pending.state is State.BACKOFF
        if pending.state is State.QUEUED:
            terms = self.terms if is_governed else (0, False)
            return is_wanted and (job.min_count, job.replaces) == terms
        return not is_governed or self.is_open or _is_on_its_way(pending)

    def needs_room(self, pending: PendingPod) -> bool:
        return self.pending[pending].needs_room and pending not in self.outside

    def is_stuck(self, pending: PendingPod) -> bool:
        return pending.state is State.BACKOFF or bool(self.pending[pending].blocked)

    def _successes(self, present: int, now: int) -> int:
        """Those of other owners may be of an earlier run. They count only if no more pods come."""
        if not self.succeeded:
            return 0
        owners = {each.pod.owner for each in self.pending}
        owners.update(pod.owner for pod, _ in self.bound.values())
        own = sum(pod.owner in owners for pod in self.succeeded.values() if pod.owner)
        has_gathered = all(now >= each.arrival + GATHERING for each in self.pending)
        return len(self.succeeded) if has_gathered and present + own < self.minimum else own


def needs_a_wake(member: PendingPod) -> bool:
    """When its gang opens, since no assignment will wake it."""
    is_gated = GATE in member.pod.gates
    if member.job is None:
        return is_gated or member.hold is not None
    # kube-scheduler tries no pod of a PodGroup while one of them is gated.
    return is_gated and member.pod.has_native_group and not member.node


def _is_on_its_way(pending: PendingPod) -> bool:
    """With its own gang support, kube-scheduler may throw away a trial in which a member passed."""
    if pending.state is State.BINDING:
        return not pending.pod.has_native_group
    return pending.state is State.NOMINATED
