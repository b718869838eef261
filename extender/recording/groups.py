"""Give each recorded pod the group and the minimum that the extender would give it."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from hashlib import sha256
from itertools import pairwise
from typing import NamedTuple

from extender.kube.marks.gangs import GATHERING
from extender.kube.objects.lineage import Lineage, lineage_of
from extender.kube.objects.pods import Pod
from extender.recording.timeline import Life, Timeline

LONGEST_KEY = 600  # This is more than a namespace, a kind, a name and a UID.


class RecordedGroup(NamedTuple):
    name: str  # It is empty for a pod that is alone.
    minimum: int = 0
    lost_its_minimum: bool = False


def lineages_of(pods: Sequence[Pod], timeline: Timeline) -> dict[str, Lineage]:
    """Return each pod's lineage, by the pod's UID."""
    wanted = {pod.uid for pod in pods}
    every = sorted((life.pod for life in timeline.lives.values()), key=lambda pod: pod.created or 0)
    by_title = {pod.title: pod for pod in reversed(every)}
    lineages = {}
    for pod in every:
        by_title[pod.title] = pod  # An owner's name means the pod that had it at the time.
        if pod.uid in wanted:
            lineages[pod.uid] = lineage_of(pod, by_title, timeline.references.jobs)
    return lineages


def groups_of(
    pods: Sequence[Pod], lineages: Mapping[str, Lineage], timeline: Timeline
) -> dict[str, RecordedGroup]:
    """Return each pod's group, by the pod's UID.

    In a jobs file, a group means pods that may wait for one another. So independent pods get none.
    """
    by_key = defaultdict(list)
    for pod in pods:
        by_key[lineages[pod.uid].group].append(pod)
    found: dict[str, RecordedGroup] = {}
    for key, members in by_key.items():
        if not are_several(members):
            found |= {pod.uid: _group("", [pod], timeline) for pod in members}
            continue
        group = _group(plain_key(key), members, timeline)
        if not group.minimum and all(lineages[pod.uid].is_independent for pod in members):
            group = group._replace(name="")
        found |= {pod.uid: group for pod in members}
    return found


def are_several(pods: Iterable[Pod]) -> bool:
    """Say whether there are several names. A pod that is made again is no company for itself."""
    return len({pod.title for pod in pods}) > 1


def _group(name: str, members: Sequence[Pod], timeline: Timeline) -> RecordedGroup:
    minimum = max(timeline.references.minimum_of(pod) or 0 for pod in members)
    if minimum <= 1:
        return RecordedGroup(name)
    # A gang that ran before the recording, or with pods that are left out, could not be replayed.
    if len(members) < minimum or any(pod.uid in timeline.residents for pod in members):
        return RecordedGroup(name, lost_its_minimum=True)
    lives = sorted((timeline.lives[pod.uid] for pod in members), key=_made_at)
    if _were_made_late(lives[:minimum]):
        return RecordedGroup(name, lost_its_minimum=True)
    return RecordedGroup(name, minimum)


def _were_made_late(lives: Sequence[Life]) -> bool:
    """Say whether a controller made some of these pods only because others had started or ended.

    The extender would not have waited for those, so a replay must not.
    """
    if not all(life.pod.controller or life.pod.is_leader for life in lives):
        return False
    if any(life.ended and life.ended <= _made_at(lives[-1]) for life in lives[:-1]):
        return True
    # Each of these is the time between two pods, where the first had started before the second.
    gaps = [
        _made_at(later) - _made_at(earlier)
        for earlier, later in pairwise(lives)
        if earlier.started and earlier.started <= _made_at(later)
    ]
    if len(gaps) == len(lives) - 1 and all(gaps) and all(life.pod.replica for life in lives):
        return True
    return any(gap > GATHERING for gap in gaps)


def _made_at(life: Life) -> int:
    return life.pod.created or life.seen


def plain_key(key: str) -> str:
    """Make a key safe for a cell. Some spreadsheets begin a new cell at a semicolon."""
    if len(key) <= LONGEST_KEY and key.isprintable() and ";" not in key:
        return key
    return f"group/{sha256(key.encode()).hexdigest()[:32]}"
