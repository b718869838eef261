"""Who goes before a pod. There is no one line: each policy has its own idea of who is next."""

from functools import cache

from extender.status import words
from extender.status.case import Case
from extender.status.snapshot import Waiter
from extender.status.stock import Stock
from policies.core.amounts import Amounts
from policies.core.model import Limit

LARGEST_FIRST = ("bf-s", "bf-js", "vqs-bf")
OLDEST_FIRST = ("bf-j", "fifo-ff", "least-allocated", "most-allocated")

NEVER_IDLE = {*LARGEST_FIRST, *OLDEST_FIRST} - {"fifo-ff"}  # They keep no room for anyone.


def ahead_of(case: Case) -> list[str]:
    settings, priority = case.snapshot.settings, case.pod.priority
    rivals, size, queue = _rivals(case), cache(case.size), cache(case.virtual_queue)
    equals = [(w, request) for w, request in rivals if w.pod.priority == priority]
    older = [(w, request) for w, request in equals if w.order < case.ticket.order]
    keeping = (case.plans.kept_for.get(room.name) for room in case.open)
    favoured = {pod.uid for pod in keeping if pod}
    groups = [
        ("{} of higher priority", [w for w, _ in rivals if w.pod.priority > priority]),
        ("{} for which room that it fits is kept", [w for w, _ in rivals if w.pod.uid in favoured]),
    ]
    rule = []

    if settings.advise or settings.policy in OLDEST_FIRST:
        groups.append(("{} that came earlier", [w for w, _ in older]))
    elif settings.policy in LARGEST_FIRST:
        larger = [w for w, request in equals if size(request) > size(case.request)]
        alike = [w for w, request in older if size(request) == size(case.request)]
        groups.append(("{} of larger size, which a hole goes to first", larger))
        groups.append(("{} of its size that came earlier", alike))
    elif settings.policy == "vqs":
        alike = [w for w, request in older if queue(request) == queue(case.request)]
        groups.append(("{} in its virtual queue", alike))
    else:
        alike = [w for w, request in older if request == case.request]
        groups.append(("{} with its requests that came earlier", alike))
        if others := sum(request != case.request for _, request in equals):
            rule = [
                f"{settings.policy} weighs it against {words.count(others, 'pod')} with other "
                "requests each time that room comes free."
            ]

    if settings.policy in NEVER_IDLE:
        rule = ["Smaller pods, even newer ones, take any room that is too small for it."]

    lines = [
        f"{text.format(words.count(len(group), 'pod'))}: "
        f"{words.listing([waiter.pod.title for waiter in group])}."
        for text, group in groups
        if group
    ]
    return (lines or ["Nobody."]) + rule


def _rivals(case: Case) -> list[tuple[Waiter, Amounts]]:
    """The other waiting pods that could take a node that this one could."""
    names = {room.name for room in case.usable}
    could_hold = cache(Stock({room.capacity for room in case.usable}).covers)

    @cache
    def overlaps(limit: Limit) -> bool:
        return limit is None or not names.isdisjoint(limit)

    return [
        (waiter, waiter.request)
        for waiter in case.snapshot.waiters
        if waiter.request
        and waiter.pod.uid != case.pod.uid
        and (waiter.queued or case.snapshot.settings.advise)
        and overlaps(waiter.limit)
        and could_hold(waiter.request)
    ]
