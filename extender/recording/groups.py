"""Each pod's group, under the key that the extender would give it, and each gang's minimum."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from hashlib import sha256

from extender.kube.objects.lineage import lineage_of
from extender.kube.objects.pods import Pod
from extender.recording.timeline import Life, Timeline

LONGEST_KEY = 600  # More than a namespace, a kind, a name and a UID.


def groups_of(pods: Iterable[Pod], timeline: Timeline) -> dict[str, str]:
    """By UID, for those of the pods that share a group with another of them."""
    every = sorted((life.pod for life in timeline.lives.values()), key=lambda pod: pod.created or 0)
    titles = {pod.uid: pod.title for pod in pods}
    by_title = {pod.title: pod for pod in reversed(every)}
    groups = {}
    for pod in every:
        by_title[pod.title] = pod  # An owner's name means the pod that had it at the time.
        if pod.uid in titles:
            groups[pod.uid] = lineage_of(pod, by_title, timeline.referenced.batch_jobs).group
    # A pod that is made again under its name is no company for itself.
    sizes = Counter(group for group, _ in {(groups[uid], titles[uid]) for uid in groups})
    return {uid: _plain(group) for uid, group in groups.items() if sizes[group] > 1}


def gangs_of(
    lives: Sequence[Life], groups: Mapping[str, str], timeline: Timeline
) -> tuple[dict[str, int], set[str]]:
    """The minimum of each pod's gang, by UID, and the UIDs that must do without theirs.

    A gang that ran before the recording, or with pods that are left out, could not be replayed.
    """
    members = defaultdict[str, list[Life]](list)
    for life in lives:
        members[groups.get(life.pod.uid, life.pod.uid)].append(life)
    minimums: dict[str, int] = {}
    partial: set[str] = set()
    for group in members.values():
        minimum = max(timeline.referenced.minimum_of(life.pod) for life in group)
        uids = [life.pod.uid for life in group]
        if minimum <= 1:
            continue
        if len(group) < minimum or not timeline.residents.isdisjoint(uids):
            partial.update(uids)
        else:
            minimums.update(dict.fromkeys(uids, minimum))
    return minimums, partial


def _plain(group: str) -> str:
    """An annotation may hold anything, and some spreadsheets begin a new cell at a semicolon."""
    if len(group) <= LONGEST_KEY and group.isprintable() and ";" not in group:
        return group
    return f"group/{sha256(group.encode()).hexdigest()[:32]}"
