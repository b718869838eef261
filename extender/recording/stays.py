"""Join each node's life to those of its pods, which show why it came and why it went."""

from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from math import inf

from extender.recording.node_lives import NodeLife
from extender.recording.timeline import LONGEST_REPORT, Life, Timeline
from policies.core.amounts import SECOND
from snugfit_common.autoscale import AutoscaleFlag
from snugfit_common.units import MINUTE

DEFAULTS = AutoscaleFlag(most=0)
AT_ONCE = 2 * SECOND  # A pod that is bound so soon has not waited.
FIRST_PODS = 15 * SECOND  # The pods that waited for a node are all bound so soon after the first.
LONGEST_BOOT = 30 * MINUTE  # A pod that had waited longer was waiting for something else.
LONGEST_ORDER = 5 * MINUTE  # A node registers so soon after its order, unless its pods say not.
NOTICED = 5 * SECOND  # An autoscaler most likely notices a pod that is unschedulable for so long.
LONGEST_DRAIN = 3 * MINUTE  # A node goes so soon after its pods have been evicted.
VAGUEST_REMOVAL = 5 * MINUTE  # Between two dumps that are further apart, it tells no idle time.


@dataclass(slots=True, eq=False)
class Stay:
    """This is one node's time in the pool."""

    created: int  # It is 0 for a node that is older than anything that was seen.
    # It was removed between these two times. They are infinite if it is still there.
    earliest: float = inf
    latest: float = inf
    wanted: int | None = None  # The pod for which it came had been waiting since then.
    boot: int | None = None  # The first pods that it took had asked so long before.
    # It registered so long after its order, and could take pods so much later again.
    lead: int | None = None
    start_up: int | None = None
    idle: int | None = None
    emptied: float | None = None  # It is set if dumps show when it emptied, but not when it went.
    had_pods: bool = False
    was_busy: bool = False  # It was drained or lost, and did not go for being empty.
    is_inferred: bool = False  # Only pods name it, so it may be older than it seems.

    @property
    def removed(self) -> float:
        return (self.earliest + self.latest) / 2


def stays_of(timeline: Timeline, jobs: Sequence[Life], counts: Callable[[str], bool]) -> list[Stay]:
    """Return the stays of the nodes whose names count. Any pod but a daemon keeps a node."""
    pods = defaultdict[str, list[Life]](list)
    for life in timeline.lives.values():
        if life.started and not life.pod.daemon:
            pods[life.pod.node].append(life)
    by_name, stays = timeline.node_lives.by_name, list[Stay]()
    for name in filter(counts, by_name):
        lives = by_name[name]
        successions = [life.created or 0 for life in lives[1:]]
        shares: list[list[Life]] = [[] for _ in lives]
        for pod in pods[name]:
            shares[bisect_right(successions, pod.started or 0)].append(pod)
        stays += (_stay(life, own, timeline) for life, own in zip(lives, shares, strict=True))
    _note_orders(stays, _asks_for_room(pods.values()))
    if by_name or (timeline.outside and not timeline.nodes):  # Otherwise nodes were not seen.
        stays += (_inferred(pods[name], timeline) for name in _gone_unseen(timeline, jobs))
    return stays


def _gone_unseen(timeline: Timeline, jobs: Sequence[Life]) -> Iterator[str]:
    """Yield the nodes that only pods name. One with an unfinished pod was merely not dumped."""
    in_use = {life.pod.node for life in timeline.lives.values() if life.ended is None}
    for name in dict.fromkeys(life.pod.node for life in jobs if life.started):
        if not (name in timeline.node_lives.by_name or name in timeline.present or name in in_use):
            yield name


def _inferred(pods: Sequence[Life], timeline: Timeline) -> Stay:
    first = min(pod.started or 0 for pod in pods)
    stay = _stay(NodeLife("", first, last_seen=0, missed=timeline.end - SECOND), pods, timeline)
    stay.is_inferred = True
    return stay


def _stay(node: NodeLife, pods: Sequence[Life], timeline: Timeline) -> Stay:
    stay = Stay(min(node.created or 0, timeline.end - SECOND), had_pods=bool(pods))
    if node.created:
        _note_coming(stay, node, pods)
    if node.missed is not None:
        _note_going(stay, node, pods, timeline.began or 0)
    return stay


