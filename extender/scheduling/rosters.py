"""Which pods are in which gang. It is all read from the API, so a restart loses nothing."""

from collections.abc import Iterator, Sequence

from extender.kube.objects.pods import Pod
from extender.scheduling.pending_pod import PendingPod
from extender.scheduling.pool import Pool
from extender.scheduling.roster import GATHERING, Member, Roster


class Rosters:
    def __init__(self, pool: Pool) -> None:
        self._pool = pool
        self.by_group: dict[str, Roster] = {}
        self._by_uid: dict[str, Roster] = {}
        self._deleted: dict[Roster, set[str]] = {}  # They had succeeded, and count while it lasts.
        self._sizeless: dict[str, str] = {}  # The groups of our bound pods that are no jobs.
        self._dirty: dict[Roster, None] = {}

    def governing(self, pending: PendingPod) -> Roster | None:
        """The gang that decides when the pod may start, if there is one."""
        roster = self._by_uid.get(pending.pod.uid)
        return roster if roster and pending in roster.pending and roster.governs(pending) else None

    def keeps_waiting(self, pending: PendingPod) -> bool:
        """Whether the pod may not start until more of its gang can."""
        gang = self.governing(pending)
        return gang is not None and not gang.is_open

    def holds(self, pending: PendingPod) -> bool:
        """Whether it is on a roster at all, which may have yet to be reviewed."""
        return pending.pod.uid in self._by_uid

    def touch(self, pending: PendingPod) -> None:
        if roster := self._by_uid.get(pending.pod.uid):
            self._dirty[roster] = None

    def take_reviewed(self) -> Iterator[tuple[Roster, bool]]:
        """Those that may have changed, each with whether it has just opened.

        What the caller then does to its members follows from the review, and calls for no other.
        """
        for roster in list(self._dirty):
            if roster.pending:
                was_open = roster.is_open
                roster.review(self._unmarked(roster), self._pool.cluster.now)
                yield roster, roster.is_open and not was_open
            del self._dirty[roster]

    # Pods come and go.

    def see_pending(self, pending: PendingPod, blocked: str) -> bool:
        """Says whether it has just made its group a gang."""
        pod, pool = pending.pod, self._pool
        minimum = pool.references.minimum_of(pod)
        if minimum is None and pool.cluster.now >= pending.heard_at + GATHERING:
            minimum = 0
        is_marked = minimum is None or minimum > 1
        if pool.settings.advise or not (is_marked or self.by_group):
            return False
        key = pool.group_of(pod)
        if (old := self._by_uid.get(pod.uid)) and old.key != key:
            self.drop_pending(pending)
        is_new = key not in self.by_group
        if is_new and not is_marked:
            return False
        unlisted = pool.unlisted_of(pod)
        is_from_dra = bool(unlisted) and unlisted.issubset(pool.references.from_dra(pod))
        needs_room = pool.settings.has_size(pod) and not is_from_dra
        if not (blocked or needs_room or pool.outside or pool.could_ever_hold(pod)):
            blocked = "no node would take it"
        self._enrol(pod, key).pending[pending] = Member(minimum, needs_room, blocked)
        return is_new

    def note_offer(self, pending: PendingPod, names: Sequence[str]) -> None:
        """We know nothing of the nodes outside the pool, but for what kube-scheduler offers."""
        roster, pool = self._by_uid.get(pending.pod.uid), self._pool
        if roster and (pool.outside or roster.outside):
            is_outside = pool.outside.issuperset(names) and not pool.could_ever_hold(pending.pod)
            if is_outside != (pending in roster.outside):
                roster.outside ^= {pending}
                self._dirty[roster] = None

    def drop_pending(self, pending: PendingPod) -> None:
        roster = self._by_uid.get(pending.pod.uid)
        if roster and pending in roster.pending:
            del roster.pending[pending]
            roster.extras.discard(pending)
            roster.outside.discard(pending)
            self._strike_off(pending.pod.uid)

    def see_placed(self, pod: Pod) -> None:
        """A pod that is bound, or has ended."""
        references, roster = self._pool.references, self._by_uid.get(pod.uid)
        if pod.finished and not _has_done_its_work(pod, roster):
            self.forget(pod.uid)
            return
        if not (roster or references.may_be_in_a_gang(pod)):
            self._note_unmarked(pod)
            return
        roster = self._enrol(pod, roster.key if roster else self._pool.group_of(pod))
        if pod.succeeded:
            roster.bound.pop(pod.uid, None)
            roster.succeeded[pod.uid] = pod
            self._tidy(roster)
        else:
            roster.bound[pod.uid] = pod, references.minimum_of(pod) or 0

    def forget(self, uid: str) -> None:
        """A pod that was bound has failed, or a pod has been deleted."""
        self._sizeless.pop(uid, None)
        roster = self._by_uid.get(uid)
        if roster and uid in roster.succeeded:
            self._deleted.setdefault(roster, set()).add(uid)
            self._tidy(roster)
        elif roster and uid in roster.bound:
            del roster.bound[uid]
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

    def _enrol(self, pod: Pod, key: str) -> Roster:
        if key not in self.by_group:
            self.by_group[key] = Roster(key)
        roster = self._by_uid[pod.uid] = self.by_group[key]
        self._dirty[roster] = None
        return roster

    def _strike_off(self, uid: str) -> None:
        """Unless it has just gone from pending to bound."""
        roster = self._by_uid[uid]
        if uid not in roster.bound and uid not in roster.succeeded:
            del self._by_uid[uid]
        self._dirty[roster] = None
        self._tidy(roster)

    def _tidy(self, roster: Roster) -> None:
        if roster.pending or roster.bound:
            return
        for uid in self._deleted.pop(roster, ()):
            del roster.succeeded[uid], self._by_uid[uid]
        if not roster.succeeded:
            del self.by_group[roster.key]

    def _unmarked(self, roster: Roster) -> int:
        group, bound = self._pool.cluster.groups.named(roster.key), self._pool.bound
        jobs = group.running if group else ()
        sizeless = (uid for uid, key in self._sizeless.items() if key == roster.key)
        uids = (*(job.name for job in jobs), *sizeless)
        return sum(uid in bound and uid not in roster.bound for uid in uids)


def _has_done_its_work(pod: Pod, roster: Roster | None) -> bool:
    """A pod that is told to stop may exit with 0 too."""
    if roster and pod.uid in roster.succeeded:
        return True
    as_it_ran = roster.bound[pod.uid][0] if roster and pod.uid in roster.bound else pod
    return pod.succeeded and not (as_it_ran.deleting or pod.interrupted or pod.replica)
