"""Tell the parts of one moment from successive dumps, by what they hold and where they lie."""

import os
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from extender.recording.dumps.dump import Dump


def moments_in(files: Mapping[str, list[Dump]]) -> list[Dump]:
    """Return one dump for each moment. Each folder is put together before the one around it.

    Dates alone would not do: a quiet namespace of today seems older than a busy one of yesterday.
    """
    contents = defaultdict[tuple[str, ...], list[list[Dump]]](list)
    for path, dumps in files.items():
        contents[Path(os.path.abspath(path)).parts[:-1]].append(dumps)
    folders = dict.fromkeys(folder[:n] for folder in contents for n in range(1, len(folder) + 1))
    for folder in sorted(folders, key=len, reverse=True):
        entries = contents.pop(folder)
        parts = [dump for entry in entries for dump in entry]
        contents[folder[:-1]].append(moments_of(parts) if len(entries) > 1 else parts)
    return [dump for root in contents[()] for dump in root]


def moments_of(parts: Sequence[Dump]) -> list[Dump]:
    """Join parts into moments. Those with no pod have no date, and join only a single moment."""
    undated = [part for part in parts if not part.pods]
    moments: list[Dump] = []
    for batch in _split_at_repeats(sorted((p for p in parts if p.pods), key=lambda p: p.time)):
        looks = list(filter(_is_a_look, batch))
        if _follow_each_other(looks):
            for part in batch:
                if not _is_a_look(part):
                    next((look for look in looks if look.time >= part.time), looks[-1]).join(part)
            moments += looks
        else:
            moments.append(_joined(batch))
    if len(moments) > 1:
        return [*moments, *undated]
    only = _joined([*moments, *undated])
    only.close()
    return [only] if only else []


def _joined(parts: Sequence[Dump]) -> Dump:
    whole = parts[0] if parts else Dump()
    for part in parts[1:]:
        whole.join(part)
    return whole


def _split_at_repeats(parts: Iterable[Dump]) -> list[list[Dump]]:
    """Split the parts where a pod is listed again, which begins a new moment. Drop mere copies."""
    batches: list[list[Dump]] = [[]]
    holders: dict[tuple[str, bool], Dump] = {}  # A key is a UID, and whether it was listed.
    for part in parts:
        if earlier := _repeated_by(part, holders):
            if _is_a_copy(part, earlier):
                continue
            batches.append([])
            holders = {}
        batches[-1].append(part)
        holders |= {(uid, uid in part.listed): part for uid in part.pods}
    return list(filter(None, batches))


def _repeated_by(part: Dump, holders: Mapping[tuple[str, bool], Dump]) -> Dump | None:
    """Return the earlier part that this one repeats, if any.

    A must-gather has each pod twice, in its namespace's list and in a file of its own. That is no
    repeat.
    """
    for uid in part.pods:
        is_listed = uid in part.listed
        alike, unlike = holders.get((uid, is_listed)), holders.get((uid, not is_listed))
        if alike and (is_listed or min(len(alike.pods), len(part.pods)) > 1):
            return alike
        if (earlier := alike or unlike) and earlier.nodes and part.nodes:
            return earlier
    return None


def _is_a_copy(part: Dump, earlier: Dump) -> bool:
    same_pods = all(earlier.pods.get(uid) == seen for uid, seen in part.pods.items())
    return same_pods and (not part.nodes or part.nodes == earlier.nodes)


def _is_a_look(part: Dump) -> bool:
    """Return whether the part may be all that there was. Pods saved one by one need not be."""
    return bool(part.listed or part.nodes)


def _follow_each_other(looks: Sequence[Dump]) -> bool:
    """Return whether dumps that share no pod look at one thing twice, and could be successive.

    They cannot be if one lacks a pod that existed at its time, or if the DaemonSets vanish.
    To have such lists taken as one moment, a user can join them with `jq -c '.items[]'`.
    """
    looked_at: dict[str, int] = {}  # Each namespace was last looked at then.
    all_looked_at = 0  # All of them were last looked at then.
    with_daemons: set[str] = set()
    looks_again = had_nodes = False
    for look in looks:
        pods = [seen.pod for seen in look.pods.values()]
        daemons = {pod.namespace for pod in pods if pod.daemon}
        if look.is_page or (with_daemons & look.namespaces and not (daemons or look.nodes)):
            return False
        for pod in pods:
            if pod.created and pod.created < max(looked_at.get(pod.namespace, 0), all_looked_at):
                return False
            looks_again |= pod.namespace in looked_at
        looks_again |= had_nodes and bool(look.nodes)
        looked_at |= dict.fromkeys(look.namespaces, look.time)
        all_looked_at = look.time if look.is_whole else all_looked_at
        with_daemons |= daemons
        had_nodes |= bool(look.nodes)
    return looks_again
