"""Tell whether an autoscaler sized the pool, and work out the flag that replays it.

A pool counts as autoscaled if it grew and then shrank, if it twice changed with the demand, or if
it changed and a node has a mark of Karpenter or Cluster Autoscaler. Cordons do not count, and nor
does a node that replaces another. So a pool that was enlarged by hand for a day passes too.

- `--nodes` and `max` are the fewest and the most nodes that the jobs could use.
- `boot` is the median time from when a pod became unschedulable until a new node took it. Without
  such a pod it counts from the node's creation, which comes later than its order.
- `idle` is the median time from the end of a node's last pod, daemons aside, to its removal.
  Drained and lost nodes do not count.

Dumps show `idle` only if they are at most five minutes apart, and no growth unless each has both
pods and nodes. One dump shows only the nodes that are left, or that pods name.
"""

import shlex
from bisect import bisect_left, bisect_right
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from math import inf
from statistics import median_low
from typing import Literal, NamedTuple

from extender.kube.objects.constraints import Constraints
from extender.recording.pool import FixedPool
from extender.recording.stays import DEFAULTS, Stay, stays_of
from extender.recording.timeline import Life, Timeline
from policies.core.amounts import SECOND
from snugfit_common.autoscale import MAX_NODES
from snugfit_common.duration import format_exactly
from snugfit_common.recording import Growth
from snugfit_common.units import DAY, HOUR, MINUTE
from snugfit_common.wording import counted

# A node group replaces a node so soon. It may take longer to find a spot machine, or to drain the
# old node once the new one is there.
SOON, AT_LENGTH = 10 * MINUTE, 3 * HOUR
CANDIDATES = 100  # So many new nodes at most are tried as the replacement of one.
USUAL_CONSTRAINTS = 20  # A node that ran no job counts if one of so many would allow it.


class Resizing(NamedTuple):
    """This is how the pool changed. It has a `growth` only if an autoscaler seems to size it."""

    growth: Growth | None = None
    grew: bool = False
    shrank: bool = False
    changed: bool = False  # Some node came, went or was cordoned.

    def told(self) -> Iterator[str]:
        if growth := self.growth:
            yield from self._told_of(growth)
        elif self.changed:
            yield "nodes came, went or were cordoned; the simulated pool is always at its largest"
            if self.grew != self.shrank:
                did, did_not = ("grew", "shrink") if self.grew else ("shrank", "grow")
                yield (
                    f"the pool {did} and was not seen to {did_not}, as when it is resized by hand; "
                    "if an autoscaler did that, record for longer"
                )

    def _told_of(self, growth: Growth) -> Iterator[str]:
        fewest, most = growth.fewest_nodes, growth.most_nodes
        did = f"grew and shrank between {fewest:,} and {counted(most, 'node')}"
        if not self.shrank:
            did = f"grew from {fewest:,} to {counted(most, 'node')}, and was not seen to shrink"
        elif not self.grew:
            did = f"shrank from {counted(most, 'node')} to {fewest:,}, and was not seen to grow"
        hours = (
            f"{growth.node_hours:,.0f}" if growth.node_hours >= 10 else f"{growth.node_hours:.2g}"
        )
        yield (
            f"the pool {did}. It used {hours} node-hours. To simulate its autoscaler, add "
            f"{shlex.join(growth.flags())}; its real limit may be above the max that was seen"
        )
        if "boot" in growth.assumed:
            yield f"boot={format_exactly(growth.boot)} is a default, since no node was seen to boot"
        if "idle" in growth.assumed:
            cause = "no empty node was seen to go at a known time"
            yield f"idle={format_exactly(growth.idle)} is a default, since {cause}"


def resizing_of(timeline: Timeline, jobs: Sequence[Life], pool: FixedPool) -> Resizing:
    start = timeline.began or min((life.arrival or 0 for life in jobs), default=timeline.end)
    stays = stays_of(timeline, jobs, _usable(timeline, jobs, pool))
    stays = [stay for stay in stays if stay.latest > start]
    # Dumps do not show the nodes that went before the first, so an older one may be a replacement.
    watched = timeline.began or timeline.nodes_first_seen
    new = sorted((s for s in stays if s.created > start), key=lambda stay: stay.created)
    gone = sorted((s for s in stays if s.latest < inf), key=lambda stay: stay.earliest)
    successors = _replacements(gone, new)
    replacing = set(successors.values())
    rises = [s for s in new if s not in replacing and (s.wanted or s.created > watched)]
    falls = [stay for stay in gone if stay not in successors]
    fewest, most = _fewest_and_most(stays, successors, start)
    changed = timeline.pool_changed or bool(fewest and any(stay.wanted for stay in rises))
    resizing = Resizing(None, bool(rises), bool(falls), changed)
    if not (fewest < most and _seems_autoscaled(timeline, rises, falls, len(successors), fewest)):
        return resizing
    # Both ways to time a boot err on the short side.
    in_two_parts = _typical(stay.lead for stay in new) + _typical(stay.start_up for stay in new)
    boot = max(_typical(stay.boot for stay in new), in_two_parts)
    idle = _typical(stay.idle for stay in falls)
    figures: dict[Literal["boot", "idle"], int] = {"boot": boot, "idle": idle}
    idle = round(idle / _grain(idle)) * _grain(idle) or DEFAULTS.idle // SECOND
    growth = Growth(
        fewest_nodes=fewest,
        most_nodes=most,
        # The simulated autoscaler adds up to ten seconds of its own, so this is rounded down.
        boot_seconds=boot - boot % _grain(boot) or DEFAULTS.boot // SECOND,
        idle_seconds=idle,
        node_hours=_node_hours(stays, start, timeline, idle * SECOND),
        assumed=tuple(name for name, seconds in figures.items() if not seconds),
    )
    return resizing._replace(growth=growth)


