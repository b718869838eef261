"""This knows which pods are in which gang, and reviews the gangs whose pods have changed."""

from collections.abc import Iterator, Sequence
from functools import cache

from msgspec.structs import replace

from extender.kube.marks.frameworks import is_marked_head
from extender.kube.marks.gangs import GATHERING
from extender.kube.objects.pods import Pod
from extender.scheduling.cache.leaders import LeaderTurns
from extender.scheduling.cache.live_gang import LiveGang, Member, is_on_its_way
from extender.scheduling.cache.members import turnout_of
from extender.scheduling.cache.pool import Pool
from extender.scheduling.pending_pod import PendingPod
from policies.core.amounts import MEMORY
from policies.core.groups.group import Headcount


class LiveGangs:
    def __init__(self, pool: Pool) -> None:
        self._pool = pool
        self.by_group: dict[str, LiveGang] = {}
        self.with_ties: dict[LiveGang, None] = {}  # We model the ties of their waiting members.
        self._plans = 0
        self._by_uid: dict[str, LiveGang] = {}
        self._sizeless: dict[str, str] = {}  # Our bound pods that are no jobs have these groups.
        self._dirty: dict[LiveGang, None] = {}

    def governing(self, pending: PendingPod) -> LiveGang | None:
        """Return the gang that decides when the pod may start, if there is one."""
        gang = self._by_uid.get(pending.pod.uid)
        return gang if gang and gang.governs(pending) else None

    def keeps_waiting(self, pending: PendingPod) -> bool:
        """Say whether the pod may not start until more of its gang can."""
        gang = self.governing(pending)
        return gang is not None and not gang.group.is_open

    def has_member(self, pending: PendingPod) -> bool:
        """Say whether the pod is in a gang at all, which may have yet to be reviewed."""
        return pending.pod.uid in self._by_uid

    def any_starts_adrift(self) -> bool:
        """Say whether some gang has room, and needs its members to be bound in a certain order."""
        return any(gang.is_adrift and gang.group.is_open for gang in self.with_ties)

    def note_room(self, pending: PendingPod) -> None:
        if gang := self._by_uid.get(pending.pod.uid):
            gang.planned = self._plans = self._plans + 1
            self._dirty[gang] = None

    def touch(self, pending: PendingPod) -> None:
        if gang := self._by_uid.get(pending.pod.uid):
            self._dirty[gang] = None

    # The cycle calls these.

    def review(self) -> Iterator[tuple[LiveGang, bool]]:
        """Review each gang that may have changed, and yield it with whether it has just opened.

        What the caller then does to its members follows from the review, and calls for no other.
        """
        pool, turns = self._pool, cache(self._turns)
        for gang in list(self._dirty):
            can_plan_ties = gang.has_ties and bool(gang.members) and gang.can_plan_ties()
            self.with_ties.pop(gang, None)
            if can_plan_ties:
                self.with_ties[gang] = None
            if gang.members:
                gang.is_adrift = can_plan_ties and self._is_adrift(gang)
                members = gang.members_beside(self._unmarked(gang))
                gang.turnout = turnout_of(members, pool.references, pool.cluster.now)
                gang.note_controllers()
                gang.let_leader_go(turns)
                count = gang.count_heads()
                gang.group.review(count)
                could_start = count.stuck and count.settled + count.able >= count.minimum
                gang.awaits_its_head = bool(could_start) and gang.has_a_stuck_head()
                too_large = sum(member.is_too_large for member in gang.members.values())
                gang.has_enough_that_fit = count.settled + count.able - too_large >= count.minimum
                gang.note_extras(count)
                if gang.has_ties:
                    gang.note_ties(can_plan_ties)
                was_open, gang.was_open = gang.was_open, gang.group.is_open
                yield gang, gang.was_open and not was_open
            del self._dirty[gang]

    def _is_adrift(self, gang: LiveGang) -> bool:
        waiting = [m.pending for m in gang.members.values() if not is_on_its_way(m.pending)]
        unsettled, drawing = {pending.pod.uid for pending in waiting}, self._pool.neighbours.drawing
        followers = {p.pod.rules.near: p.pod.uid for p in waiting if p.pod.rules.near}
        return any(unsettled.issuperset(drawing(uid)) for uid in followers.values())

    def _turns(self) -> LeaderTurns:
        return LeaderTurns(
            self._pool, filter(None, (gang.ahead() for gang in self.by_group.values()))
        )

    def join_new_cluster(self) -> None:
        for key, gang in self.by_group.items():
            gang.group = self._pool.cluster.groups.gang(key, gang.group.headcount)

    # Pods come and go.

    def see_pending(self, pending: PendingPod, blocked: str) -> bool:
        """Note a pending pod, and say whether it has just made its group a gang, or tied it."""
        pod, pool = pending.pod, self._pool
        minimum = pool.references.minimum_of(pod)
        if minimum is None and pool.cluster.now >= pending.heard_at + GATHERING:
            minimum = 0
        is_marked = minimum is None or minimum > 1
        if pool.settings.advise or not (is_marked or self.by_group):
            return False
        key = pool.group_of(pod)
        if (old := self._by_uid.get(pod.uid)) and old.group.key != key:
            self.drop_pending(pending)
        is_new = key not in self.by_group
        if is_new and not is_marked:
            return False
        gang = self._enrol(pod, key)
        is_newly_tied = bool(pending.tie) and not gang.has_ties
        gang.has_ties |= is_newly_tied
        if gang.has_ties and not pod.requests:  # It needs no room, but a place in the plan.
            pod = pending.pod = replace(pod, requests={MEMORY: 0})
        unlisted = pool.unlisted_of(pod)
        is_from_dra = bool(unlisted) and unlisted.issubset(pending.uncounted)
        has_size = pool.settings.has_size(pod) and not is_from_dra
        if not (blocked or has_size or pool.outside or pool.could_ever_hold(pod)):
            blocked = "no node would take it"
        member = gang.members.setdefault(pod.uid, Member(pending))
        member.minimum, member.has_size, member.blocked = minimum, has_size, blocked
        is_up_to_us = member.needs_room and not (blocked or is_marked_head(pod.labels))
        member.is_too_large = is_up_to_us and not pool.could_ever_hold(pod)
        return is_new or is_newly_tied

    def note_controllers(self, uids: set[str]) -> None:
        """Note that these controllers may now make more pods, or fewer."""
        for gang in self.by_group.values():
            if gang.members and not gang.controllers.isdisjoint(uids):
                self._dirty[gang] = None

    def note_offer(self, pending: PendingPod, names: Sequence[str]) -> None:
        """Learn from an offer whether a member can run only outside the pool."""
        gang, pool = self._by_uid.get(pending.pod.uid), self._pool
        if gang and (member := gang.members.get(pending.pod.uid)):
            is_outside = pool.are_outside(names) and not pool.could_ever_hold(pending.pod)
            if is_outside != member.is_outside:
                member.is_outside = is_outside
                self._dirty[gang] = None

    def drop_pending(self, pending: PendingPod) -> None:
        gang = self._by_uid.get(pending.pod.uid)
        if gang and gang.members.pop(pending.pod.uid, None):
            pending.is_tied = False
            self._strike_off(pending.pod.uid)

    def see_placed(self, pod: Pod) -> None:
        """Note a pod that is bound, or has ended."""
        references, gang = self._pool.references, self._by_uid.get(pod.uid)
        if pod.finished and not _has_done_its_work(pod, gang):
            self.forget(pod.uid)
            return
        if not (gang or references.may_be_in_a_gang(pod)):
            self._note_unmarked(pod)
            return
        gang = self._enrol(pod, gang.group.key if gang else self._pool.group_of(pod))
        if pod.succeeded:
            gang.bound.pop(pod.uid, None)
            gang.succeeded[pod.uid] = pod
            self._tidy(gang)
        else:
            gang.bound[pod.uid] = pod, references.minimum_of(pod) or 0

    def forget(self, uid: str) -> None:
        """Note that a bound pod has failed, or that a pod has been deleted."""
        self._sizeless.pop(uid, None)
        gang = self._by_uid.get(uid)
        if gang and uid in gang.succeeded:
            gang.deleted.add(uid)
            self._tidy(gang)
        elif gang and uid in gang.bound:
            del gang.bound[uid]
            self._strike_off(uid)

    def placed_uids(self) -> list[str]:
        members = (uid for each in self.by_group.values() for uid in (*each.bound, *each.succeeded))
        return [*members, *self._sizeless]

    def _note_unmarked(self, pod: Pod) -> None:
        settings = self._pool.settings
        if pod.finished:
            self._sizeless.pop(pod.uid, None)
        elif pod.scheduler == settings.scheduler_name and not (pod.requests or pod.daemon):
            self._sizeless[pod.uid] = self._pool.group_of(pod)

    def _enrol(self, pod: Pod, key: str) -> LiveGang:
        if key not in self.by_group:
            group = self._pool.cluster.groups.gang(key, Headcount(awaits_its_minimum=True))
            self.by_group[key] = LiveGang(group)
        gang = self._by_uid[pod.uid] = self.by_group[key]
        self._dirty[gang] = None
        return gang

    def _strike_off(self, uid: str) -> None:
        """Take a pod out of its gang, unless it has just gone from pending to bound."""
        gang = self._by_uid[uid]
        if uid not in gang.bound and uid not in gang.succeeded:
            del self._by_uid[uid]
        self._dirty[gang] = None
        self._tidy(gang)

    def _tidy(self, gang: LiveGang) -> None:
        if gang.members or gang.bound:
            return
        for uid in gang.deleted:
            del gang.succeeded[uid], self._by_uid[uid]
        gang.deleted.clear()
        if not gang.succeeded:
            del self.by_group[gang.group.key]
            self._pool.cluster.groups.disband(gang.group)

    def _unmarked(self, gang: LiveGang) -> list[Pod]:
        """Return the bound pods of the gang's group that state no minimum."""
        sizeless = (uid for uid, key in self._sizeless.items() if key == gang.group.key)
        uids = (*(job.name for job in gang.group.running), *sizeless)
        pods = (self._pool.bound.get(uid) for uid in uids if uid not in gang.bound)
        return [pod for pod in pods if pod and not pod.deleting]


def _has_done_its_work(pod: Pod, gang: LiveGang | None) -> bool:
    """Say whether a pod has truly succeeded. One that is told to stop may exit with 0 too."""
    if gang and pod.uid in gang.succeeded:
        return True
    as_it_ran = gang.bound[pod.uid][0] if gang and pod.uid in gang.bound else pod
    is_replaced = (as_it_ran.deleting or pod.interrupted) and not pod.is_in_kueues_care
    return pod.succeeded and not (is_replaced or pod.replica)
