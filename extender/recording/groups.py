"""Each pod's group, under the key that the extender would give it."""

from collections import Counter
from collections.abc import Iterable
from hashlib import sha256

from extender.kube.lineage import kin_of
from extender.kube.objects import Pod
from extender.recording.history import History

LONGEST_KEY = 600  # More than a namespace, a kind, a name and a UID.


def groups_of(pods: Iterable[Pod], history: History) -> dict[str, str]:
    """By UID, for those of the pods that share a group with another of them."""
    every = sorted((life.pod for life in history.lives.values()), key=lambda pod: pod.created or 0)
    titles = {pod.uid: pod.title for pod in pods}
    by_title = {pod.title: pod for pod in reversed(every)}
    groups = {}
    for pod in every:
        by_title[pod.title] = pod  # An owner's name means the pod that had it at the time.
        if pod.uid in titles:
            groups[pod.uid] = kin_of(pod, by_title, history.referenced.batch_jobs).group
    # A pod that is made again under its name is no company for itself.
    sizes = Counter(group for group, _ in {(groups[uid], titles[uid]) for uid in groups})
    return {uid: _plain(group) for uid, group in groups.items() if sizes[group] > 1}


def _plain(group: str) -> str:
    """An annotation may hold anything, and some spreadsheets begin a new cell at a semicolon."""
    if len(group) <= LONGEST_KEY and group.isprintable() and ";" not in group:
        return group
    return f"group/{sha256(group.encode()).hexdigest()[:32]}"
