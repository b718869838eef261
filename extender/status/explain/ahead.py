"""This module lists who goes before a pod. Each policy has its own idea of who is next."""

from collections import defaultdict

from extender.kube.objects.pods import Pod
from extender.status import words
from extender.status.explain.diagnosis import Diagnosis
from extender.status.snapshot import Waiter
from policies.core.ahead import DEPENDS, oldest_first
from policies.core.amounts import Amounts
from policies.core.model import Job
from snugfit_common.wording import counted

_DUE, _NEEDED, _ORDINARY = range(3)


def ahead_of(diagnosis: Diagnosis) -> list[str]:
    snapshot, priority, rivals = diagnosis.snapshot, diagnosis.pod.priority, diagnosis.rivals
    keeping = (diagnosis.plans.kept_for.get(room.name) for room in diagnosis.open)
    favoured = {pod.uid for pod in keeping if pod}
    equals = [w for w in rivals if w.pod.priority == priority]
    due, needed, others = _by_precedence(diagnosis, equals)
    groups = {
        "of higher priority": [w for w in rivals if w.pod.priority > priority],
        "for which room that it fits is kept": [w for w in rivals if w.pod.uid in favoured],
        "that may be held no longer": due,
        "of pod groups that are partly running": needed,
        **_ask_the_policy(diagnosis, others),
    }
    weighed = groups.pop(DEPENDS, None)
    lines = [
        f"{counted(len(group), 'pod')} {why}: {words.listing([w.pod.title for w in group])}."
        for why, group in groups.items()
        if group
    ] or ["Nobody."]
    across_runs = any(_differs_in_run(w.job, diagnosis.pending.job) for w in weighed or ())
    if weighed:
        which = "unlike it, or of other runs," if across_runs else "unlike it"
        lines.append(
            f"{snapshot.settings.policy} weighs it against {counted(len(weighed), 'pod')} "
            f"{which} each time that room comes free."
        )
    if across_runs and snapshot.favours:
        lines.append(f"It favours {snapshot.favours}.")
    if snapshot.takes_any_room:
        lines.append("Smaller pods, even newer ones, take any room that is too small for it.")
    return lines


def _differs_in_run(rival: Job | None, job: Job | None) -> bool:
    """Say whether runs or namespaces bear on the choice between two pods."""
    return bool(
        rival and job and (rival.queued_with or job.queued_with or rival.namespace != job.namespace)
    )


def _precedence(diagnosis: Diagnosis, pod: Pod, arrival: int) -> int:
    if pod.max_hold is not None and diagnosis.snapshot.now >= arrival + pod.max_hold:
        return _DUE
    return _NEEDED if pod.uid in diagnosis.snapshot.needed else _ORDINARY


def _by_precedence(diagnosis: Diagnosis, equals: list[Waiter]) -> list[list[Waiter]]:
    """Return three lists of rivals: due ones, needed ones, and those that the policy weighs."""
    pending = diagnosis.pending
    own = _precedence(diagnosis, pending.pod, pending.arrival), pending.order
    tiers: list[list[Waiter]] = [[], [], []]
    for waiter in equals:
        tier = _precedence(diagnosis, waiter.pod, waiter.arrival)
        if (tier, waiter.order) < own or tier == own[0] == _ORDINARY:
            tiers[tier].append(waiter)
    return tiers


def _ask_the_policy(diagnosis: Diagnosis, equals: list[Waiter]) -> dict[str, list[Waiter]]:
    """Return the rivals that go first, by the reason. A list of larger pods comes earlier."""
    snapshot, pending = diagnosis.snapshot, diagnosis.pending
    groups = defaultdict(list)
    job = _job_of(pending.pod, diagnosis.request, pending.arrival, pending.order, pending.job)
    for waiter in equals:
        rival = _job_of(waiter.pod, waiter.request or (), waiter.arrival, waiter.order, waiter.job)
        if snapshot.settings.advise:  # The order is then kube-scheduler's.
            why = oldest_first(rival, job)
        else:
            why = snapshot.why_ahead(rival, job, diagnosis.scale)
        if why:
            groups[why].append(waiter)
    return dict(sorted(groups.items(), key=lambda item: -diagnosis.size(item[1][0].request or ())))


def _job_of(pod: Pod, request: Amounts, arrival: int, order: int, live: Job | None) -> Job:
    job = Job(pod.uid, request, arrival, order, pod.priority)
    job.template, job.namespace = pod.template, pod.namespace
    job.estimate, job.time_limit = pod.estimate, pod.time_limit
    if live:
        job.run, job.queued_with = live.run, live.queued_with
    return job
