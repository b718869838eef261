"""Who goes before a pod. There is no one line: each policy has its own idea of who is next."""

from collections import defaultdict
from functools import cache

from extender.kube.objects import Pod
from extender.status import words
from extender.status.explain.diagnosis import Diagnosis
from extender.status.snapshot import Waiter
from extender.status.stock import Stock
from policies.core.ahead import DEPENDS, oldest_first
from policies.core.model import AllowedNodes, Job
from snugfit_common.wording import counted

_DUE, _NEEDED, _ORDINARY = range(3)


def ahead_of(diagnosis: Diagnosis) -> list[str]:
    snapshot, priority, rivals = diagnosis.snapshot, diagnosis.pod.priority, _rivals(diagnosis)
    keeping = (diagnosis.plans.kept_for.get(room.name) for room in diagnosis.open)
    favoured = {pod.uid for pod in keeping if pod}
    equals = [w for w in rivals if w.pod.priority == priority]
    due, needed, rest = _by_precedence(diagnosis, equals)
    groups = {
        "of higher priority": [w for w in rivals if w.pod.priority > priority],
        "for which room that it fits is kept": [w for w in rivals if w.pod.uid in favoured],
        "that may be held no longer": due,
        "of pod groups that are partly running": needed,
        **_ask_the_policy(diagnosis, rest),
    }
    weighed = groups.pop(DEPENDS, None)
    lines = [
        f"{counted(len(group), 'pod')} {why}: {words.listing([w.pod.title for w in group])}."
        for why, group in groups.items()
        if group
    ] or ["Nobody."]
    if weighed:
        lines.append(
            f"{snapshot.settings.policy} weighs it against {counted(len(weighed), 'pod')} with "
            "other requests each time that room comes free."
        )
    if snapshot.takes_any_room:
        lines.append("Smaller pods, even newer ones, take any room that is too small for it.")
    return lines


def _precedence(diagnosis: Diagnosis, pod: Pod, arrival: int) -> int:
    if pod.max_hold is not None and diagnosis.snapshot.now >= arrival + pod.max_hold:
        return _DUE
    return _NEEDED if pod.uid in diagnosis.snapshot.needed else _ORDINARY


def _by_precedence(diagnosis: Diagnosis, equals: list[Waiter]) -> list[list[Waiter]]:
    """The rivals that a rule puts first, by the rule, and then those that the policy weighs."""
    pending = diagnosis.pending
    own = _precedence(diagnosis, pending.pod, pending.arrival), pending.order
    tiers: list[list[Waiter]] = [[], [], []]
    for waiter in equals:
        tier = _precedence(diagnosis, waiter.pod, waiter.arrival)
        if (tier, waiter.order) < own or tier == own[0] == _ORDINARY:
            tiers[tier].append(waiter)
    return tiers


def _ask_the_policy(diagnosis: Diagnosis, equals: list[Waiter]) -> dict[str, list[Waiter]]:
    """The rivals that go first, by the reason. A group of larger pods comes earlier."""
    snapshot, pending = diagnosis.snapshot, diagnosis.pending
    pod, groups = pending.pod, defaultdict(list)
    job = Job(pod.uid, diagnosis.request, pending.arrival, pending.order, pod.priority)
    for waiter in equals:
        rival = Job(
            waiter.pod.uid, waiter.request or (), waiter.arrival, waiter.order, pod.priority
        )
        if snapshot.settings.advise:  # The order is then kube-scheduler's.
            why = oldest_first(rival, job)
        else:
            why = snapshot.why_ahead(rival, job, diagnosis.scale)
        if why:
            groups[why].append(waiter)
    return dict(sorted(groups.items(), key=lambda item: -diagnosis.size(item[1][0].request or ())))


def _rivals(diagnosis: Diagnosis) -> list[Waiter]:
    """The other waiting pods that could take a node that this one could."""
    names = {room.name for room in diagnosis.usable}
    could_hold = cache(Stock({room.capacity for room in diagnosis.usable}).covers)

    @cache
    def overlaps(allowed_nodes: AllowedNodes) -> bool:
        return allowed_nodes is None or not names.isdisjoint(allowed_nodes)

    return [
        waiter
        for waiter in diagnosis.snapshot.waiters
        if waiter.request
        and waiter.pod.uid != diagnosis.pod.uid
        and (waiter.queued or diagnosis.snapshot.settings.advise)
        and overlaps(waiter.allowed_nodes)
        and could_hold(waiter.request)
    ]
