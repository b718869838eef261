"""This says whether waiting pods have asked an autoscaler for a node, or when they will.

`explain` and the status page both use it. Without `--scale-up-after` it says nothing.
"""

from collections.abc import Collection, Iterator

from msgspec import Struct

from extender.scheduling.cache.cache import Cache
from extender.scheduling.pending_pod import PendingPod
from extender.scheduling.scale_up.signal import GROUNDS
from extender.status import words
from policies.core.amounts import SECOND
from snugfit_common.wording import counted

_BY_KUBE_SCHEDULER = "it is not gated, and kube-scheduler marks such a pod at once"


class ScaleUp(Struct, kw_only=True):
    """This says where a waiting pod stands with the autoscaler."""

    has_asked: bool = False  # The autoscaler can see that it needs a node.
    asked_seconds_ago: int | None = None  # This is None unless it was snugfit that asked.
    asks_in_seconds: int | None = None  # This is None if it has asked, or is not in line to.
    spared: bool = False  # Its run can spare it for now.
    why: str = ""  # This says why it has asked, is about to, or is not in line to.

    def cell(self) -> str:
        if self.has_asked:
            return "has asked"
        if self.asks_in_seconds is None:
            return "not yet"
        return f"in {_about(self.asks_in_seconds)}"


def scale_up_of(cache: Cache, pending: PendingPod) -> ScaleUp | None:
    """Call this under the lock. A pod that has room has nothing to ask for."""
    pod, job, asking = pending.pod, pending.job, cache.pool.decider.asking
    if not (asking and cache.enforcing) or pending.node:
        return None
    if pod.signal:
        ago = pod.signal.at and words.seconds(cache.now - pod.signal.at)
        return ScaleUp(has_asked=True, asked_seconds_ago=ago, why=pod.signal.why)
    if pod.wants_a_node:
        why = "the API server refused snugfit's signal, and kube-scheduler has marked it instead"
        return ScaleUp(has_asked=True, why=why if pending.cannot_signal else _BY_KUBE_SCHEDULER)
    if pending.is_stuck_at_its_gate:
        return ScaleUp(why="its gate cannot be lifted, so it could not use one")
    if pending.wake_mark or not pending.is_gated:
        return ScaleUp(asks_in_seconds=0, why=_BY_KUBE_SCHEDULER)
    if pending.ground:
        return ScaleUp(asks_in_seconds=0, why=GROUNDS[pending.ground])
    if job and job.group in cache.pool.decider.withholding.promises:
        return ScaleUp(why="its gang has preempted other pods, and will have their room")
    if job and (date := asking.expected_at(job)) is not None:
        seconds = words.seconds(date - cache.now)
        return ScaleUp(asks_in_seconds=seconds, spared=asking.is_spared(job))
    gang = cache.gangs.governing(pending)
    if gang and gang.behind:
        return ScaleUp(asks_in_seconds=words.seconds(pending.arrival + asking.after - cache.now))
    if gang and (gang.group.is_open or cache.pool.cluster.gangs.of_group(gang.group.key)):
        return ScaleUp(why="its gang asks only for its minimum, which others make up")
    return ScaleUp(
        why="its gang could not start yet, even with room" if gang else "it is not queued"
    )


def about_a_pod(scale_up: ScaleUp) -> Iterator[str]:
    since = f", since {scale_up.why}" if scale_up.why else ""
    ago, seconds = scale_up.asked_seconds_ago, scale_up.asks_in_seconds
    if scale_up.has_asked:
        when = "has asked for a node" if ago is None else f"asked for a node {_age(ago)} ago"
        yield f"It {when}{since}."
    elif seconds is None:
        yield f"It does not ask for a node{since}."
    elif not seconds:
        yield f"It is about to ask for a node{since}."
    elif scale_up.spared:
        yield "Its run can spare it for now."
        yield f"It asks for a node in about {_about(seconds)}, unless room comes first."
    else:
        yield f"It asks for a node in {_age(seconds)}, unless room comes first."


def about_several(scale_ups: Collection[ScaleUp | None], noun: str) -> str:
    """Sum up the waiting pods of a gang or a run. `noun` names one of them."""
    told = [each for each in scale_ups if each]
    asked = sum(each.has_asked for each in told)
    dates = [each.asks_in_seconds for each in told if each.asks_in_seconds is not None]
    if not told:
        return ""
    have = "has" if 1 in (asked, len(told)) else "have"
    said = f"{asked:,} of {counted(len(told), noun)} {have} asked for a node."
    if dates:
        said += f" The {'next' if asked else 'first'} asks in about {_about(min(dates))}."
    if spared := sum(each.spared for each in told):
        said += f" For now, {spared:,} can be spared."
    return said


def _about(seconds: int) -> str:
    return words.about(seconds * SECOND)


def _age(seconds: int) -> str:
    return words.age(seconds * SECOND)
