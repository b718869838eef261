"""These are the judgements that a recording makes, in the words in which it reports them."""

import os
from collections import Counter, defaultdict
from collections.abc import Iterator
from enum import StrEnum

from snugfit_common.wording import counted, notice, some

_SHOW_DRA = (
    "add `kubectl get deviceclasses,resourceslices,resourceclaims,resourceclaimtemplates -A -o "
    "json` to each dump, or record live with the right to list and watch those kinds"
)


class Note(StrEnum):
    RUNNING_BEFORE = "running at the start: each begins at time 0 on its real node, with no wait"
    RUNNING_BEFORE_UNTIED = "running at the start: each begins at time 0, on any node"
    WAITING_BEFORE = "waiting at the start: the wait is counted from then"
    STILL_RUNNING = "still running at the end: the duration is cut off there"
    STILL_WAITING = "never ran, still pending: given the median duration of similar pods"
    END_UNSEEN = "ended at an unknown time: taken to end when last seen"
    LOST = "last seen pending, and gone after a gap: given the median duration of similar pods"
    INTERRUPTED = "preempted, evicted or lost: saved without a template, so as not to teach one"
    BRIEF = "ran for less than a second: given one second"
    NO_REQUESTS = "with no requests: each takes only a place in a node's pod count"
    CLAIMS_UNSEEN = (
        "with a DRA claim that had gone, or was not seen with its class: simulated without its "
        f"devices; {_SHOW_DRA}"
    )
    CLAIMS_UNCOUNTED = (
        "with a DRA claim that is shared, or has selectors, alternatives or the like: simulated "
        "without its devices; snugfit counts a pod's own claim for an exact count of a class"
    )
    DEVICES_UNSEEN = (
        "with devices from DRA that no node was seen to have: simulated without them; partitions "
        f"and shared devices cannot be counted, but for whole ones {_SHOW_DRA}"
    )
    DEVICES_UNEXPORTED = (
        "with devices from DRA, which kube-state-metrics does not export: simulated without them; "
        "record live or from dumps to count them"
    )
    PART_OF_A_GANG = "of a gang that was not seen to start whole: saved without its minimum"
    DAEMON = "of a DaemonSet, or static: left out, and taken off their nodes' capacity"
    OTHER_NAMESPACE = "in other namespaces: left out, and their mean use taken off their nodes"
    OTHER_NODES = "on nodes outside the pool: left out"
    ENDED_BEFORE = "finished before the start: left out"
    WITHDRAWN = "never ran, deleted or failed while waiting: left out"
    GATED = "never ran, still behind a scheduling gate: left out"
    NO_NODE = "allowed on none of the nodes, by selector, affinity, taint or volume: left out"
    UNDATED = "with no creation time: left out"


class NodeNote(StrEnum):
    OUTSIDE = "outside the pool (control plane, or not selected): left out"
    CLOSED = "cordoned or tainted against every pod: left out"
    PASSING = "absent when the pool was at its largest: left out"


class FileNote(StrEnum):
    OTHER = "with no pod or node, such as logs: skipped"
    ARCHIVE = "packed as an archive: skipped, so unpack any that holds a dump"
    LINK = "linking to a folder elsewhere: not followed, so name any that holds a dump"
    DAMAGED = "could not be read, so pods or nodes may be missing: skipped"


Tally = Counter[Note | NodeNote]


def told(tally: Tally) -> Iterator[str]:
    for noun, notes in (("pod", [*Note]), ("node", [*NodeNote])):
        yield from (f"{counted(tally[note], noun)} {note}" for note in notes if tally[note])


def shown(path: str) -> str:
    """Quote a path if need be.

    Someone else named a bundle's files, and none may steer the terminal.
    """
    return path if path.isprintable() else repr(path)


def about(path: str, message: str) -> str:
    return f"{shown(path)}{', ' if message.startswith('line ') else ': '}{message}"


class Skipped:
    """This counts the objects and files that were not read, and names the first bad ones."""

    NAMED, FILES_NAMED = 5, 20

    def __init__(self) -> None:
        self.count = 0
        self.other_kinds = Counter[str]()
        self._files = defaultdict[FileNote, list[str]](list)

    def add(self, where: str, name: str, reason: str) -> None:
        self.count += 1
        if self.count <= self.NAMED:  # Names are quoted, so that none can steer the terminal.
            notice(f"{where}: skipped {name[:80]!r}: {repr(reason[:200])[1:-1]}")

    def add_file(self, note: FileNote, path: str) -> None:
        self._files[note].append(os.path.basename(path))

    def add_damaged(self, path: str, reason: str) -> None:
        self.add_file(FileNote.DAMAGED, path)
        if len(self._files[FileNote.DAMAGED]) <= self.FILES_NAMED:
            notice(f"skipped {about(path, reason)}")

    def told(self) -> Iterator[str]:
        for note in FileNote:
            if names := self._files[note]:
                yield f"{counted(len(names), 'file')} {note} ({some(names)})"
        if others := self.other_kinds:
            ignored = counted(others.total(), "object")
            yield f"ignored {ignored} of another kind: {some(list(others))}"
        if self.count:
            yield f"{counted(self.count, 'object')} could not be read: skipped"
