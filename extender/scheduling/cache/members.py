"""A gang's minimum counts only the pods that can come. This asks their controllers how many can.

A controller may make fewer pods than the minimum, or make the rest only once the first have
started. To wait for those would be to wait for ever.
"""

from collections import Counter
from collections.abc import Collection, Sequence
from typing import NamedTuple

from extender.kube.marks.frameworks import is_open_to_anyone
from extender.kube.marks.gangs import GATHERING, is_one_controllers
from extender.kube.objects.controllers import Controller, Controllers
from extender.kube.objects.pods import Pod
from extender.kube.objects.references import References
from extender.scheduling.pending_pod import PendingPod
from policies.core.amounts import SECOND

LAST_CALL = 600 * SECOND  # A group that a person named waits so long for another controller.


class Members(NamedTuple):
    """These are the pods of a gang that has some waiting."""

    group: str
    stated: int  # Their marks state this minimum.
    waiting: Sequence[PendingPod]
    stuck: Sequence[PendingPod]  # Some of those cannot start anywhere.
    running: Sequence[Pod]
    unmarked: Sequence[Pod]  # These run too, and state no minimum.
    succeeded: Collection[Pod]


class Turnout(NamedTuple):
    """A turnout says how many members a gang can count on."""

    stated: int = 0
    minimum: int = 0  # This is the stated minimum, less the members that cannot come.
    settled: int = 0  # These run or have succeeded.
    old_replicas: int = 0  # Some of those are of a revision that is not in the gang.
    awaited: Sequence[tuple[Controller, int]] = ()  # Each has yet to make so many members.
    leader_goes_first: bool = False  # The others seem to be made only once it has started.


def turnout_of(members: Members, references: References, now: int) -> Turnout:
    group, known = members.group, references.controllers
    waiting = [each.pod for each in members.waiting]
    alive = (*waiting, *members.running, *members.unmarked)
    made = Counter(pod.controller.uid for pod in alive if pod.controller)
    own = list(filter(None, map(known.get, made)))
    controllers = {each.key: each for each in (*own, *known.of_group(group))}
    quiet_for = now - max(each.arrival for each in members.waiting)
    has_gathered = quiet_for >= GATHERING
    are_makers_known = all(pod.controller and known.get(pod.controller.uid) for pod in waiting)

    # 1. Count the members that are there, or have been.
    revisions = {other for each in own for other in known.other_revisions(each)}
    old_replicas = sum(each.at_once for each in revisions if each.key not in controllers)
    successes, strangers = _successes(members, references)
    settled = len(members.running) + len(members.unmarked) + successes + old_replicas

    # 2. Count those that controllers have yet to make. A JobSet resumes its Jobs in order.
    is_open = is_open_to_anyone(group)
    awaited = [
        (each, more)
        for each in controllers.values()
        if (more := known.can_be_counted_on(each) - made[each.key]) > 0
        and (is_open or made[each.key] or not each.is_suspended)
    ]
    coming = sum(more for _, more in awaited)
    lacking = members.stated - settled - len(waiting) - coming
    if lacking > 0 and has_gathered:  # Another owner's may be of an earlier run, so they come last.
        settled, lacking = settled + strangers, lacking - strangers

    # 3. Give up on the rest, if nobody else is likely to make them.
    if any(made[each.key] > each.at_once and not each.may_have_more for each in own):
        is_final = False  # It is deleting pods, or has grown and we have yet to hear of that.
    elif is_open:
        sizes = sum(map(known.largest_size, controllers.values()))
        bare = len(alive) - sum(made[each.key] for each in own)
        is_final = has_gathered and sizes + bare >= members.stated
        is_final |= are_makers_known and quiet_for >= LAST_CALL
    elif are_makers_known:
        is_final = has_gathered or is_one_controllers(group)
    else:
        is_final = has_gathered and all(map(references.hides_controller_of, waiting))
    lacking = lacking + _superseded(members, known) if is_final else 0
    minimum = max(1, members.stated - lacking) if lacking > 0 else members.stated

    is_alone = len(alive) == 1 and waiting[0].is_leader and not coming and minimum > 1
    goes_first = is_alone and (has_gathered or bool(waiting[0].workers_follow_by))
    return Turnout(members.stated, minimum, settled, old_replicas, awaited, goes_first)


def _successes(members: Members, references: References) -> tuple[int, int]:
    """Count the successes of the members' own owners, and those of others.

    Pods may be collected once they end, but a Job's status keeps the count. Kueue takes all
    pods with a group's name to be of one run.
    """
    pods = (*(each.pod for each in members.waiting), *members.running)
    seen = Counter(pod.owner for pod in members.succeeded if not pod.is_in_kueues_care)
    own = len(members.succeeded) - seen.total()
    for owner in filter(None, {pod.owner for pod in pods}):
        job = references.controllers.get(owner.uid)
        own += max(seen.pop(owner, 0), job.succeeded if job else 0)
    return own, seen.total()


def _superseded(members: Members, known: Controllers) -> int:
    """Count the waiting replicas that a rollout is replacing with unlike ones.

    A rollout may be the cure for replicas that cannot start, so it must not wait for them.
    """
    old: list[PendingPod] = []
    new = None
    for each in sorted(members.waiting, key=lambda each: -each.order):
        controller = each.pod.controller and known.get(each.pod.controller.uid)
        if not controller or controller.kind == "Job":
            continue
        if known.is_superseded(controller) or (new and _is_older_revision(each.pod, new)):
            old.append(each)
        else:
            new = new or each.pod
    stuck = set(members.stuck)
    return sum(each in stuck or not each.pod.asks_the_same_as(new) for each in old) if new else 0


def _is_older_revision(pod: Pod, newest: Pod) -> bool:
    """A StatefulSet has one object for all its revisions, so only its pods tell them apart."""
    revisions = {each.labels.get("controller-revision-hash") for each in (pod, newest)}
    return pod.controller == newest.controller and len(revisions) > 1
