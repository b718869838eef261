"""Give each recorded pod the group and the minimum that the extender would give it."""

from collections import defaultdict
from collections.abc import Sequence
from hashlib import sha256
from typing import NamedTuple

from extender.kube.objects.lineage import lineage_of
from extender.kube.objects.pods import Pod
from extender.recording.timeline import Timeline

LONGEST_KEY = 600  # This is more than a namespace, a kind, a name and a UID.


class RecordedGroup(NamedTuple):
    name: str  # It is empty for a pod that is alone.
    minimum: int = 0
    lost_its_minimum: bool = False


def groups_of(pods: Sequence[Pod], timeline: Timeline) -> dict[str, RecordedGroup]:
    """Return each pod's group, by the pod's UID."""
    found: dict[str, RecordedGroup] = {}
    for key, members in _members(pods, timeline).items():
        if len({pod.title for pod in members}) > 1:
            group = _group(_plain(key), members, timeline)
            found |= {pod.uid: group for pod in members}
        else:  # A pod that is made again under its name is no company for itself.
            found |= {pod.uid: _group("", [pod], timeline) for pod in members}
    return found


def _members(pods: Sequence[Pod], timeline: Timeline) -> dict[str, list[Pod]]:
    """Sort the pods by the key of their group."""
    wanted = {pod.uid for pod in pods}
    every = sorted((life.pod for life in timeline.lives.values()), key=lambda pod: pod.created or 0)
    by_title = {pod.title: pod for pod in reversed(every)}
    members = defaultdict(list)
    for pod in every:
        by_title[pod.title] = pod  # An owner's name means the pod that had it at the time.
        if pod.uid in wanted:
            members[lineage_of(pod, by_title, timeline.references.jobs).group].append(pod)
    return members


def _group(name: str, members: Sequence[Pod], timeline: Timeline) -> RecordedGroup:
    minimum = max(timeline.references.minimum_of(pod) or 0 for pod in members)
    if minimum <= 1:
        return RecordedGroup(name)
    # A gang that ran before the recording, or with pods that are left out, could not be replayed.
    if len(members) < minimum or any(pod.uid in timeline.residents for pod in members):
        return RecordedGroup(name, lost_its_minimum=True)
    return RecordedGroup(name, minimum)


def _plain(key: str) -> str:
    """Make a key safe for a cell. Some spreadsheets begin a new cell at a semicolon."""
    if len(key) <= LONGEST_KEY and key.isprintable() and ";" not in key:
        return key
    return f"group/{sha256(key.encode()).hexdigest()[:32]}"