def _note_coming(stay: Stay, node: NodeLife, pods: Sequence[Life]) -> None:
    """Note how long the node was waited for.

    It registers only when its machine has started, so its creation is too late a beginning if a
    pod asked earlier. It may be ready before it has its network or devices, so the end is the
    binding of its first pod, if that was waiting.
    """
    created = stay.created
    first = min((pod.started or 0 for pod in pods), default=0)
    ready = min(filter(None, (node.ready, first)), default=created)
    waiting = [
        pod
        for pod in pods
        if (pod.started or 0) <= first + FIRST_PODS
        and (pod.arrival or first) < min(ready + 1, first - AT_ONCE)
    ]
    if waiting and first - created <= LONGEST_BOOT:
        stay.wanted = min(pod.arrival or first for pod in waiting)
        lately = [time for time in map(_asked, waiting) if time and created - time <= LONGEST_BOOT]
        stay.boot, stay.start_up = first - min([created, *lately]) or None, first - created
    elif node.ready and node.is_dated and 0 < ready - created <= LONGEST_BOOT:
        stay.start_up = ready - created


def _asked(pod: Life) -> int | None:
    """Return when the pod became unschedulable. Ours may wait behind their gates before that."""
    return pod.asked or (None if pod.has_our_mark else pod.arrival)


def _asks_for_room(pods_by_node: Iterable[Sequence[Life]]) -> list[int]:
    """Return in order when those pods asked that then got the room of one that ended."""
    times = []
    for pods in pods_by_node:
        ends = sorted(pod.ended for pod in pods if pod.ended)
        for pod in pods:
            if (asked := _asked(pod)) and pod.started and pod.started - asked >= NOTICED:
                until = min(pod.started + LONGEST_REPORT, (pod.ended or inf) - 1)
                if bisect_left(ends, pod.started - LONGEST_REPORT) < bisect_right(ends, until):
                    times.append(asked)
    return sorted(times)


def _note_orders(stays: Sequence[Stay], asks: Sequence[int]) -> None:
    """Find the pods that got room elsewhere while the nodes that they had asked for were booting.

    In a busy pool most do, and the node's own first pods have waited for only a part of its boot.
    Which pod it was can be told only for the first node after a calm.
    """
    calm_since = 0
    for stay in sorted(stays, key=lambda stay: stay.created):
        since = stay.created - LONGEST_ORDER
        at = bisect_left(asks, max(since, min(calm_since, stay.created - SECOND)))
        asked = [time for time in asks[at : at + 1] if time <= stay.created]
        stay.wanted = stay.wanted or next(iter(asked), None)
        if stay.boot:
            asked.append(stay.created + (stay.start_up or 0) - stay.boot)
        if asked and calm_since <= since:
            stay.lead = stay.created - min(asked)
        calm_since = max(calm_since, stay.created + (stay.start_up or 0))


def _note_going(stay: Stay, node: NodeLife, pods: Sequence[Life], began: int) -> None:
    last_seen, missed = node.last_seen or 0, max(node.missed or 0, stay.created)
    last = max(pods, key=lambda pod: pod.ended or inf, default=None)
    emptied = (last.ended or inf) if last else (node.ready or stay.created)
    stay.earliest = min(missed, max(last_seen, stay.created, emptied if emptied < inf else 0))
    stay.latest = missed if last_seen else min(missed, stay.earliest + DEFAULTS.idle)
    was_evicted = last and last.pod.interrupted and stay.earliest - emptied < LONGEST_DRAIN
    stay.was_busy = bool(was_evicted) or emptied > missed + AT_ONCE
    # A dump is dated by its pods, so those of a quiet cluster all seem to be of one moment.
    is_timed = began <= emptied < last_seen and missed - last_seen <= VAGUEST_REMOVAL
    is_timed &= bool(began) or last_seen < missed
    is_empty = not last.end_unseen if last else bool(node.ready)
    if is_timed and is_empty and not stay.was_busy:
        stay.idle = int(stay.removed - emptied)
    elif not (began or stay.was_busy):
        stay.emptied = emptied
