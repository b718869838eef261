"""A live gang has the pods of one gang, and counts them for the core's pod group.

That group holds the gang's stage. All is read from the API, so a restart loses nothing.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

from extender.kube.marks.frameworks import is_marked_head
from extender.kube.objects.pods import Pod
from extender.scheduling.cache.leaders import Ahead, LeaderTurns
from extender.scheduling.cache.members import Members, Turnout
from extender.scheduling.evictions import Attempts
from extender.scheduling.pending_pod import PendingPod, State
from policies.core.groups.group import Group, Headcount, Stage

NO_TURNOUT = Turnout()


@dataclass(slots=True)
class Member:
    """A member is a pending pod as its gang sees it."""

    pending: PendingPod
    minimum: int | None = None  # Its marks state this. It is None while its PodGroup is awaited.
    has_size: bool = True  # It is false if the pod requests nothing, or what we cannot count.
    blocked: str = ""  # If we know that it cannot start on any node, this says why.
    is_too_large: bool = False  # No node could hold it, and no label calls it a head.
    is_outside: bool = False  # It can run only outside the pool.
    is_extra: bool = False  # It is past the minimum, and so an ordinary pod.

    @property
    def needs_room(self) -> bool:
        return self.has_size and not self.is_outside

    @property
    def is_stuck(self) -> bool:
        return bool(self.blocked) or self.pending.is_backing_off


@dataclass(eq=False)
class LiveGang:
    """A live gang has the pods of one gang, each by its UID."""

    group: Group
    members: dict[str, Member] = field(default_factory=dict)
    bound: dict[str, tuple[Pod, int]] = field(default_factory=dict)  # Each has its own minimum.
    succeeded: dict[str, Pod] = field(default_factory=dict)
    deleted: set[str] = field(default_factory=set)  # These succeeded, and count while it lasts.
    moved_at: int = 0  # A member last passed `filter` for the first time then.
    was_open: bool = False  # The last review found it open.
    turnout: Turnout = NO_TURNOUT  # The last review found this too.
    controllers: set[str] = field(default_factory=set)  # News of these UIDs may change it.
    is_ahead: bool = False  # Its leader has been let go before its workers are made.
    behind: Pod | None = None  # Or its leader waits for the workers of this one.
    attempts: Attempts = field(default_factory=Attempts)
    has_ties: bool = False  # Where a member may run has depended on where other pods do.
    awaits_its_head: bool = False  # Its head cannot start, so its workers must not take the room.
    has_enough_that_fit: bool = False  # It has its minimum without those that are too large.
    planned: int = 0  # It is higher for a gang with ties that was given room later.
    is_adrift: bool = False  # Some members must be near a pod, and none is bound or on its way.

    @property
    def starts_together(self) -> bool:
        """Say whether its waiting members get room all at once."""
        return self.group.terms[0] > 0

    def governs(self, pending: PendingPod) -> bool:
        member, group = self.members.get(pending.pod.uid), self.group
        is_a_gang = group.headcount.minimum > 1 or group.stage is Stage.UNDEFINED
        return is_a_gang and member is not None and not member.is_extra

    def wants_room_for(self, pending: PendingPod) -> bool:
        """Say whether a member is for the policy. An unmodelled one is so only with the others."""
        member = self.members[pending.pod.uid]
        if member.blocked or not member.needs_room:
            return False
        if self.group.is_open:
            return bool(pending.node) or not pending.unmodelled
        if member.is_too_large and self.has_enough_that_fit:
            return False  # It might be taken for the head, and keep the others waiting for ever.
        return self.group.stage is Stage.WAITING and not self.awaits_its_head

    def is_followed_by(self, pending: PendingPod) -> bool:
        """Say whether the pod is queued, or has room, just as the gang's stage calls for."""
        job, is_governed = pending.job, self.governs(pending)
        if pending.node:
            return not is_governed or self.group.is_open or is_on_its_way(pending)
        is_wanted = self.wants_room_for(pending) if is_governed else not pending.unmodelled
        if job is None:
            return not is_wanted or pending.is_backing_off
        terms = self.group.terms if is_governed else (0, False)
        has_its_ties = (job.neighbours is not None) == pending.is_tied
        return is_wanted and has_its_ties and (job.min_count, job.replaces) == terms

    def has_a_stuck_head(self) -> bool:
        """Without a label, a head is the oldest member, if no other asks for the same."""
        members = self.members.values()
        stuck = [member.pending for member in members if member.is_stuck]
        oldest = min((member.pending for member in members), key=lambda each: each.order)
        alike = sum(member.pending.pod.requests == oldest.pod.requests for member in members)
        return (oldest in stuck and alike == 1) or any(is_marked_head(p.pod.labels) for p in stuck)

    def can_plan_ties(self) -> bool:
        """We cannot plan affinity if it may be to a member that only kube-scheduler places."""
        members = self.members.values()
        is_all_ours = all(member.needs_room for member in members)
        return is_all_ours or not any(member.pending.pod.rules.near for member in members)

    def note_ties(self, can_plan: bool) -> None:
        """Model the ties of the members that the gang needs, for as long as they have room."""
        lacks_members = self.group.stage is not Stage.STARTED
        for member in self.members.values():
            pending = member.pending
            is_needed = lacks_members and self.governs(pending)
            has_room = pending.state is State.ASSIGNED or (pending.is_tied and bool(pending.node))
            pending.is_tied = can_plan and (is_needed or has_room)

    @property
    def running(self) -> list[Pod]:
        return [pod for pod, _ in self.bound.values() if not pod.deleting]

    def members_beside(self, unmarked: list[Pod]) -> Members:
        members = self.members.values()
        stated = [member.minimum or 0 for member in members]
        stated += (minimum for pod, minimum in self.bound.values() if not pod.deleting)
        return Members(
            group=self.group.key,
            stated=max(stated),
            waiting=[member.pending for member in members],
            stuck=[member.pending for member in members if member.is_stuck],
            running=self.running,
            unmarked=unmarked,
            succeeded=self.succeeded.values(),
        )

    def note_controllers(self) -> None:
        theirs = (member.pending.pod.controller for member in self.members.values())
        self.controllers = {controller.uid for controller in theirs if controller}
        self.controllers.update(controller.key for controller, _ in self.turnout.awaited)

    def let_leader_go(self, turns: Callable[[], LeaderTurns]) -> None:
        """Let a leader that must start before its workers do so, once it is its turn."""
        if not self.turnout.leader_goes_first:
            self.is_ahead, self.behind = False, None
        elif not self.is_ahead:
            [leader] = self.members.values()
            self.behind = turns().take(leader.pending.pod, self.turnout.minimum)
            self.is_ahead = self.behind is None

    def ahead(self) -> Ahead | None:
        """Return the gang's leader, if that runs or has been let go."""
        running, waiting = self.running, [member.pending for member in self.members.values()]
        with_room = len(running) + sum(bool(pending.node) for pending in waiting)
        if leader := next((pod for pod in running if pod.is_leader), None):
            return Ahead(leader, True, self.bound[leader.uid][1] - with_room - len(self.succeeded))
        if self.is_ahead and waiting:
            return Ahead(waiting[0].pod, bool(with_room), self.turnout.minimum - with_room)
        return None

    def note_extras(self, count: Headcount) -> None:
        """Members past the minimum stay so, unless all that ran are lost and it can begin anew."""
        is_whole = count.settled >= count.minimum > 1
        coming = sum(more for _, more in self.turnout.awaited)
        has_enough = count.settled + count.able + coming >= count.minimum
        if is_whole or (has_enough and not (count.has_begun or self.succeeded)):
            for member in self.members.values():
                member.is_extra = is_whole

    def count_heads(self) -> Headcount:
        """Count the pods.

        Bound ones with no mark count, but do not mean that it has begun. Nor does a leader, so that
        workers that are made after its start still start together. Nor has a gang that is adrift,
        or the first of its waiting members might choose a rack that is too small for the rest.
        """
        members, turnout = self.members.values(), self.turnout
        has_begun = turnout.old_replicas or not all(pod.is_leader for pod in self.running)
        has_begun = has_begun or any(is_on_its_way(each.pending) for each in members)
        able = [member for member in members if not member.is_stuck]
        in_need = [member.pending for member in able if member.needs_room]
        return Headcount(
            minimum=1 if self.is_ahead else turnout.minimum,
            awaits_its_minimum=any(member.minimum is None for member in members),
            has_begun=bool(has_begun) and not self.is_adrift,
            settled=turnout.settled,
            stuck=len(members) - len(able),
            able=len(able),
            need_no_room=len(able) - len(in_need),
            have_room=sum(bool(pending.node) for pending in in_need),
        )


def is_on_its_way(pending: PendingPod) -> bool:
    """Say whether a member is sure to be bound.

    With its own gang support, kube-scheduler may throw away a trial in which a member passed.
    """
    if pending.state is State.BINDING:
        return not pending.pod.has_native_group
    return pending.state is State.NOMINATED
