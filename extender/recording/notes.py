"""Every judgement that a recording makes, in the words in which it is reported."""

from collections import Counter
from enum import StrEnum

from snugfit_common.wording import counted, notice


class Note(StrEnum):
    RUNNING_BEFORE = "running at the start: each begins at time 0 on its real node, with no wait"
    WAITING_BEFORE = "waiting at the start: the wait is counted from then"
    STILL_RUNNING = "still running at the end: the duration is cut off there"
    STILL_WAITING = "never ran, still pending: given the median duration of similar pods"
    END_UNSEEN = "ended at an unknown time: taken to end when last seen"
    INTERRUPTED = "preempted, evicted or lost: saved without a template, so as not to teach one"
    BRIEF = "ran for less than a second: given one second"
    NO_REQUESTS = "with no requests: each takes only a place in a node's pod count"
    DEVICES_UNSEEN = "with devices from DRA, which snugfit cannot see: simulated without them"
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


Tally = Counter[Note | NodeNote]


def report(tally: Tally) -> None:
    for noun, notes in (("pod", [*Note]), ("node", [*NodeNote])):
        for note in notes:
            if tally[note]:
                notice(f"{counted(tally[note], noun)} {note}")


class Skipped:
    """Objects that could not be read. The first few are named."""

    NAMED = 5

    def __init__(self) -> None:
        self.count = 0

    def add(self, where: str, name: str, reason: str) -> None:
        self.count += 1
        if self.count <= self.NAMED:  # Quoted, so that none can steer the terminal.
            notice(f"{where}: skipped {name[:80]!r}: {repr(reason[:200])[1:-1]}")

    def report(self) -> None:
        if self.count:
            notice(f"{counted(self.count, 'object')} could not be read: skipped")
