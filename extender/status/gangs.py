"""A view says how far a waiting gang has come, for `explain`, the page and the metrics alike."""

from collections import Counter
from heapq import nsmallest
from typing import NamedTuple

from extender.kube.objects.controllers import Controller
from extender.kube.objects.pods import Pod
from extender.kube.objects.quotas import QuotaRefusal
from extender.scheduling.cache.cache import Cache
from extender.scheduling.cache.lacks import Lacks
from extender.scheduling.cache.live_gang import LiveGang, Member
from extender.scheduling.extender import Extender
from extender.scheduling.metrics import FailOpen
from extender.scheduling.pending_pod import PendingPod, State
from extender.scheduling.reasons import Standing, reason
from extender.status.scale_up import about_several, scale_up_of
from extender.status.snapshot import Plans
from policies.core.groups.gang import Gang, roles_of
from policies.core.groups.group import Stage


class GangView(NamedTuple):
    name: str
    stage: Stage
    minimum: int
    stated: int  # The marks state this minimum, which may count pods that cannot come.
    present: int  # These members are pending, are bound or have succeeded.
    with_room: int  # These have room or need none, or there is some for them now.
    settled: int  # These are bound or have succeeded.
    fits_the_pool: bool  # As far as we can tell, it would fit if the pool were empty.
    is_impossible: bool  # It is proved that it would not.
    wants_loose: bool  # It asks for devices of which claims that no one pod holds have some.
    has_ties: bool  # Affinity, anti-affinity or host ports limit where its members may go.
    lonely: str  # The affinity of the member of this title selects no pod that could be near it.
    awaits_its_head: bool
    kept_on: list[str]
    stuck: dict[str, str]  # Each such member's title has the reason why it cannot start.
    victims: list[str]  # These pods must leave the room that it has preempted.
    refusal: str  # This says why it could not evict a pod.
    spared: list[str]  # It could evict these pods, but they started only because we held it.
    unforeseen: str  # It could preempt but for a member. This has its title, and the cause.
    to_be_made: list[tuple[Controller, int]]  # Each has yet to make so many members.
    gated_by_others: list[Pod]  # These members are made, but are not present until they are let go.
    quota: QuotaRefusal | None  # A quota refuses the members that it lacks.
    behind: Pod | None  # Its leader waits for the workers of this one.
    asking: str  # This says how many of its members have asked for a node.
    oldest: Pod
    arrival: int


def waiting_gangs(extender: Extender, plans: Plans, most: int) -> tuple[int, list[GangView]]:
    """Return how many gangs lack room for their minimum, and the oldest of them."""
    if extender.why_open() is FailOpen.UNSYNCED:  # The gangs may be half read.
        return 0, []
    with extender.reading() as cache:
        gangs = cache.gangs.by_group.values()
        waiting = [each for each in gangs if each.members and each.group.stage is not Stage.STARTED]
        oldest = nsmallest(
            most, waiting, key=lambda g: next(iter(g.members.values())).pending.order
        )
    views = (gang_named(extender, plans, gang.group.key) for gang in oldest)
    return len(waiting), [view for view in views if view]


def gangs_refused(extender: Extender) -> Counter[str]:
    """Count, for each quota, the waiting gangs whose missing members it refuses."""
    if extender.why_open() is FailOpen.UNSYNCED:
        return Counter()
    with extender.reading() as cache:
        lacks = Lacks(cache)
        refusals = (lacks.of(gang)[1] for gang in cache.gangs.by_group.values() if gang.members)
        return Counter(refusal.quota for refusal in refusals if refusal)


def gang_named(extender: Extender, plans: Plans, key: str) -> GangView | None:
    with extender.reading() as cache:
        gang = cache.gangs.by_group.get(key)
        return _view(cache, gang, plans) if gang and gang.members else None


def _why_stuck(member: Member) -> str:
    is_refused = member.pending.cannot_be_woken
    return member.blocked or reason(Standing.WAKE_REFUSED if is_refused else Standing.BACKOFF)


def _lonely_member(live: LiveGang, gang: Gang | None) -> str:
    for role in gang.tied_roles() if gang else ():
        if role.ties and role.ties.near and not (role.ties.hosts or role.ties.follows):
            return live.members[role.jobs[0].name].pending.pod.title
    return ""


def _unforeseen_member(cache: Cache, members: list[PendingPod]) -> str:
    pool = cache.pool
    member = next((each for each in members if each.job and each.unmodelled), None)
    if member and pool.could_preempt(member.pod) and not pool.references.is_tried_whole(member.pod):
        return f"{member.pod.title}: {member.unmodelled}"
    return ""


def _view(cache: Cache, live: LiveGang, plans: Plans) -> GangView:
    pool = cache.pool
    group, members, room = live.group, live.members.values(), pool.cluster.gang_room
    assert group.stage
    count, pods = group.headcount, [member.pending for member in members]
    oldest = min(pods, key=lambda each: each.order)
    queued = [each.job for each in pods if each.job and each.state is State.QUEUED]
    would_fit = room.members_with_room(roles_of(queued))
    gang = pool.cluster.gangs.of_group(group.key)
    if gang and gang.neighbours:
        would_fit = room.most_with_room(gang)
    if gang and would_fit >= gang.minimum and not room.plan(gang):
        would_fit = gang.minimum - 1  # Each role fits, but not all of them at once.
    served = sum(bool(m.pending.node) or not m.needs_room for m in members if not m.is_stuck)
    awaited = live.attempts.awaited if group.key in pool.decider.withholding.promises else []
    wanted = {resource for each in pods for resource in each.pod.requests}
    return GangView(
        name=group.key.removesuffix(f"/{oldest.pod.owner.uid}" if oldest.pod.owner else ""),
        stage=group.stage,
        minimum=count.minimum,
        stated=live.turnout.stated,
        present=count.settled + len(members),
        with_room=count.settled + served + would_fit,
        settled=count.settled,
        fits_the_pool=gang is None or room.could_ever_hold(gang),
        is_impossible=gang is not None and room.is_impossible(gang),
        wants_loose=any(not wanted.isdisjoint(devices) for devices in pool.loose.values()),
        has_ties=any(each.is_tied for each in pods),
        lonely=_lonely_member(live, gang),
        awaits_its_head=live.awaits_its_head and group.stage is Stage.WAITING,
        kept_on=plans.for_groups.get(group.key, []),
        stuck={m.pending.pod.title: _why_stuck(m) for m in members if m.is_stuck},
        victims=[pod.title for pod in awaited if pod.uid in pool.bound],
        refusal="" if awaited else live.attempts.refusal,
        spared=[pod.title for pod in live.attempts.spared if pod.uid in pool.bound and not awaited],
        unforeseen=_unforeseen_member(cache, pods) if gang and gang.may_preempt else "",
        to_be_made=list(live.turnout.awaited),
        gated_by_others=list(cache.gated_by_others.of_group(group.key)),
        quota=Lacks(cache).of(live)[1],
        behind=live.behind,
        asking=about_several([scale_up_of(cache, each) for each in pods], "waiting member"),
        oldest=oldest.pod,
        arrival=oldest.arrival,
    )