def _usable(timeline: Timeline, jobs: Sequence[Life], pool: FixedPool) -> Callable[[str], bool]:
    """Return a test of a node's name, which leaves out those that are kept for other work."""
    used = {life.pod.node for life in jobs}
    every = Counter([life.pod.constraints for life in jobs] or [Constraints()])
    usual = every.most_common(USUAL_CONSTRAINTS)

    def is_usable(name: str) -> bool:
        node = timeline.nodes.get(name)
        if name in used or node is None:
            return True
        return not pool.is_closed(name) and any(node.allows(each) for each, _ in usual)

    return is_usable


def _replacements(gone: Sequence[Stay], new: Sequence[Stay]) -> dict[Stay, Stay]:
    """Return the node that took the place of each one that was replaced, as in an upgrade."""
    found: dict[Stay, Stay] = {}
    # Those that stay for good are tried first, since they may come before the old node goes.
    lasting = [stay for stay in new if stay.earliest - stay.created >= DAY]
    for candidates, lead in ((lasting, AT_LENGTH), (new, 0)):
        taken = set(found.values())
        free = [stay for stay in candidates if stay not in taken]
        for old in (stay for stay in gone if stay not in found):
            since = max(old.earliest - lead, old.created + 1)
            at = bisect_left(free, since, key=lambda stay: stay.created)
            for place, stay in enumerate(free[at : at + CANDIDATES], at):
                if stay.earliest > old.earliest and _replaces(stay, old, bool(lead)):
                    found[old] = free.pop(place)
                    break
    return found


def _replaces(new: Stay, old: Stay, is_lasting: bool) -> bool:
    later = new.created - old.latest
    if old.was_busy:
        return later <= AT_LENGTH
    # An autoscaler removes no node that a pod waits for, so its next one is for a later pod.
    is_for_new_work = new.wanted and new.wanted > old.earliest
    is_straight_after = is_lasting and later <= SOON / 2 and not old.is_inferred
    return later <= SOON and (is_straight_after or not is_for_new_work)


def _seems_autoscaled(
    timeline: Timeline, rises: Sequence[Stay], falls: Sequence[Stay], replaced: int, fewest: int
) -> bool:
    if timeline.node_lives.has_autoscalers_mark:
        return bool(rises or falls)
    if not any(stay.had_pods or stay.wanted for stay in rises):
        return False
    # Where nodes are replaced all the time, some replacements are late or fall outside the view.
    changes = len(rises) + len(falls)
    if replaced > 1 and changes <= 2 + replaced // 4:
        return False
    if falls and rises[0].created < falls[-1].latest:
        return True
    # After an upgrade too, a dump has only nodes that are newer than its first pods.
    if changes <= replaced or not (timeline.began or fewest):
        return False
    # One step may have been taken by hand. A second answers work that came after the first.
    steps, ready = int(any(stay.idle for stay in falls)), 0
    for stay in rises:
        if stay.wanted and stay.wanted > ready and not stay.is_inferred:
            steps, ready = steps + 1, stay.created + (stay.start_up or 0)
    return steps > 1


def _fewest_and_most(
    stays: Sequence[Stay], successors: dict[Stay, Stay], start: int
) -> tuple[int, int]:
    """Return the sizes that the pool is sure to have had. A lost node counts until replaced."""

    def at_most(stay: Stay) -> tuple[float, float]:
        successor = successors.get(stay) if stay.was_busy else None
        since = 0 if stay.is_inferred and not stay.wanted else stay.created
        return since, max(stay.latest, successor.created if successor else 0)

    at_least = ((stay.created, stay.earliest) for stay in stays)
    most = min(MAX_NODES, max(_sizes(at_least, start)))
    return min(_sizes(map(at_most, stays), start)), most


def _sizes(spans: Iterable[tuple[float, float]], start: int) -> Iterator[int]:
    changes, size = Counter[float]({start: 0}), 0
    for since, until in spans:
        changes[max(start, since)] += 1
        changes[max(start, until)] -= 1
    for time in sorted(changes.keys() - {inf}):
        size += changes[time]
        yield size


def _node_hours(stays: Iterable[Stay], start: int, timeline: Timeline, idle: int) -> float:
    lives = timeline.lives.values()
    events = sorted([inf, *(t for life in lives for t in (life.arrival, life.ended) if t)])
    total = 0.0
    for stay in stays:
        removed = stay.removed
        if stay.emptied is not None:
            # It most likely went after the usual idle time. A dump is dated by its pods, so the
            # first one without it may have been taken as late as the next pod's event.
            latest = events[bisect_right(events, stay.latest)]
            removed = min(max(stay.earliest, stay.emptied + idle), latest)
        since, until = max(start, stay.created), min(timeline.end, removed)
        unseen = (min(until, end) - max(since, begin) for begin, end in timeline.gaps)
        total += max(0, until - since - sum(time for time in unseen if time > 0))
    return round(total / HOUR, 3)


def _typical(times: Iterable[int | None]) -> int:
    """Return the median in whole seconds, or 0 if no time is known."""
    return median_low([max(1, time // SECOND) for time in times if time] or [0])


def _grain(seconds: int) -> int:
    """Return the step to which a figure is rounded, since it is known no better."""
    return 1 if seconds < 20 else 5 if seconds < 50 else 10 if seconds < 270 else 30
