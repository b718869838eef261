"""How far each waiting gang has come, for `explain`, the page and the metrics alike."""

from heapq import nsmallest
from typing import NamedTuple

from extender.kube.objects.pods import Pod
from extender.scheduling.extender import Extender
from extender.scheduling.metrics import FailOpen
from extender.scheduling.pending_pod import State
from extender.scheduling.pool import Pool
from extender.scheduling.roster import Roster, Stage
from extender.status.snapshot import Plans
from policies.core.groups.gang import roles_of

_NOT_TAKEN = "kube-scheduler did not take the room that it was given"


class GangView(NamedTuple):
    name: str
    stage: Stage
    minimum: int
    present: int  # Members that are pending, are bound or have succeeded.
    with_room: int  # Those of them that have room or need none, or for which there is some now.
    settled: int  # Those of them that are bound or have succeeded.
    fits_the_pool: bool  # As far as we can tell, if it were empty.
    kept_on: list[str]
    stuck: dict[str, str]  # Why each such member cannot start, by its title.
    oldest: Pod
    arrival: int


def waiting_gangs(extender: Extender, plans: Plans, most: int) -> tuple[int, list[GangView]]:
    """How many gangs lack room for their minimum, and the oldest of them."""
    if extender.why_open() is FailOpen.UNSYNCED:  # The rosters may be half read.
        return 0, []
    with extender.reading() as cache:
        rosters = cache.assignments.rosters.by_group.values()
        waiting = [each for each in rosters if each.pending and each.stage is not Stage.STARTED]
        oldest = nsmallest(most, waiting, key=lambda roster: next(iter(roster.pending)).order)
    views = (gang_named(extender, plans, roster.key) for roster in oldest)
    return len(waiting), [view for view in views if view]


def gang_named(extender: Extender, plans: Plans, key: str) -> GangView | None:
    with extender.reading() as cache:
        roster = cache.assignments.rosters.by_group.get(key)
        return _view(cache.pool, roster, plans) if roster and roster.pending else None


def _view(pool: Pool, roster: Roster, plans: Plans) -> GangView:
    members, room = roster.pending, pool.cluster.gang_room
    oldest = min(members, key=lambda each: each.order)
    queued = [each.job for each in members if each.job and each.state is State.QUEUED]
    would_fit = room.members_with_room(roles_of(queued))
    gang = pool.cluster.gangs.of_group(roster.key)
    if gang and would_fit >= gang.minimum and not room.plan(gang):
        would_fit = gang.minimum - 1  # Each role fits, but not all of them at once.
    able = (each for each in members if not roster.is_stuck(each))
    served = sum(bool(each.node) or not roster.needs_room(each) for each in able)
    stuck = filter(roster.is_stuck, members)
    return GangView(
        name=roster.key.removesuffix(f"/{oldest.pod.owner.uid}" if oldest.pod.owner else ""),
        stage=roster.stage,
        minimum=roster.minimum,
        present=roster.settled + len(members),
        with_room=roster.settled + served + would_fit,
        settled=roster.settled,
        fits_the_pool=gang is None or room.could_ever_hold(gang),
        kept_on=plans.for_groups.get(roster.key, []),
        stuck={each.pod.title: members[each].blocked or _NOT_TAKEN for each in stuck},
        oldest=oldest.pod,
        arrival=oldest.arrival,
    )
