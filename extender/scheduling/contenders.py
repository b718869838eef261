"""A contender is another scheduler's pod that waits for a node.

Thousands may wait, but few differ, so like ones stand in one line.
"""

from collections.abc import Callable, Iterator, Mapping
from enum import Enum, auto
from typing import NamedTuple

from extender.kube.objects.constraints import Constraints
from extender.kube.objects.nodes import NodeInfo
from extender.kube.objects.pods import Pod
from policies.core.amounts import SECOND

BURST = SECOND  # Pods that are made together reach the API within this time of one another.


class Outlook(Enum):
    """This says how likely a contender is to take room that opens."""

    UNTRIED = auto()  # No scheduler has said anything of it yet.
    TRIED = auto()  # Its scheduler has put it aside.
    STUCK = auto()  # It has left room unused, so it waits for something that we cannot see.
    UNSERVED = auto()  # It has left room unused and was never tried, so it has no scheduler.
    JUST_BOUND = auto()  # It waits no more, but stands for the next pod of its burst.


_AFTER_UNUSED_ROOM = {Outlook.TRIED: Outlook.STUCK, Outlook.UNTRIED: Outlook.UNSERVED}
_BEFORE_UNUSED_ROOM = {after: before for before, after in _AFTER_UNUSED_ROOM.items()}


class Want(NamedTuple):
    """The contenders of one line have this in common."""

    scheduler: str
    requests: frozenset[tuple[str, int]]
    has_uncounted_claims: bool
    constraints: Constraints
    nominated: str  # Their scheduler has preempted on this node, or is binding volumes there.
    outlook: Outlook

    @property
    def is_waiting_for_room(self) -> bool:
        return self.outlook in _AFTER_UNUSED_ROOM

    def fits(self, room: Mapping[str, int]) -> bool:
        return all(amount <= room.get(resource, 0) for resource, amount in self.requests)

    def could_use(self, info: NodeInfo) -> bool:
        """Say whether such a pod could run on the node if that was empty."""
        return self.fits(info.allocatable) and info.allows(self.constraints)


class Contender(NamedTuple):
    pod: Pod
    since: int  # It joined its line then.


class Line(NamedTuple):
    want: Want
    pods: int
    oldest: Contender
    newest: Contender


class Contenders:
    def __init__(self) -> None:
        self.grown: set[Want] = set()  # These lines have grown since the cycle last looked.
        self._lines: dict[Want, dict[str, Contender]] = {}  # The inner key is the UID.
        self._want_of: dict[str, Want] = {}
        self._just_bound: dict[str, int] = {}  # They are in order of their binding.

    def __bool__(self) -> bool:
        return bool(self._lines)

    def __contains__(self, uid: str) -> bool:
        return uid in self._want_of and uid not in self._just_bound

    def __iter__(self) -> Iterator[str]:
        return iter(self._want_of)

    def lines(self, matters: Callable[[Want], bool]) -> Iterator[Line]:
        return (
            Line(want, len(line), next(iter(line.values())), next(reversed(line.values())))
            for want, line in self._lines.items()
            if matters(want)
        )

    def is_still_in_line(self, contender: Contender) -> bool:
        want = self._want_of.get(contender.pod.uid)
        return want is not None and self._lines[want][contender.pod.uid] is contender

    def see(self, pod: Pod, now: int) -> None:
        want = _want_of(pod, Outlook.TRIED if pod.unschedulable else Outlook.UNTRIED)
        idle = want._replace(outlook=_AFTER_UNUSED_ROOM[want.outlook])
        if self._want_of.get(pod.uid) not in (want, idle):
            self._file(pod, want, now)

    def note_binding(self, pod: Pod, now: int) -> None:
        """Note that a contender has taken room in the pool, so its like can start after all."""
        want = self._want_of[pod.uid]
        self._file(pod, _want_of(pod, Outlook.JUST_BOUND)._replace(nominated=""), now)
        self._just_bound[pod.uid] = now
        if want.outlook in _BEFORE_UNUSED_ROOM:
            self._move(want, _BEFORE_UNUSED_ROOM[want.outlook], now)

    def note_unused_room(self, want: Want, now: int) -> None:
        self._move(want, _AFTER_UNUSED_ROOM[want.outlook], now)

    def end_bursts(self, now: int) -> None:
        while self._just_bound:
            uid, bound_at = next(iter(self._just_bound.items()))
            if now < bound_at + BURST:
                return
            self.drop(uid)

    def drop(self, uid: str) -> None:
        if want := self._want_of.pop(uid, None):
            self._just_bound.pop(uid, None)
            del self._lines[want][uid]
            if not self._lines[want]:
                del self._lines[want]
                self.grown.discard(want)

    def _move(self, want: Want, outlook: Outlook, now: int) -> None:
        for contender in list(self._lines.get(want, {}).values()):
            self._file(contender.pod, want._replace(outlook=outlook), now)

    def _file(self, pod: Pod, want: Want, now: int) -> None:
        self.drop(pod.uid)
        self._want_of[pod.uid] = want
        self._lines.setdefault(want, {})[pod.uid] = Contender(pod, now)
        self.grown.add(want)


def _want_of(pod: Pod, outlook: Outlook) -> Want:
    requests, claims = frozenset(pod.requests.items()), pod.has_uncounted_claims
    return Want(pod.scheduler, requests, claims, pod.constraints, pod.nominated, outlook)
